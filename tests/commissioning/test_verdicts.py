import numpy as np
import pytest

from surgewatch.commissioning.evaluate import criteria
from surgewatch.commissioning.evaluate.record_quality import flaws
from surgewatch.commissioning.swings import plain_swing
from surgewatch.signals.traces import Trace
from systems import G, area


def measured(judgement, quantity):
    return {
        measurement.element: measurement.value
        for measurement in judgement.measurements
        if measurement.quantity == quantity
    }


def unmet(judgement):
    return {check.name: check.message for check in judgement.checks if not check.met}


@pytest.mark.parametrize(("wave_speed", "wrong_by"), [(910, 4.3), (750, -3.7)])
def test_a_sound_main_passes_and_gives_its_wave_speed(main, wave_speed, wrong_by):
    judgement = main.judged(*main.surge(wave_speed, noise=0.2), wrong_by)
    assert (judgement.verdict, unmet(judgement)) == ("pass", {})
    assert measured(judgement, "wave_speed") == dict.fromkeys(("P0", "P1"), pytest.approx(wave_speed, rel=0.01))
    assert measured(judgement, "closing_time") == {"V1": pytest.approx(0.4, rel=0.1)}
    assert judgement.start.timestamp() == pytest.approx(main.moment.timestamp(), abs=0.03)
    assert judgement.comparisons[0].measured.period == pytest.approx(4000 / wave_speed, rel=0.01)
    assert [sign.kind for sign in judgement.signs] == ["trapped_air"] * (wave_speed == 750)


def test_the_plateaus_of_a_noiseless_record_are_not_clipping(main):
    assert unmet(main.judged(*main.surge(noise=0))) == {}


def kept(times, values, mask):
    return times[mask], values[mask]


SPOILERS = {
    "highest value": lambda t, p: (t, np.minimum(p, 24.0)),
    "lowest value": lambda t, p: (t, np.maximum(p, 8.0)),
    "a gap of 0.61 s": lambda t, p: kept(t, p, (t < 2.2) | (t > 2.8)),
    "frozen": lambda t, p: (t, np.where((t > 0.8) & (t < 1.6), p[t > 0.8][0], p)),
    "ends after 1.5 s": lambda t, p: kept(t, p, t < 1.5),
    "no steady lead-in": lambda t, p: kept(t, p, t > 0.2),
    "sampled at 2 Hz": lambda t, p: (t[::50], p[::50]),
    "sampled at 4 Hz": lambda t, p: (t, np.repeat(p[::25], 25)[: len(t)]),
    "sampled at 1 Hz": lambda t, p: (t, np.interp(t, t[::100], p[::100])),
    "shows no surge": lambda t, p: (t, np.resize(p[t < 0], len(t))),
    "No pressure sensor": lambda t, p: (t + 5000, p),
}


@pytest.mark.parametrize("flaw", SPOILERS)
def test_a_spoilt_record_is_inconclusive_and_calibrates_nothing(main, flaw):
    judgement = main.judged(*SPOILERS[flaw](*main.surge()))
    assert judgement.verdict == "inconclusive"
    assert flaw in unmet(judgement)[criteria.RECORD]
    assert not judgement.parameters


@pytest.mark.parametrize(("side", "name"), [(1, "highest"), (-1, "lowest")])
def test_a_saturated_transducer_is_told_from_a_smaller_surge_in_spite_of_noise(side, name):
    times = np.arange(-10, 20, 0.01)
    model = Trace(times, side * 5e5 * np.sin(np.maximum(times, 0)))
    noise = 5e3 * np.random.default_rng(3).standard_normal(len(times))
    cut = side * np.minimum(side * model.values, 4.2e5)
    (flaw,) = flaws(Trace(times, cut + noise), model, 10.0, 10.0)
    assert f"seems clipped: it is level at its {name} value" in flaw
    assert not list(flaws(Trace(times, 0.84 * model.values + noise), model, 10.0, 10.0))


