"""Rebuilds the stored events around each detection that is new or has changed."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surgewatch.core.timestamps import moment
from surgewatch.history.events.causes import Explainer
from surgewatch.history.events.log import EventLog
from surgewatch.history.events.operations import OPERATED, operations
from surgewatch.history.events.values import Detection, Operation
from surgewatch.history.placements import Placement
from surgewatch.history.store import Store
from surgewatch.history.store.series import join, run_starts, select
from surgewatch.network.model import Model
from surgewatch.site.samples import Signal
from surgewatch.site.tags import Tag

REACH = 300.0
"""Further apart than this, neither two detections nor an operation and a detection belong together."""
_READ_AHEAD = 6 * 3600.0
_AT_ONCE = 50
_FINEST_US = 5000
"""A position that is logged faster than this is read at this interval."""


class _Row(NamedTuple):
    id: int
    event: int | None
    loose: bool


def assemble(store: Store, log: EventLog, model: Model, explainer: Explainer) -> Iterator[None]:
    """Yields between transactions, so that the caller may pause."""
    moves = _Moves(store, model)
    while _first_loose(log) is not None:
        with log.writing():
            for _ in range(_AT_ONCE):
                if (onset := _first_loose(log)) is not None:
                    _rebuild(store, log, explainer, moves, _neighbours(log, onset))
        yield


def reconsider(log: EventLog, since: float) -> None:
    """Has the events without a cause explained again, since the tags of an operation may arrive after its surge."""
    unexplained = "SELECT id FROM events WHERE onset >= ? AND kind != 'operation'"
    if log.query(f"{unexplained} LIMIT 1", since):
        with log.writing():
            log.query(f"UPDATE detections SET loose = 1 WHERE event IN ({unexplained})", since)


def _first_loose(log: EventLog) -> float | None:
    onset: float | None = log.query("SELECT min(onset) FROM detections WHERE loose")[0][0]
    return onset


def _neighbours(log: EventLog, onset: float) -> dict[Detection, _Row]:
    """The detections about this time, with all others of their events."""
    window = (onset - REACH, onset + REACH)
    events = """SELECT id FROM events WHERE onset BETWEEN ?1 - 86400 AND ?2 AND finish >= ?1
        UNION SELECT event FROM detections WHERE onset BETWEEN ?1 AND ?2"""
    condition = f"onset BETWEEN ?1 AND ?2 OR event IN ({events})"
    rows = log.query(f"SELECT document, id, event, loose FROM detections WHERE {condition}", *window)
    return {Detection(**json.loads(document)): _Row(*row) for document, *row in rows}


def _rebuild(store: Store, log: EventLog, explainer: Explainer, moves: "_Moves", rows: dict[Detection, _Row]) -> None:
    unclaimed = {row.event for row in rows.values() if row.event}
    loose = {row.id for row in rows.values() if row.loose}
    for group in explainer.join(rows):
        members = [rows[detection].id for detection in group]
        number = min(unclaimed & {rows[detection].event for detection in group}, default=0)
        unclaimed.discard(number)
        if loose.isdisjoint(members) and set(members) == {row.id for row in rows.values() if row.event == number}:
            continue
        start, end = group[0].onset, max(detection.end for detection in group)
        event = explainer.explain(number, group, moves.between(start - REACH, end + REACH))
        lead = store.site.events.lead_in
        for move in event.operations:
            store.keep(move.tag, moment(min(move.start, start) - lead), moment(max(move.end, end) + lead))
        log.put_event(event, members)
    for number in unclaimed:
        log.drop_if_empty(number)


class _Moves:
    """Reads the tags of pumps and valves hours at a time, since the events of an import come one after another."""

    def __init__(self, store: Store, model: Model) -> None:
        self._store, self._model = store, model
        self._period, self._correction = (np.inf, np.inf), 0
        self._signals: list[tuple[Signal, Tag]] = []

    def between(self, start: float, end: float) -> list[Operation]:
        correction = self._store.last_correction()
        if not self._period[0] <= start <= end <= self._period[1] or correction != self._correction:
            self._period, self._correction = (start, end + _READ_AHEAD), correction
            placements = self._store.placements(moment(start), moment(self._period[1]))
            self._signals = [(self._read(found), found.settings) for found in placements if found.measures in OPERATED]
        found = []
        for signal, tag in self._signals:
            first, stop = np.searchsorted(signal.times, (start, end))
            near = slice(max(first - 1, 0), stop + 1)
            part = replace(signal, times=signal.times[near], values=signal.values[near], good=signal.good[near])
            found += operations(part, tag, self._model)
        return found

    def _read(self, placement: Placement) -> Signal:
        """From the last value before the period: a tag that reports only changes may have been silent for weeks."""
        record, (start, end) = self._store.record_of(placement), map(moment, self._period)
        before = record.latest(start)
        chunks = record.read(moment(before.times[0] - 1e-3) if before else start, end)
        parts = [select(chunk, run_starts(chunk.times_us // _FINEST_US)) for chunk in chunks]
        return record.tag.to_signal(join(placement.tag, parts))
