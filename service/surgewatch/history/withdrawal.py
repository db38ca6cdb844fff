"""Withdraws the events, violations and cycles that rest on corrected samples. A replay then finds what is there now.

Each log notes, in the same transaction, the last correction that it has followed. So a correction is followed exactly
once, whichever process comes to it and wherever another was killed.
"""

from dataclasses import replace

import numpy as np

from surgewatch.core.timestamps import bounds, moment
from surgewatch.history.events.grouping import REACH
from surgewatch.history.events.log import EventLog
from surgewatch.history.events.values import Violation
from surgewatch.history.fatigue.log import FatigueLog
from surgewatch.history.stays import Stay, Stays
from surgewatch.history.store import Correction, Store

_FOLLOWED = "corrections followed"
_OF_OPERATIONS = ("", "rad/s")


class SupersededError(Exception):
    """Samples were corrected after the work in hand had read them."""


def follow_corrections(store: Store, stays: Stays, log: EventLog, fatigue: FatigueLog) -> int:
    """Returns the id of the last correction."""
    last = store.last_correction()
    if log.counter(_FOLLOWED) < last:
        with log.writing():
            for correction in store.corrections(log.counter(_FOLLOWED)):
                _withdraw(store, stays, log, correction)
                log.set_counter(_FOLLOWED, correction.id)
    if fatigue.followed() < last:
        with fatigue.writing():
            for correction in store.corrections(fatigue.followed()):
                fatigue.follow(correction)
    return last


def _withdraw(store: Store, stays: Stays, log: EventLog, correction: Correction) -> None:
    tag, (start, end) = correction.tag, bounds(correction.start, correction.end)
    if correction.si_unit in _OF_OPERATIONS:
        # A status stands until the next, whose meaning changes with it.
        following = next(store.record(tag).read(correction.end), None) if store.placements(tag=tag) else None
        log.loosen(start - REACH, (following.times_us[0] / 1e6 if following else end) + REACH)
    elif correction.kind == "moved":
        log.loosen(start, end)
    reopened = []
    for capture in log.captures(tag, start, end) if correction.changes_samples else ():
        log.withdraw_capture(capture)
        reopened.append((min(capture.detection.onset, capture.trigger), capture.until))
    for violation in log.select_violations("tag = ? AND finish >= ? AND start < ?", tag, start, end):
        stay = stays.at(tag, violation.start)
        if not correction.changes_samples and not (stay and _can_be_judged_again(stay, violation)):
            continue
        log.withdraw_violation(violation)
        reopened.append((violation.start, violation.end))
        for side in ((violation.start, start), (end, violation.end + 1e-6)) if stay else ():
            if stay and (rest := _expired_part(stay, violation, *side)):
                log.put_violation(rest)
    beyond = [period for period in reopened if period[0] < start or period[1] >= end]
    if beyond and stays.of(tag):
        store.reopen(tag, moment(min(first for first, _ in beyond)), moment(max(last for _, last in beyond) + 1e-6))


def _can_be_judged_again(stay: Stay, violation: Violation) -> bool:
    expired = stay.record.expired(moment(violation.start), moment(violation.end + 1e-6))
    return violation.start >= stay.limits_known_from and not len(expired)


def _expired_part(stay: Stay, violation: Violation, start: float, end: float) -> Violation | None:
    """What roll-ups alone still show of a long violation, beside the period that was corrected."""
    buckets = stay.record.expired(moment(start), moment(end))
    sensor, sign = stay.sensor, 1 if violation.side == "max" else -1
    extremes = buckets[violation.side]
    extremes = extremes if sensor.tag.measures == "pressure" else sensor.scale.reading(extremes)
    if not (beyond := sign * (extremes - violation.limit) > 0).any():
        return None
    firsts, lasts = buckets["first"] / 1e6, (buckets["first"] + buckets["width"]) / 1e6
    worst = int(np.argmax(sign * extremes))
    return replace(
        violation,
        start=max(float(firsts[beyond].min()), start),
        end=min(float(lasts[beyond].max()), end),
        extreme=float(extremes[worst]),
        time_of_extreme=float(np.clip(violation.time_of_extreme, firsts[worst], lasts[worst])),
    )
