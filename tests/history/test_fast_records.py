"""Records of thousands of samples a second are analysed in bounded memory, and lose no peak or cycle by it."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
import rainflow

from history.analysed_site import START, opened, samples, write_site
from surgewatch.history.events.scanner import Scanner
from surgewatch.history.fatigue import log as fatigue_log
from surgewatch.site.samples import Signal


def pulsation(seconds):
    """Six bar, and from second 105 on a pulsation of one bar, with a slam of three more at second 175."""
    slam = 3 * np.exp(-(((seconds - 175.0004) / 0.002) ** 2))
    return 6 + 0.002 * np.sin(seconds * 9000) + (seconds > 105) * np.sin(2 * np.pi * (seconds - 105) / 0.4) + slam


def scan(analysis, length, step):
    scanner, held = Scanner(analysis.sensors["PT1"], analysis.site.events, START), []
    tracemalloc.start()
    for first in range(0, length * 4000, step):
        seconds = np.arange(first, min(first + step, length * 4000)) / 4000
        scanner.feed(Signal("PT1", START + seconds, 1e5 * pulsation(seconds), np.ones(len(seconds), bool)))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return scanner.peek(), held


def test_an_event_that_never_ends_is_held_thinned_however_it_arrives(tmp_path):
    with opened(write_site(tmp_path)) as analysis:
        (capture,), held = scan(analysis, 300, 140_000)
        assert scan(analysis, 300, 333_333)[0] == [capture]
    # At the full rate, these 70 s would take 4.5 MB.
    assert held[-2] - held[5] < 1e6
    seen = capture.detection
    assert seen.pressure_max == pytest.approx(1e5 * pulsation(np.arange(699_000, 701_000) / 4000).max())
    assert (seen.onset - START, seen.sample_interval) == (
        pytest.approx(105, abs=0.002),
        pytest.approx(1 / 4000, rel=0.01),
    )


def test_an_hour_in_several_parts_counts_as_one_series(tmp_path, monkeypatch):
    monkeypatch.setattr(fatigue_log, "_MOST_SAMPLES", 500)
    seconds = np.arange(0, 4000.0)
    kilopascals = np.round(600 + np.cumsum(np.random.default_rng(3).uniform(-4, 4, len(seconds))))
    with opened(write_site(tmp_path)) as analysis:
        for part in (slice(0, 1700), slice(1800, None), slice(1700, 1800)):
            analysis.store.append([samples("PT3", seconds[part], kilopascals[part])])
            analysis.catch_up()
        for start, end in ((0, 4000), (250, 3100)):
            loading = analysis.fatigue.loading(analysis.sensors["PT3"], START + start, START + end)
            counted = rainflow.count_cycles(kilopascals[start:end] * 1e3)
            assert max(part.count for part in loading.summaries) == 500
            assert loading.cycles().by_range() == Counter({size: times for size, times in counted if size >= 2e4})
            assert loading.samples == end - start
