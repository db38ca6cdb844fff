"""A varied model as an .inp: the user's own file, with only the changed lines rewritten."""

import math
from collections.abc import Iterator
from contextlib import closing

from surgewatch.network.epanet.codes import NodeValue, Option
from surgewatch.network.epanet.emitters import emitter_unit, read_emitters
from surgewatch.network.epanet.engine import REFERENCE_VISCOSITY, Engine
from surgewatch.network.epanet.inp_reader import read_links, setting_scales
from surgewatch.network.epanet.inp_text import LINK_SECTIONS, Row, modern_pump, split_inp, written_in_old_form
from surgewatch.network.epanet.link_states import same_curve
from surgewatch.network.model import Model
from surgewatch.network.valve_loss import open_losses

_ROUGHNESS_OR_SETTING, _MINOR_LOSS = 5, 6


def export_inp(model: Model) -> str:
    """With the model's roughness, minor losses, valves, pump curves, reservoir heads, emitters and viscosity."""
    network = model.network
    with closing(Engine(network.text)) as engine:
        editor = _Editor(model, engine)
        file_viscosity = engine.option(Option.VISCOSITY) * REFERENCE_VISCOSITY
    lines = network.source.split("\n")
    for row in split_inp(network.source, network.path).rows:
        if (tokens := editor.edit(row)) != row.tokens:
            _, mark, comment = lines[row.line - 1].partition(";")
            lines[row.line - 1] = f" {_joined(tokens)} {mark}{comment}".rstrip()
    added = ["[CURVES]", *editor.curve_lines] if editor.curve_lines else []
    if editor.emitters:
        # Of two rows for one junction, the later one holds.
        added += ["[EMITTERS]", *(f" {_joined([name, f'{value:.10g}'])}" for name, value in editor.emitters.items())]
    if not math.isclose(network.viscosity, file_viscosity):
        added += ["[OPTIONS]", f" Viscosity {network.viscosity / REFERENCE_VISCOSITY:.10g}"]
    end = next((number for number, line in enumerate(lines) if line.strip().upper().startswith("[END]")), len(lines))
    return "\n".join([*lines[:end], *added, *lines[end:]])


def _joined(tokens: list[str]) -> str:
    return " ".join(f'"{token}"' if " " in token else token for token in tokens)


class _Editor:
    def __init__(self, model: Model, engine: Engine) -> None:
        nodes, links = model.network.nodes, model.network.links
        original, units = read_links(engine, links.ids), engine.units
        self._network, self._links, self._original, self._units = model.network, model.network.links, original, units
        self._minor_loss, self._settings = open_losses(self._links, model.valves, original)
        unit, datum = setting_scales(engine, links.kind, links.start, links.end)
        for link, held in links.settings.items():
            if held != original.settings[link]:
                self._settings[link] = (held - datum[link]) / unit[link]
        in_file, own_emitters = engine.nodes(NodeValue.ELEVATION), read_emitters(engine)
        self._heads = {
            nodes.ids[node]: head / units.length
            for node, head in nodes.reservoir_heads.items()
            if not math.isclose(head / units.length, in_file[node], abs_tol=1e-8)
        }
        self.emitters = {
            nodes.ids[node]: coefficient / emitter_unit(engine)
            for node, coefficient in nodes.emitters.items()
            if coefficient != own_emitters.get(node, 0.0)
        }
        self.curve_lines: list[str] = []

    def edit(self, row: Row) -> list[str]:
        link, tokens = self._links.index.get(row.tokens[0]), list(row.tokens)
        if row.section == "RESERVOIRS" and tokens[0] in self._heads:
            return [tokens[0], f"{self._heads[tokens[0]]:.10g}", *tokens[2:]]
        if link is None:
            return tokens
        if row.section == "STATUS" and link in self._settings and len(tokens) == 2 and not tokens[1].isalpha():
            return [tokens[0], f"{self._settings[link]:.10g}"]
        if row.section == "PUMPS":
            return self._pump(row, link)
        if row.section not in LINK_SECTIONS:
            return tokens
        if row.section == "PIPES" and self._links.roughness[link] != self._original.roughness[link]:
            tokens[_ROUGHNESS_OR_SETTING] = f"{self._links.roughness[link] / self._units.roughness:.10g}"
        if link in self._settings:
            tokens[_ROUGHNESS_OR_SETTING] = f"{self._settings[link]:.10g}"
        if self._minor_loss[link] != self._original.minor_loss[link]:
            # A pipe's status may stand where its minor loss is left out.
            rest = tokens[_MINOR_LOSS:] if tokens[_MINOR_LOSS:][:1] and tokens[_MINOR_LOSS].isalpha() else tokens[7:]
            tokens[_MINOR_LOSS:] = [f"{self._minor_loss[link]:.10g}", *rest]
        return tokens

    def _pump(self, row: Row, link: int) -> list[str]:
        links, original = self._links, self._original
        if link in links.curves:
            if same_curve(links.curves[link], original.curves[link]):
                return row.tokens
        elif links.power[link] == original.power[link]:
            return row.tokens
        tokens = modern_pump(row, self._network.path)[0].tokens if written_in_old_form(row) else list(row.tokens)
        for position in range(3, len(tokens) - 1, 2):
            keyword = tokens[position].upper()
            if keyword.startswith("HEAD"):
                tokens[position + 1] = name = self._unused_name(link)
                self.curve_lines += self._curve(name, link)
            elif keyword.startswith("POWE") and link in links.power:
                tokens[position + 1] = f"{float(tokens[position + 1]) * links.power[link] / original.power[link]:.10g}"
        return tokens

    def _unused_name(self, link: int) -> str:
        names = (f"fitted-{link + 1}-{version}" for version in range(1, len(self._network.source)))
        return next(name for name in names if name not in self._network.source)

    def _curve(self, name: str, link: int) -> Iterator[str]:
        curve = self._links.curves[link]
        for flow, head in zip(curve.x / self._units.flow, curve.y / self._units.length, strict=True):
            yield f" {name} {flow:.10g} {head:.10g}"
