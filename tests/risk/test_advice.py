import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from advice_systems import advice_on, bench_for
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.scenario import PumpSpeed, PumpTrip, ValveMove
from surgewatch.risk.advice import adviser, questions, strokes
from surgewatch.risk.advice.search import least_safe
from surgewatch.risk.screening import screen
from surgewatch.simulator.demo import FOLDER
from systems import (
    G,
    allievi,
    area,
    build,
    gravity_main,
    gravity_main_files,
    no_slam,
    rising_main,
    screened,
    write_model,
)


def for_an_engineer(trials, name):
    return adviser.advise_all(replace(trials, in_haste=True), [trials.judge(trials.contingencies[name])])[0]


def shares(share_at):
    return lambda value: SimpleNamespace(
        is_safe=share_at(value) <= 1, verdict=SimpleNamespace(share_used=share_at(value))
    )


@pytest.mark.parametrize("start", [0.5, 12, 300])
def test_search_finds_an_unsafe_range_above_a_safe_one(start):
    def share_at(value):
        return 10 / value + 0.75 * np.exp(-(((value - 30) / 4) ** 2))

    limit = brentq(lambda value: share_at(value) - 1, 30, 40)
    assert limit <= least_safe(shares(share_at), 0.1, start, 3600) <= 1.021 * limit


def test_search_tells_never_safe_from_always_safe():
    assert least_safe(shares(lambda value: 1.1), 0.1, 1, 3600) is None
    assert least_safe(shares(lambda value: 0.3), 0.1, 1, 3600) == 0


def test_closing_time_is_just_above_allievis(cli, tmp_path):
    path = write_model(tmp_path, *gravity_main_files('[pipes.P1]\nmax_pressure = "18 bar"'))
    answer = json.loads(cli("advise", path, "--valve", "V1", "--json").stdout)
    allowed, times = 18e5 / load_model(path).fluid.specific_weight, np.arange(0, 40, 0.02)

    def excess(seconds):
        return (
            allievi(150, 1000 / (G * area(300)), area(300), lambda t: max(1 - t / seconds, 0), 4, times).max() - allowed
        )

    exact = brentq(excess, 4.1, 30, xtol=1e-3)
    assert exact <= answer["safe_closing_time_s"] <= 1.03 * exact
    assert answer["recommended_closing_time_s"] >= 1.2 * answer["safe_closing_time_s"]


def test_unknown_valve_is_bad_input(cli, tmp_path):
    done = cli("advise", write_model(tmp_path, *gravity_main_files()), "--valve", "V2")
    assert (done.returncode, done.stdout) == (2, "")
    assert 'no valve or pipe "V2"' in done.stderr


def test_no_closing_time_helps_when_the_static_pressure_is_too_high():
    model = gravity_main(
        '[pipes.P1]\nmax_pressure = "14.3 bar"\n[nodes.N1]\nelevation = "0 m"', roughness=100, length=1000
    )
    nodes = replace(model.network.nodes, elevation=model.network.nodes.elevation + np.array([0, 50, 0]))
    with bench_for(replace(model, network=replace(model.network, nodes=nodes))) as trials:
        (closing,) = questions.about_valve(trials, "V1")
    assert (closing.bare, closing.recommended, closing.helps) == (None, None, False)


def test_two_stage_stroke_is_faster_and_safe_as_worded():
    with bench_for(load_model(FOLDER / "model.toml")) as trials:
        plain, staged = questions.about_valve(trials, "V1")
        knee, fast = float(staged.sentence.split("to ")[1].split("%")[0]) / 100, 0.15 * staged.recommended
        moves = [
            ValveMove(valve="V1", to=knee, over=fast),
            ValveMove(valve="V1", to=0, start=fast, over=staged.recommended - fast),
        ]
        assert staged.recommended < 0.85 * plain.recommended
        assert trials.attempt(moves).is_safe


