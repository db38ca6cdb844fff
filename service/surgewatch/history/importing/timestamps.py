"""Dates and times of day as text. Cells of one shape are parsed together, with arithmetic on their digits."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from surgewatch.core.arrays import Bools, Ints
from surgewatch.history.importing.abbreviations import offsets_of
from surgewatch.history.importing.options import CellError, DateOrder, quoted

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US
_LONGEST = 80
_CLOCK = r"""(?P<hour>9{1,3})(?:[:.h](?P<minute>99?)(?:[:.](?P<second>99?)(?:[.,:](?P<fraction>9+))?)?)?"""
_ENDING = r"""\s*(?P<half>[ap]\.?\s?m\.?)?\s*(?P<zone>z|[a-z]{3,4})?\s*
    (?:(?P<sign>[-+])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?)?\s*"""
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DATES = (
    r"(?P<year>9999)(?:[-/.]\s?|\s)(?P<month>99?)(?:[-/.]\s?|\s)(?P<day>99?)\.?",
    r"(?P<day>99?)\.\s?(?P<month>99?)\.\s?(?P<year>9999|99)\.?",
    r"(?P<one>99?)(?P<mark>[-/])(?P<two>99?)[-/](?P<year>9999|99)",
    r"(?P<day>99?)(?:st|nd|rd|th)?[-/. ]*(?P<name>[a-z?]{3,12})[-/., ]*(?P<year>9999|99)",
    r"(?P<name>[a-z?]{3,12})[-/. ]+(?P<day>99?)(?:st|nd|rd|th)?[-/, ]+(?P<year>9999|99)",
    r"(?P<year>9999)[-/ ](?P<name>[a-z?]{3,12})[-/ ](?P<day>99?)",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?=[t_ -]+9)",
)
_SHAPES = [
    re.compile(rf"['\s]*{body}{_ENDING}", re.VERBOSE)
    for body in (
        *(rf"{_WEEKDAY}{date}(?:(?:t|[-_,:\s]+){_CLOCK})?" for date in _DATES),
        r"(?P<year>9999)(?P<month>99)(?P<day>99)[t_\s-]?(?P<hour>99)(?P<minute>99)(?P<second>99)(?:\.(?P<fraction>9+))?",
        rf"(?=9+:){_CLOCK}",
    )
]
_UNORDERED_DATE = re.compile(r"(?<![\d/-])(\d\d?)([-/])(\d\d?)[-/](\d{4}|\d\d)")
# English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan|ene|gen", "f[e?]+[bv]", "m[a?]+r|mrz|mrt", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao|ago", "se[pt]", "o[ckt]t", "nov", "d[ei?]+[cz]",
)  # fmt: skip
_TO_SHAPE = bytes(range(256)).lower().translate(bytes.maketrans(b"012345678", b"9" * 9))


@functools.lru_cache(maxsize=512)
def _match(shape: bytes) -> re.Match[str] | None:
    text = shape.rstrip(b"\x00").decode("ascii")
    for pattern in _SHAPES:
        match = pattern.fullmatch(text)
        if match and (not (name := match.groupdict().get("name")) or _month(name)):
            return match
    return None


def _month(name: str) -> int:
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, name)), 0)


def _ascii(cell: str) -> bytes:
    return unicodedata.normalize("NFKC", cell[:_LONGEST]).replace("\N{MINUS SIGN}", "-").encode("ascii", "replace")


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether a cell holds a date, and whether a time of day.

    >>> stamp_parts("1.4.98"), stamp_parts("11:02 PM"), stamp_parts("4.2")
    ((True, False), (False, True), (False, False))
    """
    match = _match(_ascii(cell).translate(_TO_SHAPE)) if len(cell) > 3 else None
    return (bool(match.groupdict().get("year")), bool(match["hour"])) if match else (False, False)


@dataclass(frozen=True)
class _Group:
    """Cells of one shape."""

    rows: Ints
    characters: NDArray[np.uint8]
    match: re.Match[str]

    def text(self, field: str) -> str:
        return self.match.groupdict().get(field) or ""

    def number(self, field: str, most_digits: int = 6) -> Ints:
        number = np.zeros(len(self.rows), np.int32)
        start = self.match.start(field) if self.text(field) else 0
        for column in range(start, start + min(most_digits, len(self.text(field)))):
            number *= 10
            number += self.characters[:, column] - 48
        return number.astype(np.int64)


def _characters(cells: Sequence[str]) -> NDArray[np.uint8]:
    """A row of bytes for each cell, filled up with zeros."""
    joined, width = "\x00".join(cells) + "\x00", len(cells[0]) + 1
    if joined.isascii() and width <= _LONGEST and joined[width - 1 :: width] == "\x00" * len(cells):
        return np.frombuffer(joined.encode(), np.uint8).reshape(len(cells), width)
    plain = cells if joined.isascii() and max(map(len, cells)) <= _LONGEST else list(map(_ascii, cells))
    return np.array(plain, "S").view(np.uint8).reshape(len(cells), -1)


