"""Portable loggers, the command line, the baseline and the protocol."""

import json

import pytest
from typer.testing import CliRunner

from surgewatch.calibration.versions import calibrated_model
from surgewatch.cli import build_app
from surgewatch.commissioning.evaluate.baseline import changes
from surgewatch.errors import InputError
from surgewatch.history.importing import LogOptions
from surgewatch.reports.protocol import protocol_html

TAGS = "".join(
    f'[tags.{tag}]\nmeasures = "pressure"\nelement = "{node}"\nunit = "bar"\n'
    for tag, node in (("PT1", "N1"), ("PT2", "MID"))
)


def run(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False).stdout


def test_two_loggers_give_their_clock_offset_and_a_baseline_for_later_years(main):
    test_run = main.test_run(TAGS)
    main.plan(test_run)
    times, middle = main.at_the_middle(900)
    files = [main.log("valve.csv", *main.surge(900)), main.log("middle.csv", times + 47.25, middle, "PT2")]
    with pytest.raises(InputError, match=r"valve.csv: runs from .* misses the operation"):
        test_run.attach(1, files, LogOptions(), main.at(100), at=main.at(7200))
    assert test_run.progress().attempts == ()
    for file in files:
        test_run.attach(1, [file], LogOptions(), main.at(100))
    judgement = test_run.judge(1).judgement
    ((clock, offset),) = judgement.clock_offsets.items()
    assert (judgement.verdict, clock[-10:], offset) == ("pass", "middle.csv", pytest.approx(47.25, abs=0.01))
    assert (test_run.log.folder(1, 1) / clock).read_bytes() == files[1].read_bytes()

    assert test_run.accept(main.at(200))[0].accepted_calibration == 1
    assert calibrated_model(test_run.site, test_run.model).pipes.wave_speed[:2] == pytest.approx(900, rel=0.01)

    times, values = main.surge(800)
    main.feed(test_run, times + 1e8, values)
    later = test_run.examine("shut", main.at(1e8), main.at(1e8 + 100))
    found = {change.quantity: change for change in changes(test_run.baseline_of(later), later) if change.significant}
    assert (found["Wave speed"].then, found["Wave speed"].now) == pytest.approx((900, 800), rel=0.01)
    assert "Effective stroke time" not in found
    html = protocol_html(test_run, later, main.at(1e8 + 100))
    assert "Against the baseline, test 1" in html
    assert "Main &lt;b&gt;" in html


def test_report_needs_only_an_imported_file(main):
    site = main.write()
    run("import", site, main.log("logger.csv", *main.surge(750, noise=0.2)))
    arguments = ("commission", "report", site, "--at", main.at(4).isoformat(), "--json")
    with pytest.raises(InputError, match='did you mean "shut"'):
        run(*arguments, "--scenario", "shot")
    found = json.loads(run(*arguments, "--scenario", "shut", "--output", main.folder / "protocol.html"))
    assert (found["verdict"], found["wave_speed_m_s"]["P1"]) == ("pass", pytest.approx(750, rel=0.01))
    assert "Verdict: PASS" in (main.folder / "protocol.html").read_text(encoding="utf-8")


def test_the_adelaide_record_fails_for_column_separation(shared, tmp_path):
    """Bergant and Simpson's rig. The file calls its absolute pressures gauge, and is imported at its word."""
    pytest.importorskip("weasyprint")
    model, site, noon = shared / "cases/devices/adelaide-fast/model.toml", tmp_path / "site.toml", "2024-01-01T12:00"
    site.write_text(f"model = '{model}'\ntags.PT = {{ measures = 'pressure', element = 'N1', unit = 'kPa' }}")
    run("import", site, shared / "measured/adelaide-fast.csv", "--tag", "PT", "--start", noon)
    found = json.loads(run("commission", "report", site, "--scenario", "case", "--at", noon, "--json"))
    assert (found["verdict"], [finding["kind"] for finding in found["findings"]]) == ("fail", ["column_separation"])
    assert "absolute pressure" in found["findings"][0]["message"]
    assert found["wave_speed_m_s"]["P1"] == pytest.approx(1319, rel=0.05)
    assert found["sensors"]["PT"]["measured"]["steady_pa"] is None
    html = (tmp_path / "data/commissioning/test-1/protocol.html").read_text(encoding="utf-8")
    assert all(text in html for text in ("upper one is assumed for P1", "state is assumed", "Not assessed", "uneven"))
    assert (tmp_path / "data/commissioning/test-1/protocol.pdf").read_bytes().startswith(b"%PDF")
