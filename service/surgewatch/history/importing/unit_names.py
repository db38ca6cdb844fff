"""Units as loggers and people spell them, and what they mean for a tag."""

import re

from surgewatch.core.units import STANDARD_ATMOSPHERE, conversion
from surgewatch.errors import InputError
from surgewatch.site.tags import Scaling, Tag

_OF_WATER = r"(?:m|met(?:er|re)s?|ft|feet) (?:head|of water|water column)|mvs"
_PRESSURES = (
    r"[mk]?bars?|millibars?|(?:k ?|[mh])?pa|(?:kilo|mega|hecto)?pascals?|[k]?psi|lbf?/in[2²]|kgf?/cm[2²]"
    r"|[km]?n/m?m[2²]|atm|torr|(?:mm|in) ?hg|(?:[cm]?m|ft|in)[ _]?(?:h2[o0]|wc|ws|wg)|mca|mce"
    rf"|{_OF_WATER}"
)
_LENGTHS = r"[cm]?m|ft|feet|met(?:er|re)s?"
_FLOWS = r"l[/_]?s|l/sec|lps|lpm|l[/_]min|l/h|ml/d|m[3³][/_]?[hsd]|gpm|mgd|mld|cfs|cmh"
_MARK = r"[ ,_-]{0,2}\(?(?:abs(?:olute?)?\.?|ga(?:u)?ge|rel(?:ative)?)\)?| ?\([ag]\)|[ _]?[ag]"
UNIT = rf"(?:{_PRESSURES})(?:{_MARK})?|(?:{_LENGTHS})(?: abs)?|{_FLOWS}|%|rpm|°[cf]|deg ?[cf]"
"""A pattern, to be used without regard to case."""
UNMISTAKABLE = rf"(?!(?:bars?|pa|atm|pascals?|ls|mca|mce)[ag]?(?![^\W_]))(?:(?:{_PRESSURES})(?:{_MARK})?|{_FLOWS})"
"""Those that are no ordinary word or abbreviation as well."""

_MARKED = re.compile(rf"({_PRESSURES}|{_LENGTHS})({_MARK})", re.IGNORECASE)
_WATER_COLUMN = re.compile(r"([cm]?m|ft|in)(?:[ _]?(?:h2o|wc|ws|wg))?")
_SPELLINGS = {
    **{unit.lower(): unit for unit in ("mbar", "kbar", "Pa", "hPa", "MPa", "kN/m2", "N/mm2", "l/min", "l/h", "torr")},
    **dict.fromkeys(("", "-", "1"), ""),
    **dict.fromkeys(("mca", "mce", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("l/s", "ls", "l_s", "l/sec"), "l/s"),
    **dict.fromkeys(("kg/cm2", "kg/cm²"), "kgf/cm^2"),
    **dict.fromkeys(("lb/in2", "lb/in²"), "psi"),
    **dict.fromkeys(("c", "°c", "degc", "deg c"), "degC"),
    **dict.fromkeys(("f", "°f", "degf", "deg f"), "degF"),
    **{f"{length}{space}hg": f"{length}Hg" for length in ("mm", "in") for space in ("", " ")},
    **{f"m{cube}{mark}{per}": f"m^3/{per}" for cube in "3³" for mark in ("", "/", "_") for per in "shd"},
    "pct": "%",
    "feet": "ft",
    **dict.fromkeys(("kpa", "k pa"), "kPa"),
    "bars": "bar",
    "l_min": "l/min",
    "ml/d": "mld",
}
_WORDS = re.compile(r"(?:milli)?bars?|(?:kilo|mega|hecto)?pascals?|atm|psi", re.IGNORECASE)
_QUANTITIES = {
    "pressure": r"pres{1,2}|pressures?|pression|presi[oó]n|press[aã]o|druck|druk|tlak",
    "level": r"levels?|depth|niveau|nivel|pegel",
    "head": r"heads?",
    "flow": r"flows?|flow ?rate|discharge rate|débit|caudal|durchfluss",
    "demand": r"demands?",
    "temperature": r"temp|temperatur[ea]?s?|température",
    "speed": r"speed|drehzahl",
    "opening": r"opening|position",
    "other": r"battery|voltage|current|power|humidity|conductivity|chlorine|fluoride|turbidity|rssi|volume",
}
_QUANTITY = re.compile(
    "|".join(rf"(?<![^\W_])(?P<{kind}>{words})(?![^\W\d_])" for kind, words in _QUANTITIES.items()), re.IGNORECASE
)
_KIN = {"level": "head", "demand": "flow"}


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"\[.*\]|[(]?(?:{UNIT})[)]?", cell.strip(), re.IGNORECASE))


