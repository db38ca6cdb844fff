import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import fsolve

from surgewatch.errors import InputError
from surgewatch.network.scenario import Burst, DemandChange, ValveMove
from surgewatch.transient.kernel.unsteady_friction import friction_terms
from systems import SMOOTH, G, allievi, area, at, build, gravity_main, kinds, run, shut

LEVEL_INLET = '[nodes.R1]\nelevation = "0 m"\n'
LINEAR = LEVEL_INLET + '[valves.V1]\nkind = "linear"\n'


def joukowsky(model, link=0):
    return 1000 * model.design_state.flow[link] / model.network.links.area[link] / G


@pytest.mark.parametrize("plain", [False, True])
def test_sudden_closure_is_joukowskys_square_wave_for_many_periods(plain):
    model = gravity_main()
    result = run(model, shut(), duration=60, plain=plain)
    head, rise = result.traces.head["N1"], joukowsky(model)
    assert [at(result, head, time) for time in (2, 6, 58)] == approx([150 + rise, 150 - rise, 150 + rise], abs=0.05)
    assert result.pipes.head_max[1:] == approx(150 + rise, abs=0.05)


@pytest.mark.parametrize("seconds", [3, 10, 30])
def test_gradual_closure_follows_allievis_chain(seconds):
    model = gravity_main()
    result = run(model, shut(seconds), duration=40)
    flow, impedance = model.design_state.flow[0], 1000 / (G * area(300))
    exact = allievi(150, impedance, flow, lambda time: max(1 - time / seconds, 0), 4, result.traces.time)
    assert result.traces.head["N1"] == approx(exact, abs=0.05)


def test_staged_stroke_follows_allievis_chain():
    model = gravity_main()
    result = run(model, ValveMove(valve="V1", to=0.3, start=1, over=2), shut(12, start=5), duration=25)
    flow, impedance = model.design_state.flow[0], 1000 / (G * area(300))
    exact = allievi(
        150, impedance, flow, lambda t: np.interp(t, [1, 3, 5, 17], [1, 0.3, 0.3, 0]), 4, result.traces.time
    )
    assert result.traces.head["N1"] == approx(exact, abs=0.05)


def test_wave_splits_by_admittance_and_doubles_at_a_dead_end():
    model = build(
        f"""[JUNCTIONS]|J 0 0|N1 0 0|END 0 0|[RESERVOIRS]|R1 140|R2 0
        [PIPES]|P1 J N1 1500 250 {SMOOTH}|P2 R1 J 2500 350 {SMOOTH}|P3 J END 600 150 {SMOOTH}
        [VALVES]|V1 N1 R2 250 TCV 6000""",
        LINEAR,
    )
    result = run(model, shut(), duration=3, record=("J", "END"))
    passed = joukowsky(model) * 2 * area(250) / (area(250) + area(350) + area(150))
    assert at(result, result.traces.head["J"], 2) == approx(140 + passed, abs=0.02)
    assert at(result, result.traces.head["END"], 2.6) == approx(140 + 2 * passed, abs=0.02)


def test_friction_packs_the_line_by_the_steady_loss():
    model = gravity_main(length=6000, roughness=120)
    result = run(model, shut(), duration=11.99)
    # To first order in the friction, the head creeps up by the whole steady loss within one round trip.
    loss = 150 - model.design_state.head[0]
    assert result.nodes.head_max[0] == approx(150 + joukowsky(model), abs=0.02 * loss)
    assert loss > 15


def test_burst_draws_the_head_down_to_where_orifice_and_waves_agree():
    model = build(f"[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 80|[PIPES]|P1 R1 N1 3000 250 {SMOOTH}", LEVEL_INLET)
    result = run(model, Burst(node="N1", diameter=0.04, over=0.2), duration=3)
    size = 1000 / (G * area(250)) * 0.62 * area(40) * np.sqrt(2 * G)
    assert at(result, result.traces.head["N1"], 2) == approx(((np.sqrt(size**2 + 4 * 80) - size) / 2) ** 2, abs=0.01)


