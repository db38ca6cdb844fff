"""The air that a vessel needs, and the protection that a system lacks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from surgewatch.core.formatting import listed
from surgewatch.network.devices import AirVessel, CheckValve, ReliefValve
from surgewatch.network.scenario import Event, PumpTrip
from surgewatch.network.topology import NodeKind
from surgewatch.risk.advice import sizing
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.ladder import DeadEnds
from surgewatch.risk.advice.levers import LEAST_FILLING
from surgewatch.risk.advice.trials import Remedy, Trials, remedy
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.limits import Verdict
from surgewatch.transient.devices.air_vessel import steady_air
from surgewatch.transient.routes import Ways
from surgewatch.transient.setup.timing import event_nodes

# Air volumes, as shares of the vessel, among which one that is safe is sought first.
FILLINGS = (0.8, 0.65, 0.5, 0.4, 0.3, 0.2, 0.12, 0.06)
# Nobody can set the air more finely than this share.
SAME_AIR = 0.05
# A new vessel has this share of air, and a throttle on inflow only, of this loss coefficient on the main's bore.
NEW_FILLING = 0.35
NEW_INFLOW_LOSS = 100.0
LARGEST_VESSEL = 500.0
RELIEF_SETTING = 0.5
NEW = "(new)"


def least_air(trials: Trials, vessel: str, events: Sequence[Event]) -> Remedy:
    """Too much air is unsafe as well, since the vessel then drains; the search stays below the most that is safe."""
    volume, now = trials.model.devices.air_vessels[vessel].volume, steady_air(trials.model, trials.state, vessel)[0]

    def trial(trials: Trials, air: float) -> Assessment:
        return _with_air(trials, vessel, air).attempt(events)

    most = next((share * volume for share in FILLINGS if trial(trials, share * volume).is_safe), None)
    found = trials.least(trial, LEAST_FILLING * volume, most, most) if most else None
    if found is None or most is None:
        return remedy("least_air", vessel, "m3", None, f"No amount of air in vessel {vessel} makes it safe.")
    action, air = None, found.recommended
    if now > air and not (present := trial(trials, now)).is_safe:
        if not any(finding.kind == "vessel_drains" for finding in present.findings):
            # Less air would only soften a slam by chance, and every other surge would be worse for it.
            return remedy("least_air", vessel, "m3", None, f"Vessel {vessel} has air enough; the cause lies elsewhere.")
        sentence = f"Let air out of vessel {vessel}, from {now:.2g} m³ to {most:.2g} m³ or less: it drains otherwise."
        air = float(f"{most:.2g}")
    elif not air:
        sentence = f"It is safe with any amount of air up to {most:.2g} m³ in vessel {vessel}."
    elif now * (1 + SAME_AIR) < air:
        action = f"recharge vessel {vessel} to {air:g} m³ of air"
        sentence = f"Vessel {vessel} holds {now:.2g} m³ and needs {air:g} m³; the bare limit is {found.bare:.2g} m³."
    else:
        sentence = f"Vessel {vessel} has air enough: {now:.2g} m³, where the bare limit is {found.bare:.2g} m³."
        sentence += f" Keep it above {air:g} m³." if now > air * (1 + SAME_AIR) else " Do not let it lose any."
        air = 0.0
    change = Change(air_volumes={vessel: air}) if air else None
    return replace(remedy("least_air", vessel, "m3", found, sentence), action=action, change=change)


def new_protection(trials: Trials, assessment: Assessment) -> Iterator[Remedy]:
    """Sized at the operated element's end that is nearest to the worst place."""
    verdict, events = assessment.verdict, assessment.contingency.scenario.events
    drains = any(finding.kind == "vessel_drains" for finding in assessment.findings)
    if verdict is None or not events or not (verdict.margin < 0 or drains):
        return
    if nozzles := faster_check_valves(trials, assessment):
        yield nozzles
        return
    network, links = trials.model.network, trials.model.network.links
    pipe = links.index[verdict.worst.place.pipe]
    pumps = [pump for event in events if isinstance(event, PumpTrip) for pump in event.pumps if trials.speed(pump)]
    candidates = [int(links.end[links.index[pump]]) for pump in pumps]
    candidates = candidates or [node for event in events for node in event_nodes(trials.model, event)]
    cost = links.length + ~links.is_pipe * 1.0
    distance = Ways(network, cost, trials.state.is_open, [int(links.start[pipe]), int(links.end[pipe])]).cost
    node = min(candidates, key=distance.__getitem__)
    if (
        verdict.worst.side == "upper"
        and not pumps
        and (relief := new_relief_valve(trials, node, events, verdict)).helps
    ):
        yield relief
    else:
        yield new_vessel(trials, node, assessment)


