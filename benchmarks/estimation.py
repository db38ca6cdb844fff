"""Accuracy of state estimation, steady calibration and forecasts on recorded telemetry.

Usage: python benchmarks/estimation.py SHARED [PART...]

SHARED holds telemetry/exning, telemetry/c-town and networks/sound. The parts are exning, c-town,
districts, speed and tags, and together take about five minutes.
"""

import csv
import itertools
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from surgewatch.calibration.demand_patterns import learn_demand_patterns
from surgewatch.calibration.steady.calibrate import Periods, calibrate_steady
from surgewatch.calibration.versions import apply
from surgewatch.estimation.estimator import Estimator
from surgewatch.estimation.readings import Reading
from surgewatch.forecast.forecaster import Forecaster
from surgewatch.history.store import Store
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.variation import with_roughness
from surgewatch.site.file import Site
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag

MONDAY = datetime(2014, 1, 6, tzinfo=UTC)
LEARNT_HOURS, TESTED_HOURS = 14 * 24, 7 * 24


def hour(number):
    return MONDAY + timedelta(hours=number)


def columns(path):
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    return {name: np.array([row[index] for row in rows], float) for index, name in enumerate(header) if index}


def fill(store, values):
    for tag, series in values.items():
        times = (int(MONDAY.timestamp()) + 3600 * np.arange(len(series))) * 10**6
        store.append([Samples(tag, times, series, np.zeros(len(series), np.uint8))])


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def exning_site(shared, data):
    """With its record stored."""
    folder = shared / "telemetry/exning"
    heads = columns(folder / "heads_m.csv")
    demands = {f"D_{node}": values for node, values in columns(folder / "demands.csv").items()}
    tags = {name: Tag(measures="head", element=name.replace("inlet_head", "reservoir_1"), unit="m") for name in heads}
    metered = tags | {name: Tag(measures="demand", element=name[2:], unit="m^3/s") for name in demands}
    site = Site(model=folder / "exning.inp", data=data, tags=metered)
    with Store(site) as store:
        fill(store, heads | demands)
    return site


def exning(shared, data):
    site, first_day = exning_site(shared, data), Periods(fit_until=hour(24), held_out_from=hour(48))
    model, metered = load_model(site.model), site.tags
    tags = {name: tag for name, tag in metered.items() if tag.measures == "head"}
    with Store(site) as store:
        for label, used, periods in (
            ("demand tags, day 1 fitted, days 3 and 4 held out", metered, first_day),
            ("demand tags, the default split", metered, None),
            ("heads alone, day 1 fitted, days 3 and 4 held out", tags, first_day),
        ):
            score = calibrate_steady(site.model_copy(update={"tags": used}), model, store, hour(96), periods).score
            print(f"Exning, {label}: {score.rmse_before_m:.2f} m before, {score.rmse_after_m:.2f} m after")


class CTown:
    def __init__(self, shared, data):
        folder = shared / "telemetry/c-town"
        self.model = load_model(folder / "CTOWN.INP")
        self.values = {name: values for name, values in columns(folder / "scada.csv").items() if name != "ATT_FLAG"}
        kinds = {"L": ("level", "m"), "F": ("flow", "l/s"), "S": ("running", ""), "P": ("pressure", "m")}
        tags = {name: Tag(measures=kinds[name[0]][0], element=name[2:], unit=kinds[name[0]][1]) for name in self.values}
        tags["S_V2"] = Tag(measures="opening", element="V2")
        self.site = Site(model=folder / "CTOWN.INP", data=data, tags=tags)
        self.si = {name: self.values[name] * tag.scaling.factor for name, tag in tags.items()}
        self.pressures = [name for name in tags if name[0] == "P"]

    def without(self, hidden):
        return self.site.model_copy(update={"tags": {n: tag for n, tag in self.site.tags.items() if n not in hidden}})

    def estimates(self, site, patterns, hours):
        estimator = Estimator(site, self.model, patterns)
        for k in hours:
            yield k, estimator.estimate({name: Reading(self.si[name][k], hour(k)) for name in site.tags}, hour(k))

    def pressure_errors(self, store, hidden, judged, *, learn):
        """The hidden tags take no part in the learning either."""
        site, nodes = self.without(hidden), self.model.network.nodes
        patterns = learn_demand_patterns(site, self.model, store, hour(LEARNT_HOURS)) if learn else None
        errors, named = [], set()
        for k, estimate in self.estimates(site, patterns, range(LEARNT_HOURS, LEARNT_HOURS + TESTED_HOURS)):
            pressure = estimate.state.head - nodes.elevation
            errors += [self.values[tag][k] - pressure[nodes.index[tag[2:]]] for tag in judged]
            named |= {finding.since for finding in estimate.set_aside + estimate.mismatches}
        return errors, len(named)

    def forecasts(self, store):
        patterns = learn_demand_patterns(self.site, self.model, store, hour(2 * LEARNT_HOURS))
        forecaster, rows = Forecaster(self.site, self.model, patterns), {"P": [], "L": []}
        for k, estimate in self.estimates(self.site, patterns, range(2 * LEARNT_HOURS, len(self.si["L_T1"]) - 24, 61)):
            for tag, band in forecaster.forecast(estimate).tags.items():
                expected, low, high = (part[1:] / self.site.tags[tag].scaling.factor for part in band)
                true, yesterday = self.values[tag][k + 1 : k + 25], self.values[tag][k - 23 : k + 1]
                rows[tag[0]].append((true - expected, true - yesterday, (low <= true) & (true <= high)))
        for kind, name in (("P", "pressure"), ("L", "level")):
            own, naive, inside = np.array(rows[kind]).transpose(1, 0, 2)
            print(
                f"C-Town, 24 h of {name}: {rms(own):.2f} m, against {rms(naive):.2f} m for same as yesterday; "
                f"{inside.mean():.0%} of {inside.size} values within the band"
            )


