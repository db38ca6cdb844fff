"""Plants that differ from their model in structure or operation, with what their loggers would record.

Each plant is an .inp of its own, with a node halfway along each pipe of the model, so a fault may lie where the model
has no node. It is simulated on a finer grid than any fit, and none of the product's rival explanations builds it.
"""

from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise

import numpy as np

from surgewatch.commissioning.run.surge_test import TestRun
from surgewatch.history.store import Store
from surgewatch.network.scenario import PumpSpeed, PumpTrip, Scenario, ValveMove
from surgewatch.site.file import load_site
from surgewatch.site.model import load_site_model
from surgewatch.site.samples import Samples
from surgewatch.transient.simulation import simulate
from systems import build, write_model

START = datetime(2026, 5, 4, 10, tzinfo=UTC)
FINE_STEP, RATE, LEAD_IN = 0.005, 50, 30.0
PIPES = 4
CURVE = ((0, 119), (12, 117.4), (24, 111), (32, 103), (40, 92), (48, 75), (56, 55), (64, 34))


@dataclass(frozen=True)
class Design:
    """What the model says. A rising main has two pumps at N0; a gravity main ends in the valve V1 at N0."""

    pumped: bool = True
    length: float = 1200.0
    inertia: float = 1.0
    vessel_air: float | None = None
    limits: tuple[float, float] = (0.0, 40e5)
    """The lower and the upper, in Pa."""

    @property
    def steps(self):
        """A mild operation and the design case."""
        if self.pumped:
            return (PumpTrip(pumps=("PU1",)),), (PumpTrip(pumps=("PU1", "PU2")),)
        return tuple((ValveMove(valve="V1", to=0, over=round(self.length / share, 1)),) for share in (120, 240))


@dataclass(frozen=True)
class Truth:
    """How the plant is. Places are numbers of half pipes from N0; factors are on the model's values."""

    wave_speed: float = 1.0
    inertia: float = 1.0
    air: float = 1.0
    damping: float | None = None
    roughness: float = 1.0
    pocket: tuple[int, float] | None = None
    """Where, and m^3."""
    branch: tuple[int, float, float] | None = None
    """Where, metres and millimetres."""
    slow: dict[int, float] = field(default_factory=dict)
    bores: dict[int, float] = field(default_factory=dict)
    loop: tuple[int, int, float] | None = None
    """A second main between two places, and its millimetres."""
    leak: tuple[int, float] | None = None
    """Where, and l/s at 1 m."""
    relief: tuple[int, float] | None = None
    """Where a relief valve stands, and at how many bar it opens."""
    closing_delay: float | None = None
    steepness: float = 1.0
    """Of the pumps' curve about their duty."""
    valve_power: float = 1.0
    course: tuple[tuple[float, float], ...] = ()
    """Of the mild operation: seconds, and the speed or opening by then. Empty when it is done as planned."""
    lag: float = 0.0
    gain: float = 1.0
    """On what the sensor shows of a surge."""
    noise: float = 0.02e5


