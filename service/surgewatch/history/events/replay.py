"""Analyses a stretch of stored samples afresh, and brings the record into line with what it finds."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from surgewatch.core.timestamps import moment
from surgewatch.history.events.detector import LONGEST_LULL
from surgewatch.history.events.log import EventLog
from surgewatch.history.events.scanner import Capture, Scanner
from surgewatch.history.events.values import Violation
from surgewatch.history.stays import Stay
from surgewatch.history.store import Record, Store
from surgewatch.signals import dead_band
from surgewatch.signals.baseline import BLOCK_SECONDS, MEMORY_SECONDS
from surgewatch.signals.spike_filter import GAP_SECONDS

_WARM_UP = MEMORY_SECONDS + 6 * BLOCK_SECONDS
_FURTHER = 600.0
_LONGEST_CHAIN = 7200.0


def calm_before(log: EventLog, tag: str, time: float) -> float:
    """The start of a block, before `time`, at which no event was going on: a detector may begin there."""
    start, reach = (time // BLOCK_SECONDS - 1) * BLOCK_SECONDS, LONGEST_LULL + BLOCK_SECONDS
    while start > time - _LONGEST_CHAIN and (earlier := log.captures(tag, start - reach, start)):
        start, reach = earlier[0].trigger // BLOCK_SECONDS * BLOCK_SECONDS, GAP_SECONDS
    return start


def warm_up_from(record: Record, start: float) -> float:
    """Where to begin reading for a scanner that starts at `start`: at a sample, however long the tag was silent."""
    before = record.latest(moment(start - _WARM_UP))
    return float(before.times[0]) - dead_band.LOOK_BACK - 1e-6 if before else start - _WARM_UP


def replay(
    store: Store, log: EventLog, stay: Stay, start: float, end: float, check: Callable[[], None], *, final: bool
) -> Iterator[float]:
    """Yields the time reached after each chunk. `final` says that no further sample is about to arrive.

    It sees only the samples of the stay, so the step from one place to another is no surge. `check` is called in each
    transaction, and may raise to abandon it.
    """
    sensor, done = stay.sensor, calm_before(log, stay.sensor.name, start)
    scanner = Scanner(sensor, store.site.events, done)
    first = warm_up_from(stay.record, done)
    stop = np.ceil((end + _WARM_UP) / BLOCK_SECONDS) * BLOCK_SECONDS
    last_stored = span[1].timestamp() if (span := store.record(sensor.name, sensor.tag).span()) else -np.inf
    while True:
        for samples in stay.record.read(moment(first), moment(stop)):
            ended, crossed = scanner.feed(sensor.tag.to_signal(samples))
            _record(store, log, stay, (done, scanner.undecided_from), ended, crossed, check)
            done = scanner.undecided_from
            yield samples.times_us[-1] / 1e6
        last = scanner.peek()
        reaching = [
            *(capture for capture in last if not capture.detection.closed),
            *(log.captures(sensor.name, stop, stop) if stop < stay.end else ()),
        ]
        if stop > last_stored or not reaching:
            break
        if all(capture.until < stop - _FURTHER for capture in reaching):
            last = [capture.settled() for capture in last]
            break
        first, stop = stop, stop + _FURTHER
    crossed = scanner.held_violations() if (final and stop > last_stored) or stop > stay.end else []
    _record(store, log, stay, (done, min(stop, last_stored)), last, crossed, check)


def _record(
    store: Store,
    log: EventLog,
    stay: Stay,
    period: tuple[float, float],
    found: Sequence[Capture],
    crossed: Sequence[Violation],
    check: Callable[[], None],
) -> None:
    """`found` is all that triggered in the period."""
    tag, lead, (start, end) = stay.sensor.name, store.site.events.lead_in, stay.clip(*period)
    stale = [old for old in log.captures(tag, start, end) if old.trigger >= start and old not in found]
    lasting = [old for old in stale if _has_expired(stay.record, old, lead)]
    found = [new for new in found if not any(new.overlaps(old) for old in lasting)]
    for new in found:
        store.keep(tag, moment(new.detection.onset - lead), moment(max(new.detection.end + lead, new.until)))
    if not (found or stale or crossed):
        return
    with log.writing():
        check()
        for old in stale:
            if old not in lasting and not any(new.overlaps(old) for new in found) and old.until < period[1]:
                log.drop_capture(old)
        for new in found:
            log.put_capture(new)
        for violation in crossed:
            log.put_violation(violation)


def _has_expired(record: Record, capture: Capture, lead: float) -> bool:
    """Whether only its waveform is left, which is too little to judge it again."""
    if not capture.detection.closed:
        return False
    end = capture.detection.onset - lead
    period = moment(end - MEMORY_SECONDS), moment(end)
    if not len(record.expired(*period)):
        return False
    return bool(record.trend(*period, 1).count.sum() > 2 * sum(map(len, record.read(*period))))
