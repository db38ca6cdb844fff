"""Causes, and what a remedy must pass. On these level mains without friction a trip's surge is Joukowsky's."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from advice_systems import DRIVE, LIGHT, VESSEL, advice_on, bench_for, short_main
from surgewatch.network.scenario import PumpSpeed, PumpTrip
from surgewatch.risk.advice import envelope, questions
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.goal import Goal
from surgewatch.risk.advice.ladder import first
from surgewatch.risk.advice.operability import operability
from surgewatch.risk.advice.pump_limits import banks, suction_margin
from surgewatch.risk.advice.restart import restart
from surgewatch.risk.advice.trials import operation
from systems import SMOOTH, G, area, build, gravity_main, no_slam


def test_the_search_of_a_ladder_finds_every_answer_from_every_start():
    for answer in range(12):
        found = {first(lambda rung, answer=answer: rung >= answer, 0, 10, start) for start in range(-1, 13)}
        assert found == {answer if answer <= 10 else None}


def test_a_pump_that_has_been_started_is_the_cause_and_stopping_it_the_remedy():
    with bench_for(short_main(20.5, pumps=2)) as trials:
        normal = trials.changed(Change(speeds={"PU1": 0.0})).state
        advice = advice_on(trials, "trip:all", normal=normal)
        unexplained = advice_on(trials, "trip:all")
    assert advice.cause == "Pump PU1 is running, and normally is not."
    assert (advice.remedies[0].action, advice.remedies[0].restores) == ("stop pump PU1", True)
    assert (unexplained.cause, unexplained.remedies[0].restores) == ("", False)


def test_a_pump_in_place_of_its_twin_is_no_cause():
    with bench_for(short_main(16, pumps=2)) as trials:
        now, normal = (trials.changed(Change(speeds={pump: 0.0})) for pump in ("PU1", "PU2"))
        assert advice_on(now, "trip:all", normal=normal.state).cause == ""


def test_a_level_that_nobody_can_restore_is_still_named():
    with bench_for(short_main(24.5)) as trials:
        raised = trials.under(replace(trials.state.conditions, heads={"R1": 25.0, "R2": 150.0}))
        advice = advice_on(raised, "trip:PU1")
    assert advice.cause == "Reservoir R1 is 25.0 m above normal."
    assert not any(remedy.restores for remedy in advice.remedies)


def test_slowing_comes_before_stopping_where_it_costs_less_supply():
    """22 bar leave room for about three quarters of the flow."""
    with bench_for(short_main(22, pump=DRIVE, pumps=2)) as trials:
        slower, fewer = advice_on(trials, "trip:all", thorough=True).remedies[:2]
    assert (slower.kind, fewer.kind) == ("highest_flow", "pump_combination")
    room = 22e5 / trials.model.fluid.specific_weight - 150
    assert 0.025 < slower.recommended < 0.8 * room * G * area(300) / 1000


def test_a_stated_least_flow_is_kept():
    with bench_for(short_main(21, pump=f'{DRIVE}min_flow = "40 l/s"')) as trials:
        (slower,) = (remedy for remedy in advice_on(trials, "trip:PU1").remedies if remedy.action)
    assert 0.040 <= slower.recommended < slower.bare
    assert not slower.clears
    assert "a warning stays" in slower.sentence


TWO_PUMPS = """[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 0|R2 100|[PIPES]|P1 N1 R2 600 150 130
    [PUMPS]|A R1 N1 HEAD C|B R1 N1 HEAD C|[CURVES]|C 12 110"""


@pytest.mark.parametrize(("need", "is_stopped"), [(8, True), (11, False)])
def test_no_pump_is_stopped_if_the_other_would_then_lack_suction_head(need, is_stopped):
    """The sump gives 12.1 m. Alone, a pump runs out to 1.12 times its rated flow, and needs a quarter more."""
    settings = f'[nodes.R2]\nelevation = "0 m"\n[pipes.P1]\nmax_pressure = "22 bar"\n{no_slam("A", "B")}'
    with bench_for(build(TWO_PUMPS, f'{settings}[pumps."*"]\n{LIGHT}npsh_required = "{need} m"')) as trials:
        alone = trials.changed(Change(speeds={"B": 0.0}))
        assert suction_margin(alone, "A") == approx(12.1 - need * (alone.flow(["A"]) / 0.012) ** 2, abs=0.15)
        advice = advice_on(trials, "trip:all")
    assert (advice.remedies[0].action == "stop pump B") == is_stopped
    assert ("of suction head" in advice.sentence) != is_stopped


def test_a_change_that_makes_another_contingency_worse_is_told_but_not_advised():
    """The third pump starts far more harshly than the others, and its start is screened only with room for it."""
    more = f'[pumps."*"]\n{LIGHT}most_running = 2\n[pumps.C]\nrated_flow = "60 l/s"\n'
    network = f"{TWO_PUMPS}|D 60 220|[PUMPS]|C R1 N1 HEAD D|[STATUS]|C Closed"
    settings = f'[nodes.R2]\nelevation = "0 m"\n[pipes.P1]\nmax_pressure = "22 bar"\n{no_slam("A", "B", "C")}{more}'
    with bench_for(build(network, settings)) as trials:
        advice = advice_on(trials, "trip:all")
    assert not any(remedy.action for remedy in advice.remedies)
    assert advice.sentence.startswith("It would help to stop pump B, but then starting pump C")


def test_pumps_that_deliver_to_different_zones_cannot_stand_in_for_each_other():
    network = f"{TWO_PUMPS}|[JUNCTIONS]|N2 0 0|[RESERVOIRS]|R3 90|[PIPES]|P2 N2 R3 600 150 130|[PUMPS]|C R1 N2 HEAD C"
    assert banks(build(network, '[pumps."*"]\nstation = "Works"')) == {"Works (A)": ["A", "B"], "Works (C)": ["C"]}


def test_back_to_what_was_accepted_is_a_cure_and_an_accepted_risk_costs_no_run():
    def accepts(assessment, _reserve):
        return assessment.name.startswith("trip:") and assessment.margin > -1e5

    with bench_for(short_main(19, pump=DRIVE)) as plain:
        trials = replace(plain, goal=Goal(accepts))
        slower = advice_on(trials, "trip:PU1").remedies[0]
        after = trials.changed(slower.change)
        trip = after.judge(after.contingencies["trip:PU1"])
        quiet = advice_on(replace(after, check=pytest.fail).knowing([trip]), "trip:PU1")
    assert slower.bare == approx((20e5 / plain.model.fluid.specific_weight - 150) * G * area(300) / 1000, rel=0.03)
    assert (slower.clears, trip.severity) == (True, "critical")
    assert "no worse than was accepted" in quiet.sentence


@pytest.mark.parametrize("dead_band", [1e4, 6e4])
def test_the_recommended_air_clears_the_dead_band_and_is_never_what_the_vessel_holds(dead_band):
    with bench_for(short_main(17, VESSEL), air_volume={"AV": 0.05}) as plain:
        trials = replace(plain, goal=Goal(dead_band=dead_band))
        (asked,) = questions.about_vessel(trials, "AV")
        nearly = trials.changed(Change(air_volumes={"AV": 0.97 * asked.recommended}))
        assert questions.about_vessel(nearly, "AV")[0].action is None
        peak = trials.changed(asked.change).judge(trials.contingencies["trip:PU1"]).verdict.upper.pressure
    steady = 150 * plain.model.fluid.specific_weight
    assert peak <= steady + 0.8 * (17e5 - steady) - min(dead_band, 0.2 * (17e5 - steady))


def test_a_vessel_that_would_drain_has_air_let_out():
    with bench_for(short_main(18, VESSEL), air_volume={"AV": 1.95}) as trials:
        advice = advice_on(trials, "trip:PU1")
    assert advice.cause == "Vessel AV holds too much air: 1.9 m³, normally 0.6."
    assert (advice.remedies[0].action, advice.remedies[0].clears) == ("let air out of vessel AV, down to 0.6 m³", True)


def test_the_only_feed_is_to_be_kept_open_before_anything_is_said_of_closing_it():
    network = f"""[JUNCTIONS]|N1 0 0|N2 0 0|TOWN 0 60|[RESERVOIRS]|R1 60|[PIPES]|P1 R1 N1 600 300 {SMOOTH}
        P2 N2 TOWN 100 300 130|[VALVES]|V1 N1 N2 300 TCV 5"""
    settings = '[nodes.R1]\nelevation = "0 m"\n[pipes.P1]\nmax_pressure = "10 bar"\n[valves.V1]\nkind = "linear"\n'
    with bench_for(build(network, f'{settings}closing_time = "1 s"')) as trials:
        keep, slower = advice_on(trials, "close:V1").remedies
        assert operability(trials, "V1").allowed == "no"
    assert keep.sentence.startswith("Keep V1 open unless TOWN")
    assert (slower.kind, slower.helps, slower.clears) == ("closing_time", True, False)


def test_a_valve_without_which_a_tank_runs_empty_is_to_be_kept_open():
    """The tank has 3.5 m3 above its minimum, and the town draws 10 l/s. A low well then keeps the town supplied."""
    network = """[JUNCTIONS]|N1 0 0|TOWN 0 10|[RESERVOIRS]|R1 45|WELL 30|[TANKS]|T1 40 1 0.5 5 3 0 * YES
        [PIPES]|P1 R1 N1 300 150 130|P2 T1 TOWN 300 150 130|P3 WELL TOWN 300 150 130 0 CV|[VALVES]|V1 N1 T1 150 TCV 5"""
    settings = '[nodes.R1]\nelevation = "0 m"\n[nodes.T1]\nelevation = "0 m"\n[nodes.WELL]\nelevation = "0 m"\n'
    with bench_for(build(network, f'{settings}[valves.V1]\nkind = "linear"\nclosing_time = "60 s"')) as trials:
        assert advice_on(trials, "close:V1").sentence.startswith("Keep V1 open, or tank T1 runs empty.")


def test_a_closing_time_that_allows_for_a_guess_names_it():
    network = "[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 60|R2 50|[PIPES]|P1 R1 N1 600 400 120|[VALVES]|V1 N1 R2 400 TCV 1"
    with bench_for(build(network, '[nodes.R1]\nelevation = "0 m"\n[valves.V1]\nclosing_time = "3 s"')) as trials:
        slower = advice_on(trials, "close:V1").remedies[0]
    assert (slower.clears, slower.change.closing_times) == (True, {"V1": slower.recommended})
    assert ("V1", "kind") in {(guess.element, guess.key) for guess in slower.rests_on}


def test_a_valve_may_be_shut_only_slowly_and_a_pump_not_be_started_into_a_risk():
    fast = 'closing_time = "1 s"\n[pipes.P1]\nmax_pressure = "18 bar"'
    with bench_for(gravity_main(fast, length=600.0)) as trials:
        valve = operability(trials, "V1")
        assert (valve.allowed, trials.judge(operation(valve.change.events)).severity) == ("slowly", "ok")
    # Michaud: 2 L v / (g h), with the 33 m of room, is the most that the bare limit can be.
    assert 1.2 < valve.seconds < 2 * 1200 / (G * 33)
    with bench_for(short_main(20.5, pumps=2)) as trials:
        one = trials.changed(Change(speeds={"PU2": 0.0}))
        stop, start = operability(one, "PU1"), operability(one, "PU2")
    assert (stop.operation, stop.allowed, start.operation, start.allowed) == ("stop", "yes", "start", "no")
    assert "afterwards a power failure would reach 21.8 bar" in start.sentence


def test_without_a_vessel_the_envelope_is_joukowskys_margin_at_each_flow():
    with bench_for(short_main(20.5, pumps=2)) as trials:
        duties = envelope.envelope(trials, "PU1").duties
    weight = trials.model.fluid.specific_weight
    assert [(duty.flow, duty.severity) for duty in duties] == [
        (approx(0.025, rel=0.01), "ok"),
        (approx(0.05, rel=0.01), "critical"),
    ]
    assert [duty.margin for duty in duties] == approx(
        [20.5e5 - (150 + 1000 * flow / area(300) / G) * weight for flow in (0.025, 0.05)], abs=1e4
    )


def test_the_envelope_of_a_vessel_has_safe_air_inside_it_and_none_just_outside():
    with bench_for(short_main(17, VESSEL), air_volume={"AV": 0.6}) as trials:
        (duty,) = envelope.envelope(trials, "PU1").duties

        def severity(air):
            return trials.changed(Change(air_volumes={"AV": air})).judge(trials.contingencies["trip:all"]).severity

        assert [severity(air) for air in (duty.safe_air[0] / 1.15, *duty.ok_air, 1.97)] == [
            "critical",
            "ok",
            "ok",
            "critical",
        ]
    assert duty.safe_air[0] < duty.ok_air[0] < duty.ok_air[1] <= duty.safe_air[1]


def test_a_restart_waits_for_the_swing_and_first_has_lost_air_put_back():
    stopped_at = datetime(2027, 1, 1, tzinfo=UTC)
    with bench_for(short_main(17.5, VESSEL, pump=f'{LIGHT}start_time = "10 s"'), air_volume={"AV": 0.6}) as trials:
        idle = trials.changed(Change(speeds={"PU1": 0.0}))
        found = restart(idle, {"PU1": 1.0}, stopped_at)
        wait = (found.not_before - stopped_at).total_seconds()
        again = PumpSpeed(pump="PU1", to=1.0, over=10.0, start=wait)
        peaks = [
            plant.measure(operation(events)).verdict.upper.pressure
            for plant, events in (
                (trials, [PumpTrip(pumps=("PU1",)), again]),
                (trials, [PumpTrip(pumps=("PU1",))]),
                (idle, found.change.events),
            )
        ]
        waterlogged = restart(idle.changed(Change(air_volumes={"AV": 0.02})), {"PU1": 1.0}, stopped_at)
        assert restart(idle, {"PU1": 1.0}, stopped_at - timedelta(seconds=20)).not_before == found.not_before
    assert found.sentence.endswith("Then start pump PU1.")
    assert peaks[0] <= max(peaks[1], peaks[2] + 0.5e5) + 1e3
    assert "Then recharge vessel AV to 0.6 m³ of air and start pump PU1." in waterlogged.sentence


def test_the_envelope_of_a_station_does_not_show_the_failure_of_another():
    """Two stations of 25 l/s each feed one main, and it stops by half when one fails."""
    model = short_main(20.5, pumps=2)
    apart = {name: replace(pump, station=name) for name, pump in model.pumps.items()}
    with bench_for(replace(model, pumps=apart)) as trials:
        (duty,) = envelope.envelope(trials, "PU1").duties
        alone, both = (trials.judge(trials.contingencies[name]) for name in ("trip:PU1", "trip:all"))
    assert duty.margin == approx(alone.margin) and both.margin < 0 < duty.margin