def _groups(cells: Sequence[str]) -> Iterator[_Group]:
    characters = _characters(cells)
    shapes = np.frombuffer(characters.tobytes().translate(_TO_SHAPE), f"S{characters.shape[1]}")
    left = np.arange(len(cells))
    while len(left):
        if (match := _match(bytes(shapes[0]))) is None:
            cell = cells[left[0]]
            raise CellError(
                left[0], f"{quoted(cell)} is not a date and time" if cell.strip() else "the time is missing"
            )
        alike = shapes == shapes[0]
        yield _Group(
            left[alike], characters if alike.all() and len(left) == len(cells) else characters[left[alike]], match
        )
        left, shapes = left[~alike], shapes[~alike]


def settle_date_order(chunks: Iterable[Sequence[str]]) -> DateOrder | None:
    """The order of dates such as 06/01/14, read from as much of the column as it takes. None if nothing tells.

    >>> settle_date_order([["06/01/14 00", "07/01/14 00"], ["13/01/14 00"]]), settle_date_order([["06/01/2014"]])
    ('dmy', None)
    """
    order: DateOrder | None = None
    fronts: set[tuple[int, int]] = set()
    backs: set[int] = set()
    year_last = dashes = False
    for cells in chunks:
        for first, mark, second, back in set(_UNORDERED_DATE.findall("\n".join({cell[:24] for cell in cells}))):
            fronts.add((int(first), int(second)))
            backs.add(int(back))
            dashes |= mark == "-"
        if not fronts:
            continue
        order = "dmy" if max(fronts)[0] > 12 else "mdy" if max(second for _, second in fronts) > 12 else None
        # With two-digit years, the field that changes from day to day shows where the year is not.
        year_last |= max(backs) > 31 or len(fronts) > len(backs)
        if not year_last and order != "mdy" and (len(backs) > len(fronts) or max(fronts)[0] > 31):
            return "ymd"
        if order and year_last:
            return order
    if not fronts or (order == "dmy" and dashes):
        return None
    return order or ("dmy" if all(first == second for first, second in fronts) else None)


class UnsettledDateError(CellError):
    """A date whose day and month cannot be told apart without knowing the order."""


def parse_stamps(cells: Sequence[str], order: DateOrder | None, zone: tzinfo, *, dated: bool) -> tuple[Ints, Bools]:
    """Microseconds since 1970, or since midnight if not `dated`; and which are local, having no offset of their own."""
    times, local = np.empty(len(cells), np.int64), np.ones(len(cells), bool)
    for group in _groups(cells):
        first = group.rows[0]
        if group.text("one") and order is None:
            cause = "could have the day or the month first; give --date-order dmy, mdy or ymd"
            raise UnsettledDateError(first, f"{quoted(cells[first])} {cause}")
        clock, valid = _clock(group, dated)
        if dated:
            days, real = _days(group, order)
            clock, valid = clock + days * DAY_US, valid & real
        if not valid.all() or dated != bool(group.text("year")):
            wrong = group.rows[valid.argmin()]
            read_as = f" in the order {order} (see --date-order)" if group.text("one") else ""
            raise CellError(wrong, f"{quoted(cells[wrong])} is not a possible date and time{read_as}")
        if dated and (group.text("zone") or group.text("sign")):
            clock -= _offset(group, zone, 1970 + int(days[0] / 365.25))
            local[group.rows] = False
        times[group.rows] = clock
    return times, local


def _clock(group: _Group, dated: bool) -> tuple[Ints, Bools]:
    hour, minute, second = (group.number(field) for field in ("hour", "minute", "second"))
    fraction = group.number("fraction") * 10 ** max(0, 6 - len(group.text("fraction")))
    valid = (minute < 60) & (second <= 60)
    if half := group.text("half"):
        valid &= (hour <= 12) | (half[0] == "p")
        hour = np.where(hour <= 12, hour % 12 + 12 * (half[0] == "p"), hour)
    if not dated and group.text("fraction") == "" and "." in group.match.string:  # 01:02.5 is minutes and seconds
        hour, minute, second, fraction = hour * 0, hour, minute, second * 10 ** (6 - len(group.text("second")))
    clock = ((hour * 60 + minute) * 60 + second) * SECOND_US + fraction
    return clock, valid & ((clock < DAY_US + SECOND_US) | (not dated))


def _days(group: _Group, order: DateOrder | None) -> tuple[Ints, Bools]:
    year, month, day = (group.number(field) for field in ("year", "month", "day"))
    if group.text("name"):
        month += _month(group.text("name"))
    if group.text("one"):
        day, month = group.number("one"), group.number("two")
        if order == "mdy":
            day, month = month, day
    if len(group.text("year")) == 2:
        if order == "ymd" and not group.text("name"):
            year, day = day, year
        year = year + np.where(year < 69, 2000, 1900)
    months = (year - 1970) * 12 + month - 1
    starts = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
    start, following = starts[months - months.min()], starts[months - months.min() + 1]
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - start) & (year >= 1900) & (year < 2200)
    return start + day - 1, valid


def _offset(group: _Group, zone: tzinfo, year: int) -> Ints:
    minutes = group.number("zone_hour") * 60 + group.number("zone_minute")
    offset = minutes * 60 * SECOND_US * (-1 if group.text("sign") == "-" else 1)
    if group.text("sign") or not (name := group.text("zone")):
        return offset
    if len(meanings := offsets_of(name, zone, year)) != 1:
        raise CellError(group.rows[0], f'"{name.upper()}" is not a time of the zone {zone}; give --timezone')
    return offset + round(min(meanings).total_seconds()) * SECOND_US
