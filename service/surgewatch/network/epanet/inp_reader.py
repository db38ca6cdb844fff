"""From an .inp to a `Network`."""

from pathlib import Path
from typing import Literal

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.core.files import read_text
from surgewatch.errors import InputError
from surgewatch.network.epanet.codes import Count, LinkValue, NodeValue, Option, Status
from surgewatch.network.epanet.controls import read_shutoffs, read_top_speeds
from surgewatch.network.epanet.emitters import read_emitters
from surgewatch.network.epanet.engine import FOOT, REFERENCE_VISCOSITY, Engine, EngineError
from surgewatch.network.epanet.inp_errors import explain_refusal
from surgewatch.network.epanet.inp_text import (
    LINK_SECTIONS,
    NODE_SECTIONS,
    InpFile,
    engine_text,
    engine_token,
    split_inp,
)
from surgewatch.network.topology import Curve, LinkKind, Links, Network, NodeKind, Nodes, Tank

_HEADLOSS: tuple[Literal["H-W", "D-W", "C-M"], ...] = ("H-W", "D-W", "C-M")
_KILOWATTS_PER_HORSEPOWER = 0.7457
_FEWEST_VALUES = {
    "PIPES": (6, "two nodes, a length, a diameter and a roughness"),
    "VALVES": (6, "two nodes, a diameter, a type and a setting"),
}


def open_network(path: Path, encoding: str | None = None) -> tuple[Network, Engine]:
    """The network, and the engine that has read it, for the caller to close."""
    source = read_text(path, encoding)
    file = split_inp(source, path)
    _refuse_short_rows(file)
    text = engine_text(file)
    try:
        engine = Engine(text)
    except EngineError as error:
        raise explain_refusal(file, error.report, str(error)) from None
    try:
        network = Network(
            path=path,
            text=text,
            nodes=_read_nodes(engine, file),
            links=read_links(engine, _ids(engine.each("getlinkid", engine.count(Count.LINKS)), file, LINK_SECTIONS)),
            headloss=_HEADLOSS[int(engine.option(Option.HEADLOSS))],
            emitter_exponent=engine.option(Option.EMITTER_EXPONENT),
            viscosity=engine.option(Option.VISCOSITY) * REFERENCE_VISCOSITY,
            specific_gravity=engine.option(Option.SPECIFIC_GRAVITY),
            source=source,
            shutoffs=read_shutoffs(engine),
            top_speeds=read_top_speeds(engine),
        )
    except BaseException:
        engine.close()
        raise
    return network, engine


def _refuse_short_rows(file: InpFile) -> None:
    """EPANET 2.3 would drop such a link, or make up its size, without a word."""
    for section, line, tokens in file.rows:
        fewest, needs = _FEWEST_VALUES.get(section, (0, ""))
        if len(tokens) < fewest:
            raise InputError(f'"{tokens[0][:60]}" in [{section}] needs {needs}', file.path, f"line {line}")
        if section == "PUMPS" and len(tokens) < 4:
            raise InputError(f'pump "{tokens[0][:60]}" needs two nodes and a curve or power', file.path, f"line {line}")


def _ids(answers: list[tuple[str]], file: InpFile, sections: tuple[str, ...]) -> tuple[str, ...]:
    known = [name for (name,) in answers]
    written = {engine_token(name): name for name in set(file.ids(sections)).difference(known)}
    return tuple(written.get(name, name) for name in known)


def _read_nodes(engine: Engine, file: InpFile) -> Nodes:
    count = engine.count(Count.NODES)
    ids = _ids(engine.each("getnodeid", count), file, NODE_SECTIONS)
    kind = np.array(engine.each("getnodetype", count), dtype=np.int64).ravel()
    x, y = np.array([file.coordinates.get(name, (np.nan, np.nan)) for name in ids]).T
    tanks = {node: _read_tank(engine, node) for node in np.flatnonzero(kind == NodeKind.TANK).tolist()}
    elevation = _tidy(engine.nodes(NodeValue.ELEVATION) * engine.units.length)
    heads = {node: float(elevation[node]) for node in np.flatnonzero(kind == NodeKind.RESERVOIR).tolist()}
    return Nodes(ids, kind, elevation, x, y, tanks, heads, read_emitters(engine))


def _read_tank(engine: Engine, node: int) -> Tank:
    def length(value: NodeValue) -> float:
        return round(float(engine.call("getnodevalue", node + 1, value)) * engine.units.length, 10)

    area, volumes = np.pi / 4 * length(NodeValue.TANK_DIAMETER) ** 2, None
    if number := engine.call("getnodevalue", node + 1, NodeValue.VOLUME_CURVE):
        volume = engine.curve(number, engine.units.length, engine.units.length**3)
        if len(volume.x) > 1:
            above = int(np.clip(np.searchsorted(volume.x, length(NodeValue.TANK_LEVEL)), 1, len(volume.x) - 1))
            slope = float(np.diff(volume.y)[above - 1] / np.diff(volume.x)[above - 1])
            area, volumes = slope if slope > 0 else area, volume
    overflows = bool(engine.call("getnodevalue", node + 1, NodeValue.CAN_OVERFLOW))
    lowest, highest, floor = map(length, (NodeValue.MIN_LEVEL, NodeValue.MAX_LEVEL, NodeValue.ELEVATION))
    return Tank(area, lowest, highest, floor, overflows, volumes)


