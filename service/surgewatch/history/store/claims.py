"""Claims: what an import did at each of its times, and what lay there before. They are all that its undoing needs.

A claim holds no value that the store itself holds, so that of a regular record takes next to no room.
"""

import sqlite3
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from surgewatch.core.arrays import Bools, Ints
from surgewatch.history.store.codec import pack_samples, unpack_samples
from surgewatch.history.store.series import Series
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Scaling

# Beside the qualities of a sample: only a roll-up tells of one at this time, and there is none.
EXPIRED, ABSENT = 3, 4
# What became of an import's sample.
STORED, REPEATED, DIFFERED = 0, 1, 2
Roles = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Claim:
    series: Series
    roles: Roles
    other: Samples
    """At each time, the value that is not in the store: the one displaced, or the one that differed."""

    @classmethod
    def of(cls, series: Series, roles: Roles, there: Samples, offered: Samples) -> Self:
        other = either(roles == STORED, there, either(roles == DIFFERED, offered, nothing(there.times_us)))
        return cls(series, roles, other)

    def pack(self) -> bytes:
        flags = (self.other.quality | self.roles << 3).astype(np.uint8)
        return pack_samples(Samples("", self.other.times_us, self.other.values, flags))


def nothing(times: Ints) -> Samples:
    return Samples("", times, np.full(len(times), np.nan), np.full(len(times), ABSENT, np.uint8))


def either(which: Bools, chosen: Samples, otherwise: Samples) -> Samples:
    values = np.where(which, chosen.values, otherwise.values)
    return Samples(chosen.tag, chosen.times_us, values, np.where(which, chosen.quality, otherwise.quality))


def put(target: Samples, rows: Ints, source: Samples) -> None:
    target.values[rows], target.quality[rows] = source.values, source.quality


def laid_out(times: Ints, samples: Samples, expired: Bools) -> Samples:
    """What these sorted samples hold at each of the times."""
    found = nothing(times)
    found.quality[expired] = EXPIRED
    rows, own = matching(times, samples.times_us)
    found.values[rows], found.quality[rows] = samples.values[own], samples.quality[own]
    return found


def matching(times: Ints, others: Ints) -> tuple[Ints, Ints]:
    """Where two sorted rows of times have the same."""
    at = others.searchsorted(times)
    rows = np.flatnonzero(others[at.clip(max=len(others) - 1)] == times) if len(others) else at[:0]
    return rows, at[rows]


def same_value(one: Samples, other: Samples) -> Bools:
    return np.isclose(one.values, other.values, rtol=1e-11, atol=0, equal_nan=True)


def same(one: Samples, other: Samples) -> Bools:
    alike: Bools = same_value(one, other) & (one.quality == other.quality)
    return alike


def decide(there: Samples, offered: Samples, *, replace: bool, barred: Bools) -> Roles:
    """Without `replace`, an offer is stored if it is of better quality than what is there, and not `barred`."""
    wins = replace | ((offered.quality < there.quality) & ~barred) | (there.quality == ABSENT)
    return np.where(same(there, offered), REPEATED, np.where(wins, STORED, DIFFERED)).astype(np.uint8)


def save(connection: sqlite3.Connection, entry: int, claim: Claim) -> None:
    first, last = claim.other.times_us[[0, -1]].tolist()
    row = (entry, claim.series.key, first, last, *claim.series.scaling, claim.pack())
    connection.execute("INSERT INTO claims VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row)


def load(connection: sqlite3.Connection, number: int) -> Claim:
    query = "SELECT series, factor, shift, data FROM claims WHERE id = ?"
    key, factor, offset, data = connection.execute(query, (number,)).fetchone()
    packed = unpack_samples(key, data)
    roles, quality = (flags.astype(np.uint8) for flags in divmod(packed.quality, 8))
    return Claim(Series(key, Scaling(factor, offset)), roles, Samples(key, packed.times_us, packed.values, quality))
