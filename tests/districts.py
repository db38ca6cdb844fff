"""Seeded supply districts. The plant is an .inp of its own, which differs from the model as real plants do.

Its pipes are rougher, each by its own amount. Its users draw more or less than the model says, to a pattern that is a
little different and changes by the day and the hour. Its sensors have small offsets, and noise that wanders. The
model has the reservoir's head and the valve's setting a little wrong.
"""

from dataclasses import dataclass, field

import numpy as np

from surgewatch.calibration.steady import notes
from surgewatch.calibration.steady.analysis import analyse
from surgewatch.calibration.steady.calibrate import Periods, calibrate_steady, split_cases
from surgewatch.estimation.observer import Observer
from surgewatch.history.store import Store
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model_file.loading import load_model
from surgewatch.site.file import Site
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag
from town import MONDAY, at

ROWS, COLUMNS = 3, 4
HEAD, SETTING = 80.0, 40.0
PATTERN = np.interp(range(24), [0, 3, 5, 7, 10, 15, 18, 21, 24], [0.5, 0.35, 0.7, 1.6, 1.15, 1.0, 1.5, 0.95, 0.5])
SENSORS = ("J01", "J03", "J12", "J20", "J23", "L1", "L2")


@dataclass(frozen=True)
class Faults:
    leak: tuple[str, float] | None = None
    """A junction, and about how many l/s."""
    shut: str | None = None
    offsets: dict[str, float] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)
    """On a tag's readings."""
    head: float = HEAD
    setting: float = SETTING
    demand: float = 1.0
    hours: range = range(1000)
    """When all this holds."""


SOUND = Faults()


