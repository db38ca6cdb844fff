"""All-or-nothing imports that do not hold up the service.

An import is first gathered in a file of its own, in one transaction. Once that is committed the import counts, and
moves into the store in short steps; after a crash the next command or round of maintenance finishes it. The caller
holds the housekeeping lock.
"""

import json
import sqlite3
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from surgewatch.core.database import open_database, storage_errors
from surgewatch.history.store import corrections, ledger, places, rollups
from surgewatch.history.store.blocks import BLOCK_SIZE, in_blocks
from surgewatch.history.store.codec import pack_samples, unpack_samples
from surgewatch.history.store.landing import land
from surgewatch.history.store.ledger import EntryKind, Tally
from surgewatch.history.store.series import Series, join, tidy
from surgewatch.history.store.tables import FORMAT_VERSION, Tables
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Scaling

_SCHEMA = """
CREATE TABLE IF NOT EXISTS pieces (
    series TEXT NOT NULL, factor REAL NOT NULL, shift REAL NOT NULL, replaces INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS origin (document TEXT NOT NULL);
"""
_GATHERED = 4 * BLOCK_SIZE


@dataclass(frozen=True)
class Origin:
    """What is to stand in the list of imports."""

    kind: EntryKind = "import"
    replaces: bool = False
    files: list[str] = field(default_factory=list)
    reason: str = ""
    struck: dict[str, tuple[int, int]] = field(default_factory=dict)
    """By series, the period whose roll-ups go too."""
    settings: dict[str, str] = field(default_factory=dict)
    """By series, since another process, with another site file, may be the one to finish the import."""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


def is_waiting(tables: Tables) -> bool:
    return _path(tables).exists()


def gather(tables: Tables, pieces: Iterable[tuple[Series, Samples]], origin: Origin) -> None:
    path, tags = _path(tables), {tables.series[name].key: tag for name, tag in tables.tags.items()}
    try:
        with closing(open_database(path, _SCHEMA, FORMAT_VERSION)) as staged:
            for series, samples in in_pieces(pieces):
                if origin.kind == "import":
                    origin.settings[series.key] = places.pack_settings(tags[series.key])
                with storage_errors(path):
                    row = (series.key, *series.scaling, origin.replaces, pack_samples(samples))
                    staged.execute("INSERT INTO pieces VALUES (?, ?, ?, ?, ?)", row)
            with storage_errors(path):
                staged.execute("INSERT INTO origin VALUES (?)", (json.dumps(asdict(origin)),))
                staged.commit()
    except BaseException:
        _remove(path)
        raise


def finish(tables: Tables) -> int | None:
    """Move a gathered import, if there is one, into the store, and return its number. Doing so twice does no harm."""
    path, number = _path(tables), None
    if not path.exists():
        return None
    with closing(open_database(path, _SCHEMA, FORMAT_VERSION)) as staged, storage_errors(path):
        if origin := _origin(tables, staged):
            with tables.transaction(write=True):
                tables.empty_journal()
                number = _enter(tables, origin)
            tables.in_steps(_steps(tables, staged, number))
    _remove(path)
    return number


def _origin(tables: Tables, staged: sqlite3.Connection) -> Origin | None:
    if found := staged.execute("SELECT document FROM origin").fetchone():
        return Origin(**json.loads(found[0]))
    keys = dict(staged.execute("SELECT series, max(replaces) FROM pieces GROUP BY series").fetchall())
    if not keys:
        return None
    # Format 1 had pieces alone.
    tags = {tables.series[name].key: tag for name, tag in tables.tags.items()}
    settings = {key: places.pack_settings(tags[key]) for key in keys.keys() & tags.keys()}
    return Origin(replaces=any(keys.values()), settings=settings, token="format 1")


def _enter(tables: Tables, origin: Origin) -> int:
    connection = tables.connection
    if known := connection.execute("SELECT id FROM entries WHERE token = ?", (origin.token,)).fetchone():
        return int(known[0])
    row = (origin.token, origin.kind, time.time_ns() // 1000, origin.replaces, json.dumps(origin.files), origin.reason)
    number = connection.execute("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?, 'landing', 0)", row).lastrowid or 0
    for key, settings in origin.settings.items():
        places.note(tables, key, places.unpack_settings(settings))
    for key, (first, last) in origin.struck.items():
        buckets = rollups.lasting(connection, key, first, last)
        corrections.drop_rollups(tables, key, buckets)
        corrections.note_change(tables, "struck", key, np.empty(0, np.int64), buckets, number)
        ledger.count(connection, number, key, (first, last), Tally(), int(buckets["count"].sum()))
    return number


def _steps(tables: Tables, staged: sqlite3.Connection, number: int) -> Iterator[None]:
    (entry,) = ledger.entries(tables.connection, number)
    (landed,) = tables.connection.execute("SELECT landed FROM entries WHERE id = ?", (number,)).fetchone()
    query = "SELECT rowid, series, factor, shift, data FROM pieces WHERE rowid > ? ORDER BY rowid"
    for row, key, factor, offset, data in staged.execute(query, (landed,)):
        land(tables, entry, Series(key, Scaling(factor, offset)), unpack_samples(key, data), data)
        tables.connection.execute("UPDATE entries SET landed = ? WHERE id = ?", (row, number))
        yield
    ledger.set_state(tables.connection, number, "done")


def in_pieces(pieces: Iterable[tuple[Series, Samples]]) -> Iterator[tuple[Series, Samples]]:
    """Sorted, and each at most the size of a block."""
    held: defaultdict[Series, list[Samples]] = defaultdict(list)
    size = 0
    for series, samples in pieces:
        held[series].append(samples)
        size += len(samples) + 50  # small pieces weigh more than their samples
        if size >= _GATHERED:
            yield from _cut(held)
            held, size = defaultdict(list), 0
    yield from _cut(held)


def _cut(held: Mapping[Series, list[Samples]]) -> Iterator[tuple[Series, Samples]]:
    for series, parts in held.items():
        yield from ((series, block) for block in in_blocks(tidy(join(series.key, parts))))


def _path(tables: Tables) -> Path:
    return tables.path.with_name("incoming.sqlite")


def _remove(path: Path) -> None:
    for suffix in ("-wal", "-shm", ""):
        path.with_name(path.name + suffix).unlink(missing_ok=True)
