"""How slowly pumps must stop and start, and how long to wait after a trip."""

from dataclasses import replace
from functools import partial

from surgewatch.network.scenario import PumpSpeed, PumpTrip
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.pump_limits import has_drive
from surgewatch.risk.advice.strokes import timing_sentence
from surgewatch.risk.advice.trials import Remedy, Trials, remedy
from surgewatch.risk.contingencies import DIRECT_START

LONGEST_WAIT = 900.0


def _ramp(pump: str, to: float, over: float) -> list[PumpSpeed]:
    return [PumpSpeed(pump=pump, to=to, over=over)]


def _with_speed(trials: Trials, pump: str, speed: float) -> Trials:
    return trials if trials.speed(pump) == speed else trials.changed(Change(speeds={pump: speed}))


def with_running(trials: Trials, pump: str) -> Trials:
    return _with_speed(trials, pump, trials.speed(pump) or 1.0)


def stop_ramp(trials: Trials, pump: str) -> Remedy:
    return _shortest_ramp(trials, with_running(trials, pump), pump, "stop", 0.0)


def start_ramp(trials: Trials, pump: str, speed: float = 1.0) -> Remedy:
    return _shortest_ramp(trials, _with_speed(trials, pump, 0.0), pump, "start", trials.speed(pump) or speed)


def _shortest_ramp(trials: Trials, before: Trials, pump: str, verb: str, to: float) -> Remedy:
    """What-if starts from the present state, so it can only be asked about the move that is possible from there."""
    found, own = before.shortest(partial(_ramp, pump, to)), trials.model.pumps[pump]
    sentence = timing_sentence(f"{verb.capitalize()} pump {pump}", found, trials.longest_move)
    if found and found.recommended and not has_drive(trials, pump) and not (own.start_time if to else own.stop_time):
        sentence += " That takes a soft starter or a drive, and the model gives it neither."
    answer = remedy(f"{verb}_ramp", pump, "s", found, sentence, partial(_ramp, pump, to))
    return answer if before is trials else replace(answer, change=None)


def restart_wait(trials: Trials, start: Remedy) -> Remedy:
    """The wait after a trip before the pump may start again on its recommended ramp."""
    pump = start.subject
    speed = trials.speed(pump) or 1.0
    running, trip = with_running(trials, pump), PumpTrip(pumps=(pump,))
    alone = running.attempt([trip])
    if not start.helps or not alone.is_safe:
        cause = "start" if alone.is_safe else "trip"
        return remedy("restart_wait", pump, "s", None, f"No wait makes a restart safe, since the {cause} alone is not.")
    ramp = start.recommended or DIRECT_START
    found = running.least(
        lambda trials, wait: trials.attempt([trip, PumpSpeed(pump=pump, to=speed, start=wait, over=ramp)]),
        lowest=0.5,
        start=alone.duration / 2,
        highest=max(LONGEST_WAIT, alone.duration),
    )
    if found is None:
        sentence = f"After a trip, restart pump {pump} only once the pressure has come to rest."
    elif found.recommended:
        sentence = f"After a trip, wait {found.recommended:g} s before restarting pump {pump} over {ramp:g} s."
    else:
        sentence = f"After a trip, pump {pump} may restart at once, over {ramp:g} s."
    return remedy("restart_wait", pump, "s", found, sentence)
