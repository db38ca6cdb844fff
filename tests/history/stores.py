"""Small sites and samples for the tests of the store and its files."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from surgewatch.history.store.series import join
from surgewatch.site.file import Site
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag

START = datetime(2024, 3, 15, 10, tzinfo=UTC)
START_US = 1_710_496_800_000_000


def at(seconds=0.0, days=0):
    return START + timedelta(days=days, seconds=seconds)


def pressure(unit="bar", **keys):
    return Tag(measures="pressure", element="N1", unit=unit, **keys)


def site_in(folder, **tags):
    return Site(model=Path("main.inp"), data=folder / "data", tags=tags or {"PT1": pressure(), "PT2": pressure()})


def samples(seconds, values, quality=0, tag="PT1"):
    times = START_US + np.rint(np.asarray(seconds, float) * 1e6).astype(np.int64)
    return Samples(tag, times, np.full(len(times), values, float), np.full(len(times), quality, np.uint8))


def rows(found):
    """Seconds after the start, value and quality."""
    seconds = (found.times_us - START_US) / 1e6
    return list(zip(seconds.tolist(), found.values.tolist(), found.quality.tolist(), strict=True))


def stored(store, tag="PT1", start=None, end=None):
    return rows(join(tag, list(store.read(tag, start, end))))