def test_demand_is_an_orifice():
    model = build(f"[JUNCTIONS]|N1 0 40|[RESERVOIRS]|R1 120|[PIPES]|P1 R1 N1 1000 300 {SMOOTH}", LEVEL_INLET)
    result = run(model, DemandChange(node="N1", to=0.01, over=5), duration=12)
    exact = allievi(120, 1000 / (G * area(300)), 0.04, lambda t: np.interp(t, [0, 5], [1, 0.25]), 2, result.traces.time)
    assert result.traces.head["N1"] == approx(exact, abs=0.02)


@pytest.mark.parametrize(("exponent", "demand", "emitter"), [(0.5, 20, 0), (0.5, 0, 2), (1.2, 0, 0.08)])
def test_outlet_relieves_a_passing_wave_by_its_own_law(exponent, demand, emitter):
    model = build(
        f"""[JUNCTIONS]|J 0 {demand}|N1 0 0|[RESERVOIRS]|R1 100|R2 0|[EMITTERS]|J {emitter}
        [PIPES]|P1 J N1 1000 300 {SMOOTH}|P2 R1 J 3000 300 {SMOOTH}|[VALVES]|V1 N1 R2 300 TCV 4000
        [OPTIONS]|Emitter Exponent {exponent}""",
        LINEAR,
    )
    result = run(model, shut(), duration=2.5, record=("J",))
    steady, impedance = (demand + emitter * 100**exponent) / 1000, 1000 / (G * area(300))
    rise = fsolve(lambda h: h - joukowsky(model) + impedance / 2 * steady * ((1 + h / 100) ** exponent - 1), 50)[0]
    assert at(result, result.traces.head["J"], 2) == approx(100 + rise, abs=0.02)


def test_inflow_behind_a_shut_valve_stops_instead_of_pumping_without_end():
    model = build(
        "[JUNCTIONS]|W 0 -10|N1 0 0|[RESERVOIRS]|R2 50|[PIPES]|P1 W N1 200 300 130|[VALVES]|V1 N1 R2 300 TCV 1"
    )
    result = run(model, shut(1), duration=120)
    assert result.traces.head["N1"][-1] == approx(100, abs=2)


def test_short_pipes_change_neither_the_step_nor_the_surge():
    model = build(
        f"""[JUNCTIONS]|A 0 0|B 0 0|C 0 0|N1 0 0|[RESERVOIRS]|R1 150|R2 0
        [PIPES]|P1 R1 A 1200 300 {SMOOTH}|S1 A B 0.03 300 {SMOOTH}|P2 B C 900 300 {SMOOTH}|S2 C N1 0.7 300 {SMOOTH}
        [VALVES]|V1 N1 R2 300 TCV 2942""",
        LINEAR,
    )
    result = run(model, shut(1), duration=12, time_step=None)
    assert result.time_step == 0.01
    assert (result.nodes.head_max[3], result.nodes.head_min[3]) == approx(
        (150 + joukowsky(model), 150 - joukowsky(model)), abs=0.3
    )


def test_rigid_column_keeps_its_inertia():
    model = gravity_main(length=4, head=20)
    result = run(model, shut(2), duration=1.9, record=("N1", "P1"))
    deceleration = -np.gradient(result.traces.flow["P1"], 0.01)[150] / area(300)
    assert result.traces.head["N1"][150] - 20 == approx(4 / G * deceleration, rel=0.01)
    assert "coarse_step" in kinds(result)


@pytest.mark.parametrize("step", [0.02, 0.013, 0.01, 0.007, 0.004])
def test_waves_that_cancel_leave_no_spike_at_any_step(step):
    """Opposite fronts leave the two ends of a main at once, and meet at its middle."""
    model = build(
        f"""[JUNCTIONS]|A 0 -30|X 0 0|W 0 0|N1 0 0|Y 0 0|B 0 30|[RESERVOIRS]|R 100|[VALVES]|V1 R N1 300 TCV 1e9
        [PIPES]|P0 A W 333 300 {SMOOTH}|P1 W X 333 300 {SMOOTH}|P2 X N1 334 300 {SMOOTH}
        P3 N1 Y 735 300 {SMOOTH}|P4 Y B 265 300 {SMOOTH}""",
        '[nodes.R]\nelevation = "0 m"',
    )
    ends = [DemandChange(node=node, to=0, over=5 * step) for node in "AB"]
    head = run(model, *ends, duration=2.5, time_step=step).traces.head["N1"]
    # To miss each other by one step would leave a fifth of the front.
    assert np.abs(head - 100).max() < 0.1 * 1000 * 0.03 / (G * area(300))


