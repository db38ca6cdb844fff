"""What a column's name says: its role, its tag and its unit."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from surgewatch.errors import InputError, did_you_mean
from surgewatch.history.importing import unit_names
from surgewatch.history.importing.options import LogOptions
from surgewatch.site.tags import Tag

TIME = re.compile(
    r".*(?:time|date|stamp|elapsed|epoch|unix|zeit|datum|fecha|temps|heure).*|t|ts|t ?(?:ms|s|sec|min|h)"
    r"|hora|ora|[cč]as|(?:milli)?sec(?:ond)?s?|ms|min(?:ute)?s?|hours?|days?|utc|x value"
)
MILLISECONDS = re.compile(r"ms|msec|millis|millitm|milliseconds?")
ZONE = re.compile(r"time ?zone|tz|zeitzone|(?:utc|gmt|tz) ?offset")
TAG = re.compile(
    r"(?:tag|var|variable|sensor|point|channel|signal|item|series|node|metric|parameter|field) ?(?:name|id|path)?"
    r"|name|id|path|data source"
)
SOURCE = re.compile(
    r"(?:sensor|device|logger|station|site|location|place|host|serial|meter|instrument|asset|tags|quantity|measurement)"
    r" ?(?:name|id|no|number)?"
)
"""Besides `TAG`, the columns that tell one sensor's rows from another's."""
VALUE = re.compile(r"(?:var|tag|measured)? ?(?:value|val)|reading|measurement|(?:mess)?wert|valeur|valor|hodnota")
UNIT = re.compile(r"(?:eng(?:ineering)? ?)?units?(?: ?abbreviation| of measure(?:ment)?)?|uom|eu|einheit|unité")
QUALITY = re.compile(
    r"(?:(?:opc|data) ?)?quality(?: ?(?:code|flag))?|qual|qualität|qualité|status ?code|valid(?:ity)?|(?:is ?)?good"
)
VAGUE_QUALITY = re.compile(r"status|flags?|state|q|qc")
DOUBT = re.compile(r"(?:is ?)?questionable")

_BRACKETS = r"\[([^\[\]]*)\]|\(((?:[^()]|\(\w*\))*)\)"
_BRACKETED = re.compile(rf"(.*?)[\s,_]*(?:{_BRACKETS})", re.DOTALL)
_SUFFIXED = re.compile(rf"(.+?)(?:\s+in\s+|[\s,_/:-]+)({unit_names.UNIT})", re.IGNORECASE | re.DOTALL)
_INSIDE = re.compile(
    rf"[\[(]\s*({unit_names.UNIT})\s*[\])]|(?<![^\W_])({unit_names.UNMISTAKABLE}|(?<=, )pa|(?-i:bar))"
    r"(?![^\W_]|[-_ ]?\d)"
    r"|(?-i:(?<=[a-z\d])(KPa|kPa|MPa|Psi|PSI|Bar))$",
    re.IGNORECASE,
)
_SERIAL_NUMBERS = re.compile(r"\s*\((?:LGR|SEN) S/N[^()]*\)?")
_VALUE_SUFFIX = re.compile(r"[ _.](?:value ?y?|val|pv)$", re.IGNORECASE)
_ABSOLUTE = r"abs|absolut[eao]?|absolue?|absolutdruck|p_?abs|abspres\w*"
_MARKS = re.compile(rf"(?<![^\W_])(?:({_ABSOLUTE})|gauge|gage|rel|relative)(?![^\W_])\.?", re.IGNORECASE)
_LABEL = re.compile(r"""[\w.]+\s*[=:]\s*["']?([^"',{}()=]+)""")


def folded(name: str) -> str:
    """A name without the case, spacing and marks that differ from program to program."""
    return " ".join(re.sub(r"[\s_.#'-]+", " ", unicodedata.normalize("NFKC", name).casefold()).split())


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, str]:
    """A header's name and unit.

    >>> split_unit("PT1 [bar(a)]"), split_unit("p_gauge_kPa"), split_unit("Pressure_in")
    (('PT1', 'bar(a)'), ('p_gauge', 'kPa'), ('Pressure_in', ''))
    >>> split_unit("Pressure (psi) Max"), split_unit("Abs Pres, kPa (LGR S/N: 7)"), split_unit("psi")
    (('Pressure Max', 'psi'), ('Abs Pres', 'kPa'), ('psi', 'psi'))
    """
    header = _SERIAL_NUMBERS.sub("", header.strip()[:300])
    if re.fullmatch(unit_names.UNIT, header, re.IGNORECASE) and header not in ("PA", "M"):
        return header, header
    if match := _SUFFIXED.fullmatch(header):
        return match[1], match[2]
    name, unit = header, ""
    if match := _BRACKETED.fullmatch(header):
        name, unit = match[1], (match[2] or match[3] or "").strip()
    if not unit_names.is_unit(unit) and (inside := _INSIDE.search(header)):
        name = " ".join(f"{header[: inside.start()]} {header[inside.end() :]}".split()).strip(" ,_")
        return re.sub(r"\s*[\[(][\s,]*[\])]", "", name), inside[inside.lastindex or 0]
    return name, "" if _MARKS.fullmatch(unit) else unit


