"""The shortcuts of a large network, judged by a brute-force run that follows every pipe."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from cities import city, state_with, town_with_a_trunk
from surgewatch.estimation.state_change import state_change
from surgewatch.risk.assessment import examine
from surgewatch.risk.case import Case
from surgewatch.risk.contingencies import find_contingency
from surgewatch.risk.ending import run_to_end
from surgewatch.risk.still_valid import StateChange
from surgewatch.risk.waves_left import RIPPLE, least_wave
from surgewatch.transient.run import Run
from surgewatch.transient.setup.circuit import Circuit
from systems import G, build, no_slam, run, screened


def still_holds(model, assessment, old, new):
    return StateChange(model, old, new).leaves(assessment)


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


def test_a_limit_that_is_within_a_ripple_of_the_surge_is_judged_with_every_pipe():
    model = city()
    case, pipe = trip(model, "PA"), model.network.links.index["M0"]
    truth = case.judge(run(model, *case.events, duration=20))
    limits = model.pipes.min_pressure.copy()
    limits[pipe] += truth.lower_margins[pipe] - 100
    close = replace(model, pipes=replace(model.pipes, min_pressure=limits))
    found = run_to_end(trip(close, "PA"), 0.01).result.pipes
    assert (found.head_max > found.head_min)[~found.open_water].all()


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


def closure(model, **depth):
    return examine(model, model.design_state, find_contingency(model, "close:V"), try_guesses=False, **depth)


def test_a_run_waits_for_the_echo_of_a_long_dead_end():
    model = town_with_a_trunk()
    events, side = find_contingency(model, "close:V").scenario.events, model.network.nodes.index["SIDE"]
    first, with_echo = (run(model, *events, duration=seconds, record=()).nodes for seconds in (54, 110))
    rises = [nodes.head_max[side] - nodes.head_initial[side] for nodes in (first, with_echo)]
    assert rises[1] > 1.3 * rises[0]
    limit = (first.head_initial[side] + 0.95 * rises[1]) * model.fluid.specific_weight
    trapped = town_with_a_trunk(f'[pipes.BRANCH]\nmax_pressure = "{limit} Pa"')
    assert closure(trapped, verdict_only=True).severity == "critical"


def test_a_run_does_not_end_early_while_a_wave_is_on_its_way_to_a_bursting_disc():
    """The front doubles at the dead end after 27 s, to a third of a bar, and is far from any limit of the pipes."""
    plain = town_with_a_trunk(closing_time=2)
    steady = plain.design_state.head[plain.network.nodes.index["K30"]] * plain.fluid.specific_weight
    disc = f'[bursting_discs.D]\nnode = "K30"\nburst_pressure = "{steady + 2e4} Pa"\ndiameter = "600 mm"'
    assert closure(plain, verdict_only=True).duration < 27
    assert "D" in {finding.subject for finding in closure(town_with_a_trunk(disc, 2), verdict_only=True).findings}


def test_a_run_that_ends_before_its_front_has_arrived_counts_the_rest_of_the_way_as_felt():
    model = town_with_a_trunk(closing_time=2)
    found = examine(model, model.design_state, find_contingency(model, "close:V"), verdict_only=True)
    truth = run(model, *found.contingency.scenario.events, duration=30, record=()).pipes
    far = model.network.links.index["KP29"]
    rise = np.max((truth.head_max - truth.head_initial)[truth.points(far)]) * G * 1000
    assert found.duration < 26 and found.verdict.changes[far] < rise / 2 < rise < found.footprint.pressure[far]


def test_a_verdict_falls_when_a_vessel_that_held_the_pressure_loses_its_air():
    model = build(
        """[JUNCTIONS]|N 0 0|S 0 0|VES 0 0|A 0 0|HILL 54 0.01|[RESERVOIRS]|R 60|OUT 0|[VALVES]|V A OUT 200 TCV 12000
        [PIPES]|M R N 600 400 130|S1 N S 10 400 130|S2 S VES 10 400 130|SPUR N A 100 200 130|UP N HILL 300 100 130""",
        '[nodes.R]\nelevation = "0 m"\n[valves.V]\nkind = "linear"\nclosing_time = "1 s"\n'
        '[air_vessels.AV]\nnode = "VES"\nvolume = "60 m^3"\nair_volume = "30 m^3"',
    )
    before, flooded = screened(model, "close:V"), state_with(model, air_volumes={"AV": 0.05})
    assert (before.severity, screened(model, "close:V", flooded).severity) == ("ok", "critical")
    assert not still_holds(model, before, model.design_state, flooded)


def test_a_standby_valve_that_is_turned_down_is_a_change_although_no_head_or_flow_shows_it():
    model = build(
        """[JUNCTIONS]|A 0 0|N 0 8|U 0 0|D 0 0|HILL 45 1|[RESERVOIRS]|W 0|R 90|[CURVES]|C 9 60|[PUMPS]|P W A HEAD C
        [PIPES]|P1 A N 300 200 130|P2 R U 100 200 130|P3 D N 100 200 130|P4 N HILL 200 150 130
        [VALVES]|PRV U D 150 PRV 55""",
        f'[nodes.R]\nelevation = "0 m"\n[pumps.P]\ninertia = "3 kg m^2"\nspeed = "2900 rpm"\n{no_slam("P")}'
        '[valves.PRV]\nmodulation_time = "2 s"\n[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "25 bar"',
    )
    old, new = (state_with(model, settings={"PRV": setting}) for setting in (55, 20))
    before = screened(model, "trip:P", old)
    assert before.severity == "ok" and screened(model, "trip:P", new).evidence.supply_lost
    assert not still_holds(model, before, old, new) and state_change(old, new) == "setting"