def test_highest_safe_flow_is_joukowskys():
    limit = no_slam("PU1") + '[pipes."P?"]\nmax_pressure = "19 bar"'
    model = rising_main(limit, pump='inertia = "0.01 kg m^2"\nvariable_speed = true')
    with bench_for(model) as trials:
        found, for_the_engineer = advice_on(trials, "trip:PU1").remedies
    assert (found.kind, for_the_engineer.kind) == ("highest_flow", "none")
    exact = (19e5 / model.fluid.specific_weight - 150) * G * area(300) / 1000
    assert 0.97 * exact <= found.bare <= exact
    assert found.recommended < found.bare / 1.19


def test_stopping_one_of_two_pumps_halves_the_surge_and_says_what_it_costs():
    limit = no_slam("PU1", "PU2") + '[pipes."P?"]\nmax_pressure = "20 bar"'
    with bench_for(rising_main(limit, pumps=2)) as trials:
        sentence = advice_on(trials, "trip:all").sentence
        peak = (150 + 1000 * 0.025 / area(300) / G) * trials.model.fluid.specific_weight / 1e5
    assert sentence.startswith(f"Stop pump PU2. Then the pressure would reach no more than {peak:.1f} bar")
    assert "The flow falls from 50 l/s to 25 l/s" in sentence


def test_ramps_keep_the_limits_and_a_little_less_does_not():
    with bench_for(rising_main('[pipes."P?"]\nmax_pressure = "18 bar"\nmin_pressure = "11 bar"')) as trials:
        stop, start, wait = questions.about_pump(trials, "PU1")
        idle = replace(trials, state=trials.hydraulics.solve(trials.state.conditions.with_speeds({"PU1": 0})))
        for where, speed, found in ((trials, 0, stop), (idle, 1, start)):
            safe = [
                where.attempt([PumpSpeed(pump="PU1", to=speed, over=found.bare * k)]).is_safe for k in (0.97, 1, 1.3)
            ]
            assert safe == [False, True, True]
    assert not wait.helps
    assert "the trip alone is not" in wait.sentence


def test_waterlogged_vessel_gets_its_normal_air_back_before_any_supply_is_given_up():
    with bench_for(load_model(FOLDER / "model.toml"), air_volume={"AV1": 0.6}) as trials:
        advice = advice_on(trials, "trip:all", thorough=True)
        remedies = {one.kind: one for one in advice.remedies}
        trip, bare = [PumpTrip(pumps=("P1", "P2"))], remedies["least_air"].bare
        safe = [
            replace(trials, state=replace(trials.state, air_volume={"AV1": bare * k})).attempt(trip).is_safe
            for k in (0.97, 1)
        ]
        assert adviser.without_unmeasured_vessels(trials) is None
    assert safe == [False, True]
    assert advice.cause == "Vessel AV1 has lost its air: 0.6 m³, normally 4."
    first, *others = advice.remedies
    assert (first.action, first.restores, first.clears) == ("recharge vessel AV1 to 4 m³ of air", True, True)
    assert others
    assert all("tank RESERVOIR" in other.sentence for other in others)


def test_measured_air_keeps_its_mass_when_a_pump_is_stopped():
    with bench_for(load_model(FOLDER / "model.toml"), air_volume={"AV1": 0.45}) as trials:
        states = trials.state, trials.under(trials.state.conditions.with_speeds({"P2": 0})).state
    nodes = trials.model.network.nodes
    node, atmosphere = nodes.index["STATION"], 101_325 / trials.model.fluid.specific_weight
    before, after = ((one.head[node] - nodes.elevation[node] + atmosphere) * one.air_volume["AV1"] for one in states)
    assert after == approx(before)
    assert states[1].air_volume["AV1"] > 0.47


