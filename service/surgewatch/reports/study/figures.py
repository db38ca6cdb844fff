"""A study's map, and the profiles and traces of its worst cases."""

from dataclasses import dataclass

import numpy as np

from surgewatch.core.display import Display
from surgewatch.errors import SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.reports.document import ALARM, INK, embed, new_figure
from surgewatch.reports.network_map import CALM, CAUTION, Mark, PipeClass, network_map
from surgewatch.reports.profile_figure import Overlay, profile_figure
from surgewatch.reports.study.basis import device_place
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.case import Case
from surgewatch.risk.guesses import with_standby_valves
from surgewatch.risk.profile import Profile, profile_along, telling_route
from surgewatch.risk.resolution import resolved_run
from surgewatch.study.study import Study
from surgewatch.study.survey import Outcome
from surgewatch.transient.routes import Route

BOTH_LIMITS, BEFORE = "#5c1a66", "#8a6bb0"
MOST_NAMED_NODES = 12


@dataclass(frozen=True)
class Drawing:
    profile: str
    trace: str | None
    trace_node: str | None


def risk_map(study: Study) -> str:
    """Each pipe by the worst that any run did to it."""
    network, links = study.model.network, study.model.network.links
    upper, lower = np.full((2, len(links)), np.nan)
    for risk in study.survey.risks.values():
        for verdict in filter(None, (outcome.assessment.verdict for outcome in risk.outcomes)):
            upper, lower = np.fmin(upper, verdict.upper_margins), np.fmin(lower, verdict.lower_margins)
    classes = [
        PipeClass("within the limits", CALM, (upper >= 0) & (lower >= 0), 1.8),
        PipeClass("below the lower limit", CAUTION, (upper >= 0) & (lower < 0), 2.6),
        PipeClass("above the upper limit", ALARM, (upper < 0) & (lower >= 0), 3.2),
        PipeClass("past both", BOTH_LIMITS, (upper < 0) & (lower < 0), 3.6),
    ]
    return network_map(network, classes, _marks(study), rest="not judged", tallest=5.2)


def _marks(study: Study) -> list[Mark]:
    model, nodes, links = study.model, study.model.network.nodes, study.model.network.links
    numbers: dict[tuple[str, float | None], list[str]] = {}
    for entry in study.register:
        if (verdict := entry.worst.worst.assessment.verdict) and entry.severity == "critical":
            place = verdict.telling.place
            along = None if place.node else round(place.chainage / links.length[links.index[place.pipe]], 1)
            numbers.setdefault((place.node or place.pipe, along), []).append(str(entry.number))
    marks = [Mark(element, f"Risk {', '.join(own)}", "place", along) for (element, along), own in numbers.items()]
    for _, name, device in model.devices.named():
        if device.protects_as and (at := device_place(device)) and (at in nodes.index or at in links.index):
            marks.append(Mark(at, name, "device", None if at in nodes.index else 0.5))
    stations = {pump.station: name for name, pump in reversed(list(model.pumps.items()))}
    marks += [Mark(pump, station, along=0.5) for station, pump in stations.items()]
    named = range(len(nodes)) if len(nodes) <= MOST_NAMED_NODES else np.flatnonzero(nodes.kind).tolist()
    marks += [Mark(nodes.ids[node], nodes.ids[node]) for node in named] * (len(named) <= MOST_NAMED_NODES)
    valves = np.flatnonzero(links.is_valve).tolist()
    return marks + [Mark(links.ids[link], links.ids[link], along=0.5) for link in valves] * (
        len(valves) <= MOST_NAMED_NODES
    )


def draw(
    model: Model, outcome: Outcome, display: Display, after: tuple[Model, Assessment] | None = None
) -> Drawing | None:
    """With the protected model and its assessment, that is drawn in full and the outcome as it was for comparison."""
    state, assessment = outcome.operating.state, outcome.assessment
    route = telling_route(model, state, assessment.contingency.scenario, assessment.verdict)
    if (before := _profile(model, state, assessment, route)) is None:
        return None
    protected = _profile(after[0], state, after[1], route) if after else None
    if after is None or protected is None:
        return Drawing(profile_figure(before, display, height=3.0), *_trace(assessment, None, display))
    overlay = Overlay(other=before, other_label="Without protection")
    return Drawing(profile_figure(protected, display, overlay, height=3.0), *_trace(assessment, after[1], display))


def _profile(model: Model, state: SteadyState, assessment: Assessment, route: Route) -> Profile | None:
    """An assessment keeps no envelope, so its run is repeated on its own grid."""
    if assessment.verdict is None or assessment.time_step is None:
        return None
    try:
        case = Case.of(with_standby_valves(model, state), state, assessment.contingency.scenario)
        result = resolved_run(case, assessment.time_step, halve=False).course.result
    except SurgewatchError:
        return None
    profile = profile_along(model, state, result, route)
    return profile if len(profile.points) > 1 else None


def _trace(before: Assessment, after: Assessment | None, display: Display) -> tuple[str | None, str | None]:
    traces = [(before.trace, "without protection" if after else "", BEFORE if after else INK)]
    traces += [(after.trace, "with protection", INK)] if after else []
    shown = [(trace, label, colour) for trace, label, colour in traces if trace]
    if not shown:
        return None, None
    figure, (axes,) = new_figure(1.6)
    for trace, label, colour in shown:
        pressure = trace.pressure * display.pressure_value(1.0)
        axes.plot(trace.time, pressure, color=colour, linewidth=1.0, label=f"Node {trace.node} {label}")
    axes.set(xlabel="Time (s)", ylabel=f"Pressure ({display.pressure_unit})")
    axes.margins(x=0)
    if after:
        figure.legend(loc="outside upper right", ncols=2, frameon=False, fontsize=7.5)
    return embed(figure), " and ".join(dict.fromkeys(trace.node for trace, _, _ in shown))