class District:
    """A reservoir feeds a grid through a flow meter. A PRV leads from its far corner to two low junctions."""

    def __init__(self, folder, seed, pattern_error=0.04):
        self.folder, self.random = folder, np.random.default_rng(seed)
        random, grid = self.random, [(row, column) for row in range(ROWS) for column in range(COLUMNS)]
        self.junctions = {f"J{r}{c}": (random.uniform(15, 30), random.uniform(1, 3)) for r, c in grid}
        self.junctions |= {"L0": (5.0, 0.0), "L1": (4.0, 2.0), "L2": (2.0, 1.5)}
        ends = [(f"J{r}{c}", f"J{r}{c + 1}", 200 if r == 0 else 100) for r, c in grid if c + 1 < COLUMNS]
        ends += [(f"J{r}{c}", f"J{r + 1}{c}", 150 if c in (0, 3) else 100) for r, c in grid if r + 1 < ROWS]
        ends += [("R", "J00", 250), ("L0", "L1", 100), ("L1", "L2", 100)]
        self.pipes = {f"{a}-{b}": (a, b, random.uniform(350, 750), bore) for a, b, bore in ends}
        by_bore = {bore: random.uniform(0.7, 1.05) for bore in (100, 150, 200, 250)}
        self.roughness = {name: by_bore[pipe[3]] * random.lognormal(0, 0.08) for name, pipe in self.pipes.items()}
        self.users = random.lognormal(0, 0.2, len(self.junctions)) * random.lognormal(0, 0.15)
        self.pattern = PATTERN * random.lognormal(0, pattern_error, 24)
        self.pattern += random.normal(0, pattern_error) * (1 - PATTERN)
        self.offsets = {f"p{node}": random.normal(0, 0.15) for node in SENSORS}
        drawn = Faults(head=HEAD + random.normal(0, 0.3), setting=SETTING + random.normal(0, 0.4))
        self.model = self._load("model.inp", dict.fromkeys(self.pipes, 1.0), drawn)

    def _load(self, name, roughness, faults):
        lines = ["[JUNCTIONS]", *(f"{node} {z} {demand} day" for node, (z, demand) in self.junctions.items())]
        lines += ["[RESERVOIRS]", f"R {faults.head}", "[PIPES]"]
        for pipe, (start, end, length, bore) in self.pipes.items():
            status = "Closed" if pipe == faults.shut else "Open"
            lines.append(f"{pipe} {start} {end} {length} {bore} {130 * roughness[pipe]} 0 {status}")
        lines += [
            "[VALVES]",
            f"PRV J23 L0 100 PRV {faults.setting} 0",
            "[PATTERNS]",
            f"day {' '.join(map(str, PATTERN))}",
        ]
        if faults.leak:
            lines += ["[EMITTERS]", f"{faults.leak[0]} {faults.leak[1] / 50**0.5}"]
        (self.folder / name).write_text("\n".join([*lines, "[OPTIONS]", "Units LPS", "[END]"]))
        return load_model(self.folder / name)

    def record(self, faults=SOUND, hours=72, metered=True):
        """Every two hours from Monday midnight. Returns the site."""
        random, nodes, rows = self.random, self.model.network.nodes, []
        self.plant = self._load("plant.inp", self.roughness, faults)
        days, wander = random.lognormal(0, 0.05, hours // 24 + 1), np.zeros(len(SENSORS))
        meter, usual = random.normal(1, 0.01), np.array([demand for _, demand in self.junctions.values()]) / 1000
        with Hydraulics(self._load("sound.inp", self.roughness, SOUND)) as sound, Hydraulics(self.plant) as faulty:
            for hour in range(0, hours, 2):
                now, plant = (faults, faulty) if hour in faults.hours else (SOUND, sound)
                scale = now.demand * self.pattern[hour % 24] * days[hour // 24] * random.lognormal(0, 0.04)
                demands = usual * self.users * scale * random.lognormal(0, 0.1, len(usual))
                state = plant.solve(Conditions(demands=dict(zip(self.junctions, demands, strict=True))))
                wander = 0.7 * wander + random.normal(0, 0.02, len(SENSORS))
                pressure = (state.head - nodes.elevation)[[nodes.index[node] for node in SENSORS]]
                read = pressure + wander + random.normal(0, 0.03, len(SENSORS)) + list(self.offsets.values())
                row = dict(zip(self.offsets, read, strict=True))
                row["inflow"] = state.flow[self.model.network.links.index["R-J00"]] * 1000 * random.normal(meter, 0.01)
                rows.append({tag: row[tag] * now.factors.get(tag, 1) + now.offsets.get(tag, 0) for tag in row})
        tags = {f"p{node}": Tag(measures="pressure", element=node, unit="m") for node in SENSORS}
        tags |= {"inflow": Tag(measures="flow", element="R-J00", unit="l/s")} if metered else {}
        self.site = Site(model=self.folder / "model.inp", data=self.folder / "data", tags=tags)
        times = (int(MONDAY.timestamp()) + 3600 * np.arange(0, hours, 2)) * 10**6
        with Store(self.site) as store:
            store.append(
                [
                    Samples(tag, times, np.array([row[tag] for row in rows]), np.zeros(len(rows), np.uint8))
                    for tag in tags
                ]
            )
        return self.site

    def calibrate(self, **options):
        with Store(self.site) as store:
            return calibrate_steady(self.site, self.model, store, at(1000), **options)

    def analyse(self):
        """The parameters, and the faults that are named. It is `calibrate` without the time that scoring takes."""
        observer = Observer(self.site, self.model)
        with Store(self.site) as store, observer.hydraulics:
            analysis = analyse(observer, self.model, *split_cases(observer, store, Periods()))
        return analysis.parameters, list(notes.faults(observer, self.model, analysis))

    def true_value(self, parameter, faults=SOUND):
        """None where the plant has no such thing. A group's roughness is its pipes', weighted by their losses."""
        name, links = parameter.elements[0], self.model.network.links
        if parameter.kind == "roughness":
            head, members = self.model.design_state.head, [links.index[pipe] for pipe in parameter.elements]
            losses = np.abs(head[links.start] - head[links.end])[members]
            return np.average([self.roughness[pipe] ** -1.852 for pipe in parameter.elements], weights=losses) ** -0.54
        if parameter.kind == "sensor_offset":
            return self.offsets[name] + faults.offsets.get(name, 0.0)
        if parameter.kind == "leak" and faults.leak:
            node = self.model.network.nodes.index[faults.leak[0]]
            pressure = self.model.design_state.head[node] - self.model.network.nodes.elevation[node]
            return faults.leak[1] / 1000 * (pressure / 50) ** 0.5
        return {"reservoir_head": faults.head, "pressure_setting": faults.setting}.get(parameter.kind)
