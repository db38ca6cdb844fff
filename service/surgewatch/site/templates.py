"""A first model file and site file for a network. Estimates stand in comments, so that they stay assumptions."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from surgewatch.network.model import Model
from surgewatch.network.topology import NodeKind
from surgewatch.physics.pumps import RPM
from surgewatch.site.tag_drafts import Draft

_MOST_LISTED = 100
_MOST_TAGGED = 20


def _text(value: str) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    """
    >>> _key("PU-1"), _key("Pump 1.a")
    ('PU-1', '"Pump 1.a"')
    """
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)


def _junction(model: Model) -> str:
    """Where a gauge or a vessel is most likely: at a running pump's delivery, else at the highest pressure."""
    nodes, links, state = model.network.nodes, model.network.links, model.design_state
    rank = np.where(nodes.kind == NodeKind.JUNCTION, state.head - nodes.elevation, -np.inf)
    rank[links.end[state.speed > 0]] += 1e4
    return nodes.ids[int(np.argmax(rank))]


def _named(model: Model) -> str:
    node = _junction(model)
    return f"node {node}" if node in model.network.links.index else node


def model_template(model: Model, network_path: str, encoding: str | None = None, pipe_data: str | None = None) -> str:
    return "\n".join(_model_lines(model, network_path, encoding, pipe_data)) + "\n"


def _model_lines(model: Model, network_path: str, encoding: str | None, pipe_data: str | None) -> Iterator[str]:
    nodes, links = model.network.nodes, model.network.links
    yield "# What a surge study needs besides the EPANET file. Commented values are estimates or examples:"
    yield "# put in the real ones and remove the #. `surgewatch check` lists what is still assumed."
    yield f"network = {_text(network_path)}"
    if encoding:
        yield f"encoding = {_text(encoding)}"
    example = "# With the key pipe_data, material, rating and wall thickness come from a CSV file."
    yield f"pipe_data = {_text(pipe_data)}" if pipe_data else example
    yield "\n[names]  # what people call the elements; sentences then use these"
    yield f'# {_text(_named(model))} = "High Street"'
    yield '\n[fluid]\n# temperature = "10 degC"'
    yield '\n[pipes."*"]  # an id or a glob; an exact id beats a glob, and a later glob an earlier one'
    yield '# wave_speed = "1100 m/s"  # or material = "ductile iron" and wall_thickness = "8 mm"'
    yield '# rating = "16 bar"        # the pressure class; or max_pressure, what is allowed during a surge'
    yield '# min_pressure = "0 bar"'
    for node in np.flatnonzero(nodes.kind == NodeKind.RESERVOIR)[:_MOST_LISTED]:
        yield f"\n# [nodes.{_key(nodes.ids[node])}]"
        yield f'# elevation = "{nodes.elevation[node]:.2f} m"  # where the pipes meet this reservoir'
    for name, pump in list(model.pumps.items())[:_MOST_LISTED]:
        yield f"\n[pumps.{_key(name)}]  # about {pump.rated_flow * 1000:.1f} l/s at {pump.rated_head:.1f} m"
        yield f'# speed = "{pump.rated_speed / RPM:.0f} rpm"'
        yield f'# inertia = "{pump.inertia:.3g} kg m^2"  # pump, coupling and motor'
        yield f"# efficiency = {pump.efficiency:.2f}\n# check_valve = true"
        yield f"# station = {_text(pump.station)}  # pumps of one station lose power together"
    for name, valve in list(model.valves.items())[:_MOST_LISTED]:
        yield f"\n[valves.{_key(name)}]  # {links.diameter[links.index[name]] * 1000:.0f} mm"
        yield f'# kind = "{valve.kind}"\n# closing_time = "{valve.closing_time:g} s"\n# operable = true'
    if max(len(model.pumps), len(model.valves)) > _MOST_LISTED:
        yield f"\n# Only the first {_MOST_LISTED} of each kind are listed. A glob covers many at once."
    yield f'\n# [air_vessels.AV1]\n# node = {_text(_junction(model))}\n# volume = "12 m^3"\n# air_volume = "3 m^3"'
    if model.pumps:
        yield '\n# [scenarios.power-cut]\n# duration = "60 s"'
        yield f'# events = [{{ kind = "pump_trip", pumps = [{_text(next(iter(model.pumps)))}] }}]'


def site_template(
    model: Model, model_path: str, drafts: Sequence[Draft] = (), sources: Mapping[str, Mapping[str, str]] | None = None
) -> str:
    return "\n".join(_site_lines(model, model_path, drafts, sources or {})) + "\n"


def _site_lines(
    model: Model, model_path: str, drafts: Sequence[Draft], sources: Mapping[str, Mapping[str, str]]
) -> Iterator[str]:
    yield "# Where the telemetry comes from and where it belongs in the network. Commented tables are examples."
    yield f"model = {_text(model_path)}"
    yield 'data = "data"     # the folder for all that is stored'
    yield 'timezone = "UTC"  # such as "Europe/Prague"'
    yield '\n# [http]\n# listen = "127.0.0.1:8040"'
    for name, keys in sources.items():
        yield from (f"\n[sources.{name}]", *(f"{key} = {_text(value)}" for key, value in keys.items()))
    if not sources:
        yield '\n# [sources.plc]\n# kind = "opcua"\n# url = "opc.tcp://127.0.0.1:4840"'
        yield '\n# [sources.loggers]\n# kind = "mqtt"\n# url = "mqtt://127.0.0.1:1883"'
    yield from _drafted_tags(drafts) if drafts else _example_tags(model)
    yield '\n# [influxdb]\n# url = "http://127.0.0.1:8086"\n# bucket = "surge"'


def _drafted_tags(drafts: Sequence[Draft]) -> Iterator[str]:
    """Those that need a look come first, and those without a place last, as comments."""
    for draft in sorted(drafts, key=lambda draft: (not draft.keys, not draft.doubts)):
        offered, mark = draft.offered, "" if draft.keys else "# "
        origin = {"source": offered.source, "address": offered.address} if offered.source else {}
        keys = draft.keys or {"measures": "", "element": "", **({"unit": offered.unit} if offered.unit else {})}
        yield ""
        for doubt in draft.doubts:
            printable = "".join(letter if letter.isprintable() else " " for letter in doubt)
            yield f"# {'UNSURE' if draft.keys else 'NOT MATCHED'}: {printable}"
        yield f"{mark}[tags.{_key(offered.name)}]"
        for key, value in (origin | keys).items():
            yield f"{mark}{key} = {_text(value) if isinstance(value, str) else json.dumps(value)}"


def _example_tags(model: Model) -> Iterator[str]:
    nodes = model.network.nodes
    tags = [
        ("pressure", _junction(model), "bar"),
        *(("running", name, "") for name in list(model.pumps)[:_MOST_TAGGED]),
        *(("level", nodes.ids[node], "m") for node in list(nodes.tanks)[:_MOST_TAGGED]),
    ]
    for measure, element, unit in tags:
        name = f"{element}_{measure}"
        yield f'\n# [tags.{_key(name)}]\n# source = "plc"\n# address = {_text(f"ns=2;s={name}")}'
        yield f'# measures = "{measure}"\n# element = {_text(element)}' + (f'\n# unit = "{unit}"' if unit else "")
