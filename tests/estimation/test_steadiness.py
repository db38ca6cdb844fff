from datetime import timedelta

import numpy as np
import pytest

from surgewatch.estimation.steadiness import Steadiness, SteadinessGate
from surgewatch.site.file import Site
from surgewatch.site.samples import Signal
from surgewatch.site.tags import Tag
from town import MONDAY

STEADY, WAIT, RINGING = Steadiness


def verdicts(pressure_bar, seconds, rate=10, clock_error=0.0):
    """One for each second."""
    gate = SteadinessGate(Site(model="x", tags={"p": Tag(measures="pressure", element="A", unit="bar")}))
    found = []
    for second in range(seconds):
        times, now = second + np.arange(rate) / rate, MONDAY + timedelta(seconds=second + 1)
        values = 1e5 * pressure_bar(times)
        gate.feed(Signal("p", MONDAY.timestamp() + clock_error + times, values, np.isfinite(values)), now)
        found.append(gate.assess(now))
    return found


@pytest.mark.parametrize("rate", [1, 100])
@pytest.mark.parametrize("noise", [0.0, 0.02, 0.5])
def test_noise_never_blocks(rate, noise):
    random = np.random.default_rng(0)
    assert set(verdicts(lambda t: 5 + noise * random.standard_normal(len(t)), 300, rate)) == {STEADY}


@pytest.mark.parametrize("period", [2.3, 40.0])
@pytest.mark.parametrize("clock_error", [0.0, -1e6])
def test_a_surge_is_waited_for_but_not_for_long(period, clock_error):
    def surge(t):
        return 5 - 3 * (t >= 100) * np.exp(-np.abs(t - 100) / 20) * np.cos(2 * np.pi * (t - 100) / period)

    found = verdicts(surge, 240, clock_error=clock_error)
    assert found[:150] == [STEADY] * 100 + [WAIT] * 8 + [RINGING] * 42
    assert found[-1] is STEADY


def test_a_slow_swing_is_not_steady_at_its_turning_points():
    found = verdicts(lambda t: 5 - 3 * (t >= 600) * np.sin(2 * np.pi * (t - 600) / 240), 800)
    assert STEADY not in found[605:]


def test_a_tag_that_falls_silent_does_not_hold_the_gate():
    found = verdicts(lambda t: np.where(t < 20, 5.0, np.where(t < 21, 2.0, np.nan)), 40)
    assert (found[20], found[30]) == (WAIT, STEADY)


def test_lasting_pulsation_becomes_ordinary():
    assert verdicts(lambda t: 5 + 0.4 * np.sin(t), 120)[-1] is STEADY
