"""Plain MQTT payloads: a bare value, an object with a time, a block, or a path into any other JSON."""

import json
from collections.abc import Collection, Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from surgewatch.core.files import detect_encoding
from surgewatch.site.samples import Quality
from surgewatch.site.tags import Tag
from surgewatch.sources.base import tag_key
from surgewatch.sources.batch import LAST_TIME_US, BadValueError, Reading, excerpt, number, reading
from surgewatch.sources.json_path import Indexes, JsonPath

MAX_NESTING = 32
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIME_KEYS = ("time", "timestamp", "ts")
_NUMBERS, _GOOD = (float, int), Quality.GOOD


def decode(payload: bytes) -> object:
    """The JSON in a payload, or its text where it is not meant as JSON."""
    encoding = "utf-8" if payload.startswith(b'{"') and payload.isascii() else detect_encoding(payload + b"\n")
    text = payload.decode(encoding, "replace").strip().rstrip("\0")
    if not text.startswith(("{", "[", '"')):
        return None if text == "null" else text
    try:
        document = json.loads(text)
    except ValueError as error:
        raise BadValueError(f"it is not valid JSON: {error}") from None
    except RecursionError:
        raise BadValueError(f"it is nested more than {MAX_NESTING} deep") from None
    if (
        len(text) > 2 * MAX_NESTING
        and text.count("{") + text.count("[") > MAX_NESTING
        and _depth(document) > MAX_NESTING
    ):
        raise BadValueError(f"it is nested more than {MAX_NESTING} deep")
    return document


def _depth(document: object) -> int:
    depth, level = 0, [document]
    while inside := [it.values() if isinstance(it, dict) else it for it in level if isinstance(it, dict | list)]:
        depth, level = depth + 1, [child for children in inside for child in children]
    return depth


def parse_time(stamp: object, zone: tzinfo, received_us: int) -> int:
    """Microseconds since 1970. The size of a Unix time tells seconds from milli-, micro- and nanoseconds.

    >>> [parse_time(stamp, UTC, 0) for stamp in (1700000000.5, 1700000000500, "2023-11-14T23:13:20.5+01:00")]
    [1700000000500000, 1700000000500000, 1700000000500000]
    """
    try:
        if isinstance(stamp, str) and not stamp.strip().replace(".", "", 1).isdecimal():
            return _iso_time(stamp.strip().upper(), zone, received_us)
        if isinstance(stamp, str):
            stamp = float(stamp) if "." in stamp else int(stamp)
        if isinstance(stamp, (int, float)) and not isinstance(stamp, bool):
            for limit, to_us in ((1e11, 10**6), (1e14, 1000), (1e17, 1)):
                if stamp < limit:
                    return round(stamp * to_us)
            return int(stamp) // 1000
    except (ValueError, OverflowError):
        pass
    raise BadValueError(f"{excerpt(stamp)} is neither an ISO 8601 time nor a Unix time")


