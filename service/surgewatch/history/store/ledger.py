"""The list of imports, and of periods that were struck out. Everything here runs inside the caller's transaction."""

import json
import sqlite3
from collections import defaultdict
from dataclasses import astuple, dataclass
from datetime import datetime
from typing import Literal

from surgewatch.core.timestamps import to_datetime
from surgewatch.history.store.series import name_and_unit

EntryKind = Literal["import", "strike"]
State = Literal["landing", "done", "undoing", "undone"]


@dataclass(frozen=True)
class Tally:
    """What became of the samples of an import."""

    added: int = 0
    repeated: int = 0
    replaced: int = 0
    differing: int = 0
    """Not stored, because another value was there already."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Extent:
    """What an entry did to one tag."""

    first: datetime
    last: datetime
    tally: Tally
    lost: int
    """The samples that were known only by roll-ups, and that it overwrote for good."""


@dataclass(frozen=True)
class Entry:
    id: int
    kind: EntryKind
    made: datetime
    replaces: bool
    files: tuple[str, ...]
    reason: str
    state: State
    tags: dict[str, Extent]


def entries(connection: sqlite3.Connection, number: int | None = None) -> list[Entry]:
    """All, oldest first, or the one with this number."""
    tags: defaultdict[int, dict[str, Extent]] = defaultdict(dict)
    query = """SELECT entry, series, first, last, lost, added, repeated, replaced, differing FROM extents
        WHERE ?1 IS NULL OR entry = ?1 ORDER BY rowid"""
    for entry, key, first, last, lost, *counts in connection.execute(query, (number,)):
        tags[entry][name_and_unit(key)[0]] = Extent(to_datetime(first), to_datetime(last), Tally(*counts), lost)
    query = "SELECT id, kind, made, replaces, files, reason, state FROM entries WHERE ?1 IS NULL OR id = ?1 ORDER BY id"
    return [
        Entry(own, kind, to_datetime(made), bool(replaces), tuple(json.loads(files)), reason, state, tags[own])
        for own, kind, made, replaces, files, reason, state in connection.execute(query, (number,))
    ]


def set_state(connection: sqlite3.Connection, entry: int, state: State) -> None:
    connection.execute("UPDATE entries SET state = ? WHERE id = ?", (state, entry))


def count(connection: sqlite3.Connection, entry: int, key: str, span: tuple[int, int], tally: Tally, lost: int) -> None:
    sums = ", ".join(f"{column} = {column} + excluded.{column}" for column in (*vars(tally), "lost"))
    connection.execute(
        "INSERT INTO extents VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (series, entry) DO UPDATE SET"
        f" first = min(first, excluded.first), last = max(last, excluded.last), {sums}",
        (entry, key, *span, *astuple(tally), lost),
    )


def struck(connection: sqlite3.Connection, key: str) -> list[tuple[int, int]]:
    query = """SELECT first, last FROM extents JOIN entries ON entry = id
        WHERE series = ? AND kind = 'strike' AND state = 'done'"""
    return connection.execute(query, (key,)).fetchall()