def test_pipe_between_whole_reaches_keeps_its_period():
    model = gravity_main(length=14.5)
    result = run(model, shut(0.05), duration=0.45)
    head = result.traces.head["N1"][6:] - 150
    crossings = np.flatnonzero(head[:-1] * head[1:] < 0)
    times = (crossings + head[crossings] / (head[crossings] - head[crossings + 1])) * 0.01
    assert 2 * np.diff(times).mean() == approx(4 * 14.5 / 1000, rel=0.03)


@pytest.mark.parametrize("plain", [False, True])
def test_cavity_at_the_valve_grows_and_collapses_as_the_wave_diagram_says(plain):
    # The diagram knows of one cavity only, so the pipe lies lower than its valve.
    sag = '[pipes.P1]\nprofile = [["0 m", "0 m"], ["10 m", "-20 m"], ["990 m", "-20 m"], ["1000 m", "0 m"]]'
    model = gravity_main(sag, head=40, length=1000, velocity=0.8)
    result = run(model, shut(), duration=7.9, plain=plain)
    fluid, rise = model.fluid, joukowsky(model)
    vapour = (fluid.vapour_pressure - fluid.atmospheric_pressure) / fluid.specific_weight
    brake = 40 - vapour
    # The column leaves the valve at rise - brake for one round trip, and comes back at 3 brake - rise.
    collapse = 4 + 2 * (rise - brake) / (3 * brake - rise)
    head = result.traces.head["N1"]
    assert result.nodes.head_min[0] == approx(vapour, abs=1e-3)
    assert result.nodes.cavity_max[0] == approx((rise - brake) * G / 1000 * area(300) * 2, rel=0.03)
    assert result.traces.time[(head > 0) & (result.traces.time > 2.5)][0] == approx(collapse, abs=0.05)
    assert head.max() == approx(40 + 4 * brake - rise, rel=0.02)
    assert result.pipes.time_at_vapour[-1] == approx(collapse - 2, abs=0.1)
    assert "column_separation" in kinds(result)


def test_hot_water_boils_above_atmospheric_pressure():
    model = gravity_main('[fluid]\ntemperature = "130 degC"', head=60)
    result = run(model, shut(), duration=6)
    assert result.pipes.head_min.min() * model.fluid.specific_weight == approx(2.70e5 - 101_325, abs=500)
    assert "hot_cavity" in kinds(result)
    cold = kinds(run(gravity_main(head=60), shut(), duration=6))
    assert "column_separation" in cold and "hot_cavity" not in cold


def test_summit_between_grid_points_is_seen():
    model = gravity_main('[pipes.P1]\nprofile = [["0 m", "0 m"], ["1004 m", "45 m"], ["2000 m", "0 m"]]')
    result = run(model, shut(), duration=8)
    assert (result.pipes.head_min - result.pipes.elevation).min() == approx(150 - joukowsky(model) - 45, abs=0.05)


def test_time_below_a_limit_is_that_of_the_square_wave():
    model = gravity_main('[pipes.P1]\nservice_pressure = "6 bar"')
    pipes = run(model, shut(), duration=16).pipes
    assert (pipes.time_below_service[-1], pipes.time_below_service[100]) == approx((8, 4), abs=0.1)
    assert not pipes.time_below_atmospheric.any()