def _files(design, truth=None):
    """The model's, or with `truth` the plant's."""
    parts, truth = (2, truth) if truth else (1, Truth())
    count = PIPES * parts
    nodes = [f"N{at // parts}" if at % parts == 0 else f"M{at // parts}" for at in range(count)] + ["TOP"]
    heights = np.interp(np.arange(count + 1) / count, [0, 0.25, 0.5, 0.75, 1], [0, 8, 20, 32, 30])
    junctions = [f"{name} {height} 0" for name, height in zip(nodes[:-1], heights, strict=False)]
    pipes = [
        f"P{at + 1} {start} {end} {design.length / count} {truth.bores.get(at, 300)} {120 * truth.roughness}"
        for at, (start, end) in enumerate(pairwise(nodes))
    ]
    lower, upper = design.limits
    tables = [
        f'[pipes."*"]\nwave_speed = "{1000 * truth.wave_speed} m/s"\nmin_pressure = "{lower} Pa"',
        f'max_pressure = "{upper} Pa"\n[nodes.TOP]\nelevation = "30 m"\n[nodes.LOW]\nelevation = "0 m"',
        *(f'[pipes.P{at + 1}]\nwave_speed = "{1000 * truth.wave_speed * by} m/s"' for at, by in truth.slow.items()),
    ]
    if truth.branch:
        at, length, bore = truth.branch
        junctions.append(f"END {heights[at] - 10} 0")
        pipes.append(f"SIDE {nodes[at]} END {length} {bore} 120")
    if truth.loop:
        first, last, bore = truth.loop
        pipes.append(f"SIDE {nodes[first]} {nodes[last]} {1.2 * (last - first) * design.length / count} {bore} 120")
    if truth.pocket:
        tables.append(_vessel("POCKET", nodes[truth.pocket[0]], truth.pocket[1], 50) + '\narea = "50 m^2"')
    if truth.relief:
        at, bar = truth.relief
        tables.append(f'[relief_valves.RV]\nnode = "{nodes[at]}"\ndiameter = "60 mm"\nset_pressure = "{bar} bar"')
    ends, more = _pumps(design, truth) if design.pumped else _valve(truth)
    leak = f"|[EMITTERS]|{nodes[truth.leak[0]]} {truth.leak[1]}" if truth.leak else ""
    network = f"[JUNCTIONS]|{'|'.join(junctions)}|[PIPES]|{'|'.join(pipes)}"
    return f"{network.replace('|[PIPES]', f'|{ends}|[PIPES]')}{leak}{more[0]}", "\n".join([*tables, *more[1:]])


def _vessel(name, node, air, room):
    return f'[air_vessels.{name}]\nnode = "{node}"\nvolume = "{room * air} m^3"\nair_volume = "{air} m^3"'


def _pumps(design, truth):
    curve = "|".join(f"C {flow} {92 + (head - 92) * truth.steepness}" for flow, head in CURVE)
    tables = [
        '[pumps."*"]\nspeed = "2950 rpm"\nefficiency = 0.78\nrated_flow = "40 l/s"\ncharacteristic = "radial"',
        f'inertia = "{design.inertia * truth.inertia} kg m^2"',
    ]
    for pump in ("PU1", "PU2"):
        delay = truth.closing_delay and f'closing_delay = "{truth.closing_delay} s"'
        tables.append(f'[check_valves.NRV{pump}]\nlink = "{pump}"')
        tables.append(delay or 'reverse_velocity = [["1 m/s^2", "0 m/s"]]')
    if design.vessel_air:
        tables.append(_vessel("AV", "N0", design.vessel_air * truth.air, 5 / truth.air))
    return "[RESERVOIRS]|LOW 3|TOP 90", (f"|[PUMPS]|PU1 LOW N0 HEAD C|PU2 LOW N0 HEAD C|[CURVES]|{curve}", *tables)


def _valve(truth):
    shares = np.linspace(0, 1, 41) ** 2
    rows = ", ".join(f"[{share}, {share**truth.valve_power}]" for share in shares)
    law = 'kind = "linear"' if truth.valve_power == 1 else f"table = [{rows}]"
    return "[RESERVOIRS]|LOW 60|TOP 90", ("|[VALVES]|V1 N0 LOW 300 TCV 350", f"[valves.V1]\n{law}\noperable = false")


