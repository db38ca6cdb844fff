"""The time zone that a header, a title line or a cell states."""

import re
from collections.abc import Collection
from datetime import UTC, timedelta, timezone, tzinfo

from surgewatch.errors import InputError
from surgewatch.history.importing.abbreviations import offsets_of, seasons
from surgewatch.history.importing.options import quoted
from surgewatch.history.importing.zones import parse_zone

_OFFSET = r"(?<![a-z])(?:UTC|GMT)(?:\s*[-+]\s*\d\d?(?:[:.,]?\d\d?)?)?(?![a-z])"
_NAME = r"(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada)/[\w/+-]+"
_ABBREVIATION = r"(?-i:(?<![A-Za-z])(?:[A-Z]{1,3}T|MES?Z|MSK)(?:/[A-Z]{2,3}T)?(?![A-Za-z]))"
_SPELT_OUT = r"(?:(?:\w+\.? ){1,2}(?:standard|daylight|summer)|eastern|central|mountain|pacific)(?: time)?"
_ZONE = re.compile(rf"{_NAME}|{_OFFSET}|{_ABBREVIATION}", re.IGNORECASE)
_KEYED = re.compile(
    r"(?<![^\W_])(?:time[ _-]?zone|tz|zeitzone|fuseau(?: horaire)?|zona horaria|(?:utc|gmt|tz)[ _]?offset"
    r"|offset (?:from|to) (?:utc|gmt))(?![^\W_])(?:[ _]offset)?(?: is)?[\s:=|]*([^|;]*)",
    re.IGNORECASE,
)
_OF_TIMES = re.compile(
    rf"\b(?:times?|time ?stamps?|dates?|clock|zeit(?:en)?)\b(?:\s+\w+){{0,3}}?[\s:=|(\[]+"
    rf"({_NAME}|{_OFFSET}|{_ABBREVIATION}|{_SPELT_OUT})\s*(?:[|;,.)\]]|time|$)",
    re.IGNORECASE,
)
_STAMP = re.compile(r"\d[-/.]\d\d?[-/.]\d|(?<![-+\d])\d\d?:\d\d")
_DENIAL = re.compile(
    r"\s*(?:[,;|]|\(|\band\b|\bbut\b)(?:\s*daylight saving\w*(?: time)?(?: is)?)?\s*not\b[^,;|)]*\)?", re.I
)
_UNIVERSAL = re.compile(r"\bzulu\b|universal time|greenwich mean", re.IGNORECASE)
_OF_THE_FILE = re.compile(r"saved|export|creat|print|generat|download|modif|\bnot\b|\blocal\b", re.IGNORECASE)
_LOCAL = re.compile(r"local(?: time)?|site|browser|default|ortszeit|lokal|none|n/?a|", re.IGNORECASE)


def zone_in_title(line: str) -> str | None:
    """A zone that is only that of a date in the line, such as the export's, is not the data's.

    >>> [zone_in_title(line) for line in ("Time zone: | MST", "All times are UTC+1", "Saved 2024-03-04 10:00 UTC")]
    ['MST', 'UTC+1', None]
    """
    if keyed := _KEYED.search(line):
        return None if _LOCAL.fullmatch(text := keyed[1].strip(" \"'.")) else text
    line = _DENIAL.sub("", line)
    if _STAMP.search(line) or re.search(r"\bnot\b", line, re.IGNORECASE):
        return None
    if offset := re.search(_OFFSET, line, re.IGNORECASE):
        return f"local {offset[0]}" if re.search(r"\blocal\b", line, re.IGNORECASE) else offset[0]
    return found[1] if (found := _OF_TIMES.search(line)) else None


def zones_mentioned(line: str) -> list[str]:
    """Those that may be the data's, though the line does not say so.

    >>> zones_mentioned("Start: 2024-07-04 10:00 UTC"), zones_mentioned("Saved 2024-07-04 10:00 UTC")
    (['UTC'], [])
    """
    if _OF_THE_FILE.search(line):
        return []
    # Elsewhere an abbreviation is more likely a word: WEST, or CAT.
    pattern = _ZONE if _STAMP.search(line) or re.search("time|zeit|clock", line, re.IGNORECASE) else _OFFSET
    return [*re.findall(pattern, line), *["UTC"] * bool(_UNIVERSAL.search(line))]