@pytest.mark.parametrize(("step", "reynolds"), [(1.6e-7, 5e5), (7e-6, 6000), (1e-4, 100)])
def test_friction_terms_add_up_to_vardy_and_browns_weighting(step, reynolds):
    fade, gain = friction_terms(step, reynolds)
    turbulent = max(reynolds, 2320)
    decay = turbulent ** np.log10(15.29 / turbulent**0.0567) / 12.86
    for age in (0, 1, 10, 100):
        exact = 4 * quad(lambda t: np.exp(-decay * t) / np.sqrt(4 * np.pi * t), age * step, (age + 1) * step)[0]
        assert np.sum(gain * fade**age) == approx(exact, rel=0.015)


def test_unsteady_friction_damps():
    model = gravity_main(length=200, bore=50, roughness=140, velocity=0.5)
    late = [
        np.ptp(run(model, shut(0.05), duration=20, friction=kind).traces.head["N1"][-200:])
        for kind in ("steady", "unsteady")
    ]
    assert late[1] < 0.6 * late[0]


def test_creeping_wall_damps_and_slows_the_swing_as_its_dispersion_relation_says():
    walls = '[pipes.P1]\nwave_speed = "400 m/s"\nmaterial = "PE"\nwall_thickness = "27 mm"\n'
    walls += 'creep = [{retardation_time = "0.5 s", compliance = "1e-10 1/Pa"}]'
    model = gravity_main(walls, length=400, velocity=0.3)
    (element,) = model.pipes.creep[0]
    softening, tau, elastic = model.fluid.density * 400**2 * element.compliance, 0.5, 2 * np.pi * 400 / (4 * 400)
    # s^2 (1 + softening / (1 + s tau)) = -elastic^2
    roots = np.roots([tau, 1 + softening, elastic**2 * tau, elastic**2])
    mode = roots[np.argmax(roots.imag)]
    result = run(model, shut(), duration=90)
    # Prony's method on the late swing, when the higher modes have died out.
    head = result.traces.head["N1"][5000::100] - result.traces.head["N1"][0]
    weights = np.linalg.lstsq(np.column_stack([head[1:-1], head[:-2]]), head[2:])[0]
    found = np.log(max(np.roots([1, *-weights]), key=np.imag))
    assert found.imag == approx(mode.imag, rel=0.005)
    assert found.real == approx(mode.real, rel=0.03)


def test_film_shows_the_front_where_it_is():
    model = gravity_main()
    result = run(model, shut(), duration=10, film=["P1"])
    frame = np.searchsorted(result.film.time, 1.0)
    front = result.pipes.chainage[result.film.points][result.film.head[frame] > 200].min()
    assert front == approx(2000 - 1000 * result.film.time[frame], abs=10.1)


@pytest.mark.parametrize(
    ("options", "key"), [({"time_step": 1e-9, "duration": 1}, "time_step"), ({"duration": 1e9}, "duration")]
)
def test_run_without_end_is_refused(options, key):
    with pytest.raises(InputError, match=key):
        run(gravity_main(), **options)


@pytest.mark.parametrize("friction", ["steady", "unsteady"])
def test_a_main_in_many_pieces_and_in_any_order_is_the_same_main(friction):
    """Its pipes then lie in several patches, and in another order than the file's."""
    order = np.random.default_rng(1).permutation(100)
    pieces = "|".join(f"P{n} J{n} J{n + 1} 20 300 130" for n in order)
    nodes = "|".join(f"J{n + 1} 0 0" for n in order)

    def closure(nodes, pipes, **options):
        network = f"[JUNCTIONS]|{nodes}|[RESERVOIRS]|J0 150|R2 0|[PIPES]|{pipes}|[VALVES]|V1 J100 R2 300 TCV 2900"
        model = build(network, '[nodes.J0]\nelevation = "0 m"\n[valves.V1]\nkind = "linear"')
        return run(model, shut(1.0), duration=12, record=("J100", "P0"), friction=friction, **options)

    whole, cut = closure("J100 0 0", "P0 J0 J100 2000 300 130"), closure(nodes, pieces, film=["P99"])
    assert cut.traces.head["J100"] == approx(whole.traces.head["J100"], abs=0.05)
    assert cut.traces.flow["P0"] == approx(whole.traces.flow["P0"], abs=5e-5)
    assert cut.film.head.max(axis=0) == approx(whole.pipes.head_max[-3:], abs=0.2)
