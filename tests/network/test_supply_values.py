"""A varied model must solve like an .inp in which the same values are written."""

import pytest

from surgewatch.network.epanet.export import export_inp
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.supply_values import supply_value, with_supply_values

FOOT, GPM = 0.3048, 3.785411784e-3 / 60
INP = """
[JUNCTIONS]
A 10 1
B 12 1
C 5 20
D 5 1
E 5 0
[RESERVOIRS]
R {head} tide
LOW 8
[PIPES]
P1 R A 500 {bore} 120
P2 B C 500 {bore} 120
P3 A D 500 {bore} 120
P4 E LOW 500 {bore} 120
[VALVES]
PRV A B {bore} PRV {held} 0
FCV D E {bore} FCV {flow} 0
[EMITTERS]
C {emitter}
[PATTERNS]
tide 1.25 1.1
[OPTIONS]
{options}
[END]
"""


@pytest.mark.parametrize(
    ("options", "bore", "length", "pressure", "flow", "emitter_pressure"),
    [
        ("Units LPS", 200, 1.0, 1.0, 1e-3, 1.0),
        ("Units LPS\nPressure FEET", 200, 1.0, FOOT, 1e-3, 1.0),
        ("Units GPM", 4, FOOT, FOOT / 0.4333, GPM, FOOT / 0.4333),
    ],
)
def test_a_variation_solves_and_exports_like_an_edited_file(
    tmp_path, options, bore, length, pressure, flow, emitter_pressure
):
    def load(name, text):
        (tmp_path / name).write_text(text)
        return load_model(tmp_path / name)

    model = load("own.inp", INP.format(head=100, held=30, flow=10, emitter=0.5, options=options, bore=bore))
    edited = load("edited.inp", INP.format(head=90, held=24, flow=14, emitter=2.5, options=options, bore=bore))
    assert supply_value(model, "pressure_setting", "PRV") == pytest.approx(30 * pressure)
    assert supply_value(model, "flow_setting", "PRV") is None
    node = model.network.nodes.index["C"]
    leak = 2 * flow * ((model.design_state.head[node] - 5 * length) / emitter_pressure) ** 0.5
    varied = model
    for key, name, value in (
        ("reservoir_head", "R", 1.25 * 90 * length),
        ("pressure_setting", "PRV", 24 * pressure),
        ("flow_setting", "FCV", 14 * flow),
        ("leak", "C", leak),
    ):
        varied = with_supply_values(varied, key, {name: value})
    exported, later = load("exported.inp", export_inp(varied)), Conditions(time=3600.0)
    reservoir = model.network.nodes.index["R"]
    assert varied.network.nodes.elevation[reservoir] == pytest.approx(edited.network.nodes.elevation[reservoir])
    with Hydraulics(model) as reused, Hydraulics(edited) as reference, Hydraulics(exported) as read_back:
        reused.solve()
        reused.vary(varied)
        for state in (reused.solve(later), read_back.solve(later)):
            assert state.head == pytest.approx(reference.solve(later).head, abs=1e-4)
            assert state.flow == pytest.approx(reference.solve(later).flow, rel=1e-4)
        reused.vary(model)
        assert reused.solve().head == pytest.approx(model.design_state.head, abs=1e-6)
