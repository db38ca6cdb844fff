"""The guesses that could matter to a contingency, and the ends of their plausible ranges.

The ranges are engineering judgement. docs/risk.md has them as a table.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import listed
from surgewatch.network.devices import CheckValve
from surgewatch.network.model import Model
from surgewatch.network.model_file.pipes import PRESSURE_CLASSES, surge_allowance
from surgewatch.network.scenario import PumpTrip, ValveMove
from surgewatch.network.state import SteadyState
from surgewatch.network.surge_parameters import FULLEST_VESSEL, with_inertias, with_wave_speeds
from surgewatch.network.topology import LinkKind
from surgewatch.network.valve_lift import actual_lift, opening_at_loss, throttling_loss
from surgewatch.network.valve_loss import valve_at
from surgewatch.physics.constants import GRAVITY
from surgewatch.risk.case import Case
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.evidence import Guess
from surgewatch.risk.limits import Verdict
from surgewatch.transient.devices.air_vessel import steady_air

WAVE_SPEED_OF_A_MATERIAL, ANY_WAVE_SPEED = (0.8, 1.2), (250.0, 1450.0)
VALVE_KINDS = ("gate", "butterfly", "ball", "globe")
# A swing check valve lets the flow reverse by this time, in seconds, times its deceleration.
SWING_CHECK = 0.1
SOFT_START = 30.0
QUICK_PILOT = 10.0
HIGH_RATING = 25e5
# A valve begins to make a surge when it has added this much head loss.
TELLING_THROTTLE = 30.0
MOST_NAMED = 5


class Plant(NamedTuple):
    model: Model
    state: SteadyState


Change = Callable[[Plant], Plant]


@dataclass(frozen=True, eq=False)
class Range:
    """Guesses of one kind, which are moved together."""

    key: str
    guesses: tuple[Guess, ...]
    phrase: str
    harsh: tuple[Change | None, ...] = ()
    """Its value in each corner, the most telling first. A short list is repeated, and None is no change."""
    mild: tuple[Change, ...] = ()


def plausible_ranges(case: Case, contingency: Contingency, as_stated: Model) -> list[Range]:
    """`as_stated` is the model before `with_standby_valves`."""
    guessed: dict[str, set[str]] = {}
    for assumption in case.model.assumptions:
        guessed.setdefault(assumption.parameter, set()).update(assumption.elements)
    return [
        *_valves(case, contingency, guessed),
        *_starts(case, contingency),
        *_inertias(case, guessed),
        *_check_valves(case),
        *_vessels(case),
        *_wave_speeds(case, guessed),
        *_pilots(case, as_stated),
        *_ratings(case, guessed),
    ]


def with_standby_valves(model: Model, state: SteadyState) -> Model:
    """A control valve that stands shut is there to open when the pressure falls, so it is taken to."""
    index = model.network.links.index
    standby = {
        name: replace(valve, modulation_time=valve.closing_time)
        for name, valve in model.valves.items()
        if valve.modulation_time is None and state.regulating[index[name]] and not state.is_open[index[name]]
    }
    return replace(model, valves={**model.valves, **standby}) if standby else model


def named_ratings(ratings: Range, case: Case, verdicts: Sequence[Verdict]) -> Range:
    """Of all the pipes whose rating is a guess, those in which these verdicts were reached."""
    guessed = {name for guess in case.model.assumptions if guess.parameter == "max_pressure" for name in guess.elements}
    reached = dict.fromkeys(verdict.upper.place.pipe for verdict in verdicts)
    pipes = [pipe for pipe in reached if pipe in guessed and case.zone[case.model.network.links.index[pipe]]]
    if not pipes:
        return ratings
    return _range("rating", "the rating of", "pipe", pipes, ratings.guesses[0].message)


def _range(
    key: str,
    what: str,
    noun: str,
    names: Sequence[str],
    tried: str,
    harsh: Sequence[Change | None] = (),
    mild: Sequence[Change] = (),
) -> Range:
    phrase = f"{what} {noun}{'s' * (len(names) > 1)} {listed(names, 3)}"
    return Range(key, tuple(Guess(name, key, tried) for name in names[:MOST_NAMED]), phrase, tuple(harsh), tuple(mild))


def _set_valves(values: Mapping[str, Mapping[str, Any]], plant: Plant) -> Plant:
    model, links = plant.model, plant.model.network.links
    changed = {name: replace(valve_at(links, model.valves, links.index[name]), **values[name]) for name in values}
    return plant._replace(model=replace(model, valves={**model.valves, **changed}))


def _valves(case: Case, contingency: Contingency, guessed: Mapping[str, set[str]]) -> Iterator[Range]:
    model, links = case.model, case.model.network.links
    moved = dict.fromkeys(event.valve for event in case.events if isinstance(event, ValveMove) and event.over)

    def unknown(key: str) -> list[str]:
        return [name for name in moved if name in guessed.get(key, ()) or name not in model.valves]

    def setting(names: Sequence[str], key: str, value: Callable[[str], Any]) -> Change:
        return partial(_set_valves, {name: {key: value(name)} for name in names})

    if names := unknown("kind"):
        ranked = {name: _kinds_by_harshness(case, links.index[name]) for name in names}
        worst, second, _, best = (setting(names, "kind", lambda name, n=n: ranked[name][n]) for n in range(4))  # type: ignore[misc]
        tried = "The kind is a guess; it was tried as a gate, butterfly, ball or globe valve."
        yield _range("kind", "the kind of", "valve", names, tried, (worst, worst, second, second), (best,))
    by_interlock = {event.valve for event in case.fired if isinstance(event, ValveMove)}
    if names := [name for name in unknown("closing_time") if name in contingency.elements or name in by_interlock]:
        usual = {name: valve_at(links, model.valves, links.index[name]).closing_time for name in names}
        fast, slow = (setting(names, "closing_time", lambda name, by=by: usual[name] * by) for by in (1 / 3, 3))  # type: ignore[misc]
        tried = "The closing time is a guess; it was tried from a third to three times the estimate."
        yield _range("closing_time", "the closing time of", "valve", names, tried, (fast,), (slow,))
    throttling = [name for name in unknown("kv") if actual_lift(model, case.state, links.index[name]) < 1]
    if throttling:
        large, small = (setting(throttling, "oversize", lambda _, by=by: by) for by in (2.0, 0.5))  # type: ignore[misc]
        tried = "The flow coefficient, which sets the lift, is a guess; it was tried from half to double the usual."
        yield _range("kv", "the Kv of", "valve", throttling, tried, (large,), (small,))


def _kinds_by_harshness(case: Case, link: int) -> list[str]:
    """The less of its stroke a kind has left when it begins to throttle the flow, the harsher it is."""
    model, state, links = case.model, case.state, case.model.network.links
    valve, velocity = valve_at(links, model.valves, link), max(abs(float(state.flow[link] / links.area[link])), 0.01)
    loss = (throttling_loss(model, state, link) or valve.open_loss) + 2 * GRAVITY * TELLING_THROTTLE / velocity**2
    return sorted(VALVE_KINDS, key=lambda kind: opening_at_loss(replace(valve, kind=kind), loss))


def _starts(case: Case, contingency: Contingency) -> Iterator[Range]:
    def soften(plant: Plant) -> Plant:
        soft = {name: replace(plant.model.pumps[name], start_time=SOFT_START) for name in names}
        return plant._replace(model=replace(plant.model, pumps={**plant.model.pumps, **soft}))

    started = contingency.elements if contingency.kind == "start" else ()
    if names := [name for name in started if case.model.pumps[name].start_time is None]:
        tried = f"It is taken to start direct on line; a soft start of {SOFT_START:.0f} s was tried too."
        yield _range("start_time", "the start time of", "pump", names, tried, mild=(soften,))


def _inertias(case: Case, guessed: Mapping[str, set[str]]) -> Iterator[Range]:
    def scale(names: Sequence[str], factor: float, plant: Plant) -> Plant:
        inertias = {name: plant.model.pumps[name].inertia * factor for name in names}
        return plant._replace(model=with_inertias(plant.model, inertias))

    tripped = list(dict.fromkeys(pump for event in case.events if isinstance(event, PumpTrip) for pump in event.pumps))
    estimated = [name for name in tripped if name in guessed.get("inertia", ())]
    # The run-down goes with the inertia times the square of the speed; a fitted inertia has taken up both.
    unfitted = [name for name in tripped if name not in estimated and ("inertia", name) not in case.model.spreads]
    for key, names in (
        ("inertia", estimated),
        ("speed", [name for name in unfitted if name in guessed.get("speed", ())]),
    ):
        if names:
            light, heavy = partial(scale, names, 0.5), partial(scale, names, 2.0)
            tried = f"The {key} is a guess; the run-down was tried from half to double the estimate."
            yield _range(key, f"the {key} of", "pump", names, tried, (light, light, heavy, light), (heavy,))


def _check_valves(case: Case) -> Iterator[Range]:
    def swing(plant: Plant) -> Plant:
        added = {f"of {name}": CheckValve(link=name, reverse_velocity=((1.0, SWING_CHECK),)) for name in names}
        devices = plant.model.devices.model_copy(update={"check_valves": plant.model.devices.check_valves | added})
        return plant._replace(model=replace(plant.model, devices=devices))

    model, links = case.model, case.model.network.links
    has_one = links.kind == LinkKind.CHECK_PIPE
    has_one[[links.index[name] for name, pump in model.pumps.items() if pump.check_valve]] = True
    has_one[[links.index[valve.link] for valve in model.devices.check_valves.values()]] = False
    flowing = np.flatnonzero(has_one & case.zone & (case.state.flow > 0))
    tripped = {pump for event in case.events if isinstance(event, PumpTrip) for pump in event.pumps}
    order = sorted(flowing.tolist(), key=lambda link: (links.ids[link] not in tripped, -case.state.flow[link]))
    if names := [links.ids[link] for link in order]:
        tried = "The type of its check valve is not stated; it was tried from no slam to that of a swing valve."
        yield replace(
            _range("check_valves", "", "", names, tried, (swing,)), phrase=f"the check valve of {listed(names, 3)}"
        )


def _vessels(case: Case) -> Iterator[Range]:
    def scale(factor: float, plant: Plant) -> Plant:
        now = {name: steady_air(plant.model, plant.state, name)[0] for name in names}
        air = {name: min(factor * now[name], max(FULLEST_VESSEL * vessels[name].volume, now[name])) for name in names}
        return plant._replace(state=replace(plant.state, air_volume={**plant.state.air_volume, **air}))

    vessels, index = case.model.devices.air_vessels, case.model.network.nodes.index
    names = [
        name for name in vessels if name not in case.state.air_volume and case.zone_nodes[index[vessels[name].node]]
    ]
    if names:
        less, more = partial(scale, 0.75), partial(scale, 1.25)
        tried = "No tag measures its air; it was tried with a quarter more and a quarter less."
        found = _range("air_volume", "the air in", "vessel", names, tried, (less, more, more, less), (more, less))
        keys = {name: "air_volume" if vessels[name].precharge is None else "precharge" for name in names}
        yield replace(found, guesses=tuple(replace(guess, key=keys[guess.element]) for guess in found.guesses))


def _among(model: Model, names: set[str]) -> Any:
    return np.array([name in names for name in model.network.links.ids])


def _wave_speeds(case: Case, guessed: Mapping[str, set[str]]) -> Iterator[Range]:
    def use(speeds: Floats, plant: Plant) -> Plant:
        return plant._replace(model=with_wave_speeds(plant.model, speeds))

    model, links, own = case.model, case.model.network.links, case.model.pipes.wave_speed
    is_guess = _among(model, guessed.get("wave_speed", set()))
    if not (is_guess & case.zone).any():
        return
    known = np.array(model.pipes.material) != ""
    low, high = (np.where(known, own * WAVE_SPEED_OF_A_MATERIAL[end], ANY_WAVE_SPEED[end]) for end in (0, 1))
    high = np.minimum(high, (model.fluid.bulk_modulus / model.fluid.density) ** 0.5)
    slow = partial(use, np.where(is_guess, np.minimum(low, own), own))
    fast = partial(use, np.where(is_guess, np.maximum(high, own), own))
    in_zone = np.flatnonzero(is_guess & case.zone)
    # The pipes that hold the most momentum say most about the surge.
    by_momentum = in_zone[np.argsort(-np.abs(case.state.flow[in_zone]) * links.length[in_zone], kind="stable")]
    span = "within 20 % of its material's" if known[in_zone].all() else "from 250 to 1,450 m/s"
    tried = f"The wave speed is a guess; it was tried {span}."
    names = [links.ids[link] for link in by_momentum]
    yield _range("wave_speed", "the wave speed of", "pipe", names, tried, (fast, slow), (slow, fast))


def _pilots(case: Case, as_stated: Model) -> Iterator[Range]:
    index = case.model.network.links.index
    moved = {event.valve for event in case.events if isinstance(event, ValveMove)}
    names = [
        name
        for name, valve in as_stated.valves.items()
        if valve.modulation_time is None and case.state.regulating[index[name]] and case.zone[index[name]]
    ]
    names = sorted(
        set(names) - moved, key=lambda name: (case.state.is_open[index[name]], -case.state.flow[index[name]], name)
    )
    if names:
        standby = {name: {"modulation_time": None} for name in names if not case.state.is_open[index[name]]}
        tried = "Its response is not stated; it was tried as following its setting, and as not moving at all."
        # A valve that follows can make a surge worse too: a PSV that shuts after a trip starves the main behind it.
        following = partial(_set_valves, {name: {"modulation_time": QUICK_PILOT} for name in names})
        stuck = partial(_set_valves, standby) if standby else None
        harsh = (stuck, following, following, stuck)
        yield _range("modulation_time", "the response of", "control valve", names, tried, harsh, (following,))


def _ratings(case: Case, guessed: Mapping[str, set[str]]) -> Iterator[Range]:
    def use(limits: Floats, plant: Plant) -> Plant:
        return plant._replace(model=replace(plant.model, pipes=replace(plant.model.pipes, max_pressure=limits)))

    pipes, links = case.model.pipes, case.model.network.links
    is_guess = _among(case.model, guessed.get("max_pressure", set())) & case.zone
    if not is_guess.any():
        return
    allowances = {material: surge_allowance(material) for material in set(pipes.material)}
    allowance = np.array([allowances[material] for material in pipes.material])
    next_class = np.searchsorted(PRESSURE_CLASSES[:-1], np.nan_to_num(pipes.max_pressure / allowance) * 1.01)
    stronger = np.fmax(np.maximum(PRESSURE_CLASSES[next_class], HIGH_RATING) * allowance, pipes.max_pressure)
    proven = np.where(is_guess, pipes.proven_pressure, pipes.max_pressure)
    harsh = (partial(use, proven),) if (proven < pipes.max_pressure).any() else ()
    mild = (partial(use, np.where(is_guess, stronger, pipes.max_pressure)),)
    tried = "The rating is a guess; only 10 bar, or the highest static or steady pressure, is proven."
    names = [links.ids[link] for link in np.flatnonzero(is_guess)]
    yield _range("rating", "the rating of", "pipe", names, tried, harsh, mild)
