import numpy as np
import pytest
from pytest import approx

import town
from surgewatch.history.store import Store
from surgewatch.risk.contingencies import running_pumps
from surgewatch.site.samples import Samples
from surgewatch.study.states import model_states, site_states
from systems import build, gravity_main, rising_main

TOWER = """[JUNCTIONS]|J1 0 0|[RESERVOIRS]|R1 2|[TANKS]|T1 45 1 0 5 20 0|[PIPES]|P1 J1 T1 1000 300 120
    [PUMPS]|PU1 R1 J1 HEAD C PATTERN S|[CURVES]|C 80 60|[PATTERNS]|S 0 0 0 1 1 0|[TIMES]|Duration {hours}"""


def duties(model):
    return {tuple(running_pumps(model, operating.state)) for operating in model_states(model).states}


def time_pumping(model, states):
    return sum(operating.share for operating in states if running_pumps(model, operating.state))


@pytest.mark.parametrize("hours", [6, 0], ids=["extended period", "patterns alone"])
def test_the_shares_of_the_states_are_those_of_the_pattern(hours):
    model = build(TOWER.format(hours=hours))
    states = model_states(model).states
    assert sum(operating.share for operating in states) == approx(1)
    assert time_pumping(model, states) == approx(2 / 6)


def test_hours_beyond_a_short_period_are_studied_but_take_no_time():
    model = build(TOWER.format(hours=2))
    ordinary = [operating for operating in model_states(model).states if operating.ordinary]
    assert any(running_pumps(model, operating.state) for operating in ordinary)
    assert time_pumping(model, ordinary) == 0


@pytest.mark.parametrize(("step", "before"), [("24:00", 5), ("0:05", 1)], ids=["a later day", "between two looks"])
def test_the_peak_of_a_long_or_a_fine_pattern_is_an_ordinary_state(step, before):
    model = build(f"""[JUNCTIONS]|J1 0 10 D|[RESERVOIRS]|R1 60|[PIPES]|P1 R1 J1 1000 300 120
        [PATTERNS]|D {"1 " * before} 3 1|[TIMES]|Duration 24|Pattern Timestep {step}""")
    states = model_states(model).states
    assert max(operating.state.demand.max() for operating in states if operating.ordinary) == approx(0.03)
    assert sum(operating.share for operating in states) == approx(1)


def test_tanks_are_tried_low_and_high():
    varied = [operating for operating in model_states(build(TOWER.format(hours=6))).states if not operating.ordinary]
    assert {round(operating.state.conditions.levels["T1"], 3) for operating in varied} == {0.5, 4.5}
    assert not any(operating.share for operating in varied)


def test_a_plant_that_never_changes_has_one_state():
    (only,) = model_states(gravity_main()).states
    assert only.share == approx(1)


def test_every_combination_of_a_stations_pumps_is_a_state():
    assert duties(rising_main(pumps=2)) == {(), ("PU1",), ("PU2",), ("PU1", "PU2")}


@pytest.mark.parametrize(
    ("setting", "expected"),
    [("most_running = 1", {(), ("PU1",), ("PU2",)}), ("operable = false", {(), ("PU1",)})],
)
def test_a_standby_pump_runs_only_where_the_model_lets_it(setting, expected):
    network = """[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 0|R2 50|[PIPES]|P1 N1 R2 1000 300 120
        [PUMPS]|PU1 R1 N1 HEAD C|PU2 R1 N1 HEAD C|[CURVES]|C 50 52|[STATUS]|PU2 Closed"""
    assert duties(build(network, f"[pumps.PU2]\n{setting}")) == expected


def test_combinations_that_nobody_would_operate_are_left_out_and_named():
    """Neither pump lifts the 100 m alone."""
    network = """[JUNCTIONS]|A 0 0|B 40 0|C 40 0|[RESERVOIRS]|R1 0|R2 100
        [PIPES]|P1 A B 1000 300 120|P2 C R2 1000 300 120
        [PUMPS]|PU1 R1 A HEAD H|PU2 B C HEAD H|[CURVES]|H 50 52"""
    model = build(network)
    assert not duties(model) & {("PU1",), ("PU2",)}
    assert "would not be operated" in model_states(model).left_out[0]


def test_a_history_says_how_often_each_state_occurs(tmp_path):
    site, model = town.write_site(tmp_path)
    plant = town.Plant(tmp_path)
    with Store(site) as store:
        plant.record(store, [plant.state(hour, hour % 4 == 0, level=1 + hour / 10) for hour in range(28)])
        states = site_states(site, model, store).states
    recorded = [operating for operating in states if operating.source == "history"]
    assert sum(operating.share for operating in recorded) == approx(1)
    assert time_pumping(model, states) == approx(1 / 4)
    levels = [operating.state.conditions.levels["T1"] for operating in recorded]
    assert (min(levels), max(levels)) == approx((1.0, 3.7), abs=0.01)


def test_a_vessel_that_had_lost_its_air_is_no_normal_state(tmp_path):
    site, model = town.write_site(tmp_path, ("run", "level", "pA", "air"))
    times = (int(town.MONDAY.timestamp()) + 3600 * np.arange(6)) * 10**6
    columns = {"run": np.zeros(6), "level": np.full(6, 3.0), "pA": np.full(6, 6.15e5), "air": [2, 2.1, 0.3, 1.9, 2, 2]}
    with Store(site) as store:
        for tag, values in columns.items():
            store.append([Samples(tag, times, np.array(values, float), np.zeros(6, np.uint8))])
        found = site_states(site, model, store)
    assert min(own.state.air_volume["AV1"] for own in found.states if own.source == "history") == approx(1.9)
    assert any("air in AV1" in sentence for sentence in found.left_out)


def test_a_site_without_history_says_so(tmp_path):
    site, model = town.write_site(tmp_path)
    with Store(site) as store:
        found = site_states(site, model, store)
    assert "no stored history" in found.left_out[0]
    assert sum(operating.share for operating in found.states) == approx(1)
