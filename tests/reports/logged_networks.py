"""Seeded networks with three loggers, whose plant differs from the model, and what their pipes truly went through."""

from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
import rainflow

from proving_ground import plants
from proving_ground.hidden_values import load
from surge_plants import differing, roughened
from surgewatch.core.settings import parse_settings
from surgewatch.history.analysis import Analysis
from surgewatch.history.store import Store
from surgewatch.network.conditions import Conditions
from surgewatch.network.scenario import PumpSpeed, PumpTrip, ValveMove
from surgewatch.network.surge_parameters import with_wave_speeds
from surgewatch.network.topology import NodeKind
from surgewatch.reports.assets.review import review
from surgewatch.risk.contingencies import running_pumps
from surgewatch.simulator.plant import Plant
from surgewatch.site.file import Site

START = datetime(2026, 3, 2, 10, tzinfo=UTC)
APART, RATE, PIECES = 600.0, 50, 3


class Truth(NamedTuple):
    highest: float
    lowest: float
    damage: float


def branched_rising_main(plant):
    """Villages branch off a main over rolling ground. Half have an air vessel."""
    (bore, flow), lift, length = plant.duty(0.3, 1.0), plant.between(40, 90), plant.between(1500, 5000)
    head, top = lift + plants.friction(length, bore, flow), plant.reservoir("R2", lift + 3, 25.0)
    plants.station(plant, plant.reservoir("R1", 3.0, 3.0), plant.junction("N1", 0), flow, head, bore, 0)
    for node in plant.main("M", "N1", top, length, bore, pieces=6):
        end = plant.junction(f"END{node}", plant.elevation[node] - 5, flow * plant.pick(0, 0.02, 0.06))
        plant.pipe(f"B{node}", node, end, plant.between(100, 1200), round(bore * plant.between(0.3, 0.7)))
    if plant.chance(0.5):
        plant.vessel("N1", plants.cushion(plant, length, flow, head), bore)


KINDS = (plants.town, plants.branched_trunk, branched_rising_main)


def drawn(seed):
    """A network whose steady pressures are sound, and its model."""
    for attempt in count():
        plant = plants.Plant(np.random.default_rng([19, seed, attempt]))
        KINDS[seed % len(KINDS)](plant)
        plant.tables['pipes."*"'] = {"wave_speed": f"{plant.pick(400, 1000, 1100)} m/s", "rating": "16 bar"}
        model = load(plant)
        nodes, state = model.network.nodes, model.design_state
        if (state.head - nodes.elevation)[nodes.kind == NodeKind.JUNCTION].min() > 10:
            break
    return plant, model


def site_of(plant, model, folder, *, tagged=True):
    """One logger is at the pumps or the valve, and two are anywhere. The pipes' curves differ a little."""
    nodes, links = model.network.nodes, model.network.links
    others = [name for name, kind in zip(nodes.ids, nodes.kind, strict=True) if not kind and name != "N1"]
    places = ["N1", *plant.rng.choice(others, 2, replace=False).tolist()]
    tags = {f"PT{number}": _logger(node) for number, node in enumerate(places)}
    tags |= {f"LT{node}": {"measures": "level", "element": nodes.ids[node], "unit": "m"} for node in nodes.tanks}
    if tagged:
        tags |= {f"RUN{name}": {"measures": "running", "element": name} for name in model.pumps}
        tags |= {f"POS{name}": {"measures": "opening", "element": name, "unit": "%"} for name in model.valves}
    curves = {
        links.ids[link]: {"range": f"{plant.between(7, 9):.2f} bar", "cycles": 1e6, "exponent": 3}
        for link in np.flatnonzero(links.is_pipe)
    }
    table = {"model": "model.toml", "tags": tags, "fatigue": {"curves": curves}}
    return parse_settings(table, Site, folder / "site.toml")


def _logger(node):
    return {"measures": "pressure", "element": node, "unit": "bar", "rate": f"{RATE} Hz"}