def test_a_swing_that_dies_within_two_periods_still_gives_its_period():
    times = np.arange(0, 240, 0.01)
    values = -1e5 * np.exp(-times / 35) * np.cos(2 * np.pi * times / 80)
    noisy = values + 500 * np.random.default_rng(4).standard_normal(len(times))
    assert plain_swing(Trace(times, noisy), 0.0, 0.0).period == pytest.approx(80, rel=0.05)


def test_mixed_swings_give_no_period():
    times = np.arange(0, 120, 0.01)
    values = 1e5 * np.exp(-times / 30) * np.cos(2 * np.pi * times / 37) + 3e4 * np.sin(2 * np.pi * times / 9)
    assert plain_swing(Trace(times, values), 0.0, 0.0).period is None


def two_pipes(speeds, step=0.002):
    """The fixture's main by characteristics, without friction, with a wave speed for each half."""
    impedance = np.concatenate([np.full(round(500 / speed / step), speed / G / area(300)) for speed in speeds])
    head, flow = np.full(len(impedance) + 1, 150.0), np.full(len(impedance) + 1, area(300))
    times, heads = np.arange(0, 25, step), []
    for time in times:
        down, up = head[:-1] + impedance * flow[:-1], head[1:] - impedance * flow[1:]
        flow[0], flow[1:-1] = (150 - up[0]) / impedance[0], (down[:-1] - up[1:]) / (impedance[:-1] + impedance[1:])
        valve = (max(1 - time / 0.4, 0) * area(300)) ** 2 / 150
        flow[-1] = np.sqrt((impedance[-1] * valve / 2) ** 2 + valve * down[-1]) - impedance[-1] * valve / 2
        head[1:] = down - impedance * flow[1:]
        heads.append(head[-1])
    sampled = np.arange(-20.003, 25, 0.01)
    noise = 0.05 * np.random.default_rng(5).standard_normal(len(sampled))
    return sampled, np.interp(sampled, times, heads) * 999.7 * G / 1e5 + noise


def test_air_in_one_of_two_like_pipes_is_found_in_that_one(main):
    judgement = main.judged(*two_pipes((1000.0, 781.25)))
    # Reflections at the change of impedance add up to a surge that the model did not foresee. Carried on to 60 s,
    # `two_pipes` itself falls below 0 bar.
    assert list(unmet(judgement)) == [criteria.SURGE, criteria.NETWORK]
    assert measured(judgement, "wave_speed") == pytest.approx({"P0": 1000.0, "P1": 781.25}, rel=0.01)
    assert ["waves in P1 are" in sign.message for sign in judgement.signs] == [True]


def test_a_crossed_limit_fails_even_in_a_gappy_record(main):
    times, values = main.surge()
    judgement = main.judged(*kept(times, values, (times < 2) | (times > 3)), limit="23 bar")
    assert judgement.verdict == "fail"
    assert "past its limit of 23 bar" in unmet(judgement)[criteria.LIMITS]


def test_a_glitch_past_the_limit_neither_fails_nor_passes(main):
    times, values = main.surge()
    values[np.searchsorted(times, 3.0)] = 55.0
    judgement = main.judged(times, values)
    assert judgement.verdict == "inconclusive"
    assert list(unmet(judgement)) == [criteria.LIMITS]


def test_a_limit_that_is_crossed_after_the_time_judged_rules_out_a_pass(main):
    times, values = main.surge()
    later = np.arange(25, 40, 0.01)
    judgement = main.judged(np.append(times, later), np.append(values, 15 + 30 * np.exp(-((later - 35) ** 2))))
    assert (judgement.verdict, list(unmet(judgement))) == ("inconclusive", [criteria.LIMITS])


def test_a_surge_well_above_the_prediction_fails_within_the_limits(main):
    judgement = main.judged(*main.surge(velocity=1.3))
    assert judgement.verdict == "fail"
    assert "rose by 13" in unmet(judgement)[criteria.SURGE]


def test_a_test_at_half_the_flow_proves_nothing(main):
    judgement = main.judged(*main.surge(velocity=0.5))
    assert judgement.verdict == "inconclusive"
    assert list(unmet(judgement)) == [criteria.AGREEMENT]