def c_town(shared, data):
    town = CTown(shared, data)
    with Store(town.site) as store:
        fill(store, town.values)
        for learn, label in ((False, "nothing learnt"), (True, "two weeks learnt")):
            for hidden, heard in (((), "all 12 sensors heard"), (town.pressures, "no pressure heard")):
                errors, named = town.pressure_errors(store, hidden, town.pressures, learn=learn)
                print(f"C-Town, {label}, {heard}: {rms(errors):.2f} m; {named} faults named")
            each = {tag: town.pressure_errors(store, [tag], [tag], learn=learn)[0] for tag in town.pressures}
            worst = max(each, key=lambda tag: rms(each[tag]))
            print(f"C-Town, {label}, each left out: {rms(list(each.values())):.2f} m; {worst} {rms(each[worst]):.2f} m")
        town.forecasts(store)


def shut_pipe(model, hydraulics, sensors, random):
    """One of the busiest third that cuts nothing off and moves some sensor by 1.5 to 15 m."""
    links, sound = model.network.links, hydraulics.solve()
    pipes = np.flatnonzero(links.is_pipe)
    for pipe in random.permutation(pipes[np.argsort(-np.abs(sound.flow[pipes]))[: len(pipes) // 3]]):
        state = hydraulics.solve(Conditions(openings={links.ids[pipe]: 0.0}))
        if state.cut_off.sum() == sound.cut_off.sum() and 1.5 < np.abs(state.head - sound.head)[sensors].max() < 15:
            return {links.ids[pipe]: 0.0}
    raise ValueError("no pipe will do")


def district(path, data, seed, *, shut):
    """Before and after: the held-out error at 14 sensors, and that of all junctions against the true plant."""
    random, model = np.random.default_rng(seed), load_model(path)
    nodes, links, design = model.network.nodes, model.network.links, model.design_state
    factor = np.where(links.diameter < 0.15, 0.65, 0.85) * random.lognormal(0, 0.08, len(links))
    junctions = np.flatnonzero((nodes.kind == 0) & ~design.cut_off & (design.head - nodes.elevation > 8))
    sensors = random.choice(junctions, 14, replace=False)
    with Hydraulics(with_roughness(model, links.roughness * np.where(links.is_pipe, factor, 1))) as plant:
        openings = shut_pipe(model, plant, sensors, random) if shut else {}
        days = (Conditions(openings=openings, time=k * 3600.0, demand_factor=random.normal(1, 0.1)) for k in range(96))
        states = [plant.solve(conditions) for conditions in days]
    head, demand, speed = (
        np.array([getattr(state, name) for state in states]).T for name in ("head", "demand", "speed")
    )
    head[sensors] += random.normal(0, 0.05, (14, 96))
    series = [("head", nodes.ids[n], "m", head[n]) for n in (*sensors, *np.flatnonzero(nodes.kind > 0))]
    series += [("demand", nodes.ids[n], "m^3/s", demand[n]) for n in np.flatnonzero(demand.any(axis=1) > nodes.kind)]
    series += [("running", pump, "", 1.0 * (speed[links.index[pump]] > 0)) for pump in model.pumps]
    tags = {f"T{k}": Tag(measures=row[0], element=row[1], unit=row[2]) for k, row in enumerate(series)}
    site = Site(model=path, data=data, tags=tags)
    with Store(site) as store:
        fill(store, {tag: row[3] for tag, row in zip(tags, series, strict=True)})
        result = calibrate_steady(site, model, store, hour(96), Periods(fit_until=hour(24), held_out_from=hour(48)))

    def everywhere(varied):
        with Hydraulics(varied) as hydraulics:
            asked = (
                Conditions(state.conditions.speeds, time=state.conditions.time, demands=state.demand)
                for state in judged
            )
            heads = [hydraulics.solve(conditions).head for conditions in asked]
        return rms((np.array(heads) - [state.head for state in judged])[:, junctions])

    judged, score = states[48::6], result.score
    return score.rmse_before_m, score.rmse_after_m, everywhere(model), everywhere(apply(model, result.proposal))


def districts(shared, data):
    paths = shared / "telemetry/exning/exning.inp", shared / "networks/sound/Net3.inp"
    for shut in (False, True):
        plants = itertools.product(paths, range(10, 16))
        errors = [district(path, data / f"{path.stem}{seed}{shut}", seed, shut=shut) for path, seed in plants]
        columns = (f"{np.median(column):.2f} (worst {max(column):.2f})" for column in zip(*errors, strict=True))
        label = f"{len(errors)} simulated districts{', one pipe shut' * shut}"
        print(f"{label}: at the sensors {{}} to {{}} m; at all junctions {{}} to {{}} m".format(*columns))


def many_tags(shared, data):
    """CPU time on Net6 with demand 20 % above the model's. A fifth of the tags are flow meters, on pumps first."""
    path = shared / "networks/sound/Net6.inp"
    model, random = load_model(path), np.random.default_rng(0)
    nodes, links = model.network.nodes, model.network.links
    with Hydraulics(model) as hydraulics:
        true = hydraulics.solve(Conditions(demand_factor=1.2))
    junctions = random.permutation(np.flatnonzero((nodes.kind == 0) & ~true.cut_off))
    metered = [*(links.index[pump] for pump in model.pumps), *random.permutation(np.flatnonzero(links.is_pipe))]
    for count, faulty in itertools.product((40, 200, 500), (0.0, 0.05)):
        sensors, meters = junctions[: count * 4 // 5], metered[: count // 5]
        tags = {f"H{node}": Tag(measures="head", element=nodes.ids[node], unit="m") for node in sensors}
        tags |= {f"F{link}": Tag(measures="flow", element=links.ids[link], unit="m^3/s") for link in meters}
        values = np.append(true.head[sensors] + random.normal(0, 0.1, len(sensors)), true.flow[meters])
        values[: round(faulty * count)] += 20
        readings = {tag: Reading(value, MONDAY) for tag, value in zip(tags, values, strict=True)}
        estimator, start = Estimator(Site(model=path, data=data, tags=tags), model), time.process_time()
        estimate = [estimator.estimate(readings, MONDAY) for _ in range(3)][-1]
        print(
            f"Net6, {count} tags, {faulty:.0%} 20 m off: {(time.process_time() - start) / 3:.2f} s an estimate; "
            f"{sum(not residual.used for residual in estimate.residuals.values())} left out"
        )


def speed(shared, data):
    """CPU time with 20 pressure sensors and a flow meter on up to 20 pumps, when demand is 20 % above the model's."""
    for name in ("Net3", "Net6"):
        path = shared / f"networks/sound/{name}.inp"
        model = load_model(path)
        nodes, links = model.network.nodes, model.network.links
        junctions = np.flatnonzero((nodes.kind == 0) & ~model.design_state.cut_off)
        sensors = np.random.default_rng(0).choice(junctions, 20, replace=False)
        tags = {f"H{node}": Tag(measures="head", element=nodes.ids[node], unit="m") for node in sensors}
        tags |= {f"F{pump}": Tag(measures="flow", element=pump, unit="m^3/s") for pump in list(model.pumps)[:20]}
        with Hydraulics(model) as hydraulics:
            true = hydraulics.solve(Conditions(demand_factor=1.2))
        readings = {f"H{node}": Reading(true.head[node], MONDAY) for node in sensors}
        readings |= {f"F{pump}": Reading(true.flow[links.index[pump]], MONDAY) for pump in list(model.pumps)[:20]}
        site = Site(model=path, data=data, tags=tags)
        estimator, forecaster = Estimator(site, model), Forecaster(site, model)
        start = time.process_time()
        estimate = [estimator.estimate(readings, MONDAY) for _ in range(5)][-1]
        middle = time.process_time()
        forecaster.forecast(estimate)
        print(
            f"{name}, {len(links)} links: {(middle - start) / 5 * 1000:.0f} ms an estimate "
            f"({estimate.pressure_rmse_m:.2f} m), {time.process_time() - middle:.1f} s a forecast"
        )


if __name__ == "__main__":
    parts = {"exning": exning, "c-town": c_town, "districts": districts, "speed": speed, "tags": many_tags}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= parts.keys():
        sys.exit(__doc__)
    for part in sys.argv[2:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(sys.argv[1]), Path(folder))
