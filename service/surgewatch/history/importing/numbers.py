"""Values and quality flags as people and programs write them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from surgewatch.core.arrays import Bools, Floats
from surgewatch.history.importing.options import CellError, LogOptions, quoted
from surgewatch.history.importing.unit_names import is_unit
from surgewatch.site.coding import Coding
from surgewatch.site.samples import Quality

_GROUPING = " '\u00a0\u202f\u2009\u2019"
_NUMBER = re.compile(rf"([-+]?) ?((?:\d(?:[\d.,]|[{_GROUPING}](?=\d{{3}}))*|[.,]\d+))([eE][-+]?\d+)?(-?)\s*(.*)")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])(?:\d{2,3}\1)*\d{3}")
_NO_VALUE = re.compile(
    r"[-?*\u2013\u2014]+|#.*|[-+]?(?:nan|inf|infinity|1\.#.*)|n[./ ]?[adv]\.?|null|none|nil|missing"
    r"|no ?(?:data|value|sample)|(?:comm|calc) fail.*"
    r"|bad.*|err(?:or)?|fault|invalid|offline|over(?:flow| ?range)|under(?:flow| ?range)|i/o timeout"
    r"|shutdown|pt created|scan off|intf shut|configure|not connect.*|out of serv.*|\\n|undefined"
    r"|unit down|arc off-?line|set to bad|(?:equip|dcs) fail.*|failed|access denied|no (?:result|lab data|good data.*)"
    r"|scan timeout|inp outrange|invalid (?:data|float)|\[-\d+\] .*"
)
_STATES = {
    **dict.fromkeys(("true", "on", "yes", "run", "running", "open", "wahr", "ein", "vrai"), 1.0),
    **dict.fromkeys(("false", "off", "no", "stop", "stopped", "closed", "falsch", "aus", "faux"), 0.0),
}
_QUALITY_WORDS = (
    (re.compile(r"good.*|ok|valid|gut|normal|g|"), Quality.GOOD),
    (re.compile(r"uncertain.*|questionable|suspect|doubtful|estimated|substituted|stale|u|\?"), Quality.UNCERTAIN),
    (re.compile(r"bad.*|invalid|err(?:or)?|fail.*|fault|missing|schlecht|b"), Quality.BAD),
)


def _bare(cell: str) -> str:
    text = cell.strip().removeprefix("=").strip("\"'").replace("\N{MINUS SIGN}", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def is_number(cell: str) -> bool:
    match = _NUMBER.fullmatch(_bare(cell[:60]))
    return match is not None and not match[5]


def unit_after(cell: str) -> str:
    """Of a cell such as "980 kPa"; empty for any other."""
    match = _NUMBER.fullmatch(_bare(cell[:60]))
    return match[5] if match and is_unit(match[5]) else ""


def is_quantity(cell: str) -> bool:
    return is_number(cell) or bool(unit_after(cell))


def is_state(cell: str) -> bool:
    return cell.strip().lower() in _STATES


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells use as decimal ones beyond doubt.

    >>> decimal_marks(["1,234", "7"]), decimal_marks(["1,234", "0,125"]), decimal_marks(["1,234.5"])
    (set(), {','}, {'.'})
    """
    marks: set[str] = set()
    for cell in set(cells):
        match = _NUMBER.fullmatch(_bare(cell[:60]))
        if match and match[3] != "e0" and (not match[5] or is_unit(match[5])) and not _GROUPED.fullmatch(match[2]):
            last = re.findall(r"[.,]", match[2])[-1:]
            marks.update(mark for mark in last if match[2].count(mark) == 1)
    return marks


