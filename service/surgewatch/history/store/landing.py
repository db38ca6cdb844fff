"""Putting one piece of an import into the store, inside the caller's write transaction."""

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.history.store import claims, corrections, ledger, pending, queries, rollups
from surgewatch.history.store.claims import ABSENT, DIFFERED, EXPIRED, REPEATED, STORED, Claim, Roles
from surgewatch.history.store.ledger import Entry, Tally
from surgewatch.history.store.series import Series, rescale, select
from surgewatch.history.store.tables import Tables
from surgewatch.site.samples import Quality, Samples


def land(tables: Tables, entry: Entry, series: Series, samples: Samples, packed: bytes) -> None:
    """`samples` are tidy, and `packed` is the same ready for a block."""
    key, times = series.key, samples.times_us
    span = int(times[0]), int(times[-1])
    standing, overruled, barred = _against_the_past(tables, series, samples, replace=entry.replaces)
    corrections.drop_rollups(tables, key, overruled)
    expired, overwritten = rollups.covered(standing, times), rollups.covered(overruled, times)
    tally, new, changed = Tally(), np.zeros(len(times), bool), np.zeros(len(times), bool)
    for block, rows in tables.blocks.pieces(key, times):
        # The claim keeps what it displaces in the unit that it had, so that it comes back to the last digit.
        own, part = Series(key, block.scaling if block else series.scaling), select(samples, rows)
        stored = tables.blocks.load(block, own.scaling) if block else select(part, slice(0))
        there = claims.laid_out(part.times_us, stored, expired[rows])
        offered = rescale(part, series.scaling, own.scaling)
        roles = _decide(there, offered, barred[rows], replace=entry.replaces)
        claims.save(tables.connection, entry.id, Claim.of(own, roles, there, offered))
        new[rows], changed[rows] = roles == STORED, (roles == STORED) & (there.quality == Quality.GOOD)
        tally += _tally(roles, there, overwritten[rows])
        if block is None and len(part) == len(samples) and new.all():
            tables.blocks.insert_packed(series, samples, packed)
        else:
            tables.blocks.rewrite(series, part.times_us[new[rows]], select(part, new[rows]))
    ledger.count(tables.connection, entry.id, key, span, tally, int(overruled["count"].sum()))
    corrections.reopen(tables, key, pending.ranges_of(times[new]))
    kind: corrections.Kind = "struck" if entry.kind == "strike" else "replaced"
    corrections.note_change(tables, kind, key, times[changed], overruled, entry.id)


def foresee(tables: Tables, series: Series, samples: Samples, *, replace: bool) -> Tally:
    """What `land` would count. It changes nothing."""
    times, tally = samples.times_us, Tally()
    standing, overruled, barred = _against_the_past(tables, series, samples, replace=replace)
    expired, overwritten, done = rollups.covered(standing, times), rollups.covered(overruled, times), 0
    while done < len(times):
        stored, reached = queries.chunk(tables, series, int(times[done]), int(times[-1]))
        rows = slice(done, done := int(times.searchsorted(reached, "right")))
        there = claims.laid_out(times[rows], stored, expired[rows])
        tally += _tally(_decide(there, select(samples, rows), barred[rows], replace=replace), there, overwritten[rows])
    return tally


def _against_the_past(
    tables: Tables, series: Series, samples: Samples, *, replace: bool
) -> tuple[rollups.Buckets, rollups.Buckets, Bools]:
    """The roll-ups of expired samples that stand and those that give way, and the samples that are in dispute.

    A sample is in dispute if it cannot have been among those of its roll-up, or if its time was struck out.
    """
    times = samples.times_us
    buckets = rollups.lasting(tables.connection, series.key, int(times[0]), int(times[-1]))
    outside, unlike = rollups.compare(buckets, tables.with_valid_range(series), samples)
    disputed = rollups.covered(buckets[outside], times)
    for first, last in ledger.struck(tables.connection, series.key):
        disputed[slice(*times.searchsorted((first, last + 1)))] = True
    return buckets[~(unlike & replace)], buckets[unlike & replace], disputed


def _decide(there: Samples, offered: Samples, disputed: Bools, *, replace: bool) -> Roles:
    """Importing the same file again does not bring back what was struck out; another value takes its place."""
    barred = disputed & ((there.quality == EXPIRED) | claims.same_value(there, offered))
    return claims.decide(there, offered, replace=replace, barred=barred)


def _tally(roles: Roles, there: Samples, overwritten: Bools) -> Tally:
    free = np.isin(there.quality, (ABSENT, EXPIRED)) & ~overwritten
    kinds = ((roles == STORED) & free, roles == REPEATED, (roles == STORED) & ~free, roles == DIFFERED)
    return Tally(*(int(np.count_nonzero(which)) for which in kinds))
