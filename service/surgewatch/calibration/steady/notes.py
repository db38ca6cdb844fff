"""What a steady calibration tells people: faults to go and look at, and the limits of what it could see."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.steady.analysis import Analysis
from surgewatch.calibration.steady.cases import Case, metered, tags_of
from surgewatch.calibration.steady.fault_scan import Finding
from surgewatch.calibration.steady.signatures import LOSSES
from surgewatch.calibration.steady.wrong_units import WrongScale
from surgewatch.core.formatting import figures, listed, some_of
from surgewatch.estimation.instruments import Role
from surgewatch.estimation.observer import Observer
from surgewatch.network.model import Model
from surgewatch.network.supply_values import supply_value

_THROTTLED = 50.0  # times the model's loss coefficient plus one
_SLIGHT_CHANGE = 0.3  # m
_LARGE_HEAD, _LARGE_FLOW = 2.0, 0.2  # m; share


def faults(observer: Observer, model: Model, analysis: Analysis) -> Iterator[str]:
    """Once in force these raise no alert any more, yet somebody should go and look. `model` is the uncalibrated one."""
    yield from (_wrong_scale(observer, wrong) for wrong in analysis.wrong)
    dated = set()
    for finding in (*analysis.findings, *analysis.later):
        cause, lasts = finding.fault.cause, finding.fault.lasts
        if cause in ("leak", "draw") or (not lasts and _is_notable(finding)):
            dated.add((cause, finding.fault.element))
            text = _finding(observer, finding) + _spell(observer, finding)
            if finding.rival and (finding.rival.fault.cause == "demand" or _is_notable(finding.rival)):
                text += f"; the readings fit as well if {_finding(observer, finding.rival)}"
            if finding in analysis.later:
                text += "; that is after the fitted period, so the model does not have it"
            yield text + ("; it was left out" if cause == "meter" and finding not in analysis.later else "")
    for parameter in analysis.parameters:
        if (parameter.kind, parameter.elements[0]) not in dated:
            yield from _far_off(model, parameter)


def _is_notable(change: Finding) -> bool:
    """Demand comes and goes, and sensors wander a little."""
    if change.fault.cause in LOSSES:
        return change.size > _THROTTLED
    if change.fault.cause in ("sensor_offset", "reservoir_head", "pressure_setting"):
        return abs(change.size) > _SLIGHT_CHANGE
    return change.fault.cause != "demand"


def _wrong_scale(observer: Observer, wrong: WrongScale) -> str:
    size = abs(wrong.ratio)
    witnesses = "the model and the other sensors give" if wrong.proven else "the .inp's demands give"
    if wrong.ratio < 0 and 0.5 < size < 2:
        text = f"{wrong.tag} counts against the direction of its link; if so, give its tag scale = -1"
    else:
        amount = f"{figures(size)} times" if size > 1 else f"1/{figures(1 / size)} of"
        text = f"{wrong.tag} reads {amount} what {witnesses}{', and backwards' * (wrong.ratio < 0)}"
        stated = observer.site.tags[wrong.tag].unit
        text += f", as if it were in {wrong.unit} and not {stated}" if wrong.unit else "; check its unit and scale"
    doubt = "" if wrong.proven else "; the pressures cannot tell whether it or those demands are wrong"
    return f"{text}{doubt}; it was left out"


def _finding(observer: Observer, finding: Finding) -> str:
    cause, name, size = finding.fault.cause, finding.fault.element, finding.size
    places, higher = listed(finding.places, 5).replace(" and ", " or "), "higher" if size > 0 else "lower"
    if cause == "leak":
        return f"about {_litres(size)} may leak near {places}"
    if cause == "draw":
        flow = _litres(size * observer.zones.mean_demand[observer.zones.names.index(name)])
        return f"the zone of {name} draws {flow} more at all hours, through a leak or a use that the model lacks"
    if cause in LOSSES:
        return f"a valve may be shut or throttled at {places}"
    subject, amount = {
        "sensor_offset": (f"{name} reads", f"{abs(size):.1f} m"),
        "reservoir_head": (f"{name} stands", f"{abs(size):.1f} m"),
        "pressure_setting": (f"{name} is set", f"{abs(size):.1f} m"),
        "flow_setting": (f"{name} is set", _litres(abs(size))),
        "meter": (f"{name} reads", f"{abs(size):.0%}"),
        "demand": (f"demand in the zone of {name} is", f"{abs(size):.0%}"),
    }[cause]
    return f"{subject} {amount} {higher}"


def _litres(flow: float) -> str:
    return f"{figures(float(f'{flow * 1000:.2g}'))} l/s"


def _spell(observer: Observer, finding: Finding) -> str:
    def about(time: datetime) -> str:
        return f"about {time.astimezone(observer.site.zone):%Y-%m-%d %H:%M}"

    start, end = finding.fault.start, finding.fault.end
    if end:
        return f", from {about(start) if start else 'the start of the record'} until {about(end)}"
    return f", since {about(start)}" if start else ""


def _far_off(model: Model, parameter: Parameter) -> Iterator[str]:
    name, value = parameter.elements[0], parameter.value
    own = supply_value(model, parameter.kind, name) or 0.0
    match parameter.kind:
        case "valve_loss" | "pipe_loss":
            if value > _THROTTLED * (1 + (model.valves[name].open_loss if parameter.kind == "valve_loss" else 0.0)):
                yield f"a valve may be shut or throttled at {name}, or in line with it"
        case "sensor_offset" if abs(value) > _LARGE_HEAD:
            yield (
                f"{name} is taken to read {abs(value):.1f} m too {'high' if value > 0 else 'low'}; "
                "check its zero and its elevation, for if it is right, the model's pressure there is wrong"
            )
        case "reservoir_head" if abs(value - own) > _LARGE_HEAD:
            yield (
                f"{name} is taken to stand at {value:.1f} m, where the .inp has {own:.1f} m; "
                "check its level, and that the sensors' elevations have the same datum"
            )
        case "pressure_setting" if abs(value - own) > _LARGE_HEAD:
            yield f"{name} is taken to hold {value:.1f} m of pressure, where the .inp has {own:.1f} m"
        case "flow_setting" if abs(value - own) > _LARGE_FLOW * own:
            yield f"{name} is taken to pass {figures(value * 1000)} l/s, where the .inp has {figures(own * 1000)} l/s"


def caveats(observer: Observer, cases: Sequence[Case], analysis: Analysis) -> Iterator[str]:
    for finding in sorted(analysis.suspicions, key=lambda finding: -finding.gain)[:1]:
        yield f"{_finding(observer, finding)}, but the readings do not prove it; the night flow there would tell"
    nodes, heard = observer.model.network.nodes, {tag for case in cases for tag in case.readings}
    if len(observer.zones) and not (heard - analysis.left_out).intersection(tags_of(observer, Role.FLOW)):
        yield "no flow is metered, so an error in the .inp's demands cannot be told from one in roughness"
    known = {name for case in cases for name in (*case.conditions.levels, *case.conditions.heads)}
    if unknown := [nodes.ids[node] for node in np.flatnonzero(nodes.kind > 0) if nodes.ids[node] not in known]:
        yield f"the water level of {some_of(unknown)} is not recorded"
    if pumps := observer.boundaries.untagged_pumps:
        yield f"no tag tells when {some_of(pumps)} ran"
    users = {user for case in cases for user in metered(case)}
    heard |= {tag for tag in tags_of(observer, Role.DEMAND) if observer.instruments[tag].element in users}
    fitted = tags_of(observer, Role.HEAD, Role.FLOW, Role.DEMAND)
    if silent := [tag for tag in fitted if tag not in heard and tag not in analysis.left_out]:
        yield f"{some_of(silent)} had no usable readings in the fit period"
