"""What could go wrong besides the contingencies of normal operation. None of it counts towards the live status."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import figures
from surgewatch.errors import SurgewatchError
from surgewatch.network.devices import Bypass, DeviceSettings, Flywheel, NodeDevice
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.model import Model, Valve
from surgewatch.network.plausibility import impossible_nodes
from surgewatch.network.scenario import Burst, DemandChange, Event, Scenario, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.network.valve_lift import throttling_loss
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.risk.closures import shares_per_flow
from surgewatch.risk.contingencies import Contingency
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.survey import Outcome
from surgewatch.transient.devices.control_valve import LEAST_OPEN_LOSS
from surgewatch.transient.setup.timing import event_zone

Kind = Literal["device_out", "prv_open", "prv_shut", "large_user", "hydrant", "burst"]

# These figures are engineering judgement. Times are in seconds.
PRV_FAILS_IN, USER_SHUTS_IN, HYDRANT_SHUTS_IN, BURST_OPENS_IN = 2.0, 2.0, 3.0, 0.1
# A thousand litres a minute, from a main of at least this bore, that keeps at least this pressure.
HYDRANT_FLOW, LEAST_HYDRANT_BORE, LEAST_HYDRANT_PRESSURE = 1 / 60, 0.095, 1.4e5
# A system with fewer demands is no distribution network, and has no hydrants.
FEWEST_DEMANDS = 5
MOST_HYDRANT_TRIALS = 12
# The hole, as a share of the main's bore.
BURST_SIZE = 0.5


@dataclass(frozen=True, eq=False)
class Trial:
    model: Model
    operating: OperatingState
    contingency: Contingency


@dataclass(frozen=True, eq=False)
class FailureCase:
    kind: Kind
    element: str
    title: str
    trials: tuple[Trial, ...]
    """The worst of them counts."""

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.element}"


def devices_out(model: Model, outcomes: Sequence[Outcome], besides: Collection[str] = ()) -> Iterator[FailureCase]:
    """Each protective device, in the power failure and in the first of each other kind of event that reaches it."""
    for _, name, device in model.devices.named():
        if not device.protects_as or name in besides:
            continue
        watching = [other for other, interlock in model.devices.interlocks.items() if interlock.at == name]
        without = replace(model, devices=model.devices.without([name, *watching]))
        chosen: dict[str, Outcome] = {}
        for outcome in outcomes:
            contingency = outcome.assessment.contingency
            sort = contingency.name if contingency.name == "trip:all" else contingency.kind
            if sort not in chosen and _reaches(model, outcome, device):
                chosen[sort] = outcome
        trials = [
            Trial(without, _without_air(own.operating, name), own.assessment.contingency) for own in chosen.values()
        ]
        distinct = {(trial.operating.description, trial.contingency.scenario): trial for trial in reversed(trials)}
        if distinct:
            title = f"{device.protects_as.capitalize()} {name} out of service"
            yield FailureCase("device_out", name, title, tuple(distinct.values()))


def _reaches(model: Model, outcome: Outcome, device: DeviceSettings) -> bool:
    network, links = model.network, model.network.links
    zone = event_zone(model, outcome.operating.state, outcome.assessment.contingency.scenario.events)
    if isinstance(device, NodeDevice):
        node = network.nodes.index[device.node]
        return bool((zone & ((links.start == node) | (links.end == node))).any())
    return bool(zone[links.index[device.pump]]) if isinstance(device, Bypass | Flywheel) else True


def _without_air(operating: OperatingState, vessel: str) -> OperatingState:
    air = {name: volume for name, volume in operating.state.air_volume.items() if name != vessel}
    return replace(operating, state=replace(operating.state, air_volume=air))


def _case(kind: Kind, element: str, title: str, model: Model, operating: OperatingState, event: Event) -> FailureCase:
    contingency = Contingency(f"{kind}:{element}", "scenario", title, Scenario(events=(event,)))
    return FailureCase(kind, element, title, (Trial(model, operating, contingency),))


def _prvs(model: Model, states: Sequence[OperatingState]) -> Iterator[tuple[int, list[OperatingState]]]:
    """Each with the states in which it is in service."""
    for link in np.flatnonzero(model.network.links.kind == LinkKind.PRV).tolist():
        upstream = model.network.links.start[link]
        serving = [own for own in states if own.state.regulating[link] and not own.state.cut_off[upstream]]
        if serving:
            yield link, serving


def prvs_failing_shut(model: Model, states: Sequence[OperatingState]) -> list[FailureCase]:
    """Each at its highest flow, the fastest first."""
    links, found = model.network.links, []
    for link, serving in _prvs(model, states):
        name, busiest = links.ids[link], max(serving, key=lambda operating: operating.state.flow[link])
        if (velocity := float(busiest.state.flow[link] / links.area[link])) > 0:
            title = f"PRV {name} failing shut in {figures(PRV_FAILS_IN)} s"
            move = ValveMove(valve=name, to=0.0, over=PRV_FAILS_IN)
            found.append((-velocity, name, _case("prv_shut", name, title, model, busiest, move)))
    return [case for *_, case in sorted(found)]


def prvs_failing_open(model: Model, states: Sequence[OperatingState]) -> list[FailureCase]:
    """Each where it holds back most head, the most first."""
    links, found = model.network.links, []
    for link, serving in _prvs(model, states):
        drops = [float(own.state.head[links.start[link]] - own.state.head[links.end[link]]) for own in serving]
        name, highest = links.ids[link], serving[int(np.argmax(drops))]
        # To the solver, a valve that throttles is fully open where it stands. So a plain valve, partly shut, stands in.
        own = model.valves[name]
        plain = Valve("linear", own.closing_time, max(own.open_loss, LEAST_OPEN_LOSS))
        loss = throttling_loss(model, highest.state, link) or np.inf
        if max(drops) < 1.0 or loss <= plain.open_loss:
            continue
        opening, regulating = highest.state.opening.copy(), highest.state.regulating.copy()
        opening[link], regulating[link] = np.sqrt(plain.open_loss / loss), False
        stuck = replace(highest, state=replace(highest.state, opening=opening, regulating=regulating))
        guesses = tuple(
            replace(guess, elements=tuple(element for element in guess.elements if element != name))
            if guess.parameter in ("kind", "kv")
            else guess
            for guess in model.assumptions
        )
        varied = replace(model, valves={**model.valves, name: plain}, assumptions=guesses)
        title, move = (
            f"PRV {name} failing open in {figures(PRV_FAILS_IN)} s",
            ValveMove(valve=name, to=1, over=PRV_FAILS_IN),
        )
        found.append((-max(drops), name, _case("prv_open", name, title, varied, stuck, move)))
    return [case for *_, case in sorted(found)]


def large_users(model: Model, states: Sequence[OperatingState]) -> Iterator[FailureCase]:
    """The largest demand, and the one whose Joukowsky surge would use most of the room to a limit."""
    demands = np.array([operating.state.demand for operating in states])
    peaks = demands.max(axis=0)
    if peaks.max(initial=0.0) <= 0:
        return
    shares = shares_per_flow(model, _peak(states).state) * peaks
    for node in dict.fromkeys([int(shares.argmax()), int(peaks.argmax())]):
        if peaks[node] > 0:
            name = model.network.nodes.ids[node]
            title = f"The user at node {name} shutting off in {figures(USER_SHUTS_IN)} s"
            change = DemandChange(node=name, to=0.0, over=USER_SHUTS_IN)
            yield _case("large_user", name, title, model, states[int(demands[:, node].argmax())], change)


def hydrants(model: Model, states: Sequence[OperatingState]) -> Iterator[FailureCase]:
    """Where Joukowsky's surge would use most of the room, among the places that can feed a hydrant."""
    operating, nodes, weight = _peak(states), model.network.nodes, model.fluid.specific_weight
    state = operating.state
    if np.count_nonzero(state.demand > 0) < FEWEST_DEMANDS:
        return
    fit = (state.demand > 0) & (_widest_pipe(model) >= LEAST_HYDRANT_BORE)
    fit &= (state.head - nodes.elevation) * weight > 2 * LEAST_HYDRANT_PRESSURE
    order = np.flatnonzero(fit)[np.argsort(-shares_per_flow(model, state)[fit], kind="stable")]
    if not len(order):
        return
    # The first are often all in one weak corner, so the later trials reach further down the list.
    trials = np.unique(np.geomspace(1, len(order), MOST_HYDRANT_TRIALS).astype(int)) - 1
    with Hydraulics(model) as hydraulics:
        for node in order[trials].tolist():
            demands = state.demand.copy()
            demands[node] += HYDRANT_FLOW
            try:
                drawing = with_air_kept(model, state, hydraulics.solve(replace(state.conditions, demands=demands)))
            except SurgewatchError:
                continue
            pressure = (drawing.head[node] - nodes.elevation[node]) * weight
            if pressure >= LEAST_HYDRANT_PRESSURE and not _newly_impossible(model, state, drawing):
                name = nodes.ids[node]
                title = f"A hydrant at node {name} shutting in {figures(HYDRANT_SHUTS_IN)} s"
                change = DemandChange(node=name, to=float(state.demand[node]), over=HYDRANT_SHUTS_IN)
                yield _case("hydrant", name, title, model, replace(operating, state=drawing), change)
                return


