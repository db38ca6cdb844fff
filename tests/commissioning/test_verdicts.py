import numpy as np
import pytest

from surgewatch.commissioning import criteria


def measured(judgement, quantity):
    return {one.element: one.value for one in judgement.measurements if one.quantity == quantity}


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
    "shows no surge": lambda t, p: (t, np.resize(p[t < 0], len(t))),
    "No pressure sensor": lambda t, p: (t + 5000, p),
}


@pytest.mark.parametrize("flaw", SPOILERS)
def test_a_spoilt_record_is_inconclusive_and_calibrates_nothing(main, flaw):
    judgement = main.judged(*SPOILERS[flaw](*main.surge()))
    assert judgement.verdict == "inconclusive"
    assert flaw in unmet(judgement)[criteria.RECORD]
    assert not judgement.parameters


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


def test_a_surge_well_above_the_prediction_fails_within_the_limits(main):
    judgement = main.judged(*main.surge(velocity=1.3))
    assert judgement.verdict == "fail"
    assert "rose by 13" in unmet(judgement)[criteria.SURGE]


def test_a_test_at_half_the_flow_proves_nothing(main):
    judgement = main.judged(*main.surge(velocity=0.5))
    assert judgement.verdict == "inconclusive"
    assert list(unmet(judgement)) == [criteria.AGREEMENT]
