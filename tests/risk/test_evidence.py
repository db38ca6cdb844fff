"""What "ok" must rest on. Each test takes one piece of evidence away from a system that is otherwise plain."""

from dataclasses import replace

import pytest
from pytest import approx

import surgewatch
from surgewatch.core.display import Display
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.plausibility import state_warnings
from surgewatch.risk.evidence import Evidence, Sensitivity
from surgewatch.risk.supply import SupplyLoss
from surgewatch.risk.wording import describe
from surgewatch.transient.result import Finding
from systems import SMOOTH, G, area, build, gravity_main, kinds, no_slam, rising_main, screened

SLOW = 'closing_time = "200 s"\n[pipes.P1]\nmax_pressure = "30 bar"\n'


@pytest.fixture(scope="module")
def plain():
    return screened(gravity_main(SLOW), "close:V1")


@pytest.mark.parametrize(
    ("lack", "severity"),
    [
        ({}, "ok"),
        ({"start_is_believable": False}, "unknown"),
        ({"reached_its_end": False}, "unknown"),
        ({"verdict": None}, "unknown"),
        ({"grid_resolves_it": False}, "warning"),
        ({"supply_lost": SupplyLoss(("N1",), 0.01, 5.0)}, "warning"),
        ({"rests_on": Sensitivity((), (), Evidence(True, True, True, None))}, "warning"),
        ({"findings": (Finding("x", "note", "", ""),)}, "ok"),
        ({"findings": (Finding("x", "warning", "", ""),)}, "warning"),
        ({"findings": (Finding("x", "unknown", "", ""),)}, "unknown"),
        ({"findings": (Finding("x", "critical", "", ""),), "reached_its_end": False}, "critical"),
    ],
)
def test_ok_needs_every_piece_of_evidence(plain, lack, severity):
    assert replace(plain.evidence, **lack).severity == severity


def test_an_oks_sentence_is_about_the_surge():
    """The least margin is at the reservoir, 3 m under its level, where nothing moves."""
    model = build(
        f"""[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 100|R2 0|[PIPES]|P1 R1 N1 2000 300 {SMOOTH}
        [VALVES]|V1 N1 R2 300 TCV 1961""",
        f'[nodes.R1]\nelevation = "97 m"\n[valves.V1]\nkind = "linear"\n{SLOW}',
    )
    found = screened(model, "close:V1")
    assert (found.severity, found.verdict.worst.place.chainage) == ("ok", approx(10))
    assert "at node N1" in describe(found, Display())


TWO_MAINS = """[JUNCTIONS]|CREST {crest} 0|A 0 0|B 0 0|[RESERVOIRS]|R1 50|R2 0
    [VALVES]|VA A R2 200 TCV 9e4|VB B R2 200 TCV 9e4
    [PIPES]|P1 R1 CREST 500 200 130|P2 CREST A 500 200 130|P3 R1 B 500 200 130"""
STATED_VALVES = '[valves."*"]\nkind = "linear"\nclosing_time = "100 s"\n'


def test_a_start_below_vapour_pressure_is_unknown_in_its_own_zone_alone():
    model = build(TWO_MAINS.format(crest=65), STATED_VALVES)
    over_the_hill = screened(model, "close:VA")
    assert over_the_hill.severity == "unknown"
    assert "CREST" in describe(over_the_hill, Display())
    assert screened(model, "close:VB").severity == "ok"


@pytest.mark.parametrize(("limit", "severity"), [("", "unknown"), ("16", "unknown"), ("100", "ok")])
def test_seventy_bar_is_believed_only_of_a_pipe_that_is_stated_to_hold_it(limit, severity):
    rating = f'[pipes.P1]\nrating = "{limit} bar"' * bool(limit)
    assert screened(gravity_main(f'closing_time = "200 s"\n{rating}', head=715), "close:V1").severity == severity


def test_a_pump_that_runs_at_no_flow_is_said_to():
    model = rising_main(no_slam("PU1"))
    assert not state_warnings(model, model.design_state)
    with Hydraulics(model) as hydraulics:
        state = hydraulics.solve(Conditions(heads={"R2": 210.0}))
    assert "PU1" in state_warnings(model, state)[0]
    found = screened(model, "trip:PU1", state)
    assert "pump_at_no_flow" in kinds(found)
    assert "runs at no flow" in describe(found, Display())


