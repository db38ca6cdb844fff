"""What to do about each entry of the register, and the rules that operators can follow meanwhile.

All of it follows from the runs of the survey. Sizes and times come from the design of protection.
"""

from collections.abc import Iterator

from surgewatch.core.formatting import counted, figures, listed
from surgewatch.network.model import Model
from surgewatch.network.valve_loss import valve_at
from surgewatch.risk.contingencies import running_pumps
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.register import Entry
from surgewatch.study.study import Study
from surgewatch.study.wording import describe_facts
from surgewatch.transient.devices.air_vessel import steady_air

_USUAL_CURES = {
    "start": "A soft starter or a drive is the usual cure.",
    "valve": "A slower or two-stage stroke is the usual cure.",
    "automatic": "A slower valve on that pipe is the usual cure.",
    "reject": "A relief valve or more inertia is the usual cure.",
    "scenario": "",
}
_DOWNSURGE = "An air vessel at the pumps is the usual cure, or else a flywheel, a one-way tank or air valves."
_UPSURGE = "A check valve that does not slam, a relief valve or an air vessel is the usual cure."


def recommendation(study: Study, entry: Entry) -> str:
    names, worst = {risk.name for risk in entry.risks}, entry.worst
    if entry.cause == "unjudged":
        return "Mend what the register names, and repeat the study. Until then nothing is known of these events."
    if entry.cause == "supply":
        return "No surge protection is needed. Plan the supply before closing."
    if entry.severity == "critical":
        facts = describe_facts([fact for fact in study.facts if worst.name in fact.could_clear])
        falls = (worst.lower_margin or 0.0) < 0 or (worst.upper_margin or 0.0) >= 0
        cure = _USUAL_CURES.get(entry.cause, _DOWNSURGE if falls else _UPSURGE)
        if facts:
            return f"First find {'; '.join(facts)}. The limits may then hold. If not, protect it. {cure}".strip()
        tried = "No plausible value of a guess removes it, so protect it." if worst.guesses_tried else "Protect it."
        return f"{tried} {cure}".strip()
    if any(risk.critical for risk in entry.risks):
        return "It may cross a limit in states that were not run. Repeat the study with a larger --effort."
    if facts := describe_facts([fact for fact in study.facts if names.intersection(fact.could_confirm)]):
        return f"Find {'; '.join(facts)}. The limits hold as estimated, but not with every plausible value."
    if not worst.guesses_tried:
        return "The limits hold as estimated. Repeat the study with a larger --effort, to try the guesses."
    if worst.worst.assessment.evidence.supply_lost:
        return "The limits hold, but the supply fails. Restore it in the time that the register gives."
    return "The limits hold, with little in reserve. Check it again after any change to the plant."


def operating_rules(study: Study) -> list[str]:
    """For the plant as it is."""
    return [*_pump_rules(study), *_valve_rules(study), *_device_rules(study)]


def _pump_rules(study: Study) -> Iterator[str]:
    for entry in study.register:
        if entry.cause == "trip" and entry.severity == "critical" and len(entry.places) == 1:
            station = entry.places[0]
            critical = (operating for risk in entry.risks for operating in risk.critical)
            fewest = min(_running_at(study.model, station, operating) for operating in critical)
            run = (outcome for risk in entry.risks for outcome in risk.outcomes if outcome.assessment.is_safe)
            if fewest > 1 and any(_running_at(study.model, station, own.operating) == fewest - 1 for own in run):
                yield (
                    f"At station {station}, run at most {counted(fewest - 1, 'pump')} where the demand allows. "
                    "Its trips were found critical only with more."
                )
    if tripped := [
        entry for entry in study.register if entry.cause in ("trip", "power") and entry.severity == "critical"
    ]:
        stations = list(dict.fromkeys(place for entry in tripped for place in entry.places))
        yield f"After a trip at {_stations(stations)}, let the pressure settle before a restart, and check for bursts."
    if starts := [
        place
        for entry in study.register
        if (entry.cause, entry.severity) == ("start", "critical")
        for place in entry.places
    ]:
        yield f"At {_stations(starts)}, start pumps against a shut valve and open it slowly, until they have a ramp."


def _stations(names: list[str]) -> str:
    return f"station{'s' * (len(names) > 1)} {listed(names, 12)}"


def _running_at(model: Model, station: str, operating: OperatingState) -> int:
    return sum(model.pumps[name].station == station for name in running_pumps(model, operating.state))


def _valve_rules(study: Study) -> Iterator[str]:
    model, links = study.model, study.model.network.links
    too_fast, proven, cutting = list[str](), list[str](), list[str]()
    for risk in study.survey.risks.values():
        assessment = risk.worst.assessment
        if assessment.contingency.kind != "close" or assessment.contingency.automatic:
            continue
        name = assessment.contingency.elements[0]
        timed = f"{name} ({figures(valve_at(links, model.valves, links.index[name]).closing_time)} s)"
        if any(outcome.assessment.evidence.supply_lost for outcome in risk.outcomes):
            cutting.append(name)
        if risk.severity == "critical":
            too_fast.append(timed)
        elif risk.severity == "ok":
            proven.append(timed)
    if too_fast:
        yield f"Do not close these valves under flow. In their present time they cross a limit: {listed(too_fast, 12)}."
    automatic = (entry for entry in study.register if (entry.cause, entry.severity) == ("automatic", "critical"))
    if shutting := [place for entry in automatic for place in entry.places]:
        yield f"Stop or reduce the flow before a full tank or a control shuts {listed(shutting, 12)}."
    if cutting:
        yield f"Keep {listed(cutting, 12)} open, unless the supply behind is provided for."
    if proven:
        yield f"These valves may be closed, but no faster than in the time of a whole stroke: {listed(proven, 12)}."


def _device_rules(study: Study) -> Iterator[str]:
    model = study.model
    for name, vessel in model.devices.air_vessels.items():
        air = steady_air(model, model.design_state, name)[0]
        least, most = figures(0.75 * air), figures(min(1.25 * air, vessel.volume))
        yield f"Keep the air in vessel {name} between {least} and {most} m³ at the .inp's duty, as was studied."
    own = {name for _, name, _ in model.devices.named()}
    for failure in study.failures.studied:
        assessment = failure.outcome.assessment
        risk = study.survey.risks.get(assessment.name)
        if (
            failure.case.kind == "device_out"
            and failure.case.element in own
            and risk
            and assessment.severity == "critical" != risk.severity
        ):
            device = failure.case.element
            yield f"Stop or reduce the flow before taking {device} out of service: {risk.name} is critical without it."