def is_length(unit: str) -> bool:
    return bool(re.fullmatch(_LENGTHS, spelled(unit)[0]))


def spelled(unit: str) -> tuple[str, bool | None]:
    """A unit as `surgewatch.core.units` knows it, and whether it is marked as absolute or as gauge.

    >>> spelled("[KPA]"), spelled("mbar abs"), spelled("psig"), spelled("hPa")
    (('kPa', None), ('mbar', True), ('psi', False), ('hPa', None))
    """
    unit, absolute = unit.strip(), None
    if unit[:1] + unit[-1:] in ("[]", "()"):
        unit = unit[1:-1].strip()
    # A bare letter marks no length: mA is a current.
    is_whole = re.fullmatch(rf"{_PRESSURES}|(?:{_LENGTHS})[ag]", unit, re.IGNORECASE)
    if not is_whole and (marked := _MARKED.fullmatch(unit)):
        unit, absolute = marked[1], marked[2].lower().strip(" ,_-(").startswith("a")
    if re.fullmatch(_OF_WATER, unit, re.IGNORECASE):
        unit = "ftH2O" if unit[0] in "fF" else "mH2O"
    unit = re.sub("(?<=[hH]2)0$", "O", unit)
    return _SPELLINGS.get(unit.lower(), unit.lower() if _WORDS.fullmatch(unit) else unit), absolute


def canonical(unit: str, *, absolute: bool = False) -> str:
    """`spelled` as one text, with (a) after an absolute pressure.

    >>> canonical("KPA", absolute=True), canonical("mbar abs"), canonical("m3/h", absolute=True)
    ('kPa(a)', 'mbar(a)', 'm^3/h')
    """
    plain, marked = spelled(unit)
    is_pressure = bool(re.fullmatch(_PRESSURES, plain, re.IGNORECASE))
    return f"{plain}(a)" if marked or (marked is None and absolute and is_pressure) else plain


def scaling_for(tag: Tag, unit: str, absolute: bool | None = None) -> Scaling:
    """Of values in a unit, or without one in the tag's. `absolute` counts unless the unit has a mark of its own."""
    plain, marked = spelled(unit)
    column = _WATER_COLUMN.fullmatch(plain.lower())
    if column and tag.si_unit in ("Pa", "m"):
        factor, offset = tag.scaling_of("m")
        factor = float(f"{factor * conversion(column[1], 'm')[0]:.15g}")
    else:
        factor, offset = tag.scaling_of(plain or None)
    if tag.measures == "pressure" and (absolute := absolute if marked is None else marked) is not None:
        offset = -STANDARD_ATMOSPHERE * absolute
    elif marked and tag.si_unit == "m":
        offset = -STANDARD_ATMOSPHERE / conversion("mH2O", "Pa")[0]
    return Scaling(factor, offset + 0.0)


def suits(tag: Tag, unit: str) -> bool:
    """Whether values in this unit can be the tag's."""
    if tag.coding or tag.measures in ("running", "health") or not spelled(unit)[0]:
        return False
    if re.fullmatch(f"(?:{_FLOWS})", unit, re.IGNORECASE) or spelled(unit)[0] in ("degC", "degF"):
        return tag.si_unit == ("K" if spelled(unit)[0].startswith("deg") else "m^3/s")
    try:
        scaling_for(tag, unit)
    except InputError:
        return False
    return True


def quantities(text: str) -> list[str]:
    """The quantities that a text names, in its order.

    >>> quantities("Abs Pres, kPa"), quantities("tank_level"), quantities("Header")
    (['pressure'], ['level'], [])
    """
    return [found.lastgroup or "" for found in _QUANTITY.finditer(text)]


def is_kin(quantity: str, tag: Tag) -> bool:
    return _KIN.get(quantity, quantity) == _KIN.get(tag.measures, tag.measures)