@dataclass(frozen=True)
class Case:
    design: Design
    truth: Truth
    seed: int = 0

    @cached_property
    def plant(self):
        return replace(build(*_files(self.design, self.truth)), damping=self.truth.damping)

    def run(self, step, seconds=None):
        """Step 1 as it is carried out, or step 2."""
        events = self.design.steps[step - 1]
        if step == 1 and self.truth.course:
            kind, element = (PumpSpeed, {"pump": "PU1"}) if self.design.pumped else (ValveMove, {"valve": "V1"})
            stages = pairwise([(0.0, 1.0), *self.truth.course])
            events = tuple(kind(**element, to=to, start=begin, over=end - begin) for (begin, _), (end, to) in stages)
        record = ("N0", "PU1") if self.design.pumped else ("N0",)
        return simulate(self.plant, Scenario(events=events, duration=seconds, time_step=FINE_STEP, record=record))

    def pressures(self):
        """Steady, highest and lowest in the design case, at each point of the main."""
        pipes, side = self.run(2).pipes, self.plant.network.links.index.get("SIDE")
        counted = ~pipes.open_water & (pipes.link != side)
        heads = np.array([pipes.head_initial, pipes.head_max, pipes.head_min])
        return (heads - pipes.elevation)[:, counted] * self.plant.fluid.specific_weight

    def write(self, folder, tags="", more=""):
        """The site's file. `tags` are further keys of the logger."""
        network, settings = _files(self.design)
        for name, events in zip(("mild", "design"), self.design.steps, strict=True):
            (event,) = (each.model_dump() for each in events)
            keys = (
                f"pumps = {list(event['pumps'])}"
                if self.design.pumped
                else f'valve = "V1", to = 0, over = "{event["over"]} s"'
            )
            settings += f'\n[scenarios.{name}]\ntime_step = "0.02 s"\nevents = [{{ kind = "{event["kind"]}", {keys} }}]'
        write_model(folder, network, settings)
        moved = (
            {"RUN1": ("running", "PU1"), "RUN2": ("running", "PU2")}
            if self.design.pumped
            else {"POS": ("opening", "V1")}
        )
        lines = [f'{name} = {{ measures = "{what}", element = "{of}" }}' for name, (what, of) in moved.items()]
        logger = f'LOG = {{ measures = "pressure", element = "N0", unit = "Pa"{tags and ", "}{tags} }}'
        (folder / "site.toml").write_text("\n".join(['model = "model.toml"', "[tags]", logger, *lines, more]))
        return folder / "site.toml"

    def samples(self, step, at, seconds):
        """What the logger and the statuses, which are read once a second, give of a step at a time."""
        traces, truth = self.run(step, seconds).traces, self.truth
        rise = traces.head["N0"] - traces.head["N0"][0]
        if truth.lag:
            response = np.exp(-np.arange(round(8 * truth.lag / FINE_STEP)) * FINE_STEP / truth.lag)
            rise = np.convolve(rise, response / response.sum())[: len(rise)]
        fast, slow = np.arange(-LEAD_IN, seconds, 1 / RATE) + 0.007, np.arange(-LEAD_IN, seconds) + 0.4
        pressure = (
            traces.head["N0"][0] + truth.gain * np.interp(fast, traces.time, rise)
        ) * self.plant.fluid.specific_weight
        noise = np.random.default_rng([self.seed, step, round(at.timestamp())]).normal(0, truth.noise, len(fast))
        found = {"LOG": (fast, pressure + noise)}
        if self.design.pumped:
            found |= {"RUN1": (slow, 1.0 * (slow < 0)), "RUN2": (slow, 1.0 * ((slow < 0) | (step == 1)))}
            found["SPEED"] = slow, np.interp(slow, traces.time, traces.speed["PU1"] / traces.speed["PU1"][0])
        else:
            course = truth.course if step == 1 and truth.course else ((self.design.steps[step - 1][0].over, 0.0),)
            found["POS"] = slow, np.interp(slow, *np.transpose([(0.0, 1.0), *course]))
        return [
            Samples(
                tag, np.rint((at.timestamp() + times) * 1e6).astype(np.int64), values, np.zeros(len(times), np.uint8)
            )
            for tag, (times, values) in found.items()
        ]

    def log(self, store, step, hour, seconds=60.0):
        """Stores a step that was carried out so many hours after the start, and returns that time."""
        at = START + timedelta(hours=hour)
        store.append([samples for samples in self.samples(step, at, seconds) if samples.tag in store.site.tags])
        return at

    def carry_out(self, test_run, name):
        """Logs a step of the plan, and returns its judgement."""
        step = test_run.progress().step(name)
        number = 1 if name == "mild" else 2
        at = self.log(test_run.store, number, number, step.latest.record_for + 15)
        test_run.take(name, at + timedelta(seconds=2), at + timedelta(minutes=30))
        return test_run.judge(name).judgement


@contextmanager
def opened(site_file):
    """A test run, which has the site, its uncalibrated model and its store."""
    site = load_site(site_file)
    with Store(site) as store, TestRun(store, load_site_model(site, site_file)) as test_run:
        yield test_run
