"""How to bring pumps and valves to other positions with the drives and starters that they have.

The change is a surge of its own, so it is simulated too.
"""

from dataclasses import dataclass, replace

from surgewatch.core.formatting import figures
from surgewatch.network.scenario import Event, PumpSpeed, PumpTrip, ValveMove
from surgewatch.network.valve_loss import valve_at
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.ladder import first
from surgewatch.risk.advice.pump_limits import has_drive
from surgewatch.risk.advice.trials import Trials, operation
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.contingencies import DIRECT_START
from surgewatch.transient.setup.timing import event_end

RAMPS = (10.0, 20.0, 30.0, 60.0, 120.0, 300.0, 600.0, 1200.0)
# Between the start or stop of one pump and whatever comes next.
PAUSE = 60.0


@dataclass(frozen=True, eq=False)
class Way:
    events: tuple[Event, ...]
    assessment: Assessment
    ramp: float | None
    """None when every pump just starts or stops as it always does."""

    @property
    def sentence(self) -> str:
        longest = max(getattr(event, "over", 0.0) for event in self.events)
        words = [f"Take {figures(longest)} s or more over the change."] if self.ramp else []
        if len({event.start for event in self.events}) > 1:
            words.append(f"Do one thing at a time, {PAUSE:.0f} s apart.")
        if self.assessment.severity != "ok":
            words.append("The change itself keeps the limits, but with little reserve.")
        return " ".join(words)


def own_stop(trials: Trials, pump: str) -> Event:
    """Without a ramp, a stop cuts the power."""
    ramp = trials.model.pumps[pump].stop_time
    return PumpSpeed(pump=pump, to=0.0, over=ramp * trials.speed(pump)) if ramp else PumpTrip(pumps=(pump,))


def way_to(trials: Trials, change: Change) -> Way:
    """The quickest that is ok, or else the gentlest there is. It is for the caller to see whether that is safe."""
    plant = trials.changed(Change(air_volumes=change.air_volumes))

    def way(ramp: float | None, fully: bool) -> Way:
        events = _events(plant, change, ramp)
        return Way(events, plant.judge(operation(events, "The change itself"), fully), ramp)

    def told(ramp: float | None) -> Way:
        found = way(ramp, fully=True)
        return replace(found, assessment=plant.named(found.assessment)) if found.assessment.is_safe else found

    def is_ok(ramp: float | None, fully: bool) -> bool:
        return way(ramp, fully).assessment.severity == "ok"

    by_hand = any(plant.speed(pump) and speed for pump, speed in change.speeds.items()) or bool(change.openings)
    if not by_hand and (not any(has_drive(plant, pump) for pump in change.speeds) or is_ok(None, fully=True)):
        return told(None)
    ramps = [ramp for ramp in RAMPS if ramp <= plant.longest_move]
    top = len(ramps) - 1
    rung = first(lambda at: is_ok(ramps[at], False) and is_ok(ramps[min(at + 1, top)], False), 0, top, 0)
    rung = None if rung is None else first(lambda at: is_ok(ramps[at], True), rung, top, rung)
    return told(ramps[top if rung is None else rung])


def _events(trials: Trials, change: Change, ramp: float | None) -> tuple[Event, ...]:
    """Starts come first and stops last, so that the supply never fails between them."""
    pumps, links = trials.model.pumps, trials.model.network.links

    def over(pump: str, own: float | None) -> float | None:
        return max(ramp, own or 0.0) if ramp and has_drive(trials, pump) else own

    steps: list[list[Event]] = []
    adjusted: list[Event] = []
    stops: list[list[Event]] = []
    for pump, speed in change.speeds.items():
        if not trials.speed(pump):
            steps.append([PumpSpeed(pump=pump, to=speed, over=over(pump, pumps[pump].start_time) or DIRECT_START)])
        elif speed:
            adjusted.append(PumpSpeed(pump=pump, to=speed, over=ramp or RAMPS[0]))
        elif ramp and has_drive(trials, pump):
            stops.append([PumpSpeed(pump=pump, to=0.0, over=over(pump, pumps[pump].stop_time) or ramp)])
        else:
            stops.append([own_stop(trials, pump)])
    for valve, opening in change.openings.items():
        own = valve_at(links, trials.model.valves, links.index[valve]).closing_time * abs(
            opening - trials.opening(valve)
        )
        adjusted.append(ValveMove(valve=valve, to=opening, over=max(ramp or 0.0, round(own))))
    events: list[Event] = []
    for step in [*steps, adjusted, *stops]:
        start = max(map(event_end, events)) + PAUSE if events else 0.0
        events += [event.model_copy(update={"start": start}) for event in step]
    return tuple(events)
