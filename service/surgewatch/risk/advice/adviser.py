"""Which searches answer a contingency, and their answers as one piece of advice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from surgewatch.core.formatting import listed
from surgewatch.network.scenario import Event, PumpTrip
from surgewatch.risk.advice import duty, protection, strokes
from surgewatch.risk.advice.ramps import speed_of, start_ramp
from surgewatch.risk.advice.trials import Remedy, Trials
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import unusual_vessels
from surgewatch.risk.contingencies import running_pumps
from surgewatch.risk.limits import WARNING_SHARE, Verdict
from surgewatch.transient.routes import Ways
from surgewatch.transient.setup.timing import event_nodes

NOTHING_IS_SAFE = "No change in operation makes this safe."


@dataclass(frozen=True, eq=False)
class Advice:
    contingency: str
    remedies: tuple[Remedy, ...]
    """The best first."""
    cause: str = ""
    """What has changed from the normal, if that explains it."""

    @property
    def sentence(self) -> str:
        return " ".join(remedy.sentence for remedy in self.remedies)


def advise(trials: Trials, assessment: Assessment, *, thorough: bool = False) -> Advice:
    """What to do about a contingency. `thorough` goes on to other ways after one that helps."""
    verdict, events = assessment.verdict, assessment.contingency.scenario.events
    if verdict is None or assessment.severity == "unknown":
        remedies = [Remedy("none", assessment.name, "Treat it as unsafe until it can be simulated.", helps=False)]
    elif assessment.severity == "ok":
        remedies = [Remedy("none", assessment.name, "Nothing needs doing.")]
    elif not _is_a_surge(assessment, verdict):
        remedies = list(_without_a_surge(assessment))
    else:
        remedies = list(_operation(trials, assessment, verdict, thorough))
        if not any(remedy.helps for remedy in remedies):
            remedies += [_no_way_out(assessment)]
            drains = any(finding.kind == "vessel_drains" for finding in assessment.findings)
            if events and not assessment.is_safe and (verdict.margin < 0 or drains):
                nozzles = protection.faster_check_valves(trials, assessment)
                remedies += [nozzles] if nozzles else _protection(trials, events, verdict)
    return Advice(assessment.name, tuple(remedies))


def _is_a_surge(assessment: Assessment, verdict: Verdict) -> bool:
    """As opposed to a warning that comes only from a loss of supply, or from values that the model lacks."""
    evidence = assessment.evidence
    if assessment.severity == "critical" or verdict.share_used > WARNING_SHARE:
        return True
    return evidence.supply_lost is None and not evidence.warns_of_guesses_alone


def _without_a_surge(assessment: Assessment) -> Iterator[Remedy]:
    contingency, evidence = assessment.contingency, assessment.evidence
    if evidence.supply_lost:
        by_hand = contingency.kind == "close" and not contingency.automatic
        keep = f"Keep {listed(contingency.elements)} open unless" if by_hand else "It matters unless"
        sentence = f"{keep} {listed(evidence.supply_lost.nodes)} can do without water; no surge protection supplies it."
        yield Remedy("none", assessment.name, sentence, helps=False)
    if evidence.rests_on:
        sentence = f"Find {listed(evidence.rests_on.phrases, most=9)}, and state that in the model: it settles this."
        yield Remedy("none", assessment.name, sentence, helps=False, rests_on=evidence.guesses)


def _no_way_out(assessment: Assessment) -> Remedy:
    sentence = "It stays within the limits; avoid raising the flow." if assessment.is_safe else NOTHING_IS_SAFE
    return Remedy("none", assessment.name, sentence, helps=False)


def _tripped(trials: Trials, events: Sequence[Event]) -> list[str]:
    named_in_trips = {pump for event in events if isinstance(event, PumpTrip) for pump in event.pumps}
    return [pump for pump in running_pumps(trials.model, trials.state) if pump in named_in_trips]


def _operation(trials: Trials, assessment: Assessment, verdict: Verdict, thorough: bool) -> Iterator[Remedy]:
    events = assessment.contingency.scenario.events
    side = verdict.telling.side
    if assessment.contingency.kind == "start":
        yield from (start_ramp(trials, pump) for pump in assessment.contingency.elements)
        return
    if assessment.contingency.kind == "close":
        if len(valves := assessment.contingency.elements) > 1:
            yield strokes.joint_closing_time(trials, valves)
            return
        closing = strokes.closing_time(trials, assessment.name.removeprefix("close:"))
        yield closing
        if staged := strokes.two_stage_closure(trials, closing):
            yield staged
        return
    pumps = _tripped(trials, events)
    if pumps and all(isinstance(event, PumpTrip) for event in events):
        combination = duty.pump_combination(trials, pumps, side)
        if combination:
            yield combination
        may_slow = (thorough or not combination) and _have_drives(trials, pumps)
        if may_slow and (slower := duty.highest_flow(trials, pumps, side)):
            yield slower
    for vessel in (
        trials.model.devices.air_vessels
        if thorough or not assessment.is_safe
        else unusual_vessels(trials.model, trials.state)
    ):
        air = protection.least_air(trials, vessel, events, side)
        if air.helps or thorough:
            yield air


def _have_drives(trials: Trials, pumps: Sequence[str]) -> bool:
    """A pump that runs off its rated speed has one, even if the model does not say so."""
    return all(trials.model.pumps[pump].variable_speed or abs(speed_of(trials, pump) - 1) > 0.02 for pump in pumps)


def _protection(trials: Trials, events: Sequence[Event], verdict: Verdict) -> Iterator[Remedy]:
    """Sized at the operated element's end that is nearest to the worst place."""
    network, links = trials.model.network, trials.model.network.links
    pipe = links.index[verdict.worst.place.pipe]
    pumps = _tripped(trials, events)
    candidates = [int(links.end[links.index[pump]]) for pump in pumps]
    candidates = candidates or [node for event in events for node in event_nodes(trials.model, event)]
    cost = links.length + ~links.is_pipe * 1.0
    distance = Ways(network, cost, trials.state.is_open, [int(links.start[pipe]), int(links.end[pipe])]).cost
    node = min(candidates, key=distance.__getitem__)
    if verdict.worst.side == "upper" and not pumps:
        relief = protection.new_relief_valve(trials, node, events, verdict)
        if relief.helps:
            yield relief
            return
    yield protection.new_vessel(trials, node, events, verdict)


def without_unmeasured_vessels(trials: Trials) -> Assessment | None:
    """A power failure if the vessels whose air nobody measures were waterlogged. None when there are none."""
    unmeasured = [name for name in trials.model.devices.air_vessels if name not in trials.state.air_volume]
    pumps = running_pumps(trials.model, trials.state)
    if not unmeasured or not pumps:
        return None
    bare = protection.without_vessels(trials, unmeasured).attempt([PumpTrip(pumps=tuple(pumps))], to_the_end=True)
    description = f"Without vessel {', '.join(unmeasured)}, whose air is not measured, a power failure"
    return replace(bare, contingency=replace(bare.contingency, name="trip:all", kind="trip", description=description))