def vessel_zone(standby, demand=5.0, volume=2.0):
    """A pump and a vessel half full of air hold 50 m. Below the head `standby` a second feed opens."""
    return build(
        f"""[JUNCTIONS]|J1 0 0|J2 0 {demand}|[RESERVOIRS]|R1 0|R2 {standby}|[PUMPS]|PU R1 J1 HEAD C
        [CURVES]|C {demand} 50
        [PIPES]|P1 J1 J2 300 200 {SMOOTH}|P2 R2 J2 100 200 {SMOOTH} 0 CV""",
        '[nodes.R2]\nelevation = "-5 m"\n[pumps.PU]\ninertia = "0.002 kg m^2"\nspeed = "2900 rpm"\n'
        f"{no_slam('PU', 'P2')}"
        f'[air_vessels.AV]\nnode = "J1"\nvolume = "{volume} m^3"\nair_volume = "{volume / 2} m^3"\narea = "1000 m^2"\n',
    )


@pytest.mark.parametrize("demand", [5.0, 0.05])
def test_a_vessel_that_drains_is_critical_however_long_that_takes(demand):
    """It is empty at 60.3 m / 2^1.2 - 10.3 m = 15.9 m. The demand is an orifice, so the time is an integral."""
    found = screened(vessel_zone(standby=5, demand=demand), "trip:PU")
    shares = [1 + (n + 0.5) / 1000 for n in range(1000)]
    seconds = sum(1 / (demand * ((60.33 / air**1.2 - 10.33) / 50) ** 0.5) for air in shares)
    (drained,) = (finding for finding in found.findings if finding.kind == "vessel_drains")
    assert (found.severity, drained.time) == ("critical", approx(seconds, rel=0.06))
    assert found.duration < seconds / 2, "the waves need not be followed that far"


def test_a_vessel_that_the_standby_feed_saves_is_ok():
    assert screened(vessel_zone(standby=40), "trip:PU").severity == "ok"


def test_a_vessel_left_with_little_water_is_a_warning():
    """At 18 m its air has swollen to (60.3 / 28.3)^(1 / 1.2) = 1.88 of 2 m3."""
    model = vessel_zone(standby=18, demand=0.5)
    found = screened(model, "trip:PU", replace(model.design_state, air_volume={"AV": 1.0}))
    assert (found.severity, found.evidence.guesses) == ("warning", ())
    assert "vessel_nearly_drains" in kinds(found)


def test_a_surge_tank_left_with_little_water_is_a_warning():
    """Without friction the level swings by Q sqrt(L / (g A As))."""
    swing = 0.05 * (2000 / (G * area(300) * 1.0)) ** 0.5
    tank = '[pipes."P?"]\nmax_pressure = "40 bar"\n[surge_tanks.ST]\nnode = "N1"\narea = "1 m^2"\nfloor = "{:.3f} m"\n'
    for depth, warned in ((1.05 * swing, True), (1.3 * swing, False)):
        found = screened(rising_main(no_slam("PU1") + tank.format(150 - depth)), "trip:PU1")
        assert (found.severity, "tank_nearly_empties" in kinds(found)) == ("warning" if warned else "ok", warned)


def test_a_swing_that_peaks_after_half_an_hour_is_seen():
    """The period is 2 pi sqrt(L As / (g A)) = 3,000 s, and the crest comes after three quarters of it."""
    inertance, surface = 2000 / (G * area(300)), 79.0
    tank = f'[surge_tanks.ST]\nnode = "N1"\narea = "{surface} m^2"\n[pipes."P?"]\nmax_pressure = "40 bar"\n'
    model = rising_main(no_slam("PU1") + tank)
    upper = screened(model, "trip:PU1").verdict.upper
    assert upper.pressure / model.fluid.specific_weight - 150 == approx(0.05 * (inertance / surface) ** 0.5, abs=0.04)
    assert upper.time > 1500


def test_a_stroke_of_two_hours_is_followed_to_its_end():
    """A ramp of the flow that begins at once overshoots to Michaud's 2 L V / (g T), less what the orifice damps."""
    model = gravity_main('closing_time = "2 h"\n[pipes.P1]\nmax_pressure = "30 bar"\n', length=20_000)
    found = screened(model, "close:V1")
    assert (found.severity, found.duration > 7200) == ("ok", True)
    assert 1 <= found.verdict.change / model.fluid.specific_weight / (20_000 / G / 7200) <= 2
    assert found.time_step > 0.02


@pytest.mark.parametrize(
    ("closing", "limit", "duration", "severity"),
    [(200, 30, 100, "unknown"), (200, 30, 230, "ok"), (1, 20, 2, "critical")],
)
def test_a_stated_duration_must_show_the_outcome(closing, limit, duration, severity):
    model = gravity_main(f'closing_time = "{closing} s"\n[pipes.P1]\nmax_pressure = "{limit} bar"\n', velocity=1.2)
    found = screened(model, "close:V1", duration=duration)
    assert (found.severity, "cut_short" in kinds(found)) == (severity, severity == "unknown")
    assert found.duration == approx(duration)


