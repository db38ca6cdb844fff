import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

from history.analysed_site import PIPES, TAGS, at, log_in_bar, opened, write_site
from surgewatch.calibration.accuracy.log import AccuracyLog, EventScore
from surgewatch.calibration.corrected import drop_withdrawn_scores, outdated_versions
from surgewatch.calibration.parameters import Parameter
from surgewatch.calibration.versions import Calibrations, Score
from surgewatch.cli import build_app
from surgewatch.errors import InputError
from surgewatch.history.importing import Log, LogOptions
from surgewatch.history.importing.plausibility import Plausibility

MORE = """FT = { measures = "flow", element = "P1", unit = "l/s" }
SUCTION = { measures = "pressure", element = "R1", unit = "bar" }
RANGED = { measures = "pressure", element = "N2", unit = "bar", valid_range = [0, 16] }
"""


def write(path, header, columns, start=0.0, step=0.5):
    rows = (f"{at(start + step * row):%Y-%m-%d %H:%M:%S.%f},{cells}\n" for row, cells in enumerate(columns))
    path.write_text(f"time,{header}\n{''.join(rows)}")
    return path


def surge(path, size=4.5, start=0.0):
    return write(path, "PT1", log_in_bar(np.arange(0, 300, 0.5), [(100, size)]), start)


@pytest.fixture(scope="module")
def cli():
    """In this process, which is far quicker."""
    app = build_app()
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def doubts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with opened(write_site(folder, TAGS + MORE)) as analysis:
        plausibility, tags = Plausibility(analysis.site, analysis.model, at(86_400)), analysis.site.tags

    def doubts(*table, **times):
        list(log := Log(write(folder / "log.csv", *table, **times), tags, LogOptions()))
        return list(plausibility.doubts(log.surveys))

    return doubts


@pytest.mark.parametrize(
    ("header", "values", "times", "doubt"),
    [
        # The model has about 6 bar at PT1, whose limits are 1 and 10 bar.
        ("PT1", [6, 6, 19, -0.9, 6], {}, None),
        ("PT1,FT,POS,RUN,SUCTION", ["6,50,100,1,0", "5,-20,0,0,0"], {}, None),
        ("PT1", [87, 88], {}, "is mostly at 87 bar"),
        ("PT3", [5.5, 5.6], {}, "never rises above 5.6 kPa"),
        ("PT1", [6, 999.9, 6], {}, "reaches 999.9 bar"),
        ("PT1", [6, -9999, 6], {}, "below a full vacuum"),
        ("RANGED", [87, 88, 6], {}, "outside its valid_range"),
        ("RANGED", [6, 999.9, 6], {}, None),
        ("PT1,quality", ["6,bad"], {}, "no good sample"),
        ("FT", [50, 1800], {}, "reaches 1800 l/s"),
        ("RUN", [0, 2], {}, "reaches 2"),
        ("PT1,SUCTION", ["0.1,6"], {}, "swapped"),
        ("PT1", [6], {"start": 90_000}, "in the future"),
        ("PT1", [6], {"start": -1.7e9}, "clock been set"),
        ("PT1", [6, 6], {"start": -1e8, "step": 1e8}, "gap of 3.17 years"),
    ],
)
def test_what_is_implausible(doubts, header, values, times, doubt):
    found = doubts(header, values, **times)
    assert any(doubt in text for text in found) if doubt else not found, found


def test_a_dry_run_shows_all_and_strict_stores_nothing(tmp_path, cli):
    site = write_site(tmp_path, f'timezone = "Europe/Prague"\n{TAGS}')
    log = write(tmp_path / "log.csv", "PT1 [kPa abs]", [601.325, 701.325])
    row = next(line for line in cli("import", site, log, "--dry-run").stdout.splitlines() if "PT1" in line)
    assert " ".join(row.split()) == "PT1 2026-01-01 00:00:00 2026-01-01 00:00:00 5 6 bar kPa abs; Europe/Prague"
    assert not (tmp_path / "data").exists()
    wrong = write(tmp_path / "wrong.csv", "PT1", [87, 88], start=60)
    with pytest.raises(InputError, match=r"wrong\.csv: PT1 is mostly at 87 bar"):
        cli("import", site, log, wrong, "--strict")
    done = json.loads(cli("import", site, log, wrong, "--json").stdout)
    assert (done["id"], done["tags"]["PT1"]["added"], len(done["warnings"])) == (1, 4, 1)
    assert (done["tags"]["PT1"]["min"], done["tags"]["PT1"]["max"]) == pytest.approx((5e5, 88e5))
    assert json.loads(cli("import", site, log, "--dry-run", "--json").stdout)["tags"]["PT1"]["repeated"] == 2


