"""The shortcuts of a large network, judged by a brute-force run that follows every pipe."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from cities import city, state_with
from surgewatch.risk.case import Case
from surgewatch.risk.contingencies import find_contingency
from surgewatch.risk.still_valid import still_holds
from surgewatch.risk.waves_left import RIPPLE, least_wave
from surgewatch.transient.run import Run
from surgewatch.transient.setup.circuit import Circuit
from systems import G, run, screened


def trip(model, pump):
    return Case.of(model, model.design_state, find_contingency(model, f"trip:{pump}").scenario)


@pytest.mark.parametrize("friction", ["steady", "unsteady"])
def test_pipes_that_only_ripples_reach_are_left_out_at_the_cost_of_a_ripple(friction):
    model = city()
    case = trip(model, "PA")
    scenario = case.scenario.model_copy(update={"friction": friction, "record": ("S20_19_0", "M3")})
    sparing = Run(Circuit(model, case.state, scenario, 0.01), least_wave=least_wave(case))
    recent = sparing.range_until(8.0)
    truth = run(model, *case.events, duration=8, friction=friction, record=scenario.record)
    found = sparing.result()
    assert 30 < len(sparing.links_awake()) < 400
    assert np.ptp([truth.pipes.head_max, truth.pipes.head_min], axis=0).max() > 40
    for heads in (found.pipes.head_max, recent.high):
        assert np.maximum(heads, truth.pipes.head_initial) == approx(truth.pipes.head_max, abs=3 * RIPPLE)
    assert found.pipes.head_min == approx(truth.pipes.head_min, abs=3 * RIPPLE)
    for pipe in scenario.record:
        assert found.traces.flow[pipe] == approx(truth.traces.flow[pipe], abs=5e-5)


def test_a_hill_with_next_to_no_pressure_is_not_left_out_however_small_the_wave():
    flat = city()
    node = flat.network.nodes.index["T8_3"]
    fall = flat.design_state.head[node] - run(flat, *trip(flat, "PA").events, duration=20).nodes.head_min[node]
    assert 0.01 < fall < RIPPLE and screened(flat, "trip:PA").severity == "ok"
    found = screened(city(float(flat.design_state.head[node] - 0.8 * fall)), "trip:PA")
    assert (found.severity, found.verdict.lower.place.node) == ("critical", "T8_3")


def test_a_run_that_ends_early_has_the_margins_of_a_long_one():
    model = city()
    case, found = trip(model, "PB"), screened(model, "trip:PB")
    truth = case.judge(run(model, *case.events, duration=10 * case.period))
    assert found.severity == "ok" and found.duration < 3 * case.period
    assert (found.verdict.share_used, found.verdict.change) == approx((truth.share_used, truth.change), rel=0.02)


def test_a_verdict_stands_after_a_change_that_its_waves_do_not_reach():
    model = city()
    old, new = model.design_state, state_with(model, speeds={"PB": 0.0})
    before, after = screened(model, "trip:PA"), screened(model, "trip:PA", new)
    assert still_holds(model, before, old, new) and not still_holds(model, screened(model, "trip:PB"), old, new)
    assert (before.severity, before.margin) == (after.severity, approx(after.margin, abs=0.1 * G * 1000))


@pytest.mark.parametrize(
    "change",
    [{"speeds": {"PA": 0.95}}, {"openings": {"OUTLET": 0.5}}, {"openings": {"THROTTLE": 0.0}}],
    ids=["its own pump", "a valve at a tank", "a valve on its main"],
)
def test_a_verdict_falls_with_a_change_that_could_alter_its_surge(change):
    model = city()
    assert not still_holds(model, screened(model, "trip:PA"), model.design_state, state_with(model, **change))


def test_a_verdict_falls_when_a_far_place_loses_the_little_room_that_its_ripple_needs():
    flat = city()
    node = flat.network.nodes.index["T8_3"]
    model = city(float(flat.design_state.head[node] - 0.3))
    old, before = model.design_state, screened(model, "trip:PA")
    in_town = np.array([name[0] in "TG" and name != "TOP" for name in model.network.nodes.ids])
    lower = replace(old, head=old.head - 0.29 * in_town)
    assert (before.severity, screened(model, "trip:PA", lower).severity) == ("ok", "critical")
    assert not still_holds(model, before, old, lower)