def test_a_stated_duration_that_ends_before_the_vessel_drains_is_cut_short():
    found = screened(vessel_zone(standby=5), "trip:PU", duration=60)
    assert (found.severity, "cut_short" in kinds(found)) == ("unknown", True)


def test_a_main_drawn_in_short_pieces_carries_its_waves():
    nodes = "|".join(f"J{n} 0 0" for n in range(1, 121))
    pipes = "|".join(f"P{n} J{n} J{n + 1} 6 300 {SMOOTH}" for n in range(120))
    model = build(
        f"[JUNCTIONS]|{nodes}|[RESERVOIRS]|J0 60|R2 0|[PIPES]|{pipes}|[VALVES]|V1 J120 R2 300 TCV {2 * G * 60 / 0.04}",
        '[nodes.J0]\nelevation = "0 m"\n[valves.V1]\nkind = "linear"\nclosing_time = "0.3 s"\n',
    )
    found = screened(model, "close:V1")
    assert found.severity == "ok"
    assert found.verdict.change == approx(0.2 * 1000 * model.fluid.density, rel=0.02)


def stub_before_a_vessel(length):
    """A valve stops 0.6 m/s at once, in a short pipe that leaves a large vessel."""
    return build(
        f"""[JUNCTIONS]|A 0 0|B 0 0|[RESERVOIRS]|R1 80|R2 0
        [PIPES]|MAIN R1 A 2000 400 {SMOOTH}|STUB A B {length} 100 {SMOOTH}
        [VALVES]|V1 B R2 100 TCV {2 * G * 80 / 0.36}""",
        '[nodes.R1]\nelevation = "0 m"\n[valves.V1]\nkind = "linear"\nclosing_time = "0.001 s"\n'
        '[pipes.STUB]\nmax_pressure = "12.5 bar"\n[air_vessels.AV]\nnode = "A"\nvolume = "10 m^3"\n'
        'air_volume = "4 m^3"\n',
    )


@pytest.mark.parametrize("length", [1.5, 4])
def test_a_slam_in_short_pipework_is_resolved(length):
    model = stub_before_a_vessel(length)
    found = screened(model, "close:V1")
    assert (found.severity, found.verdict.upper.place.pipe) == ("critical", "STUB")
    assert found.verdict.upper.pressure == approx(80 * model.fluid.specific_weight + 0.6e6, rel=0.03)


def test_a_stated_step_that_could_hide_a_slam_is_no_ok():
    found = screened(stub_before_a_vessel(1.5), "close:V1", time_step=0.01)
    assert (found.severity, "coarse_step" in kinds(found)) == ("warning", True)


def test_a_summit_between_two_grid_points_is_judged():
    """Joukowsky's trough is 150 m - 72 m, which leaves -2 m on a bridge at 80 m."""
    model = build(
        f"""[JUNCTIONS]|N1 0 0|A 0 0|B 0 0|[RESERVOIRS]|R1 0|R2 150|[PUMPS]|PU1 R1 N1 HEAD C|[CURVES]|C 50 150
        [PIPES]|P1 N1 A 1000 300 {SMOOTH}|BRIDGE A B 10 300 {SMOOTH}|P2 B R2 1000 300 {SMOOTH}""",
        f'[nodes.R2]\nelevation = "0 m"\n[pumps.PU1]\ninertia = "0.01 kg m^2"\nspeed = "1500 rpm"\n{no_slam("PU1")}'
        '[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "40 bar"\n'
        '[pipes.BRIDGE]\nprofile = [["4 m", "80 m"], ["6 m", "80 m"]]\n',
    )
    found = screened(model, "trip:PU1")
    assert (found.severity, found.verdict.lower.place.pipe) == ("critical", "BRIDGE")
    trough = 150 - 1000 * 0.05 / area(300) / G - 80
    assert found.verdict.lower.pressure / model.fluid.specific_weight == approx(trough, abs=0.3)


