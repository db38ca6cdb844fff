"""What a file says about itself outside its table: units, the time zone, and that pressures are absolute."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from surgewatch.errors import InputError
from surgewatch.history.importing import unit_names
from surgewatch.history.importing.column_names import Matcher
from surgewatch.history.importing.options import quoted
from surgewatch.history.importing.stated_zones import zone_in_title
from surgewatch.history.importing.tables import Row
from surgewatch.history.importing.unit_names import is_kin, is_length, quantities, spelled, suits

Kind = Literal["unit", "zone", "reference"]

_TOKEN = re.compile(rf"(?<![^\W_])(?<![/'])(?:{unit_names.UNIT})(?![^\W_]|[/'])", re.IGNORECASE)
KEYWORD = r"(?:units?|uom|einheit(?:en)?|unit[ée]s?|unidad(?:es)?|jednotka)"
_KEYED = re.compile(rf"(?<![^\W_]){KEYWORD}(?![^\W_])[^:=|]{{0,30}}[\s:=|\"'(\[]*$", re.IGNORECASE)
_CUE = re.compile(r"(?:\b(?:in|en)\s+|[(\[]\s*)$", re.IGNORECASE)
_AFTER_A_NUMBER = re.compile(r"(?<![\w#])(?<!channel )(?<!sensor )(?<!logger )(?<!ch )\d[\d.,]*[\s|]*$", re.IGNORECASE)
_OF_SOMETHING_ELSE = re.compile(
    r"range|span|scale(?!d)|accura|resolution|elevation|altitude|height|datum|diameter|length|distance|limit|alarm"
    r"|threshold|trigger|set ?point|offset|rating|baro|(?<!above )atmosph|ambient|calibrat(?!ed pres)|messbereich",
    re.IGNORECASE,
)
_ABSOLUTE = re.compile(r"(?<!not )(?<![^\W_])(?:abs|absolut[eao]?|absolue?|absolutdruck)(?![^\W_])", re.IGNORECASE)
_GAUGE = re.compile(r"\b(?:ga(?:u)?ge|relative) pressures?|[:=|(]\s*(?:ga(?:u)?ge|relative)\W*$", re.IGNORECASE)
_DENIED = re.compile(r"[:=|]\s*(?:no|false|off|nein|non)\W*$", re.IGNORECASE)
_OF_PRESSURE = re.compile(r"pres|druck|type|reference|mode|sensor|transducer|values|readings|^\W*\w+\W*$", re.I)


@dataclass(frozen=True)
class Statement:
    kind: Kind
    value: str
    """A unit or a zone as written; or "absolute" or "gauge"."""
    tag: str | None = None
    quantity: str | None = None
    """What it is about, if the line says."""
    keyed: bool = field(default=False, compare=False)
    """The line calls it a unit."""


@dataclass(frozen=True)
class Statements:
    found: tuple[Statement, ...] = ()
    lines: tuple[str, ...] = ()
    """All that was read, understood or not."""

    @classmethod
    def read(cls, rows: Iterable[Row], matcher: Matcher, separator: str) -> "Statements":
        between = " " if separator == " " else " | "
        texts = (between.join(filter(None, map(str.strip, cells[:100])))[:1000] for _, cells in rows)
        lines = tuple(filter(None, (text.lstrip("#;/ ") for text in texts)))
        return cls(tuple(dict.fromkeys(found for line in lines for found in _in_line(line, matcher))), lines)

    def otherwise(self, others: "Statements") -> "Statements":
        """With those of the others on whose kind these are silent."""
        kinds = {statement.kind for statement in self.found}
        units = [{spelled(s.value) for s in said.found if s.kind == "unit"} for said in (self, others)]
        if all(units) and units[0].isdisjoint(units[1]):
            kinds.add("reference")  # That went with the other unit.
        found = (*self.found, *(other for other in others.found if other.kind not in kinds))
        return Statements(found, self.lines or others.lines)

    def zones(self) -> list[str]:
        return [statement.value for statement in self.found if statement.kind == "zone"]

    def unit(self, name: str, matcher: Matcher, *, alone: bool) -> str:
        """For a tag whose column has none. `alone` says that the table holds no other tag."""
        tag, about = matcher.tags[name], self._about("unit", name, matcher)
        fitting = [found for found in about if found.tag or suits(tag, found.value)]
        if tag.measures == "pressure":
            # A length is a pressure too, but not beside a true unit of pressure, and perhaps not beside a level.
            certain = [found for found in fitting if found.tag or found.quantity or not is_length(found.value)]
            has_levels = any(other.si_unit == "m" for other in matcher.tags.values())
            if fitting and not certain and has_levels and not alone:
                raise _unclear(name, f"the unit {quoted(fitting[0].value)} may be that of the levels alone")
            fitting = certain or fitting
        if not fitting and alone and tag.unit:
            fitting = [found for found in about if found.keyed and not spelled(found.value)[0].startswith("deg")][:1]
        units = {spelled(found.value): found.value for found in fitting}
        marked = {plain for plain, mark in units if mark is not None}
        values = [value for (plain, mark), value in units.items() if mark is not None or plain not in marked]
        if len(values) > 1:
            raise _unclear(name, f"the file names the units {' and '.join(map(quoted, values[:2]))}")
        return values[0] if values else ""

    def absolute(self, name: str, matcher: Matcher) -> bool | None:
        said = {found.value for found in self._about("reference", name, matcher)}
        if len(said) > 1:
            raise _unclear(name, "the file speaks of both absolute and gauge pressure", "kPa(a) or kPa(g)")
        return "absolute" in said if said else None

    def _about(self, kind: Kind, name: str, matcher: Matcher) -> list[Statement]:
        tag, found = matcher.tags[name], [statement for statement in self.found if statement.kind == kind]
        general = [s for s in found if s.tag is None and (s.quantity is None or is_kin(s.quantity, tag))]
        return [s for s in found if s.tag == name] or [s for s in general if s.quantity] or general


def _unclear(tag: str, cause: str, such_as: str = "") -> InputError:
    return InputError(f"{cause}; give that of {tag} with --unit {tag}=UNIT" + f", such as {such_as}" * bool(such_as))


def _in_line(line: str, matcher: Matcher) -> Iterator[Statement]:
    if zone := zone_in_title(line):
        yield Statement("zone", zone)
    yield from _units(line, matcher)
    if _OF_PRESSURE.search(line) or _TOKEN.search(line) or tag_in(line, matcher):
        for value, words in (("absolute", _ABSOLUTE), ("gauge", _GAUGE)):
            said = None if _DENIED.search(line) else words.search(line)
            if said and not re.search(
                r"time|zeit|baro|atmosph", line[max(said.start() - 12, 0) : said.end() + 8], re.I
            ):
                yield Statement("reference", value, tag_in(line[: said.start()], matcher))


def _units(line: str, matcher: Matcher) -> Iterator[Statement]:
    done, last = 0, None
    for token in _TOKEN.finditer(line):
        before, after, done = line[done : token.start()], line[token.end() :], token.end()
        if last and re.fullmatch(r"[\s|,;/]*(?:and\s+)?", before):
            yield (last := Statement("unit", token[0], keyed=last.keyed))
            continue
        clause, last = re.split(r"[;,]|(?<=\d)\s*\|(?=.*\w)", before.rstrip(" ,;"))[-1], None
        if _AFTER_A_NUMBER.search(before) or _OF_SOMETHING_ELSE.search(clause) or matcher.find(token[0]):
            continue
        keyed, named, tag = bool(_KEYED.search(before)), quantities(clause), tag_in(before, matcher)
        is_sure = re.fullmatch(unit_names.UNMISTAKABLE, token[0], re.IGNORECASE) and token[0] != "PSI"
        ends = re.match(r"\s*(?:[|,;.)\]\"']|$|\(|and\b|for\b)", after)
        alone = not clause.strip(" |") and token[0].lower() in ("bar", "psi")
        if is_sure or (ends and (keyed or alone or _CUE.search(before) or named or tag)):
            # A logger that is called after one tag may hold others; "PT1: kPa" is about that tag alone.
            own = tag if tag and (not keyed or tag_in(re.split(r"[|;,]", before.strip(" |"))[-1], matcher)) else None
            yield (last := Statement("unit", token[0], own, named[-1] if named else None, keyed))


def tag_in(text: str, matcher: Matcher) -> str | None:
    """The last that it names."""
    parts = [part for cell in re.split(r"[|:=;,()\[\]]", text) for part in (*cell.split(), cell.strip())]
    named = (matcher.find(part) for part in reversed(parts) if re.search(r"[^\W\d]", part))
    return next((found.tag for found in named if found), None)
