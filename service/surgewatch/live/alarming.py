"""Tells the alarm book how things stand, and watches the machine itself."""

import shutil
from datetime import datetime

from surgewatch.alarms import AlarmBook, Condition
from surgewatch.live import conditions
from surgewatch.live.bulletin import Bulletin
from surgewatch.live.clock import Clock
from surgewatch.live.jobs import Faults
from surgewatch.sinks.influx import InfluxSink
from surgewatch.sinks.notify import Notifier
from surgewatch.situation import OutputHealth

LOW_DISK_BYTES = 200e6


class Alarming:
    def __init__(
        self,
        bulletin: Bulletin,
        book: AlarmBook,
        notifier: Notifier,
        influx: InfluxSink | None,
        faults: Faults,
        clock: Clock,
    ) -> None:
        self._bulletin, self._book = bulletin, book
        self._notifier, self._influx, self._faults, self._clock = notifier, influx, faults, clock

    def step(self, now: datetime) -> None:
        self._bulletin.post(outputs=self._outputs(), faults=self._faults.current())
        situation = self._bulletin.for_outputs()
        self._book.report("screening", conditions.risk_conditions(situation), now, conditions.undecided(situation))
        for origin, found in (
            ("service", conditions.service_conditions(situation) + self._disk()),
            ("links", conditions.sight_conditions(situation)),
            ("forecast", conditions.forecast_conditions(situation)),
            ("twin", conditions.twin_conditions(situation)),
            ("channels", self._notifier.conditions(now)),
        ):
            self._book.report(origin, found, now)
        self._watch_clock(now)
        self._book.tick(now)

    def _outputs(self) -> dict[str, OutputHealth]:
        outputs = {
            one.name: OutputHealth(one.kind, one.error is None, one.error, one.backlog, one.rejected)
            for one in self._notifier.status()
        }
        if self._influx:
            influx = self._influx.status
            lost = influx.dropped + influx.rejected
            outputs["influxdb"] = OutputHealth("influxdb", influx.connected, influx.last_error, influx.backlog, lost)
        return outputs

    def _disk(self) -> list[Condition]:
        folder = self._book.folder
        try:
            free = shutil.disk_usage(folder).free
        except OSError as error:
            return [Condition("disk", "data", "data", "unknown", f"The data folder is gone: {error.strerror}.")]
        if free >= LOW_DISK_BYTES:
            return []
        message = f"The data folder's disk has {free / 1e6:.0f} MB left."
        return [Condition("disk", "data", "data", "warning", message, "Free space, or keep raw data for less time.")]

    def _watch_clock(self, now: datetime) -> None:
        if step := self._clock.new_step():
            message = f"This machine's clock has jumped {abs(step):.0f} s {'forward' if step > 0 else 'back'}."
            advice = "Check its time synchronisation. Times that the service itself stamped around now may be off."
            jump = Condition(
                "clock_step", "machine", "clock", "warning", message, advice, timing="immediate", latching=True
            )
            self._book.record("clock", jump, now)
