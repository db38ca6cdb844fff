"""Words in a title or a header that may bear on how a tag is read, but were not understood. They are warned of."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import tzinfo

from surgewatch.core.timestamps import moment
from surgewatch.errors import InputError
from surgewatch.history.importing import unit_names
from surgewatch.history.importing.column_names import Matcher, folded
from surgewatch.history.importing.options import quoted
from surgewatch.history.importing.stated_zones import resolve_zone, zones_mentioned
from surgewatch.history.importing.statements import KEYWORD, tag_in
from surgewatch.history.importing.unit_names import is_kin, quantities, scaling_for, spelled, suits
from surgewatch.site.tags import Scaling, Tag

_SURE_UNIT = re.compile(
    rf"(?<![^\W\d_])(?:{unit_names.UNMISTAKABLE}|(?:(?<=\d )|(?<=\d))bar[ag]?)(?![^\W_]|/)", re.IGNORECASE
)
_KEYED = re.compile(rf"(?<![^\W_]){KEYWORD}\s*[:=|]\s*([^|;,]+)", re.IGNORECASE)
_OF_A_SIGNAL = re.compile(r"(?<![^\W_])(?:mA|mV|[Vv]olts?|[Cc]ounts)(?![^\W_])")
_FACTOR = re.compile(
    r"(?<![^\W\d_])[x*\N{MULTIPLICATION SIGN}] ?(?:10+|0[.,]0*1)(?![\d.,])|(?:bar|pa|psi) ?/ ?10+\b"
    r"|(?:^|[:=|(\[]|\bin|[a-z]{3}) *(?:0[.,]0*1|1/10+) ?(?:m?bar|k?pa|psi|m)\b|(?:[(\[]|\bin|units?[:=]) *10+ ?k?pa\b"
    r"|(?:scal(?:e|ing) factor|multiplier)\W*(?!1(?:[.,]0*)?(?![\d.,]))\d",
    re.IGNORECASE,
)
_ABOVE_DATUM = re.compile(
    r"(?<![^\W_])(?:m ?(?:aod|asl|ahd)|hgl|total head|hydraulic grade|piezometric)(?![^\W_])(?!\W*\d)", re.IGNORECASE
)
_BESIDE_THE_POINT = re.compile(r"(?i:resolution|accuracy|baro|atmos|ambient|dead ?band|threshold|offset)|PSI ")
_OF_A_PLACE = re.compile(r"elevation|altitude|height|datum|level|\d ?m ?a", re.IGNORECASE)
_FROM_VACUUM = re.compile(r"reference\W+vacuum|\babsolute baro|\buncompensated|includ\w* (?:the )?(?:atmos|baro)", re.I)
_IDENTITY = re.compile(r"\W*(location|site|station|serial(?: n\w+\.?)?|s/n|logger(?: id)?)\s*[:=|]\s*(.+)", re.I)
_SUMMER_TIME = re.compile(r"(?:daylight saving\w*|summer ?time|dst)(?: time)?\W+(?:off|no|not|disabled|false)\b", re.I)


def about_values(lines: Sequence[str], name: str, tag: Tag, read_as: Scaling, *, has_unit: bool) -> Iterator[str]:
    """Of a pressure or a head. `has_unit` says that the file gave one; otherwise it was read in the tag's."""
    for line in lines:
        is_other = any(not is_kin(quantity, tag) for quantity in quantities(line)[:1])
        if (is_other and not _ABOVE_DATUM.search(line)) or _BESIDE_THE_POINT.match(line):
            continue
        named = [found[0] for found in _SURE_UNIT.finditer(line) if suits(tag, found[0])]
        is_absolute = _FROM_VACUUM.search(line) or any(spelled(unit)[1] for unit in named)
        if _FACTOR.search(line):
            yield f"was read without a factor, but the file says {quoted(line)}; check the unit"
        elif not has_unit and _names_another_unit(line, tag, named):
            yield f"was read in {tag.unit}, but the file says {quoted(line)}; give --unit {name}=UNIT"
        elif tag.measures == "pressure" and is_absolute and not read_as.offset:
            yield f"was read as gauge, but the file says {quoted(line)}; give --unit with (a) or (g) after the unit"
        elif tag.measures == "pressure" and _ABOVE_DATUM.search(line) and not _OF_A_PLACE.search(line):
            yield f"was read as a pressure, but the file says {quoted(line)}; a height above a datum needs a head tag"


def _names_another_unit(line: str, tag: Tag, named: Sequence[str]) -> bool:
    if named:
        return all(scaling_for(tag, unit).factor != tag.scaling_of()[0] for unit in named)
    keyed = _KEYED.search(line)
    # "Unit: 7" and "Unit: Booster 2" name a part of the plant.
    unknown = keyed and not re.search(r"\d\s*$", keyed[1]) and not unit_names.is_unit(keyed[1])
    return bool(unknown or (_OF_A_SIGNAL.search(line) and not re.search(r"\d", line)))


def about_sensor(titles: Sequence[str], header: str, name: str, matcher: Matcher) -> Iterator[str]:
    """Of a column that only --tag or the file's name gives to a tag."""
    named = {found: line for line in titles if (found := tag_in(line, matcher))}
    if named and name not in named:
        yield f"was read from a file that says {quoted(next(iter(named.values())))}; check the tag"
    tag, about = matcher.tags[name], quantities(header)
    is_other = about and not any(is_kin(quantity, tag) or quantity in ("head", "level") for quantity in about)
    if is_other and tag.measures == "pressure":
        yield f"was read from the column {quoted(header)}, which is no pressure; check the tag"


def identity(titles: Sequence[str]) -> dict[str, str]:
    """What a title says of its logger and where that stood."""
    return {folded(found[1]): found[2].strip() for line in titles if (found := _IDENTITY.fullmatch(line))}


def about_times(titles: Sequence[str], zone: tzinfo, first: float) -> Iterator[str]:
    """Of times that were read in the site's zone for lack of another. `first` is one of them."""
    then = moment(first).astimezone(zone)
    for line in titles:
        differs = bool(_SUMMER_TIME.search(line) and then.dst())
        for text in zones_mentioned(line):
            with suppress(InputError):
                differs |= then.astimezone(resolve_zone(text, zone)).utcoffset() != then.utcoffset()
        if differs:
            yield f"was read in the zone {zone}, but the file says {quoted(line)}; give --timezone"
