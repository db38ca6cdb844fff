"""Reports the snapshot's conditions, low disk space and steps of the clock to the alarm manager."""

import shutil
from collections.abc import Callable, Set
from datetime import datetime

from surgewatch.alarms import Action, AlarmManager, Condition
from surgewatch.live import alarm_conditions, fault_conditions
from surgewatch.live.acceptance_conditions import AcceptanceNotices
from surgewatch.live.clock_steps import Clock
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.sinks.influx import InfluxSink
from surgewatch.sinks.notify import Notifier
from surgewatch.status.snapshot import OutputHealth, Snapshot

LOW_DISK_BYTES = 200e6

Report = tuple[list[Condition] | None, Set[str]]
"""The conditions, and the subjects and alerts that cannot be told at present."""


class AlarmJob:
    def __init__(
        self,
        snapshots: SnapshotStore,
        alarm_manager: AlarmManager,
        notifier: Notifier,
        influx: InfluxSink | None,
        clock: Clock,
    ) -> None:
        self._snapshots, self._alarm_manager = snapshots, alarm_manager
        self._notifier, self._influx, self._clock = notifier, influx, clock
        self._lasting_doubt = alarm_conditions.LastingDoubt()
        self._notices = AcceptanceNotices(alarm_manager)

    def step(self, now: datetime) -> None:
        """A part that fails holds its own alarms and silences no other. The job then fails, which is an alarm too."""
        errors: list[Exception] = []

        def attempt(work: Callable[[], object]) -> bool:
            try:
                work()
            except Exception as error:
                errors.append(error)
                return False
            return True

        attempt(lambda: self._snapshots.post(outputs=self._outputs()))
        snapshot = self._snapshots.for_outputs()
        for origin, find in self._reports(snapshot, now).items():

            def report(origin: str = origin, find: Callable[[], Report] = find) -> None:
                conditions, undecided = find()
                self._alarm_manager.hear(origin, conditions, undecided)

            if not attempt(report):
                self._alarm_manager.hear(origin, None)
        attempt(lambda: self._report_clock_step(now))
        entries = self._alarm_manager.tick(now)
        raised = {entry.alert.id for entry in entries if entry.action is Action.RAISED}
        for override in snapshot.overrides:
            # Whoever set it knows of it, and this puts their name into the audit trail.
            if (id_ := alarm_conditions.override_condition(snapshot, override).id) in raised:
                self._alarm_manager.acknowledge(id_, override.user, now, override.reason)
        if errors:
            raise errors[0]

    def _reports(self, snapshot: Snapshot, now: datetime) -> dict[str, Callable[[], Report]]:
        def held(origin: str) -> frozenset[str]:
            return alarm_conditions.held_alerts(snapshot, self._alarm_manager.conditions(origin))

        def unheard() -> set[str]:
            return {name for name, tag in snapshot.tags.items() if tag.problem}

        nothing: frozenset[str] = frozenset()
        return {
            "service": lambda: (fault_conditions.service_conditions(snapshot) + self._disk(), nothing),
            "screening": lambda: (
                alarm_conditions.risk_conditions(
                    snapshot, alarm_conditions.in_alarm(self._alarm_manager.conditions("screening", active_only=True))
                ),
                alarm_conditions.undecided(snapshot) | held("screening"),
            ),
            "acceptance": lambda: (self._notices.conditions(snapshot, now), nothing),
            "limits": lambda: (
                alarm_conditions.measured_conditions(snapshot),
                alarm_conditions.unsure_limits(snapshot, self._alarm_manager.conditions("limits")),
            ),
            "doubts": lambda: (self._lasting_doubt.conditions(snapshot, now), nothing),
            "overrides": lambda: (
                [alarm_conditions.override_condition(snapshot, o) for o in snapshot.overrides],
                nothing,
            ),
            "links": lambda: (fault_conditions.telemetry_conditions(snapshot), nothing),
            "forecast": lambda: (alarm_conditions.forecast_conditions(snapshot), held("forecast")),
            "twin": lambda: (fault_conditions.estimation_conditions(snapshot), unheard()),
            "channels": lambda: (self._notifier.conditions(now), nothing),
        }

    def _outputs(self) -> dict[str, OutputHealth]:
        outputs = {
            channel.name: OutputHealth(
                channel.kind, channel.error is None, channel.error, channel.backlog, channel.rejected
            )
            for channel in self._notifier.status()
        }
        if self._influx:
            influx = self._influx.status
            lost = influx.dropped + influx.rejected
            outputs["influxdb"] = OutputHealth("influxdb", influx.connected, influx.last_error, influx.backlog, lost)
        return outputs

    def _disk(self) -> list[Condition]:
        folder = self._alarm_manager.folder
        try:
            free = shutil.disk_usage(folder).free
        except OSError as error:
            return [Condition("disk", "data", "data", "unknown", f"The data folder is gone: {error.strerror}.")]
        if free >= LOW_DISK_BYTES:
            return []
        message = f"The data folder's disk has {free / 1e6:.0f} MB left."
        return [Condition("disk", "data", "data", "warning", message, "Free space, or keep raw data for less time.")]

    def _report_clock_step(self, now: datetime) -> None:
        if step := self._clock.new_step():
            message = f"This machine's clock has jumped {abs(step):.0f} s {'forward' if step > 0 else 'back'}."
            advice = "Check its time synchronisation. Times that the service itself stamped around now may be off."
            jump = Condition(
                "clock_step", "machine", "clock", "warning", message, advice, timing="immediate", latching=True
            )
            self._alarm_manager.record("clock", jump, now)