@pytest.mark.parametrize(("inlet", "severity"), [(150, "ok"), (4, "critical")])
def test_an_air_valve_that_holds_its_summit_is_no_alarm(inlet, severity):
    """It lets its air out so slowly that the columns rejoin without a slam."""
    model = build(
        """[JUNCTIONS]|N1 0 0|TOP 54 0|[RESERVOIRS]|R1 0|R2 60|[PUMPS]|PU1 R1 N1 HEAD C|[CURVES]|C 60 66
        [PIPES]|P1 N1 TOP 1500 300 130|P2 TOP R2 800 300 130""",
        f'[nodes.R2]\nelevation = "30 m"\n[pumps.PU1]\ninertia = "0.5 kg m^2"\nspeed = "1500 rpm"\n{no_slam("PU1")}'
        '[pipes."P?"]\nrating = "16 bar"\n[air_vessels.AV]\nnode = "N1"\nvolume = "4 m^3"\nair_volume = "1.5 m^3"\n'
        f'[air_valves.A]\nnode = "TOP"\ninflow_diameter = "{inlet} mm"\noutflow_diameter = "1.5 mm"\n',
    )
    found = screened(model, "trip:PU1")
    assert (found.severity, "air_admitted" in kinds(found)) == (severity, True), describe(found, Display())


@pytest.mark.parametrize(("start", "elsewhere"), [(1500, 10), (0, 300_000)])
def test_neither_a_late_event_nor_a_large_zone_elsewhere_ends_a_run_early(start, elsewhere):
    """Joukowsky's 51 m are harmless on the way up. After 2 L / a they come back down, from a head of 45 m."""
    model = build(
        f"""[JUNCTIONS]|N1 0 {500 * area(300)}|FAR 0 0|[RESERVOIRS]|R1 45
        [PIPES]|P1 R1 N1 4000 300 {SMOOTH}|OTHER R1 FAR {elsewhere} 300 130""",
        '[nodes.R1]\nelevation = "0 m"\n[pipes.P1]\nmax_pressure = "30 bar"\n'
        f'[scenarios.stop]\nevents = [{{ kind = "demand_change", node = "N1", to = "0 l/s", start = "{start} s" }}]',
    )
    lowest = screened(model, "stop").verdict.lower.pressure / model.fluid.specific_weight
    assert lowest == approx(45 - 500 / G, abs=0.2)


@pytest.mark.parametrize("count", [120, 1000])
def test_in_a_zone_of_many_pipes_a_wave_that_is_still_on_its_way_keeps_the_run_going(count):
    """A short pulse has left the valve long before it reaches the summit, 30 km away, where it takes 2 of 1.5 bar."""
    nodes = "|".join(f"J{n} {65 if n == count // 40 else 0} 0" for n in range(1, count))
    pipes = "|".join(f"P{n} J{n} J{n + 1} {30_000 // count} 300 {SMOOTH}" for n in range(count))
    moves = ('to = "14.14 l/s", over = "0.1 s"', 'to = "0 l/s", start = "0.3 s", over = "0.1 s"')
    events = ", ".join(f'{{ kind = "demand_change", node = "J{count}", {move} }}' for move in moves)
    model = build(
        f"[JUNCTIONS]|J{count} 0 0|{nodes}|[RESERVOIRS]|J0 80|[PIPES]|{pipes}",
        f'[nodes.J0]\nelevation = "0 m"\n[scenarios.pulse]\ntime_step = "0.005 s"\nevents = [{events}]',
    )
    found = screened(model, "pulse")
    assert (found.severity, found.verdict.lower.place.node) == ("critical", f"J{count // 40}")


def test_simulate_is_no_ok_where_its_step_hides_a_slam():
    """The valve lets 0.4 m/s back, and stopping that adds 4 bar to 6 in the 5 m before the vessel."""
    model = build(
        """[JUNCTIONS]|D 0 0|N1 0 0|[RESERVOIRS]|R1 0|R2 60|[PUMPS]|PU R1 D HEAD C|[CURVES]|C 45 63
        [PIPES]|STUB D N1 5 200 130|MAIN N1 R2 1000 300 130""",
        '[nodes.R2]\nelevation = "0 m"\n[pumps.PU]\ninertia = "0.3 kg m^2"\nspeed = "1500 rpm"\n'
        '[pipes.STUB]\nmax_pressure = "9.5 bar"\n[air_vessels.AV]\nnode = "N1"\nvolume = "8 m^3"\n'
        'air_volume = "3 m^3"\n'
        '[check_valves.NRV]\nlink = "PU"\nreverse_velocity = [["0.1 m/s^2", "0.4 m/s"], ["900 m/s^2", "0.4 m/s"]]\n',
    )
    stated = surgewatch.simulate(model, "trip:PU")
    assert (stated["severity"], stated["upper"]["margin_pa"] > 0) == ("warning", True)
    assert "coarse_step" in {finding["kind"] for finding in stated["findings"]}
    assert screened(model, "trip:PU").severity == "critical"
