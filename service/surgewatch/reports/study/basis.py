"""The tables that say what a study rests on: the system, its limits and its guesses."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from surgewatch.core.display import Display
from surgewatch.core.formatting import NONE, counted, figures, listed, sentence, some_of
from surgewatch.network.devices import AirVessel, DeviceSettings
from surgewatch.network.model import Model
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.network.valve_loss import valve_at
from surgewatch.study.study import Study
from surgewatch.study.wording import length, percent

Row = tuple[str, ...]

MOST_ROWS = 15


def system(study: Study, display: Display) -> str:
    model, nodes, links = study.model, study.model.network.nodes, study.model.network.links
    counts = {
        "pump": len(model.pumps),
        "valve": int(links.is_valve.sum()),
        "reservoir": int(np.count_nonzero(nodes.kind == NodeKind.RESERVOIR)),
        "tank": len(nodes.tanks),
    }
    pipes = f"{counted(int(links.is_pipe.sum()), 'pipe')} of {length(float(links.length.sum()), display)} in all"
    parts = [pipes, *(counted(count, noun) for noun, count in counts.items() if count)]
    drawn = [float(np.maximum(own.state.demand, 0.0).sum()) for own in study.survey.states if own.ordinary]
    demand = f" Its demands draw {_span(display.flow(min(drawn)), display.flow(max(drawn)))}." if max(drawn) else ""
    return f"The system has {listed(parts, 5)}.{demand}"


def _span(low: str, high: str) -> str:
    """
    >>> _span("3 bar", "3 bar"), _span("3 bar", "5 bar")
    ('3 bar', '3 to 5 bar')
    """
    return low if low == high else f"{low.split()[0]} to {high}"


def _mark(model: Model, key: str, *names: str) -> str:
    """A star for a guess."""
    return "*" * any(
        guess.parameter == key and not set(names).isdisjoint(guess.elements) for guess in model.assumptions
    )


def shortened(rows: list[Row]) -> list[Row]:
    if len(rows) <= MOST_ROWS:
        return rows
    return [*rows[: MOST_ROWS - 1], (f"{len(rows) - MOST_ROWS + 1:,} more", *[""] * (len(rows[0]) - 1))]


def pipe_rows(model: Model, display: Display) -> list[Row]:
    """Pipes of one material and the same limits share a row, the longest first."""
    links, pipes, alike = model.network.links, model.pipes, defaultdict(list)
    for link in np.flatnonzero(links.is_pipe).tolist():
        alike[pipes.material[link], pipes.min_pressure[link], pipes.max_pressure[link]].append(link)
    rows: list[Row] = []
    for (material, lower, upper), own in sorted(alike.items(), key=lambda group: -links.length[group[1]].sum()):
        names, bores, speeds = [links.ids[link] for link in own], links.diameter[own] * 1000, pipes.wave_speed[own]
        rows.append(
            (
                some_of(names, 3) if len(names) <= 3 else counted(len(names), "pipe"),
                material or "not stated",
                length(float(links.length[own].sum()), display),
                _span(f"{bores.min():.0f} mm", f"{bores.max():.0f} mm"),
                _span(f"{speeds.min():.0f} m/s", f"{speeds.max():.0f} m/s") + _mark(model, "wave_speed", *names),
                display.pressure(lower),
                display.pressure(upper) + _mark(model, "max_pressure", *names),
            )
        )
    return shortened(rows)


def pump_rows(study: Study, display: Display) -> list[Row]:
    model, rows = study.model, list[Row]()
    for name, pump in model.pumps.items():
        link = model.network.links.index[name]
        running = sum(own.share for own in study.survey.states if own.state.speed[link] > 0)
        rows.append(
            (
                name,
                pump.station,
                display.flow(pump.rated_flow),
                display.height(pump.rated_head),
                f"{pump.rated_speed * 30 / math.pi:.0f} rpm{_mark(model, 'speed', name)}",
                f"{figures(pump.inertia)} kg m²{_mark(model, 'inertia', name)}",
                f"{figures(pump.start_time)} s" if pump.start_time else "direct*",
                percent(running),
            )
        )
    return shortened(rows)


def valve_rows(study: Study) -> list[Row]:
    """Those whose closure is a contingency, the worst first."""
    model, links = study.model, study.model.network.links
    closures = (risk.worst.assessment.contingency for risk in study.survey.risks.values())
    names = dict.fromkeys(name for found in closures if found.kind == "close" for name in found.elements)
    rows: list[Row] = []
    for name in names:
        link = links.index[name]
        valve, unstated = valve_at(links, model.valves, link), "*" * (name not in model.valves)
        rows.append(
            (
                name,
                "on a pipe" if links.is_pipe[link] else LinkKind(links.kind[link]).name,
                ("maker's table" if valve.table else valve.kind) + (unstated or _mark(model, "kind", name)),
                f"{links.diameter[link] * 1000:.0f} mm",
                f"{figures(valve.closing_time)} s{unstated or _mark(model, 'closing_time', name)}",
            )
        )
    return shortened(rows)


def device_rows(model: Model) -> list[Row]:
    return [
        (name, device.protects_as, device_place(device) or NONE, _size(device))
        for _, name, device in model.devices.named()
        if device.protects_as
    ]


def device_place(device: DeviceSettings) -> str | None:
    return next((str(value) for key, value in device if key in ("node", "pump", "at")), None)


def _size(device: DeviceSettings) -> str:
    given = dict(device)
    if isinstance(device, AirVessel):
        air = f", with {figures(device.air_volume)} m³ of air" if device.air_volume else ", with a bladder"
        return f"{figures(device.volume)} m³{air}"
    if bore := given.get("inflow_diameter") or given.get("diameter"):
        return f"{bore * 1000:.0f} mm"
    if area := given.get("area"):
        return f"{figures(area)} m²"
    return f"{figures(given['inertia'])} kg m²" if "inertia" in given else NONE


def assumptions(model: Model) -> list[Row]:
    return list(_assumptions(model))


def _assumptions(model: Model) -> Iterator[Row]:
    by_key = defaultdict(list)
    for guess in model.assumptions:
        by_key[guess.parameter].append(guess)
    for key, guesses in by_key.items():
        for guess in guesses[:3]:
            yield key, some_of(guess.elements, 4) or "all", sentence([guess.message])
        if others := [name for guess in guesses[3:] for name in guess.elements]:
            yield key, some_of(others, 4), "Likewise, with other values."
