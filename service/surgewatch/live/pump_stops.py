"""Which pumps are waiting to be restarted, and how much air their vessels will hold once the swing is over."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.risk.advice.pump_limits import banks
from surgewatch.risk.contingencies import running_pumps

# For how long after a stop a restart is advised.
RESTART_FOR = timedelta(hours=2)
# A vessel's air is believed once it has stayed within this share for this long.
SAME_AIR, STILL_FOR = 0.05, timedelta(seconds=50)


@dataclass(frozen=True, eq=False)
class PumpStops:
    state: SteadyState | None = None
    stopped: Mapping[str, tuple[float, datetime]] = field(default_factory=dict)
    """By pump: the speed at which it ran, and when it was first seen to stand."""
    started: Mapping[str, datetime] = field(default_factory=dict)
    """When each pump that runs was first seen to, unless it always has."""
    air: Mapping[str, SteadyState] = field(default_factory=dict)
    """By vessel, the state whose air counts: that before the stop, until the reading has come to rest."""
    _readings: Mapping[str, tuple[float, datetime]] = field(default_factory=dict)

    def after(self, model: Model, state: SteadyState, time: datetime) -> "PumpStops":
        """A pump whose place another has taken was changed over, and needs no restart."""
        before, index = self.state or state, model.network.links.index
        ran, running = running_pumps(model, before), running_pumps(model, state)
        stopped = {**self.stopped, **{pump: (float(before.speed[index[pump]]), time) for pump in ran}}
        stopped = {pump: stop for pump, stop in stopped.items() if pump not in running and time - stop[1] < RESTART_FOR}
        new = [pump for pump in running if pump not in ran]
        for relief in (pump for pump in new if pump not in self.stopped):
            bank = next(bank for bank in banks(model).values() if relief in bank)
            stopped.pop(next((pump for pump in bank if pump in stopped), ""), None)
        started = {pump: at for pump, at in self.started.items() if pump in running} | dict.fromkeys(new, time)

        air, readings = {}, {}
        for vessel, now in state.air_volume.items():
            reading, since = self._readings.get(vessel, (now, time))
            readings[vessel] = (reading, since) if abs(now - reading) <= SAME_AIR * reading else (now, time)
            known = self.air.get(vessel, state)
            is_still = time - readings[vessel][1] >= STILL_FOR
            has_changed = abs(with_air_kept(model, known, state).air_volume[vessel] - now) > SAME_AIR * now
            air[vessel] = state if not stopped or (is_still and has_changed) else known
        return PumpStops(state, stopped, started, air, readings)

    def at_rest(self, model: Model, state: SteadyState) -> SteadyState:
        air = {vessel: with_air_kept(model, known, state).air_volume[vessel] for vessel, known in self.air.items()}
        return replace(state, air_volume=air, conditions=replace(state.conditions, air_volumes=air))