def pressure_mark(text: str) -> bool | None:
    """Whether a name calls a pressure absolute, or gauge.

    >>> pressure_mark("Abs Pres"), pressure_mark("p_gauge"), pressure_mark("Absorber")
    (True, False, None)
    """
    marks = {bool(found[1]) for found in _MARKS.finditer(text)}
    return max(marks) if marks else None


def has_role(role: re.Pattern[str], header: str) -> bool:
    return bool(role.fullmatch(folded(header[:300])) or role.fullmatch(folded(split_unit(header)[0])))


class Target(NamedTuple):
    tag: str
    unit: str
    indirect: bool = False
    """The tag's name is only a part of the one in the file."""


class Matcher:
    """Finds the tag that a name in a file stands for."""

    def __init__(self, tags: Mapping[str, Tag], options: LogOptions) -> None:
        for flag, name in (*(("--map", name) for name in options.map.values()), ("--tag", options.tag)):
            if name and name not in tags:
                raise InputError(f'the site has no tag "{name}"{did_you_mean(name, tags)}', place=flag)
        self.tags = tags
        self._mapped = {folded(column): tag for column, tag in options.map.items()}
        self._units = {folded(column): unit for column, unit in options.unit.items()}
        self.used_units: set[str] = set()
        self._exact = {name: name for name in tags} | dict(options.map)
        self._loose: dict[str, str | None] = {}
        for name in tags:
            self._loose[folded(name)] = None if folded(name) in self._loose else name
        self._loose |= self._mapped
        self.find = lru_cache(maxsize=4096)(self._find)

    def is_skipped(self, header: str) -> bool:
        return self._mapped.get(folded(header)) == ""

    @property
    def gives_units(self) -> bool:
        return bool(self._units)

    def given_unit(self, header: str, tag: str) -> str | None:
        """Where --map gives a column that is named like this tag to another, that name is the column's."""
        names = [folded(header), folded(split_unit(header)[0])]
        names += [folded(tag)] * (self._mapped.get(folded(tag)) in (None, "", tag))
        given = [name for name in names if name in self._units]
        self.used_units.update(given)
        return self._units[given[0]] if given else None

    def _find(self, header: str) -> Target | None:
        name, unit = split_unit(header)
        for candidate in (header.strip(), name, _VALUE_SUFFIX.sub("", name)):
            if (tag := self._named(candidate)) is not None:
                # In a tag's own name, what looks like a unit is only a name.
                return Target(tag, "" if folded(header) == folded(tag) else unit) if tag else None
        found = {tag for part in _parts(header[:300], name) if (tag := self._named(part))}
        if len(found) != 1:
            return None
        (tag,), named = found, unit_names.quantities(header[:300])
        is_other = named and not any(unit_names.is_kin(quantity, self.tags[tag]) for quantity in named)
        return None if is_other else Target(tag, unit if unit_names.is_unit(unit) else "", indirect=True)

    def _named(self, name: str) -> str | None:
        return self._exact.get(name, self._loose.get(folded(name)))


def _parts(header: str, name: str) -> Iterator[str]:
    """Where programs put a tag's name: at the end of a path, in a label, before an aggregate, or beside a mark."""
    yield re.split(r"[/\\|\]]", _VALUE_SUFFIX.sub("", name))[-1]
    yield from (label.strip() for label in _LABEL.findall(header) if re.search(r"[^\W\d]", label))
    yield re.sub(r"\.(?:mean|last)$", "", name)
    yield re.sub(r"[\[(]\s*[\])]", "", _MARKS.sub("", name))
