from collections import Counter

import numpy as np
import pytest
import rainflow

from history.analysed_site import PIPES, START, TAGS, opened, samples, write_site
from surgewatch.history.fatigue.damage import damage
from surgewatch.history.fatigue.rainflow import Cycles, Rainflow


@pytest.mark.parametrize("seed", range(24))
def test_chunked_counts_equal_those_of_the_rainflow_package(seed):
    random = np.random.default_rng(seed)
    noise = random.normal(size=random.integers(3, 4000))
    series = [noise, noise.cumsum(), np.round(2 * noise), np.sin(np.arange(len(noise))) * np.linspace(1, 0, len(noise))]
    series, gate = series[seed % 4], 1e-12 if seed < 12 else 0.7
    count = Rainflow(gate)
    for chunk in np.split(series, np.sort(random.integers(0, len(series), seed % 7 * 5))):
        count = count.add(chunk)
    assert count.cycles().by_range() == {size: times for size, times in rainflow.count_cycles(series) if size >= gate}


def test_the_fatigue_log_counts_as_one_series_whatever_the_order_of_arrival(tmp_path):
    seconds = np.arange(0, 5 * 3600, 20.0)
    kilopascals = np.round(
        600 + np.random.default_rng(3).normal(0, 12, len(seconds)).cumsum() / 2 + 15 * np.sin(seconds / 50)
    )
    path = write_site(tmp_path)
    for part in (slice(600, None), slice(0, 250), slice(200, 700), slice(0, None)):
        with opened(path) as analysis:
            analysis.store.append([samples("PT3", seconds[part], kilopascals[part])])
            analysis.catch_up()
    with opened(path) as analysis:
        for start, end in ((0, 5 * 3600), (1000, 12_000)):
            loading = analysis.fatigue.loading(analysis.sensors["PT3"], START + start, START + end)
            inside = kilopascals[(seconds >= start) & (seconds < end)] * 1e3
            expected = Counter({size: times for size, times in rainflow.count_cycles(inside) if size >= 2e4})
            assert expected.total() > 20
            assert loading.cycles().by_range() == expected
            assert (loading.samples, loading.seconds) == (len(inside), end - start)
            assert loading.percentiles([0.5]) == pytest.approx(np.median(inside), abs=1e3)
            assert loading.seconds_outside(5.505e5, 6.105e5) == (20 * sum(inside < 5.505e5), 20 * sum(inside > 6.105e5))


def damage_at(folder, pipes="", fatigue=""):
    cycles = Cycles(np.array([4e5, 1e5]), np.array([12e5, 9e5]), np.array([1000.0, 1e6]))
    with opened(write_site(folder, TAGS + fatigue, PIPES + pipes)) as analysis:
        return damage(cycles, analysis.sensors["PT1"], analysis.model, analysis.site.fatigue)


def test_damage_by_the_users_curve(tmp_path):
    curve = '[fatigue.curves."P*"]\nrange = "8 bar"\ncycles = 1e4\nexponent = 3\nendurance_limit = "2 bar"'
    assert damage_at(tmp_path, fatigue=curve).miner_sum == pytest.approx(1000 / (1e4 * 2**3))


def test_damage_of_pvc(tmp_path):
    found = damage_at(tmp_path, 'material = "upvc"\nwall_thickness = "15 mm"')
    # Vinson's cycles rose from 450 psi. These have only a share of that range.
    peaks, ranges = np.array([[12, 9], [4, 1]]) * 14.50377 * 315 / 30
    lives = 5.05e21 * np.sqrt(peaks**2 * ranges / (peaks - 450)) ** -4.906
    assert found.miner_sum == pytest.approx(1000 / lives[0] + 1e6 / lives[1], rel=1e-5)


@pytest.mark.parametrize(
    ("pipes", "reason"),
    [
        ("", "not known"),
        ('material = "hdpe"', "polyethylene"),
        ('material = "steel"', "steel"),
        ('material = "PVC"', "wall"),
    ],
)
def test_no_curve_is_no_figure(tmp_path, pipes, reason):
    found = damage_at(tmp_path, pipes)
    assert found.miner_sum is None
    assert reason in found.basis