def _iso_time(text: str, zone: tzinfo, received_us: int) -> int:
    moment = datetime.fromisoformat(text)
    # When the clocks go back a local time occurs twice, and the one nearer to now is meant.
    meanings = [moment] if moment.tzinfo else [moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    times = [(meaning - _EPOCH) // timedelta(microseconds=1) for meaning in meanings]
    return min(times, key=lambda time_us: abs(time_us - received_us))


def parse_quality(mark: object, good: Collection[object] | None = None) -> Quality:
    """Words, true and false, and the codes of classic OPC. `good` lists the good marks of any other scheme.

    >>> [parse_quality(mark).name for mark in ("Good", 192, "BadNoCommunication", 0, 64, "stale")]
    ['GOOD', 'GOOD', 'BAD', 'BAD', 'UNCERTAIN', 'UNCERTAIN']
    """
    if mark is None:
        return Quality.GOOD
    if good is not None:
        return Quality.GOOD if mark in good else Quality.BAD
    word = str(mark).strip().lower() if isinstance(mark, str | int | float) else ""
    if word.startswith("good") or word in ("true", "ok", "valid"):
        return Quality.GOOD
    if word.startswith("bad") or word in ("false", "invalid", "error"):
        return Quality.BAD
    try:
        code = float(word)
    except ValueError:
        return Quality.UNCERTAIN
    return Quality.GOOD if 192 <= code < 256 else Quality.UNCERTAIN if 64 <= code < 128 or code == 500 else Quality.BAD


class PayloadReader:
    """Finds one tag's values in decoded payloads."""

    def __init__(
        self, name: str, tag: Tag, zone: tzinfo, good_quality: Collection[object] | None = None, any_time: bool = False
    ) -> None:
        """With `any_time`, a time that cannot be used counts as none."""
        self._any_time = any_time
        self.name, self._rate, self._zone, self._good_quality = name, tag.rate, zone, good_quality
        self._coding = tag.coding
        self._value = _path(name, "value_path", tag.value_path)
        self._time = _path(name, "time_path", tag.time_path)
        self._quality = _path(name, "quality_path", tag.quality_path)
        self._is_plain = not (self._value or self._time or self._quality or self._coding or any_time)

    def read_plain(self, document: object) -> Reading | None:
        """A short cut to what `read` gives for the commonest message, a number with its Unix time and nothing else."""
        if self._is_plain and type(document) is dict and len(document) == 2:
            stamp: Any = _plain_stamp(document)
            value: Any = document.get("value")
            if type(stamp) in _NUMBERS and type(value) in _NUMBERS and abs(value) < 1e300 and 0 <= stamp < 1e14:
                time_us = round(stamp * (10**6 if stamp < 1e11 else 1000))
                return Reading(time_us, (float(value),), _GOOD) if time_us < LAST_TIME_US else None
        return None

    def read(self, document: object, received_us: int, indexes: Indexes) -> Iterator[tuple[Reading, bool]]:
        """Each reading, and whether it came with a time. Nothing where the tag's value_path leads nowhere."""
        if isinstance(document, list) and document and isinstance(document[0], dict) and not self._starts_in_list():
            for record in document:
                yield from self._read_record(record, received_us, indexes)
        else:
            yield from self._read_record(document, received_us, indexes)

    def _starts_in_list(self) -> bool:
        first = self._value.steps[0] if self._value else "value"
        return not isinstance(first, str) or first.isdecimal()

    def _read_record(self, record: object, received_us: int, indexes: Indexes) -> Iterator[tuple[Reading, bool]]:
        fields = record if isinstance(record, dict) else {}
        stamp, mark = _plain_stamp(fields), fields.get("quality")
        if not (self._value or self._time or self._quality):
            yield self._reading(fields, _plain_value(record), stamp, mark, received_us)
        elif values := self._value.find(record, indexes) if self._value else [_plain_value(record)]:
            stamps = _beside(values, self._time, record, indexes, stamp)
            marks = _beside(values, self._quality, record, indexes, mark)
            for value, stamp, mark in zip(values, stamps, marks, strict=True):
                yield self._reading(fields, value, stamp, mark, received_us)

    def _reading(
        self, fields: dict[str, object], value: object, stamp: object, mark: object, received_us: int
    ) -> tuple[Reading, bool]:
        rate = number(fields["rate_hz"]) if isinstance(value, list) and "rate_hz" in fields else self._rate
        if self._any_time and not self._is_usable(stamp, received_us):
            stamp = None
        time_us = received_us if stamp is None else parse_time(stamp, self._zone, received_us)
        found = reading(time_us, value, parse_quality(mark, self._good_quality), rate, self._coding)
        if stamp is None:  # A block that has just arrived ends now.
            found = found._replace(time_us=max(0, received_us - (found.end_us - found.time_us)))
        return found, stamp is not None

    def _is_usable(self, stamp: object, received_us: int) -> bool:
        try:
            return 0 <= parse_time(stamp, self._zone, received_us) < LAST_TIME_US
        except BadValueError:
            return False


def _path(tag: str, key: str, text: str | None) -> JsonPath | None:
    with tag_key(tag, key):
        return None if text is None else JsonPath.parse(text)


def _plain_stamp(fields: dict[str, object]) -> object:
    for key in _TIME_KEYS:
        if key in fields:
            return fields[key]
    return None


def _plain_value(record: object) -> object:
    if not isinstance(record, dict):
        return record
    for key in ("value", "values"):
        if key in record:
            return record[key]
    raise BadValueError('it has neither "value" nor "values"; for other shapes give the tag a value_path')


def _beside(
    values: list[object], path: JsonPath | None, record: object, indexes: Indexes, default: object
) -> list[object]:
    """A time or a quality for each of the values."""
    found = path.find(record, indexes) if path else [default]
    if path and len(found) not in (1, len(values)):
        raise BadValueError(f'it has {len(found)} entries at "{path.text}" for {len(values)} values')
    return found * len(values) if len(found) == 1 else found
