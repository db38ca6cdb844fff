"""Sensors that send only what leaves their dead band."""

import numpy as np
import pytest

from closed_loop.plants import MAIN, model_of, site_of
from history.surge_logs import START, signal
from surgewatch.history.events.scanner import Scanner
from surgewatch.site.events import EventSettings
from surgewatch.site.sensors import find_sensors

SECONDS = np.arange(12_000) / 10


def through_a_dead_band(values, band=5e3):
    sent = [0]
    for at, value in enumerate(values):
        sent += [at] * int(abs(value - values[sent[-1]]) >= band)
    return SECONDS[sent], values[sent]


def burst(at, front=0.5):
    after = np.maximum(SECONDS - at, 0)
    return -np.minimum(after / front, 1) * (6e4 + 9e4 * np.exp(-after / 12) * np.cos(after))


@pytest.fixture
def onsets(tmp_path):
    site = site_of(tmp_path, {"PT": {"measures": "pressure", "element": "OUTA", "address": None}}, {})

    def scan(since, values, chunk=10**6):
        scanner, found = Scanner(find_sensors(site, model_of((MAIN,)))["PT"], EventSettings(), -np.inf), []
        for at in range(0, len(since), chunk):
            found += scanner.feed(signal(START + since[at : at + chunk], values[at : at + chunk]))[0]
        return [capture.detection.onset - START for capture in found + scanner.peek()]

    return scan


@pytest.mark.parametrize(("at", "front", "chunk"), [(300, 0.5, 1), (304, 0.1, 7), (309.5, 0.5, 10**6), (307, 4, 3)])
def test_each_burst_that_ends_a_silence_is_one_event(onsets, at, front, chunk):
    found = onsets(*through_a_dead_band(6e5 + burst(at, front) + burst(at + 500, front)), chunk)
    assert found == pytest.approx([at, at + 500], abs=1)


def test_drift_through_the_band_is_none(onsets):
    assert onsets(*through_a_dead_band(6e5 + 4e4 * np.sin(SECONDS / 80))) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_change_across_an_outage_of_a_cyclic_sensor_is_none(onsets, seed):
    values = 6e5 - 1e5 * (SECONDS > 500) + np.random.default_rng(seed).normal(0, 3e3, len(SECONDS))
    heard = np.abs(SECONDS - 500) > 100
    assert onsets(SECONDS[heard], values[heard]) == []


@pytest.mark.parametrize("chunk", [3, 10**6])
def test_the_lead_in_of_a_logger_with_a_slow_trend_is_no_step(onsets, chunk):
    """The pressure has drifted by 0.3 bar since the last value of the trend."""
    fast = SECONDS[SECONDS >= 1000][:900]
    values = 5.7e5 + burst(1040)[SECONDS >= 1000][:900] + np.random.default_rng(0).normal(0, 500, len(fast))
    assert onsets(np.append([0, 400], fast), np.append([6e5, 6e5], values), chunk) == pytest.approx([1040], abs=1)
