"""How networks are folded into schematics. The expected trees are read off the networks by hand."""

from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from surgewatch.network.model_file.loading import load_model
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.site.zones import SiteZones
from surgewatch.web.schematic.plan import Plan
from systems import build

ROOT = Path(__file__).parents[2]
CURVE = "[CURVES]|C 20 40"


def plan_of(model):
    site = SimpleNamespace(tags={})
    return Plan(site, model, SiteZones(site, model))


def outline(model, plan, stops):
    """Each stop as "its parent, the bank between them or a dash for a main, itself"."""
    nodes, links = model.network.nodes.ids, model.network.links.ids

    def name(stop):
        return {"mesh": "mesh", "loop": f"({nodes[stop.node]})"}.get(stop.kind, nodes[stop.node])

    def way(step):
        bank = "+".join(links[link] for link in plan.stations.banks.get(step.link, ()))
        return bank + "<" * (not step.forwards) if bank else "-"

    return {f"{name(stops[stop.parent])} {way(stop.way[0])} {name(stop)}" for stop in stops if stop.way}


def whole(network, settings=""):
    model = build(network, settings)
    plan = plan_of(model)
    return outline(model, plan, plan.whole)


def test_pumps_with_their_own_stubs_and_valves_are_two_banks():
    network = f"""[JUNCTIONS]|S 0 0|S2 0 0|D1 0 0|D2 0 0|H 0 0|H2 0 0|[RESERVOIRS]|R 10|TOP 40
        [PIPES]|IN R S 300 300 130|A S S2 4 200 130|B H2 H 4 200 130|MAIN H TOP 2000 300 130
        [PUMPS]|P1 S D1 HEAD C|P2 S2 D2 HEAD C|[VALVES]|V1 D1 H 200 TCV 1|V2 D2 H2 200 TCV 1|{CURVE}"""
    assert whole(network) == {"R - S", "S P1+P2 D1", "D1 V1+V2 H", "H - TOP"}


def test_pumps_in_series_stay_so_in_spite_of_their_bypasses():
    network = f"""[JUNCTIONS]|A 0 0|B 0 0|C 0 0|[RESERVOIRS]|R 10|TOP 70
        [PIPES]|IN R A 300 300 130|BY1 A B 5 200 130 0 CV|BY2 B C 5 200 130 0 CV|MAIN C TOP 2000 300 130
        [PUMPS]|P1 A B HEAD C|P2 B C HEAD C|{CURVE}"""
    assert whole(network) == {"R - A", "A P1 B", "B P2 C", "C - TOP", "A - (B)", "B - (C)"}


def test_a_twin_main_is_a_loop_and_a_second_well_points_back():
    network = f"""[JUNCTIONS]|A 0 0|B 5 0|W 0 0|[RESERVOIRS]|R 20|WELL 5|TOP 40
        [PIPES]|OLD A B 900 150 130|NEW A B 900 300 130|SIDE W B 500 200 130|UP B TOP 700 300 130
        [PUMPS]|P1 R A HEAD C|P2 WELL W HEAD C|{CURVE}"""
    assert whole(network) == {"R P1 A", "A - B", "A - (B)", "B - TOP", "B - W", "W P2< WELL"}


def grid(prefix, elevation):
    cells = list(product(range(5), repeat=2))
    junctions = "|".join(f"{prefix}{x}{y} {elevation} 0.2" for x, y in cells)
    pairs = [(f"{x}{y}", f"{x + right}{y + up}") for x, y in cells for right, up in ((1, 0), (0, 1))]
    pipes = "|".join(f"{prefix}{a}-{b} {prefix}{a} {prefix}{b} 200 150 130" for a, b in pairs if "5" not in b)
    return f"[JUNCTIONS]|{junctions}|[PIPES]|{pipes}"


def test_a_town_is_divided_at_its_pumps_and_its_meshes_are_folded():
    model = build(
        f"""[JUNCTIONS]|D 0 0|S 0 0|E 0 0|[RESERVOIRS]|R 5|[TANKS]|T1 40 3 0 6 10 0|T2 80 3 0 6 10 0
        {grid("L", 0)}|{grid("H", 40)}|FEED D L11 500 300 130|X1 L33 T1 300 200 130|X2 L13 S 300 200 130
        X3 E H11 400 200 130|X4 H33 T2 300 200 130|[PUMPS]|P1 R D HEAD C|P2 S E HEAD C|{CURVE}"""
    )
    plan = plan_of(model)
    low, high = plan.pressure_zones.values()
    assert [(each.title, len(each.junctions)) for each in (low, high)] == [("P1 to T1", 27), ("P2 to T2", 26)]
    assert low.zone == high.zone
    assert outline(model, plan, plan.sheet(low)) == {"R P1 D", "D - mesh", "mesh - T1", "mesh - S", "S P2 E"}
    assert outline(model, plan, plan.sheet(high)) == {"S P2 E", "E - mesh", "mesh - T2"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*/model.toml")), ids=lambda path: path.parent.name)
def test_no_pump_tank_or_pipe_of_an_example_is_lost(path):
    """A pipe that belonged to nothing could cross its limit unseen."""
    model = load_model(path)
    plan, (nodes, links) = plan_of(model), (model.network.nodes, model.network.links)
    by_zone = [stop for each in plan.pressure_zones.values() for stop in plan.sheet(each)]
    for stops in (plan.whole, by_zone):
        ways = [link for stop in stops for step in stop.way for link in plan.stations.banks.get(step.link, [step.link])]
        assert set(ways) >= set(np.flatnonzero(links.kind == LinkKind.PUMP))
        assert {*ways, *(pipe for stop in stops for pipe in stop.pipes)} == set(range(len(links)))
        assert {stop.node for stop in stops} >= set(np.flatnonzero(nodes.kind != NodeKind.JUNCTION))