class NumberReader:
    """Reads one column. `evidence` gives the decimal marks found ever further afield, and is asked only in doubt."""

    def __init__(self, options: LogOptions, separator: str, evidence: Iterator[set[str]]) -> None:
        self._separator, self._evidence = separator, evidence
        self._given = options.decimal is not None
        self._marks = {"," if options.decimal == "comma" else "."} if self._given else next(evidence)

    def read(self, cells: Sequence[str], unit: str = "", *, states: bool = False) -> tuple[Floats, Bools]:
        """The values, and which cells were blank. A word for "no value" gives NaN."""
        if (plain := self._as_plain(cells)) is not None:
            try:
                return np.fromiter(map(float, plain), float, len(cells)), np.zeros(len(cells), bool)
            except ValueError:
                pass
        known: dict[str, float] = {}
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = self._value(cell, unit, states)
            except ValueError as error:
                raise CellError(cells.index(cell), f"{quoted(cell)} {error}") from None
        blanks = {cell for cell in known if not cell.strip()}
        values = np.fromiter(map(known.__getitem__, cells), float, len(cells))
        return values, np.fromiter(map(blanks.__contains__, cells), bool, len(cells))

    def read_coded(self, cells: Sequence[str], coding: Coding) -> tuple[Floats, Bools]:
        """Like `read`, for packed words and named states. A cell that means nothing gives NaN."""
        known = {cell: self._decoded(cell, coding) for cell in dict.fromkeys(cells)}
        blank = np.fromiter((not cell.strip() for cell in cells), bool, len(cells))
        return np.fromiter(map(known.__getitem__, cells), float, len(cells)), blank

    def _decoded(self, cell: str, coding: Coding) -> float:
        text = _bare(cell)
        if not is_number(cell) or text.lstrip("-").isdecimal():  # A float would round a word of 64 bits.
            return coding.decode(text)
        try:
            return coding.decode(self._value(cell, "", states=False))
        except ValueError:
            return np.nan

    def _as_plain(self, cells: Sequence[str]) -> Sequence[str] | None:
        text = "\x00".join(cells)
        if "_" in text:  # Python would read 1_0 as ten
            return None
        if self._marks != {","}:
            return cells
        return None if "." in text else text.replace(",", ".").split("\x00")

    def _value(self, cell: str, unit: str, states: bool) -> float:
        text = _bare(cell)
        if not text or _NO_VALUE.fullmatch(text.lower()):
            return np.nan
        if states and text.lower() in _STATES:
            return _STATES[text.lower()]
        match = _NUMBER.fullmatch(text) if len(text) < 100 else None
        if not match or (match[1] and match[4]):
            raise ValueError("is not a number")
        if match[5] and match[5].casefold() != unit.casefold():
            raise ValueError(
                f"is not a number in {unit}; if it is in another unit, give that with --unit"
                if unit
                else "is not a number"
            )
        digits = re.sub(f"[{_GROUPING}]", "", match[2])
        return float(f"{match[1] or match[4]}{self._with_point(digits, certain=bool(match[3]))}{match[3] or ''}")

    def _with_point(self, digits: str, *, certain: bool) -> str:
        marks = re.findall(r"[.,]", digits)
        if not marks:
            return digits
        if _GROUPED.fullmatch(digits) and not certain and (len(marks) > 1 or not self._is_decimal(marks[0])):
            return digits.replace(marks[0], "")
        whole, _, fraction = digits.rpartition(marks[-1])
        if len(marks) > 1 and (marks[-1] in whole or not _GROUPED.fullmatch(whole)):
            raise ValueError("is not a number")
        return f"{whole.replace(',', '').replace('.', '')}.{fraction}"

    def _is_decimal(self, mark: str) -> bool:
        """For a number such as 1,234."""
        if not self._marks and (mark == "." or self._separator == ";"):
            return True
        self._marks = self._marks or next(filter(None, self._evidence), set())
        if len(self._marks) == 1 or mark == ".":
            return mark in self._marks
        raise ValueError("may have a decimal comma or a thousands separator; give --decimal comma or --decimal point")


def quality_word(cell: str) -> Quality | None:
    text = cell.strip().casefold()
    return next((quality for words, quality in _QUALITY_WORDS if words.fullmatch(text)), None)


def _code(cell: str) -> int | None:
    text = re.sub(r"[.,]0+(?:e0)?$", "", cell.strip().casefold())
    if text in ("true", "false"):
        return int(text == "true")
    return int(text, 16 if "x" in text else 10) % 2**32 if re.fullmatch(r"-?\d{1,12}|0x[\da-f]{1,8}", text) else None


def are_set(cells: Sequence[str]) -> Bools:
    """Of a column of truth values."""
    return np.fromiter((cell.strip().casefold() in ("true", "1", "yes", "q") for cell in cells), bool, len(cells))


def is_quality(cells: Iterable[str]) -> bool:
    """Whether a column with a vague name, such as "Status", holds quality flags."""
    return any(cell.strip() and (quality_word(cell) is not None or _code(cell) == 192) for cell in set(cells))


class QualityReader:
    """Words, OPC DA and OPC UA codes, and validity flags. Only in doubt does it `scan` the whole column."""

    def __init__(self, options: LogOptions, validity: bool, scan: Callable[[], Iterator[list[str]]]) -> None:
        self._good = {flag.strip().casefold() for flag in options.good}
        self._validity, self._scan = validity, scan
        self._codes: set[int] | None = None

    def read(self, cells: Sequence[str]) -> NDArray[np.uint8]:
        known = {}
        for cell in dict.fromkeys(cells):
            if (quality := self._quality(cell)) is None:
                cause = f"the meaning of the quality flag {quoted(cell)} is unclear; name the good flags with --good"
                raise CellError(cells.index(cell), cause)
            known[cell] = int(quality)
        return np.fromiter(map(known.__getitem__, cells), np.uint8, len(cells))

    def _quality(self, cell: str) -> Quality | None:
        code, word = _code(cell), quality_word(cell)
        if self._good:
            if cell.strip().casefold() in self._good or str(code) in self._good:
                return Quality.GOOD
            return Quality.BAD if word is None else word
        if code is None:
            return word
        if self._validity and code <= 1:
            return Quality.GOOD if code else Quality.BAD
        if code >= 2**16:  # OPC UA: the two highest bits
            return Quality(min(code >> 30, 2))
        if 192 <= code < 224:
            return Quality.GOOD
        codes = self._all_codes()
        if any(192 <= other < 224 for other in codes):  # OPC DA
            return Quality.UNCERTAIN if 64 <= code < 192 else Quality.BAD
        if codes in ({0}, {1}, {100}) and not self._validity:
            return Quality.GOOD
        if code == 0 and max(codes) >= 2**16:
            return Quality.GOOD
        return Quality.BAD if self._validity else None

    def _all_codes(self) -> set[int]:
        if self._codes is None:
            self._codes = set()
            for cells in self._scan():
                self._codes.update(code for code in map(_code, set(cells)) if code is not None)
                if max(self._codes, default=0) >= 192:
                    break
        return self._codes