def test_strike_undo_and_places_from_the_command_line(tmp_path, cli):
    site = write_site(tmp_path)

    def violations():
        return [found["element"] for found in json.loads(cli("events", site, "--json").stdout)["violations"]]

    cli("import", site, surge(tmp_path / "log.csv"))
    cli(
        "imports",
        "strike",
        site,
        "--tag",
        "PT1",
        "--from",
        "2026-01-01",
        "--to",
        "2026-01-02",
        "--reason",
        "in the van",
    )
    assert violations() == [] and "struck out (in the van)" in cli("events", site).stdout
    cli("imports", "undo", site, "2")
    listed = json.loads(cli("imports", "list", site, "--json").stdout)
    assert [[entry["kind"] for entry in listed[key]] for key in ("imports", "undone")] == [["import"], ["strike"]]
    assert "2 (undone)" in cli("imports", "list", site).stdout

    write_site(
        tmp_path,
        TAGS.replace('PT1 = { measures = "pressure", element = "N1"', 'PT2 = { measures = "pressure", element = "N2"'),
    )
    assert "belong to N1" in cli("check", site).stdout and violations() == ["N1"]
    assert cli("export", site, "--tag", "PT1").stdout.count("good") == 600
    with pytest.raises(InputError, match="change the tag there first"):
        cli("places", "set", site, "PT2", "N1")
    cli("places", "set", site, "PT1", "N3")
    assert "belong to" not in cli("check", site).stdout and violations() == ["N3"]


def test_a_violation_that_a_new_limit_withdraws_is_told_of(tmp_path, cli):
    cli("import", write_site(tmp_path), surge(tmp_path / "log.csv"))
    done = cli("events", write_site(tmp_path, pipes=PIPES.replace("10 bar", "16 bar")), "--again", "--json")
    assert json.loads(done.stdout)["violations"] == [] and "1 violation at PT1" in done.stderr


def test_a_calibration_is_flagged_for_corrections_of_what_it_used(tmp_path, cli):
    site = write_site(tmp_path)
    for day in range(2):
        cli("import", site, surge(tmp_path / "log.csv", start=86_400 * day))
    with opened(site) as analysis:
        versions, changes = Calibrations(analysis.site), analysis.store.changes

        def accept(scope, parameter, day):
            score = Score(2.0, 1.0, 9, (at(86_400 * day), at(86_400 * day + 300)))
            versions.accept(versions.propose(analysis.model, scope, [parameter], score, datetime.now(UTC)))

        def flagged():
            return list(outdated_versions(analysis.site, versions.versions()))

        accept("transient", Parameter("wave_speed", ("P1",), 900.0, 890.0, 910.0, True), day=0)
        accept("steady", Parameter("roughness", ("P1",), 1.1, 1.0, 1.2, True), day=1)
        accept("transient", Parameter("wave_speed", ("P1",), 950.0, 940.0, 960.0, True), day=1)
        strike = changes.strike(["PT1"], at(0), at(0) + timedelta(hours=1), "")
        assert flagged() == [1, 2]
        changes.undo(strike.id)
        assert flagged() == []
        changes.undo(2)
        assert flagged() == [2, 3]
    assert "calibration 3 is in force, but it used samples of PT1" in cli("check", site).stdout


def test_the_score_of_a_withdrawn_event_goes(tmp_path, cli):
    site = write_site(tmp_path)
    statuses = write(tmp_path / "run.csv", "RUN", [1, 0, 1, 0], start=-200, step=300)
    cli("import", site, statuses, surge(tmp_path / "a.csv", -3), surge(tmp_path / "b.csv", -3, start=600))
    with opened(site) as analysis, AccuracyLog(analysis.site.data) as scores:
        first, second = analysis.log.events()
        for event in (first, second):
            scores.put(EventScore(event.id, event.onset, "", 0, ()), "")
        analysis.store.changes.strike(["PT1"], at(600), at(900), "")
        analysis.catch_up()
        drop_withdrawn_scores(analysis.site)
        assert [score.event for score in scores.scores()] == [first.id]
