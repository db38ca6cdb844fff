"""The runs that advice saves. Each shortcut is judged by the same search without it."""

from dataclasses import replace

import pytest
from pytest import approx

from advice_systems import DRIVE, LIGHT, bench_for, short_main
from surgewatch.network.scenario import PumpTrip
from surgewatch.risk.advice import protection, sizing
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.effects import likeliest_first
from surgewatch.risk.advice.ladder import DeadEnds
from surgewatch.risk.assessment import assess
from surgewatch.risk.pool import Pool
from systems import SMOOTH, build, no_slam, rising_main


class CountingPool(Pool):
    runs = 0

    def run(self, *arguments, **options):
        self.runs += 1
        return super().run(*arguments, **options)


def two_stations():
    """Each has a main of its own, and A has a twin."""
    network = """[JUNCTIONS]|N1 0 0|N2 0 0|[RESERVOIRS]|R1 0|R2 100|R3 100|[PIPES]|P1 N1 R2 600 150 130
        P2 N2 R3 600 150 130|[PUMPS]|C R1 N2 HEAD K|A R1 N1 HEAD K|B R1 N1 HEAD K|[CURVES]|K 12 110"""
    levels = '[nodes.R2]\nelevation = "0 m"\n[nodes.R3]\nelevation = "0 m"\n'
    return build(network, f'{levels}{no_slam("A", "B", "C")}[pumps."*"]\n{DRIVE}')


def test_a_move_is_simulated_again_only_where_it_is_felt_and_the_likeliest_to_suffer_first():
    with bench_for(two_stations()) as plain:
        trials = replace(plain, pool=CountingPool(1))
        trials.screened()
        after, runs = trials.changed(Change(speeds={"B": 0.0})), trials.pool.runs
        kept = after.judge(after.contingencies["trip:C"])
        assert trials.pool.runs == runs
        assert kept.margin == approx(assess(after.model, after.state, kept.contingency).margin, abs=100)
        assert after.as_screened(after.contingencies["trip:A"]) is None
        order = [found.name for found in likeliest_first(trials, after, after.contingencies.values())]
        assert order.index("trip:A") < order.index("trip:C") < order.index("start:B")
        # The service would not screen again for so little, but the flow is 2 % up.
        faster = trials.changed(Change(speeds={"C": 1.004}))
        assert 1.01 < faster.flow(["C"]) / trials.flow(["C"]) < 1.03
        assert faster.as_screened(faster.contingencies["trip:C"]) is None
        assert replace(after, state=faster.state).as_screened(after.contingencies["trip:C"]) is None


def test_the_guesses_that_are_found_afterwards_are_those_of_a_screening():
    with bench_for(short_main(17.5)) as running:
        trials = running.changed(Change(speeds={"PU1": 0.0}))
        start = trials.contingencies["start:PU1"]
        found, screened = trials.judge(start), assess(trials.model, trials.state, start)
        assert (found.severity, found.margin, found.evidence.guesses) == ("critical", screened.margin, ())
        assert trials.named(found).evidence.guesses == screened.evidence.guesses != ()


def test_the_first_estimate_of_the_air_gives_about_the_swing_that_it_aims_at():
    """Between 14.7 bar and the limit of 15.7 the gas is nearly a linear spring, and the main has no friction."""
    limits, trip = f'{no_slam("PU1")}[pipes."P?"]\nmax_pressure = "15.7 bar"\n', [PumpTrip(pumps=("PU1",))]
    with bench_for(rising_main(limits, length=600.0)) as trials:
        air = sizing.air_for(trials, trials.model.network.nodes.index["N1"], trip)
    vessel = f'[air_vessels.AV]\nnode = "N1"\nvolume = "{3 * air} m^3"\nair_volume = "{air} m^3"'
    with bench_for(rising_main(limits + vessel, length=600.0)) as trials:
        assert trials.attempt(trip).verdict.share_used == approx(sizing.AIM, rel=0.1)


@pytest.mark.parametrize(("suction_bar", "helps"), [(11, False), (30, True)])
def test_the_search_for_a_vessel_gives_up_only_where_no_size_would_do(suction_bar, helps, monkeypatch):
    """The trip sends Joukowsky's 7 bar up the suction main, whatever stands at the delivery."""
    network = f"""[JUNCTIONS]|N0 0 0|N1 0 0|[RESERVOIRS]|R1 100|R2 150|[PUMPS]|PU1 N0 N1 HEAD C|[CURVES]|C 50 50
        [PIPES]|P0 R1 N0 300 300 {SMOOTH}|P1 N1 R2 300 300 {SMOOTH}"""
    settings = f'[nodes."R?"]\nelevation = "0 m"\n{no_slam("PU1")}[pumps.PU1]\n{LIGHT}'
    settings += f'[pipes.P1]\nmin_pressure = "13 bar"\n[pipes.P0]\nmax_pressure = "{suction_bar} bar"'

    def sized():
        with bench_for(build(network, settings)) as plain:
            trials, node = replace(plain, in_haste=True, pool=CountingPool(1)), plain.model.network.nodes.index["N1"]
            found = protection.new_vessel(trials, node, plain.judge(plain.contingencies["trip:PU1"]))
            return (found.helps, found.bare, found.recommended), trials.pool.runs

    answer, runs = sized()
    monkeypatch.setattr(sizing, "dead_ends", lambda _: DeadEnds())
    patient, more_runs = sized()
    assert (answer, answer[0]) == (patient, helps)
    assert helps or runs < more_runs / 2
