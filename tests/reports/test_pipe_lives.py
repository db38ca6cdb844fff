"""Fatigue and remaining life by pipe, and a past that stays where it was measured."""

import re
from html import unescape

import numpy as np
import pytest

from history.analysed_site import at, opened, samples
from surgewatch.alarms import AlarmManager, Condition, read_history
from surgewatch.core.formatting import YEAR
from surgewatch.history.margin_log import MarginLog, Outcome
from surgewatch.reports.assets.actions import actions
from surgewatch.reports.assets.review import review, start_of_period_before
from surgewatch.reports.assets.time_at_risk import time_at_risk
from surgewatch.reports.assets.words import words_for
from surgewatch.reports.history import history_report
from surgewatch.site.alarms import AlarmSettings
from systems import SMOOTH, write_model

DAY = 86_400
LINE = f"""[JUNCTIONS]|N1 0 0|N2 0 0|N3 0 0|[RESERVOIRS]|R1 60
    [PIPES]|P1 R1 N1 1000 250 {SMOOTH}|P2 N1 N2 1000 250 {SMOOTH}|P3 N2 N3 1000 250 {SMOOTH}"""
PIPES = '[nodes.R1]\nelevation = "0 m"\n[pipes."*"]\nrating = "10 bar"\n'
CURVE = '[fatigue.curves."P*"]\nrange = "4 bar"\ncycles = 1e5\nexponent = 3\n'


def site(folder, more=CURVE, pipes="", tag="PT", node="N2"):
    write_model(folder, LINE, PIPES + pipes)
    tags = f'[tags.{tag}]\nmeasures = "pressure"\nelement = "{node}"\nunit = "bar"\n'
    (folder / "site.toml").write_text(f'model = "model.toml"\n{more}\n{tags}')
    return opened(folder / "site.toml")


def lives(analysis, *logs, start=0, end=10 * DAY):
    analysis.store.append([samples("PT", seconds, bar) for seconds, bar in logs])
    analysis.catch_up()
    found = review(analysis, at(start), at(end), at(end))
    return found, {pipe.name: pipe for pipe in found.fatigue}


def cycling(first_day, days):
    """144 cycles of 4 bar a day."""
    seconds = np.arange(first_day * DAY, (first_day + days) * DAY, 150.0)
    return seconds, np.resize([4.0, 4, 8, 8], len(seconds))


def burst(day):
    """45 s that hold one cycle of 4 bar."""
    return day * DAY + 36_000 + np.arange(45.0), np.interp(np.arange(45), [15, 18, 21], [6, 10, 6])


def test_a_slow_cycle_wears_each_pipe_by_its_share_of_the_head_loss(tmp_path):
    """Halfway to the reservoir the range is a half, and beyond the sensor it is whole."""
    with site(tmp_path) as analysis:
        found, pipes = lives(analysis, cycling(0, 2), end=2 * DAY)
    assert [pipes[name].damage for name in ("P1", "P2", "P3")] == pytest.approx([36e-5, 288e-5, 288e-5], rel=0.01)
    assert pipes["P2"].life == pytest.approx((1e5 / 144 - 2) * DAY, rel=0.01)
    assert pipes["P1"].shortest_life < pipes["P1"].life
    assert actions(found, words_for(analysis.site))[0].do.startswith("Cut the pressure cycles in P2, P3 and P1")


@pytest.mark.parametrize("trend", [False, True], ids=["surges alone", "with a slow trend"])
def test_a_logger_that_stores_only_surges_watched_all_the_time(tmp_path, trend):
    slow = np.arange(50, 5 * DAY, 900.0)
    with site(tmp_path) as analysis:
        _, pipes = lives(analysis, *map(burst, range(5)), *[(slow, np.full(len(slow), 6.0))] * trend)
    assert pipes["P2"].life == pytest.approx(1e5 * DAY, rel=0.02)


def test_an_outage_does_not_lengthen_a_life(tmp_path):
    with site(tmp_path) as analysis:
        _, pipes = lives(analysis, cycling(0, 1), cycling(9, 1))
    assert pipes["P2"].life == pytest.approx((1e5 / 144 - 2) * DAY, rel=0.01)


