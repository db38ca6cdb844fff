"""What a change does to the plant and to its other contingencies. Advice and what-if both judge by this."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from surgewatch.core.arrays import Bools
from surgewatch.core.formatting import listed
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.network.zones import passable_links, wave_zone
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.pump_limits import strained_pumps
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.limits import ALLOWANCE_PAST_LIMIT, WARNING_SHARE, Extreme
from surgewatch.risk.steady_limits import standing_violations
from surgewatch.transient.setup.timing import event_links, event_nodes, event_zone

# Less than these is the scatter of the grid: a margin in pascals, and a share of the length that is past a limit.
NOTICEABLE, LONGER = 10_000.0, 0.1
# In metres of head, to a limit. It only orders the work.
USUAL_ROOM = 50.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one contingency, after a change."""

    after: Assessment
    is_worse: bool
    undoes: bool
    """It is the start of a pump that the change stops. That is anyone's choice, and not held against the change."""


def zone_of(trials: Trials, contingency: Contingency) -> Bools:
    return event_zone(trials.model, trials.state, contingency.scenario.events)


def reach(trials: Trials, change: Change) -> Bools:
    """The links in which a change can alter a surge."""
    model, network = trials.model, trials.model.network
    retimed = [*change.closing_times, *change.start_times]
    # An actuator's time also counts where an interlock or a pilot moves it.
    retimed = [
        name for name in retimed if model.devices.interlocks or trials.state.regulating[network.links.index[name]]
    ]
    operated = [network.links.index[name] for name in (*change.speeds, *change.openings, *retimed)]
    origins = [network.nodes.index[model.devices.air_vessels[name].node] for name in change.air_volumes]
    origins += [int(ends[link]) for link in operated for ends in (network.links.start, network.links.end)]
    if not origins or model.devices.interlocks:
        return np.full(len(network.links), bool(origins))
    return wave_zone(network, passable_links(model, trials.state), origins, operated)


def touched(before: Trials, after: Trials, change: Change) -> list[Contingency]:
    """The contingencies after a change that it can have altered."""
    links, retimed = reach(before, change), {*change.closing_times, *change.start_times}
    return [
        to_its_end(contingency) if retimed.intersection(contingency.elements) else contingency
        for contingency in after.contingencies.values()
        if retimed.intersection(contingency.elements) or (links.any() and (zone_of(after, contingency) & links).any())
    ]


def to_its_end(contingency: Contingency) -> Contingency:
    """A duration that was stated for a move is too short for a slower one."""
    return replace(contingency, scenario=contingency.scenario.model_copy(update={"duration": None}))


def outcome(before: Trials, after: Trials, contingency: Contingency) -> Outcome:
    found = after.judge(contingency)
    undoes = _undoes(before, contingency)
    if undoes or found.severity == "ok" or after.goal.is_accepted(found):
        return Outcome(found, is_worse=False, undoes=undoes)
    earlier = _earlier(before, after, contingency)
    is_worse = all(before.goal.is_accepted(known) or _is_worse(known, found) for known in earlier)
    return Outcome(found, is_worse, undoes=False)


def takes_an_accepted_risk(before: Trials, after: Trials, found: Outcome) -> bool:
    """Whether the change brings about or worsens a risk, though by no more than was accepted."""
    risk = found.after
    if found.undoes or risk.severity == "ok" or not after.goal.is_accepted(risk):
        return False
    return all(_is_worse(known, risk) for known in _earlier(before, after, after.contingencies[risk.name]))


def _earlier(before: Trials, after: Trials, contingency: Contingency) -> Iterator[Assessment]:
    """The trip of the last pump that is left is now the power failure, and is held against what that was."""
    same = [
        name
        for name, other in after.contingencies.items()
        if name == contingency.name
        or (contingency.kind == other.kind == "trip" and other.scenario == contingency.scenario)
    ]
    return (before.judge(before.contingencies[name]) for name in same if name in before.contingencies)


def outcomes(
    before: Trials, change: Change, until: Callable[[Outcome], bool], *, with_undoing: bool = True
) -> list[Outcome]:
    """Of all that a change can have altered, or up to the first that settles the matter."""
    after, found = before.changed(change), []
    waiting = [one for one in touched(before, after, change) if with_undoing or not _undoes(before, one)]
    with before.pool.each(partial(outcome, before, after), likeliest_first(before, after, waiting)) as judged:
        for one in judged:
            found.append(one)
            if until(one):
                break
    return found


def is_grave(found: Outcome) -> bool:
    return found.is_worse and not found.after.is_safe