def read_links(engine: Engine, ids: tuple[str, ...]) -> Links:
    units = engine.units
    kind = np.array(engine.each("getlinktype", len(ids)), dtype=np.int64).ravel()
    start, end = np.array(engine.each("getlinknodes", len(ids)), dtype=np.int64).reshape(-1, 2).T.copy() - 1
    minor_loss = _tidy(engine.links(LinkValue.MINOR_LOSS))
    curves = _curves(engine, kind, LinkKind.PUMP, LinkValue.HEAD_CURVE, units.length)
    pumps = np.flatnonzero(kind == LinkKind.PUMP).tolist()
    throttles = np.flatnonzero((kind == LinkKind.TCV) | (kind == LinkKind.PCV)).tolist()
    return Links(
        ids=ids,
        kind=kind,
        start=start,
        end=end,
        length=_tidy(engine.links(LinkValue.LENGTH) * units.length),
        diameter=_tidy(engine.links(LinkValue.DIAMETER) * units.diameter),
        roughness=engine.links(LinkValue.ROUGHNESS) * units.roughness,
        minor_loss=minor_loss,
        curves=curves | _curves(engine, kind, LinkKind.GPV, LinkValue.GPV_CURVE, units.length),
        power={pump: _flow_times_head(engine, pump) for pump in pumps if pump not in curves},
        efficiency=_curves(engine, kind, LinkKind.PUMP, LinkValue.EFFICIENCY_CURVE, 0.01),
        throttle={link: _throttle(engine, link, kind[link], float(minor_loss[link])) for link in throttles},
        settings=_settings(engine, kind, start, end),
    )


def setting_scales(engine: Engine, kind: Ints, start: Ints, end: Ints) -> tuple[Floats, Floats]:
    """For each link, the unit and the datum that turn its setting in the file into SI."""
    units, elevation = engine.units, engine.nodes(NodeValue.ELEVATION) * engine.units.length
    by_pressure = np.isin(kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV))
    return (
        np.select([by_pressure, kind == LinkKind.FCV], [units.pressure, units.flow], 1.0),
        np.select([kind == LinkKind.PRV, kind == LinkKind.PSV], [elevation[end], elevation[start]]),
    )


def _settings(engine: Engine, kind: Ints, start: Ints, end: Ints) -> dict[int, float]:
    unit, datum = setting_scales(engine, kind, start, end)
    return {
        link: float(engine.link(link, LinkValue.INITIAL_SETTING) * unit[link] + datum[link])
        for link in np.flatnonzero(np.isin(kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV))).tolist()
        if engine.link(link, LinkValue.INITIAL_STATUS) == Status.ACTIVE
    }


def _tidy(values: Floats) -> Floats:
    """Without the last digit's noise from the trip through feet."""
    return np.round(values, 10)


def _curves(engine: Engine, kinds: Ints, kind: LinkKind, which: LinkValue, unit: float) -> dict[int, Curve]:
    numbers = {link: engine.link(link, which) for link in np.flatnonzero(kinds == kind).tolist()}
    return {link: engine.curve(number, engine.units.flow, unit) for link, number in numbers.items() if number}


def _flow_times_head(engine: Engine, pump: int) -> float:
    """EPANET 2.3 converts kilowatts to horsepower twice. This follows it, to agree with its solution."""
    horsepower = engine.link(pump, LinkValue.POWER) / (_KILOWATTS_PER_HORSEPOWER if engine.units.metric else 1.0)
    return 8.814 * horsepower * FOOT**4


def _throttle(engine: Engine, link: int, kind: int, minor_loss: float) -> float:
    setting = engine.link(link, LinkValue.INITIAL_SETTING)
    if engine.link(link, LinkValue.INITIAL_STATUS) == Status.OPEN:
        return minor_loss
    if kind == LinkKind.TCV:
        return max(setting, 0.0)
    if not 0 < setting < 100:
        return minor_loss
    percent = setting
    if number := engine.link(link, LinkValue.PCV_CURVE):
        curve = engine.curve(number, 1.0, 1.0)
        percent = float(np.interp(setting, [0.0, *curve.x, 100.0], [0.0, *curve.y, 100.0]))
    return minor_loss / min(max(percent / 100, 1e-6), 1.0) ** 2
