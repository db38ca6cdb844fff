"""Detects surges in the live data, and raises alarms for crossed limits and suspected bursts."""

from datetime import datetime

from surgewatch.alarms import AlarmManager, Condition, MeasuredSurge, surge_condition
from surgewatch.history.analysis import LiveAnalysis
from surgewatch.history.events.values import Event, Violation
from surgewatch.history.events.views import describe_cause
from surgewatch.history.store import Store
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.status.snapshot import Snapshot

# What is older than this, in seconds, has come with an import and raises no alarm.
OLDEST_ALARMED = 86_400.0


class EventMonitor:
    def __init__(self, snapshots: SnapshotStore, store: Store, alarm_manager: AlarmManager) -> None:
        self._snapshots, self._store, self._alarm_manager = snapshots, store, alarm_manager
        self._analysis = LiveAnalysis(store.site, snapshots.current.model, store)
        self._told: dict[tuple[str, str], Violation] = {}

    def close(self) -> None:
        self._analysis.close()

    def step(self, now: datetime) -> None:
        snapshot = self._snapshots.current
        if self._analysis.model is not snapshot.model:
            self._analysis.close()
            self._analysis = LiveAnalysis(snapshot.site, snapshot.model, self._store)
        update, oldest = self._analysis.poll(now), now.timestamp() - OLDEST_ALARMED
        for violation in update.violations:
            if violation.end > oldest and self._is_new(violation):
                self._alarm_manager.record("surges", _measured(violation, snapshot), now)
        for event in update.events:
            if event.kind == "suspected_burst" and event.onset > oldest:
                self._alarm_manager.record("surges", _burst(event, snapshot), now)

    def _is_new(self, violation: Violation) -> bool:
        """A spell is reported for as long as it lasts, but alarms again only when it gets clearly worse."""
        told = self._told.get((violation.tag, violation.side))
        if told and told.start == violation.start and violation.excess <= 1.1 * told.excess:
            return False
        self._told[violation.tag, violation.side] = violation
        return True


def _clock(time: float, snapshot: Snapshot) -> str:
    return f"{datetime.fromtimestamp(time, snapshot.site.zone):%H:%M:%S}"


def _measured(violation: Violation, snapshot: Snapshot) -> Condition:
    side = "above" if violation.side == "max" else "below"
    extreme, limit = snapshot.display.pressures(violation.extreme, violation.limit)
    message = (
        f"{violation.tag} measured {extreme} at {_clock(violation.time_of_extreme, snapshot)}, "
        f"{side} its limit of {limit}."
    )
    advice = (
        "Look for leaks nearby." if violation.side == "max" else "Dirt may have been drawn in: check the water there."
    )
    return surge_condition(MeasuredSurge(violation.tag, -violation.excess, message, advice))


def _burst(event: Event, snapshot: Snapshot) -> Condition:
    first = event.detections[0]
    drop = snapshot.display.pressure(abs(first.first_swing))
    message = f"{first.tag} dropped by {drop} at {_clock(event.onset, snapshot)}. {describe_cause(event)}."
    advice = "No pump or valve operation explains it. Check the flows, and send someone if they have risen."
    return Condition("burst", "site", first.tag, "warning", message, advice, timing="immediate", latching=True)
