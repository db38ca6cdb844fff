"""After pumps have stopped: when the surge will have died down, and how to start them again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from surgewatch.core.formatting import duration, listed
from surgewatch.network.scenario import PumpTrip, Scenario
from surgewatch.network.topology import NodeKind
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.effects import grave_outcome, harms, reach
from surgewatch.risk.advice.moves import PAUSE, Way, way_to
from surgewatch.risk.advice.normal import air_departures
from surgewatch.risk.advice.operating import Restart
from surgewatch.risk.advice.pump_limits import has_drive
from surgewatch.risk.advice.trials import Trials, caveat, operation
from surgewatch.risk.advice.wording import action_words, lowered, named, predicted
from surgewatch.risk.case import Case
from surgewatch.risk.resolution import first_step, work_of
from surgewatch.transient.simulation import simulate

WAITS = (30.0, 60.0, 120.0, 180.0, 300.0, 600.0, 900.0, 1200.0)
# The swing is followed for the first time, and if need be for the second, within this many point updates.
WATCHES, MOST_WORK = (240.0, 1600.0), 3e9
# What is left of the swing adds to the surge of the start. It may take this share of that margin, within these pascals.
SHARE_OF_MARGIN, LEAST_SWING, MOST_SWING = 0.5, 2_000.0, 50_000.0
_LETS_AIR_IN = ("air_admitted", "vessel_drains", "column_separation")


def restart(
    now: Trials, speeds: Mapping[str, float], stopped_at: datetime, last_start: tuple[datetime, str] | None = None
) -> Restart | None:
    """`speeds` are those at which the pumps ran, and `last_start` tells of a fellow that has been restarted since.

    A stop is taken to have been a trip, which is the harshest.
    """
    pumps = [pump for pump in speeds if now.model.pumps[pump].operable and not now.speed(pump)]
    if not pumps:
        return None
    speeds = {pump: round(speeds[pump], 2) if has_drive(now, pump) else 1.0 for pump in pumps}
    change, way, objection = _most_that_may_start(now, speeds)
    margin = way.assessment.margin if way.assessment.is_safe else None
    swing = float(np.clip(SHARE_OF_MARGIN * (margin or 0.0), LEAST_SWING, MOST_SWING))
    running = now.changed(Change(speeds=speeds))
    gauges, wait = _gauges(now, pumps), PAUSE if last_start else _wait(running, pumps, swing)
    since, event = (last_start[0], f"the start of {last_start[1]}") if last_start else (stopped_at, "the stop")
    if wait:
        # The operator has been told a time, and it must not come forward because the air now reads otherwise.
        key = "restart", tuple(pumps)
        wait = max(wait, round(now.last_answers.get(key, 0.0) - since.timestamp()))
        now.last_answers[key] = since.timestamp() + wait
    steady = f"the pressure at {listed(gauges)} is steady within {now.display.pressure(swing)}"
    said = [f"Before a restart, wait {f'{duration(wait)} from {event}, and ' if wait else ''}until {steady}."]
    trip = running.measure(operation([PumpTrip(pumps=tuple(pumps))]))
    if any(finding.kind in _LETS_AIR_IN for finding in trip.findings):
        said.append("A trip may have left air in the main: let it vent first.")
    if is_accepted := change is None and _starts_as_accepted(now, pumps[0]):
        said.append(f"Then pump {pumps[0]} may start as usual. That is not safe, but no worse than was accepted.")
    elif change is None:
        said.append(f"No restart of {named(pumps)} is safe as things stand: {objection}.")
    else:
        said += [f"Then {action_words(now, change)}.", way.sentence]
        if left := [pump for pump in pumps if pump not in change.speeds]:
            said.append(f"Leave {named(left)} stopped: {objection}.")
    sentence = " ".join(filter(None, said)) + (caveat(way.assessment.evidence.guesses) if change else "")
    not_before = since + timedelta(seconds=wait) if wait else None
    return Restart(tuple(pumps), stopped_at, not_before, sentence, change, is_accepted)


def _most_that_may_start(now: Trials, speeds: Mapping[str, float]) -> tuple[Change | None, Way, str]:
    """With the way there, and what speaks against more. A vessel that is short of air is put right first."""
    model, links = now.model, now.model.network.links
    zone = reach(now, Change(speeds=speeds))
    near = {model.network.nodes.ids[node] for ends in (links.start, links.end) for node in ends[zone]}
    vessels = [name for name, vessel in model.devices.air_vessels.items() if vessel.node in near]
    departures = air_departures(now, vessels, model.design_state)
    air = {name: volume for found in departures for name, volume in found.undo.air_volumes.items()}
    short = {name: volume for name, volume in air.items() if volume > now.state.air_volume[name]}
    objection = ""
    for count in range(len(speeds), 0, -1):
        for recharge in ({}, short) if short else ({},):
            change = Change(speeds=dict(list(speeds.items())[:count]), air_volumes=recharge)
            way = way_to(now, change)
            if not (against := _objection(now, change, way)):
                return replace(change, events=way.events), way, objection
        objection = against
    return None, way, objection


def _starts_as_accepted(now: Trials, pump: str) -> bool:
    if (start := now.contingencies.get(f"start:{pump}")) is None or not now.goal.is_accepted(now.judge(start)):
        return False
    change = Change.by(*start.scenario.events)
    return not any(harms(now, now.changed(change))) and grave_outcome(now, change) is None


def _objection(now: Trials, change: Change, way: Way) -> str:
    if not way.assessment.is_safe:
        start = replace(way.assessment.contingency, description="the start")
        return predicted(now, replace(way.assessment, contingency=start))
    if harm := next(harms(now, now.changed(change)), None):
        return harm
    grave = grave_outcome(now, change)
    return f"afterwards {lowered(predicted(now, grave))}" if grave else ""


def _gauges(trials: Trials, pumps: Sequence[str]) -> list[str]:
    """A wave swings most where it meets the shut check valves."""
    nodes, links = trials.model.network.nodes, trials.model.network.links
    ends = [int(side[links.index[pump]]) for side in (links.end, links.start) for pump in pumps]
    junctions = [node for node in ends if nodes.kind[node] == NodeKind.JUNCTION] or ends
    return list(dict.fromkeys(nodes.ids[node] for node in junctions))


def _wait(running: Trials, pumps: Sequence[str], swing: float) -> float | None:
    """Until the heads at the pumps stay within `swing` of where they settle. None when that is not seen."""
    scenario = Scenario(events=(PumpTrip(pumps=tuple(pumps)),), record=tuple(_gauges(running, pumps)))
    case = Case.of(running.model, running.state, scenario)
    step = first_step(case)
    for watch in WATCHES:
        if work_of(case, step, watch) > MOST_WORK:
            break
        timed = scenario.model_copy(update={"duration": watch, "time_step": step})
        result = simulate(running.model, timed, running.state, progress=running.check)
        if not result.trustworthy:
            break
        time, heads = result.traces.time, np.array(list(result.traces.head.values()))
        settled = heads[:, time > 0.75 * watch].mean(axis=1, keepdims=True)
        moving = (np.abs(heads - settled) * running.model.fluid.specific_weight > swing).any(axis=0)
        if (last := float(time[moving].max(initial=0.0))) < 0.75 * watch:
            return next(wait for wait in WAITS if wait >= last)
    return None
