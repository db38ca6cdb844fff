"""A study's map, and the profiles and traces of its worst cases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surgewatch.core.display import Display, Place
from surgewatch.errors import SurgewatchError
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import NodeKind
from surgewatch.reports.document import ALARM, INK, embed, new_figure
from surgewatch.reports.network_map import CALM, CAUTION, Mark, PipeClass, network_map
from surgewatch.reports.profile_figure import Overlay, profile_figure
from surgewatch.reports.study.basis import device_place
from surgewatch.risk.assessment import TRACE_BINS, Assessment, peaks_and_troughs
from surgewatch.risk.case import Case
from surgewatch.risk.guesses import with_standby_valves
from surgewatch.risk.profile import profile_along, telling_route
from surgewatch.risk.resolution import resolved_run
from surgewatch.study.study import Study
from surgewatch.study.survey import Outcome
from surgewatch.transient.result import Result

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
    proposed = study.protection.design.measures if study.protection else ()
    for measure in (measure for measure in proposed if measure.table not in ("valves", "pumps")):
        along = 0.5 if {"pump", "link"} & measure.values.keys() or measure.element not in nodes.index else None
        marks.append(Mark(measure.element, f"{measure.name} (new)", "device", along))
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
    if assessment.verdict is None:
        return None
    route = telling_route(model, state, assessment.contingency.scenario, assessment.verdict)
    node = _nearest_junction(model, assessment.verdict.telling.place)
    if (before := _repeat(model, state, assessment, node)) is None:
        return None
    profile, overlay, results = profile_along(model, state, before, route), Overlay(), [before]
    if after and (protected := _repeat(after[0], state, after[1], node)):
        overlay = Overlay(other=profile, other_label="Without protection")
        profile, results = profile_along(after[0], state, protected, route), [before, protected]
    trace = _trace(model, node, results, display) if node else None
    return Drawing(profile_figure(profile, display, overlay, height=2.9), trace, node)


def _nearest_junction(model: Model, place: Place) -> str | None:
    nodes, links = model.network.nodes, model.network.links
    link = links.index[place.pipe]
    ends = (links.start[link], links.end[link])[:: 1 if 2 * place.chainage < links.length[link] else -1]
    return next((nodes.ids[node] for node in ends if nodes.kind[node] == NodeKind.JUNCTION), None)


def _repeat(model: Model, state: SteadyState, assessment: Assessment, node: str | None) -> Result | None:
    """An assessment keeps no envelope, so its run is repeated on its own grid."""
    if assessment.time_step is None:
        return None
    try:
        case = Case.of(with_standby_valves(model, state), state, assessment.contingency.scenario)
        result = resolved_run(case, assessment.time_step, record=[node] if node else [], halve=False).course.result
    except SurgewatchError:
        return None
    return result if result.trustworthy else None


def _trace(model: Model, node: str, results: Sequence[Result], display: Display) -> str:
    """Of one run, or of those without and with protection."""
    elevation = model.network.nodes.elevation[model.network.nodes.index[node]]
    figure, (axes,) = new_figure(1.4)
    for result, colour in zip(results, (BEFORE, INK)[-len(results) :], strict=True):
        kept = peaks_and_troughs(result.traces.head[node], TRACE_BINS)
        pressure = (result.traces.head[node][kept] - elevation) * display.pressure_value(model.fluid.specific_weight)
        axes.plot(result.traces.time[kept], pressure, color=colour, linewidth=1.0)
    axes.set(xlabel="Time (s)", ylabel=f"Pressure ({display.pressure_unit})")
    axes.margins(x=0)
    if len(results) > 1:
        axes.legend(["Without protection", "With the design"], loc="upper right", fontsize=7.5)
    return embed(figure)
