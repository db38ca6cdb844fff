"""A record that looks whole, but has missed a surge, does not show a pipe as within its limits."""

import numpy as np
import pytest

from history.analysed_site import TAGS, at, log_in_bar, opened, samples, write_site
from surgewatch.reports.assets.actions import actions
from surgewatch.reports.assets.review import review
from surgewatch.reports.assets.standing import Status
from surgewatch.reports.assets.words import words_for

SECONDS, POLLS = np.arange(0, 1800, 0.1), np.arange(0, 1800, 5.0)
CALM, SURGE = log_in_bar(SECONDS, []), log_in_bar(SECONDS, [(900, 2)])
STOPPED = samples("RUN", POLLS, POLLS < 930)


def judged(folder, *logs, tags=TAGS):
    with opened(write_site(folder, tags)) as analysis:
        analysis.store.append(logs)
        analysis.catch_up()
        found = review(analysis, at(0), at(1800), at(1800))
    advice = " ".join(action.do for action in actions(found, words_for(analysis.site)))
    return next(pipe for pipe in found.period.pipes if pipe.name == "P1"), advice


def test_a_stop_that_a_live_sensor_did_not_feel_is_no_lapse(tmp_path):
    pipe, _ = judged(tmp_path, samples("PT1", SECONDS, CALM), STOPPED)
    assert pipe.status == Status.WITHIN


@pytest.mark.parametrize("status", [STOPPED, samples("RUN", [0, 930], [1, 0])], ids=["polled", "on change"])
def test_a_pump_stops_while_the_logger_is_without_power(tmp_path, status):
    heard = (SECONDS < 929) | (SECONDS > 990)
    pipe, advice = judged(tmp_path, samples("PT1", SECONDS[heard], CALM[heard]), status)
    assert (pipe.status, pipe.gaps) == (Status.UNKNOWN, ("a move of PU1 was not recorded",))
    assert "1 move of PU1 went unrecorded" in advice


def test_a_frozen_sensor_keeps_no_watch(tmp_path):
    pipe, advice = judged(tmp_path, samples("PT1", SECONDS, np.full(len(SECONDS), 6.0)))
    assert (pipe.status, pipe.gaps) == (Status.UNKNOWN, ("its sensor was frozen",))
    assert "Check PT1 for a fault" in advice


@pytest.mark.parametrize(
    ("values", "valid", "is_cut"),
    [
        (SURGE, "", False),
        (SURGE.round(1), "", False),
        (SURGE.clip(max=7.2), "", True),
        (SURGE.clip(min=5.2), "", True),
        (SURGE, ", valid_range = [0, 7.2]", True),
    ],
    ids=["whole", "coarse", "top", "bottom", "valid range"],
)
def test_a_surge_that_runs_off_the_scale(tmp_path, values, valid, is_cut):
    tags = TAGS.replace('unit = "bar"', f'unit = "bar"{valid}')
    pipe, advice = judged(tmp_path, samples("PT1", SECONDS, values), tags=tags)
    assert ("PT1 ran off its scale" in pipe.gaps, "Give PT1 a wider range" in advice) == (is_cut, is_cut)


def test_a_slow_sensors_lone_sample_past_the_limit_shows_in_its_pipe(tmp_path):
    pipe, _ = judged(tmp_path, samples("PT1", POLLS, np.where(POLLS == 900, 14, log_in_bar(POLLS, []))))
    assert (pipe.status, pipe.high.edge) == (Status.PERHAPS_PAST, pytest.approx(14e5))