def bursts(model: Model, states: Sequence[OperatingState]) -> Iterator[FailureCase]:
    """Where the hole would let out most water."""
    operating, nodes = _peak(states), model.network.nodes
    bore, depth = _widest_pipe(model), np.maximum(operating.state.head - nodes.elevation, 0.0)
    outflow = bore**2 * np.sqrt(depth) * ((nodes.kind == NodeKind.JUNCTION) & ~operating.state.cut_off)
    if outflow.max(initial=0.0) > 0:
        node = int(outflow.argmax())
        name, hole = nodes.ids[node], BURST_SIZE * float(bore[node])
        burst = Burst(node=name, diameter=hole, over=BURST_OPENS_IN)
        yield _case("burst", name, f"A burst of {hole * 1000:.0f} mm at node {name}", model, operating, burst)


def _peak(states: Sequence[OperatingState]) -> OperatingState:
    """That with the most demand, or with none the most flow."""
    return max(
        states, key=lambda own: (round(np.maximum(own.state.demand, 0.0).sum(), 6), np.abs(own.state.flow).sum())
    )


def _widest_pipe(model: Model) -> Floats:
    """The bore at each node. A connection of a few metres is often drawn with a bore that no pipe has."""
    links, bore = model.network.links, np.zeros(len(model.network.nodes))
    mains = links.is_pipe & (links.length > 10 * links.diameter)
    for ends in (links.start, links.end):
        np.maximum.at(bore, ends[mains], links.diameter[mains])
    return bore


def _newly_impossible(model: Model, before: SteadyState, after: SteadyState) -> bool:
    return not set(impossible_nodes(model, after)) <= set(impossible_nodes(model, before))