def test_one_surge_gives_no_life_figure_but_a_used_up_pipe_comes_first(tmp_path):
    with site(tmp_path, "[fatigue]\nprior_damage = { P1 = 1.0 }\n" + CURVE) as analysis:
        found, pipes = lives(analysis, burst(0))
    assert pipes["P2"].damage == pytest.approx(1e-5, rel=0.01)
    assert np.isnan(pipes["P2"].life)
    assert (found.fatigue[0].name, found.fatigue[0].life) == ("P1", 0)
    assert actions(found, words_for(analysis.site))[0].do == "Assess P1 for replacement."


def test_a_ripple_does_not_condemn_a_pvc_pipe(tmp_path):
    with site(tmp_path, "", 'material = "PVC"\nwall_thickness = "11 mm"') as analysis:
        _, pipes = lives(analysis, (np.arange(3600.0), [7.125, 7, 6.875, 7] * 900), end=3600)
    assert pipes["P2"].damage > 0
    assert min(pipe.shortest_life for pipe in pipes.values()) > 100 * YEAR


def test_a_new_pipe_begins_without_damage(tmp_path):
    more = '[[history.replaced_pipes]]\npipe = "P2"\non = 2026-01-02\n[fatigue]\nprior_damage = { PT = 0.5 }\n'
    with site(tmp_path, more + CURVE) as analysis:
        _, pipes = lives(analysis, cycling(0, 2), end=2 * DAY)
    assert [pipes[name].damage_to_date for name in ("P2", "P3")] == pytest.approx([144e-5, 0.5 + 288e-5], rel=0.01)


def test_the_past_of_a_moved_logger_stays_with_its_old_pipes(tmp_path):
    """Read as if from N3, the cycles would be a third as large in P1."""
    with site(tmp_path, node="N1") as analysis:
        lives(analysis, cycling(0, 1))
    with site(tmp_path, node="N3") as analysis:
        _, pipes = lives(analysis, (np.arange(DAY, 2 * DAY, 150.0), np.full(576, 6.0)))
    assert pipes["P1"].damage == pytest.approx(144e-5, rel=0.01)


def test_a_renamed_tag_keeps_its_violation_in_the_summary(tmp_path):
    with site(tmp_path) as analysis:
        lives(analysis, (np.arange(120.0), np.interp(np.arange(120), [60, 63, 66], [6, 13, 6])))
    with site(tmp_path, tag="PT101") as analysis:
        html = history_report(analysis, at(0), at(120), at(DAY))
    summary = unescape(re.sub("<[^>]*>", "", html.split("<h2>")[1]))
    assert "PT rose to 13.00 bar" in summary
    assert "PT is no longer in the site file" in summary
    assert "Inspect P2 and P3" in summary


def test_risks_that_stand_together_count_once(tmp_path):
    def risk(key, severity):
        return Condition("risk", key, key, severity, f"{key} is {severity}.", timing="immediate")

    settings = AlarmSettings(off_delay="0 s", repeat_off_delay="0 s")
    with AlarmManager(settings, tmp_path) as manager:
        for seconds, conditions in (
            (0, [risk("a", "warning")]),
            (2000, [risk("a", "critical"), risk("b", "warning")]),
            (2500, [risk("b", "warning")]),
            (3000, []),
            (4000, [Condition("link", "plc", "plc", "unknown", "Lost.", timing="immediate")]),
        ):
            manager.report("screening", conditions, at(seconds))
    found = time_at_risk(read_history(tmp_path, at(1000), at(9000)), at(4700).timestamp())
    assert (found.at_risk, found.critical, found.unknown) == (2000, 500, 700)
    assert found.longest.message == "a is critical."


def test_a_risk_that_raised_no_alarm_counts_too(tmp_path):
    with site(tmp_path) as analysis, MarginLog(analysis.site.data) as log:
        for seconds in range(0, 1200, 20):
            severity = "critical" if 300 <= seconds < 420 else "warning" if seconds < 600 else "ok"
            log.record(at(seconds), [Outcome("trip", "A trip", 0.0, severity)])
        found = lives(analysis, cycling(0, 1), end=DAY)[0].period.at_risk
    assert (found.at_risk, found.critical) == (600, 120)


def test_a_month_is_compared_with_the_month_before():
    january, february, march = at(0), at(31 * DAY), at(59 * DAY)
    assert start_of_period_before(february, march) == january.timestamp()
    assert start_of_period_before(january, february) == at(-31 * DAY).timestamp()
    assert start_of_period_before(at(DAY), at(8 * DAY)) == at(-6 * DAY).timestamp()