def true_plant(plant, model):
    """Its pipes are in pieces, so that their insides can be read. Also the nodes along each pipe."""
    fine, along, random = deepcopy(plant), {}, plant.rng
    fine.sections["PIPES"] = []
    for row in plant.sections["PIPES"]:
        name, start, end, length, *rest = row.split()
        ends = model.network.nodes.elevation[[model.network.nodes.index[node] for node in (start, end)]]
        heights = np.linspace(*ends, PIECES + 1)
        along[name] = [start, *(fine.junction(f"{name}_{n}", heights[n]) for n in range(1, PIECES)), end]
        for number, pair in enumerate(pairwise(along[name])):
            fine.add("PIPES", f"{name}_{number}", *pair, float(length) / PIECES, *rest)
    true = load(fine)
    errors = {name: np.exp(random.normal(0, 0.04)) for name in along}
    factors = [errors.get(name.rpartition("_")[0], 1.0) for name in true.network.links.ids]
    true = with_wave_speeds(replace(true, pumps=model.pumps), true.pipes.wave_speed * factors)
    factors = {"wave_speed": plant.between(0.85, 1.15), "inertia": plant.between(0.6, 1.6)}
    true = differing(true, **factors, air=plant.between(0.75, 1.3), damping=plant.between(0.7, 2.5))
    return roughened(true, random), along


def operations(plant, model):
    pumps, found = running_pumps(model, model.design_state), []
    for tripped in dict.fromkeys((tuple(pumps[:1]), tuple(pumps))) if pumps else ():
        over = plant.between(2, 12)
        found += [[PumpTrip(pumps=tripped)], [PumpSpeed(pump=pump, to=1.0, over=over) for pump in tripped]]
    for _ in range(1 if pumps else 2) if model.valves else ():
        found += [[ValveMove(valve="V1", to=to, over=plant.between(3, 30))] for to in (0.0, 1.0)]
    return found


def log_network(seed, folder, *, tagged=True):
    """Fills a store. Returns the site, its model, the end of the log, and each pipe's truth by a brute-force run."""
    plant, model = drawn(seed)
    site = site_of(plant, model, folder, tagged=tagged)
    (true, along), moves = true_plant(plant, model), operations(plant, model)
    nodes = true.network.nodes
    inside = {f"@{name}": _logger(name) for name, kind in zip(nodes.ids, nodes.kind, strict=True) if not kind}
    everywhere = parse_settings({"model": "model.toml", "tags": inside}, Site, folder / "site.toml")
    everywhere = site.model_copy(update={"tags": site.tags | everywhere.tags})
    conditions = Conditions(demand_factor=plant.between(0.85, 1.15))
    simulated = Plant(everywhere, true, START, conditions=conditions, seed=seed, time_step=0.005)
    for number, events in enumerate(moves):
        simulated.operate(events, START + timedelta(seconds=200.37 + number * APART))
    end = START + timedelta(seconds=200 + len(moves) * APART)
    logs = {samples.tag: samples for samples in simulated.advance(end)}
    with Store(site) as store, Analysis(site, model, store) as analysis:
        store.append([logs[name] for name in site.tags])
        analysis.catch_up()
    pressures = {name[1:]: 1e5 * logs[name].values for name in inside}
    cubes = {node: _cubes(values, site.fatigue.gate) for node, values in pressures.items()}
    truth = {}
    for name, own in along.items():
        curve, own = site.fatigue.curves[name], [node for node in own if node in pressures]
        damage = max(cubes[node] for node in own) / curve.range**3 / curve.cycles
        truth[name] = Truth(
            max(pressures[node].max() for node in own), min(pressures[node].min() for node in own), damage
        )
    return site, model, end, truth


def _cubes(pressures, gate):
    """By another library. Rounding to a fifth of the gate rids it of most of the noise."""
    steps = np.round(pressures / (gate / 5)) * gate / 5
    cycles = rainflow.count_cycles(steps[np.diff(steps, prepend=np.nan) != 0].tolist())
    return sum(times * size**3 for size, times in cycles if size >= gate)


def reviewed(site, model, end):
    with Store(site) as store, Analysis(site, model, store) as analysis:
        return review(analysis, START, end, end)
