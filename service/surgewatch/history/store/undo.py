"""Taking an import back, so that the store is as if it had never been made.

Once an entry is marked it counts as undone. Its claims then go one by one, each in the transaction that reverses it,
so after a crash the work goes on where it stopped. The caller holds the housekeeping lock.
"""

from collections.abc import Iterator

import numpy as np

from surgewatch.core.arrays import Bools, Ints
from surgewatch.history.store import claims, corrections, ledger, rollups
from surgewatch.history.store.claims import ABSENT, EXPIRED, REPEATED, STORED, Claim
from surgewatch.history.store.series import Series, rescale, select
from surgewatch.history.store.tables import Tables
from surgewatch.site.samples import Samples


def unfinished(tables: Tables) -> list[int]:
    with tables.transaction():
        return [entry for (entry,) in tables.connection.execute("SELECT id FROM entries WHERE state = 'undoing'")]


def finish(tables: Tables) -> None:
    for entry in unfinished(tables):
        tables.in_steps(_steps(tables, entry))


def _steps(tables: Tables, entry: int) -> Iterator[None]:
    while number := tables.connection.execute("SELECT max(id) FROM claims WHERE entry = ?", (entry,)).fetchone()[0]:
        claim = claims.load(tables.connection, number)
        if (claim.roles == STORED).any():
            _reverse(tables, entry, number, claim.series, select(claim.other, claim.roles == STORED))
        tables.connection.execute("DELETE FROM claims WHERE id = ?", (number,))
        yield
    ledger.set_state(tables.connection, entry, "undone")


def _reverse(tables: Tables, entry: int, number: int, series: Series, beneath: Samples) -> None:
    key, times = series.key, beneath.times_us
    span = int(times[0]), int(times[-1])
    buckets = rollups.lasting(tables.connection, key, *span)
    expired = rollups.covered(buckets, times)
    beneath.quality[(beneath.quality == EXPIRED) & ~expired] = ABSENT
    present = claims.nothing(times)
    for block, rows in tables.blocks.pieces(key, times):
        stored = tables.blocks.load(block, series.scaling) if block else select(beneath, slice(0))
        claims.put(present, np.arange(len(times))[rows], claims.laid_out(times[rows], stored, expired[rows]))
    query = """SELECT claims.id, replaces FROM claims JOIN entries ON entry = entries.id
        WHERE series = ? AND last >= ? AND first <= ? AND claims.id > ? ORDER BY claims.id"""
    later = tables.connection.execute(query, (key, *span, number)).fetchall()
    exposed, unfounded = _hand_over(tables, series, later, beneath, _own_values(tables, series, later, present))
    changed = exposed & ~claims.same(beneath, present)
    # Raw samples that only stood in for expired ones go, and what was known without them stays.
    wrong = (changed & (beneath.quality != EXPIRED)) | unfounded
    dropped = buckets[rollups.holding(buckets, times[wrong])]
    corrections.drop_rollups(tables, key, dropped)
    tables.blocks.rewrite(series, times[changed], select(beneath, changed & (beneath.quality < EXPIRED)))
    corrections.note_change(tables, "undone", key, times[wrong], dropped, entry)


def _own_values(tables: Tables, series: Series, later: list[tuple[int, int]], present: Samples) -> Samples:
    """What the import had stored: what is there now, or what the next import to store something has displaced."""
    own = select(present, np.arange(len(present)))
    for number, _ in reversed(later):
        claim = claims.load(tables.connection, number)
        displaced = rescale(select(claim.other, claim.roles == STORED), claim.series.scaling, series.scaling)
        rows, theirs = claims.matching(own.times_us, displaced.times_us)
        claims.put(own, rows, select(displaced, theirs))
    return own


def _hand_over(
    tables: Tables, series: Series, later: list[tuple[int, int]], beneath: Samples, own: Samples
) -> tuple[Bools, Bools]:
    """Decides the later claims afresh, over `beneath`, which becomes what they would have left.

    Returns the times that none of them has covered with a sample of its own, and those whose roll-up a later import
    was taken to repeat.
    """
    exposed, unfounded = np.ones(len(own), bool), np.zeros(len(own), bool)
    for number, replaces in later:
        claim = claims.load(tables.connection, number)
        rows, theirs = claims.matching(own.times_us, claim.other.times_us)
        rows, theirs = rows[exposed[rows]], theirs[exposed[rows]]
        if not len(rows):
            continue
        were, there = claim.roles[theirs], select(beneath, rows)
        other = rescale(select(claim.other, theirs), claim.series.scaling, series.scaling)
        offered = claims.either(were == REPEATED, select(own, rows), other)
        barred = (there.quality == EXPIRED) & (were != REPEATED)
        roles = claims.decide(there, offered, replace=bool(replaces), barred=barred)
        roles[were == STORED] = STORED
        _amend(tables, number, claim, theirs, Claim.of(series, roles, there, offered))
        claims.put(beneath, rows, claims.either(roles == STORED, offered, there))
        exposed[rows[were == STORED]] = False
        unfounded[rows] |= (were == STORED) & (other.quality == EXPIRED) & (there.quality != EXPIRED)
    return exposed, unfounded


def _amend(tables: Tables, number: int, claim: Claim, rows: Ints, part: Claim) -> None:
    claim.roles[rows] = part.roles
    claims.put(claim.other, rows, rescale(part.other, part.series.scaling, claim.series.scaling))
    tables.connection.execute("UPDATE claims SET data = ? WHERE id = ?", (claim.pack(), number))
