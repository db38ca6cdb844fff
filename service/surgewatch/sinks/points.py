"""Points and their lines in InfluxDB's line protocol, with times in microseconds."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from surgewatch.site.samples import Signal
from surgewatch.site.tags import Tag

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_BOOLEANS = bool, np.bool_
_MAX_TEXT = 16_000  # Characters; InfluxDB takes 64 KiB in a field.
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
# The protocol has no spelling for these backslashes in a name that all versions read alike.
_AMBIGUOUS_BACKSLASHES = re.compile(r"\\+(?=[, =]|$)")


@dataclass(frozen=True)
class Point:
    """Numbers are always written as floats, so a field's type never changes. None, NaN and infinity are left out."""

    measurement: str
    time: datetime
    tags: Mapping[str, str | None]
    fields: Mapping[str, float | bool | str | None]


def point_line(point: Point, site: str) -> str | None:
    r"""None for a point without any field.

    >>> point = Point("alert", _EPOCH, {"subject": "trip:Pump 1"}, {"margin_pa": -5, "active": True})
    >>> print(point_line(point, "north"))
    alert,site=north,subject=trip:Pump\ 1 margin_pa=-5.0,active=true 0
    """
    values = ((key, _field(value)) for key, value in point.fields.items())
    fields = ",".join(f"{_name(key)}={text}" for key, text in values if text)
    series = _series(point.measurement, tuple({"site": site, **point.tags}.items()))
    return f"{series} {fields} {(point.time - _EPOCH) // timedelta(microseconds=1)}" if fields else None


def telemetry_series(name: str, tag: Tag | None, site: str) -> str:
    about = (("element", tag.element), ("measures", tag.measures)) if tag else ()
    return _series("telemetry", (*about, ("site", site), ("tag", name)))


def signal_lines(signals: Sequence[Signal], series: Sequence[str]) -> list[str]:
    """A good value goes to the field `value` and any other to `suspect`, so that no plain query shows it."""
    if not signals:
        return []
    starts = np.array(series, object).repeat([len(signal.values) for signal in signals]).tolist()
    times = np.rint(np.concatenate([signal.times for signal in signals]) * 1e6).astype(np.int64)
    values = np.concatenate([signal.values for signal in signals])
    good = np.concatenate([signal.good for signal in signals]) & np.isfinite(values)
    return [
        f"{start} value={value!r},good=true {time}" if is_good else f"{start} {_suspect(value)} {time}"
        for start, time, value, is_good in zip(starts, times.tolist(), values.tolist(), good.tolist(), strict=True)
    ]


def _suspect(value: float) -> str:
    return f"suspect={value!r},good=false" if math.isfinite(value) else "good=false"


@functools.lru_cache(maxsize=32_768)
def _series(measurement: str, tags: tuple[tuple[str, str | None], ...]) -> str:
    pairs = (f"{_name(key)}={_name(value)}" for key, value in sorted(tags) if value)
    return ",".join((_name(measurement).replace("\\=", "="), *pairs))


@functools.lru_cache(maxsize=1024)
def _name(text: str) -> str:
    plain = _CONTROL.sub(" ", text[:1000])
    plain = _AMBIGUOUS_BACKSLASHES.sub(lambda run: "\N{FULLWIDTH REVERSE SOLIDUS}" * len(run[0]), plain)
    return re.sub(r"[, =]", r"\\\g<0>", plain)


def _field(value: float | bool | str | None) -> str | None:
    if isinstance(value, _BOOLEANS):
        return "true" if value else "false"
    if isinstance(value, str):
        return '"' + _CONTROL.sub(" ", value[:_MAX_TEXT]).replace("\\", "\\\\").replace('"', '\\"') + '"'
    return repr(float(value)) if value is not None and math.isfinite(value) else None