def _with_devices(trials: Trials, **tables: object) -> Trials:
    return replace(trials, model=replace(trials.model, devices=trials.model.devices.model_copy(update=tables)))


def _with_air(trials: Trials, vessel: str, air: float) -> Trials:
    return trials.changed(Change(air_volumes={vessel: air}))


def faster_check_valves(trials: Trials, assessment: Assessment) -> Remedy | None:
    """Where valves slam, and nozzle valves in their place would keep the limits."""
    valves = trials.model.devices.check_valves
    slamming = [finding.subject for finding in assessment.findings if finding.kind == "check_valve_slam"]
    nozzles = {
        name: CheckValve(link=valves[name].link, diameter=valves[name].diameter, kind="nozzle") for name in slamming
    }
    events = assessment.contingency.scenario.events
    if not nozzles or not _with_devices(trials, check_valves=valves | nozzles).attempt(events).is_safe:
        return None
    sentence = f"The slam is the cause: a nozzle check valve in place of {listed(slamming)} would make it safe."
    return Remedy("check_valve", ", ".join(slamming), sentence)


def without_vessels(trials: Trials, vessels: Sequence[str]) -> Trials:
    kept = {name: vessel for name, vessel in trials.model.devices.air_vessels.items() if name not in vessels}
    return _with_devices(trials, air_vessels=kept)


def _widest_pipe(trials: Trials, node: int) -> float:
    links = trials.model.network.links
    return float(links.diameter[(links.start == node) | (links.end == node)].max() or links.diameter.max())


def new_vessel(trials: Trials, node: int, assessment: Assessment) -> Remedy:
    nodes, events, verdict = trials.model.network.nodes, assessment.contingency.scenario.events, assessment.verdict
    assert verdict is not None
    name, bore = nodes.ids[node], _widest_pipe(trials, node)

    def trial(trials: Trials, volume: float, duration: float | None = None) -> Assessment:
        air = NEW_FILLING * volume
        vessel = AirVessel(
            node=name, volume=volume, air_volume=air, connection_diameter=bore, inflow_loss=NEW_INFLOW_LOSS
        )
        varied = _with_devices(trials, air_vessels={**trials.model.devices.air_vessels, NEW: vessel})
        return _with_air(varied, NEW, air).attempt(events, duration=duration)

    # The largest vessel swings for an hour, but what it cannot mend shows in the first waves.
    dead_ends = sizing.dead_ends(cache(lambda: trial(trials, LARGEST_VESSEL, assessment.duration)))

    possible = nodes.kind[node] == NodeKind.JUNCTION and trials.state.head[node] > nodes.elevation[node]
    start = sizing.air_for(trials, node, events) / NEW_FILLING if possible else 0.0
    found = trials.least(trial, 0.01, start, LARGEST_VESSEL, dead_ends) if possible else None
    if found is None:
        cure = "an air valve or a one-way tank" if verdict.worst.side == "lower" else "a relief valve or stronger pipe"
        sentence = (
            f"No air vessel at {name} would be enough alone; {trials.display.place(verdict.worst.place)} needs {cure}."
        )
    else:
        sentence = (
            f"An air vessel of {found.recommended or 0.01:g} m³ at {name}, {NEW_FILLING:.0%} air and "
            "throttled on inflow, would make it safe."
        )
    return remedy("vessel_size", name, "m3", found, sentence)


def new_relief_valve(trials: Trials, node: int, events: Sequence[Event], verdict: Verdict) -> Remedy:
    nodes = trials.model.network.nodes
    name, bore = nodes.ids[node], _widest_pipe(trials, node)
    steady = float(trials.state.head[node] - nodes.elevation[node]) * trials.model.fluid.specific_weight
    setting = steady + RELIEF_SETTING * (verdict.upper.limit - steady)

    def trial(trials: Trials, diameter: float) -> Assessment:
        valve = ReliefValve(node=name, set_pressure=setting, diameter=diameter)
        return _with_devices(trials, relief_valves={**trials.model.devices.relief_valves, NEW: valve}).attempt(events)

    possible = nodes.kind[node] == NodeKind.JUNCTION and setting > max(steady, 0)
    found = trials.least(trial, 0.01, bore / 4, bore, DeadEnds()) if possible else None
    if found is None:
        sentence = f"A relief valve at {name} would not be enough."
    else:
        size, pressure = (found.recommended or 0.01) * 1000, trials.display.pressure(setting)
        sentence = f"A relief valve of {size:.0f} mm at {name}, set at {pressure}, would make it safe."
    return remedy("relief_valve_size", name, "m", found, sentence)