def grave_outcome(before: Trials, change: Change) -> Assessment | None:
    """A contingency that the change makes worse, and that is then not safe."""
    found = outcomes(before, change, is_grave, with_undoing=False)
    return found[-1].after if found and is_grave(found[-1]) else None


def likeliest_first(before: Trials, after: Trials, contingencies: Iterable[Contingency]) -> list[Contingency]:
    """To get worse. A surge goes with the flow that is stopped, and a head that has moved takes from its room."""
    model = before.model

    def growth(contingency: Contingency) -> float:
        if _undoes(before, contingency):
            return -math.inf
        events = contingency.scenario.events
        links = [link for event in events for link in event_links(model, event)]
        nodes = [node for event in events for node in event_nodes(model, event)]
        was, now = (float(np.abs(plant.state.flow[links]).sum()) for plant in (before, after))
        moved = float(np.abs(after.state.head - before.state.head)[nodes].max(initial=0.0))
        known = before.known(earlier) if (earlier := before.contingencies.get(contingency.name)) else None
        share = min(known.verdict.share_used, 1.0) if known and known.verdict else 1.0
        return share * ((now - was) / max(was, now, 1e-9) + moved / USUAL_ROOM)

    return sorted(contingencies, key=lambda contingency: -round(growth(contingency), 6))


def _undoes(before: Trials, contingency: Contingency) -> bool:
    return contingency.kind == "start" and any(map(before.speed, contingency.elements))


def told(plant: Trials, found: Assessment) -> Assessment:
    """With all that `predicted` says of it. Only a warning is told by its guesses."""
    return plant.named(found) if found.evidence.warns_of_guesses_alone else found


def _is_worse(before: Assessment, after: Assessment) -> bool:
    if before.severity != after.severity:
        return after.severity == "unknown" or SEVERITY_RANK[after.severity] > SEVERITY_RANK[before.severity]
    if before.verdict is None or after.verdict is None:
        return False
    if _troubles(after) - _troubles(before):
        return True
    if after.severity == "warning":
        near = after.verdict.share_used > WARNING_SHARE
        return near and (before.verdict.share_used <= WARNING_SHARE or _lost(before, after, "tightest") > NOTICEABLE)
    crossed = [side for side in ("upper", "lower") if getattr(after.verdict, side).margin < 0]
    if any(_lost(before, after, side) > NOTICEABLE for side in crossed):
        return True
    # A low pressure stops at vapour pressure, and only spreads from there on.
    return after.verdict.length_past_limit > (1 + LONGER) * before.verdict.length_past_limit


def _lost(before: Assessment, after: Assessment, extreme: str) -> float:
    return float(getattr(before.verdict, extreme).margin - getattr(after.verdict, extreme).margin)


def _troubles(assessment: Assessment) -> set[tuple[str, str]]:
    lost = assessment.evidence.supply_lost
    grave = {(finding.kind, finding.subject) for finding in assessment.findings if finding.level == assessment.severity}
    return grave | {("supply", node) for node in (lost.nodes if lost else ())}


def newly_past_a_limit(before: Trials, after: Trials) -> list[Extreme]:
    """In the steady state. A place that is past its limit already, and little worse then, is not the change's doing."""

    def where(extreme: Extreme) -> tuple[str, str]:
        return extreme.place.node or extreme.place.pipe, extreme.side

    already = standing_violations(before.model, before.state)
    tolerated = {where(extreme): extreme.margin - ALLOWANCE_PAST_LIMIT for extreme in already}
    violations = standing_violations(after.model, after.state)
    return [extreme for extreme in violations if extreme.margin < tolerated.get(where(extreme), 0.0)]


def harms(before: Trials, after: Trials) -> Iterator[str]:
    """A clause for each thing that is wrong with the steady state after a change, and was not before it."""
    if after.state.head is before.state.head:
        return
    nodes, links, served = before.model.network.nodes, before.model.network.links, before.state.demand > 0
    if (cut_off := served & after.state.cut_off).any():
        yield f"{listed([nodes.ids[node] for node in np.flatnonzero(cut_off)])} would be without water"
    for extreme in newly_past_a_limit(before, after)[:1]:
        place, pressure = after.display.place(extreme.place), after.display.pressure(extreme.pressure)
        yield f"the steady pressure at {place} would be {pressure}, which is past its limit"
    yield from strained_pumps(before, after)
    needed = np.zeros(len(nodes))
    for ends in (links.start, links.end):
        np.fmax.at(needed, ends, before.model.pipes.service_pressure / before.model.fluid.specific_weight)
    had, has = (trials.state.head - nodes.elevation >= needed for trials in (before, after))
    if (low := served & had & ~has & ~cut_off).any():
        yield f"{listed([nodes.ids[node] for node in np.flatnonzero(low)])} would fall below the service pressure"
