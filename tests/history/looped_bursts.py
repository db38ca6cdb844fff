"""Bursts simulated in a looped network with four sensors, for the test and the benchmark of their location."""

import numpy as np

from history.analysed_site import opened, write_site
from history.surge_logs import START, signal
from surgewatch.history.events.causes import Explainer
from surgewatch.history.events.features import detect
from surgewatch.history.events.travel_times import Travel
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.scenario import Burst, Scenario
from surgewatch.transient.simulation import simulate

SENSORS = ("J00", "J03", "J30", "J33")
RATE = 100


def grid_of_pipes():
    """Four by four junctions: nine loops of 24 pipes, each with its ends, length and bore."""
    random = np.random.default_rng(0)
    ends = [(f"J{a}{b}", f"J{a}{b + 1}") for a in range(4) for b in range(3)]
    ends += [(f"J{a}{b}", f"J{a + 1}{b}") for a in range(3) for b in range(4)]
    return {f"P{n}": (*pair, random.integers(300, 700), random.choice([150, 200, 250])) for n, pair in enumerate(ends)}


def network(pipes, more_nodes=""):
    junctions = "".join(f"J{a}{b} 0 2\n" for a in range(4) for b in range(4)) + more_nodes
    rows = "".join(f"{name} {' '.join(map(str, pipe))} 120\n" for name, pipe in pipes.items())
    return f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 60\n[PIPES]\nFEED R J00 800 300 120\n{rows}[OPTIONS]\nUnits LPS\n"


def burst_traces(folder, random, pipe, chainage):
    """The plant differs from the model: each pipe's wave speed by 3 %, each clock by 10 ms (standard deviations)."""
    pipes = grid_of_pipes()
    start, end, length, bore = pipes[pipe]
    pipes |= {pipe: (start, "HOLE", chainage, bore), "REST": ("HOLE", end, length - chainage, bore)}
    speeds = {name: random.normal(1000, 30) for name in ("FEED", *pipes)}
    speeds["REST"] = speeds[pipe]
    tables = "".join(f'[pipes.{name}]\nwave_speed = "{speed} m/s"\n' for name, speed in speeds.items())
    write_site(folder, "", tables, network(pipes, "HOLE 0 0\n"))
    plant = load_model(folder / "model.toml")
    hole = Burst(node="HOLE", diameter=random.uniform(0.025, 0.05), over=random.uniform(0.01, 0.1))
    traces = simulate(plant, Scenario(events=(hole,), duration=12, time_step=0.002, record=SENSORS)).traces
    since = np.arange(-60, 12, 1 / RATE)
    for node in SENSORS:
        head = np.interp(since + random.normal(0, 0.01), traces.time, traces.head[node])
        yield signal(
            START + 63 + since, plant.fluid.specific_weight * head + random.normal(0, 500, len(since)), tag=node
        )


def location_errors(folder, seed, bursts):
    """For each burst: the distance along the pipes from where it was placed, and the stated uncertainty."""
    random, pipes, found = np.random.default_rng(seed), grid_of_pipes(), []
    tags = "".join(f'[tags.{node}]\nmeasures = "pressure"\nelement = "{node}"\nunit = "Pa"\n' for node in SENSORS)
    with opened(write_site(folder / "site", tags, '[pipes."*"]\nwave_speed = "1000 m/s"', network(pipes))) as analysis:
        explainer = Explainer(analysis.site.events, lambda seen: analysis.sensors[seen.tag].node, analysis.travel)
    for pipe in random.choice(list(pipes), bursts):
        chainage = round(random.uniform(20, pipes[pipe][2] - 20))
        traces = burst_traces(folder / "plant", random, pipe, chainage)
        (group,) = explainer.join(seen for trace in traces for seen in detect(trace))
        event = explainer.explain(0, group, [])
        if event.kind != "suspected_burst" or event.location is None:
            found.append((np.inf, 0.0))
            continue
        place = event.location.place
        truth = load_model(folder / "plant" / "model.toml")
        found.append((_distance(truth, place, pipe, chainage), event.location.uncertainty))
    return np.array(found).T


def _distance(plant, place, pipe, chainage):
    if place.pipe == pipe:
        return abs(place.chainage - chainage)
    links, from_hole = plant.network.links, Travel(plant).distances(plant.network.nodes.index["HOLE"])
    link = links.index[place.pipe]
    return min(
        from_hole[links.start[link]] + place.chainage, from_hole[links.end[link]] + links.length[link] - place.chainage
    )