def zone_in_header(name: str, site_zone: tzinfo) -> str | None:
    """Of a time column.

    >>> [zone_in_header(name, UTC) for name in ("Date Time, GMT-07:00", "Time (BRT)", "START TIME", "time_cet")]
    ['GMT-07:00', 'BRT', None, 'CET']
    """
    if found := re.search(rf"{_NAME}|{_OFFSET}", name, re.IGNORECASE):
        return found[0]
    if found := re.search(rf"[(\[]\s*({_ABBREVIATION}|{_SPELT_OUT}|[-+]\d\d:?\d\d)\s*[)\]]", name, re.IGNORECASE):
        return None if found[1] in ("DT", "LT") else found[1]
    words = re.findall(r"(?<![A-Z])(?:[A-Z]{2,3}T|MES?Z|MSK)(?![A-Z])", name.upper())
    return "/".join(word for word in words if offsets_of(word, site_zone)) or None


def resolve_zone(text: str, site_zone: tzinfo) -> tzinfo:
    """Raises `InputError` for a zone that is unknown or has several meanings.

    >>> [str(resolve_zone(text, UTC)) for text in ("MST", "-7", "UTC+5.5", "Europe/Rome (CET)")]
    ['UTC-07:00', 'UTC-07:00', 'UTC+05:30', 'Europe/Rome']
    """
    text, own = text.strip().replace("\N{MINUS SIGN}", "-"), seasons(site_zone)
    if hours := re.fullmatch(r"([-+]?)(\d\d?(?:[:.,]?\d\d?)?)(?::00)?\s*(?:h|hours?)?", text):
        text = f"UTC{hours[1] or '+'}{hours[2]}"
    found = re.search(_NAME, text) or re.search(_OFFSET, text, re.IGNORECASE) or _ZONE.search(text.upper())
    if _is_short_for(text, own):
        return site_zone
    if found is None:
        raise _unclear(text)
    if re.fullmatch(_NAME, found[0]):
        try:
            return parse_zone(found[0])
        except InputError:
            raise _unclear(text) from None
    if not re.fullmatch(_OFFSET, found[0], re.IGNORECASE):
        return _by_abbreviations(text, found[0].split("/"), site_zone)
    offset = _offset(text, found[0])
    # "(UTC+01:00) Amsterdam, Berlin" names a zone by its winter offset, and its clocks change.
    by_places = re.fullmatch(r"\(.*\)\s*(?!coordinated)\w.*", text, re.IGNORECASE)
    is_own = offset == min(own.values()) if by_places else "local" in text.lower() and offset in own.values()
    if is_own and "UTC" not in own:
        return site_zone
    if by_places:
        raise _unclear(text)
    return timezone(offset) if offset else UTC


def _is_short_for(text: str, own: Collection[str]) -> bool:
    """Whether it is "Pacific Time" or "PT" at a site that keeps PST and PDT."""
    found = re.fullmatch(r"(eastern|central|mountain|pacific)(?: time)?|([ECMP])T", text, re.IGNORECASE)
    return found is not None and f"{text[0].upper()}ST" in own


def _by_abbreviations(text: str, names: list[str], site_zone: tzinfo) -> tzinfo:
    if len(names) > 1 and set(names) == seasons(site_zone).keys():
        return site_zone
    offsets = offsets_of(names[0], site_zone)
    # In a sentence, a word such as WEST may be a part of the zone's name.
    if len(names) > 1 or len(offsets) != 1 or (names[0] not in text and names[0] != text.upper()):
        raise _unclear(text)
    return timezone(min(offsets))


def _offset(text: str, written: str) -> timedelta:
    parts = re.fullmatch(r"([-+])(\d\d?)(?:[.,](5|25|75|0)0?|[:.]?([0-5]\d))?", re.sub(r"\s", "", written[3:]) or "+0")
    if parts is None or int(parts[2]) > 14:
        raise _unclear(text)
    return int(f"{parts[1]}1") * timedelta(hours=float(f"{parts[2]}.{parts[3] or 0}"), minutes=int(parts[4] or 0))


def _unclear(text: str) -> InputError:
    return InputError(
        f"the time zone {quoted(text)} is unknown or has several meanings; give it with --timezone, as a name such as "
        "Europe/Prague or an offset such as +01:00"
    )