def test_unmeasured_vessel_shows_the_trip_without_it():
    model = rising_main('[air_vessels.AV]\nnode = "N1"\nvolume = "6 m^3"\nair_volume = "3 m^3"')
    with bench_for(model) as trials:
        bare = adviser.without_unmeasured_vessels(trials)
    assert bare.verdict.upper.pressure == approx(
        (150 + 1000 * 0.05 / area(300) / G) * model.fluid.specific_weight, rel=0.002
    )


def test_where_nothing_is_safe_the_vessel_that_would_be_is_sized():
    limits = '[pipes."P?"]\nmax_pressure = "15.2 bar"\n'
    with bench_for(rising_main(limits)) as trials:
        alarm, advice = advice_on(trials, "trip:PU1", thorough=True), for_an_engineer(trials, "trip:PU1")
    assert {remedy.kind for remedy in alarm.remedies} == {"none"}
    assert "study --protect" in alarm.sentence
    size = advice.remedies[-1].recommended
    assert adviser.NOTHING_IS_SAFE in advice.sentence
    vessel = f'[air_vessels.AV]\nnode = "N1"\nvolume = "{size} m^3"\nair_volume = "{0.35 * size} m^3"\n'
    vessel += 'connection_diameter = "300 mm"\ninflow_loss = 100'
    assert all(one.is_safe for one in screen(rising_main(limits + vessel)))


def test_a_recommended_closing_time_is_ok_for_every_plausible_kind_of_valve():
    """It is taken for a butterfly valve, but a gate valve does all its work in the last few percent of its stroke."""
    network = "[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 60|R2 50|[PIPES]|P1 R1 N1 2000 400 120|[VALVES]|V1 N1 R2 400 TCV 1"
    stated = '[nodes.R1]\nelevation = "0 m"\n[valves.V1]\nclosing_time = "{} s"\n'
    with bench_for(build(network, stated.format(5))) as trials:
        closing = strokes.closing_time(trials, "V1")
    assert screened(build(network, stated.format(closing.recommended)), "close:V1").severity == "ok"
    gate = [
        screened(build(network, stated.format(time) + 'kind = "gate"'), "close:V1")
        for time in (1.2 * closing.bare, closing.recommended)
    ]
    assert [found.is_safe for found in gate] == [False, True]


def test_recommended_air_is_ok_with_a_quarter_more_or_less():
    vessel = no_slam("PU1") + '[pipes."P?"]\nmax_pressure = "18 bar"\n[air_vessels.AV]\nnode = "N1"\nvolume = "6 m^3"\n'
    with bench_for(rising_main(f'{vessel}air_volume = "0.2 m^3"')) as trials:
        (air,) = questions.about_vessel(trials, "AV")
    assert screened(rising_main(f'{vessel}air_volume = "{air.recommended} m^3"'), "trip:PU1").severity == "ok"


@pytest.mark.parametrize(("drive", "limit", "slowed"), [("false", 19, False), ("true", 19, True), ("true", 16, False)])
def test_only_a_pump_with_a_drive_is_slowed_and_not_below_a_quarter_of_its_flow(drive, limit, slowed):
    """Joukowsky's rise is 7.1 bar on 14.7, so 16 bar would allow under a fifth of the flow."""
    pump = f'inertia = "0.01 kg m^2"\nvariable_speed = {drive}'
    with bench_for(rising_main(f'{no_slam("PU1")}[pipes."P?"]\nmax_pressure = "{limit} bar"', pump=pump)) as trials:
        found = advice_on(trials, "trip:PU1").remedies
    assert any(remedy.kind == "highest_flow" for remedy in found) == slowed


def test_a_slam_is_put_down_to_its_check_valve():
    swing = '[check_valves.NRV]\nlink = "PU1"\nkind = "swing"\n[pipes."P?"]\nmax_pressure = "25 bar"\n'
    with bench_for(rising_main(swing, pump='inertia = "0.3 kg m^2"')) as trials:
        cure = for_an_engineer(trials, "trip:PU1").remedies[-1]
    assert (cure.kind, cure.subject) == ("check_valve", "NRV")
