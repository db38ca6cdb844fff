import base64
import re
import sys
from datetime import UTC, datetime
from html import unescape

import numpy as np
import pytest

from history.analysed_site import PIPES, TAGS, at, log_in_bar, opened, samples, write_site
from surgewatch.alarms import AlarmManager, MeasuredSurge, surge_condition
from surgewatch.errors import SurgewatchError
from surgewatch.reports.document import embed, new_figure, to_pdf
from surgewatch.reports.history import history_report
from surgewatch.reports.schedule import due_reports, write_due_reports
from surgewatch.site.file import load_site

DAY = 86_400
SITE = f"""name = "<b>Plzeň</b> $x^$"
timezone = "Europe/Prague"
{TAGS}
[fatigue.curves.P1]
range = "4 bar"
cycles = 1000
exponent = 2
"""


def rows(html, heading):
    section = html.split(f"<h2>{heading}</h2>")[1].split("</table>")[0]
    found = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in section.split("<tr>")]
    return [[unescape(cell) for cell in row] for row in found if row]


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    """Two hours, reported before and after their raw data has expired."""
    fast, slow = np.arange(0, 7200, 0.1), np.arange(3600.0)
    bar = np.select([(fast >= 1000) & (fast < 1010), (fast >= 1010) & (fast < 1015)], [11.0, 7.0], 6.0)
    with opened(write_site(tmp_path_factory.mktemp("site"), SITE, PIPES)) as analysis:
        kilopascals = np.interp(slow, [0, 3600], [500, 600])
        analysis.store.append([samples("PT1", fast, bar), samples("PT3", slow, kilopascals)])
        analysis.store.append([samples("RUN", [0, 1000], [0, 1])])
        analysis.catch_up()
        alarm_manager = AlarmManager(analysis.site.alarms, analysis.site.data)
        alarm_manager.record("events", surge_condition(MeasuredSurge("PT1", -1e5, "<script>11 bar</script>")), at(1001))
        alarm_manager.close()
        fresh = history_report(analysis, at(0), at(7200), at(DAY))
        for day in (2, 200):
            analysis.store.maintain(at(day * DAY))
        assert analysis.store.span("PT3") is None
        return fresh, history_report(analysis, at(0), at(7200), at(DAY))


def test_figures_are_in_the_tags_units_and_the_sites_time(reports):
    html = reports[0]
    assert "From 2026-01-01 01:00:00 to 2026-01-01 03:00:00" in html
    assert rows(html, "Pressure envelope and percentiles") == [
        ["PT1", "N1", "bar", *["6.00"] * 6, "11.00"],
        ["PT3", "N3", "kPa", "500", "501", "505", "550", "595", "599", "600"],
    ]
    assert rows(html, "Time outside limits")[0] == ["PT1", "1.00 bar", "0 s", "10.00 bar", "10 s", "1"]
    assert rows(html, "Events") == [["1", "2026-01-01 01:16:40", "PT1", "6.00 bar", "11.00 bar", "15 s", "PU1 started"]]
    # One cycle of 5 bar, where the curve allows 640.
    first, second = rows(html, "Envelope and cycles by sensor")
    assert first[2:] == ["1.0", "5.00 bar", "0.16 %"]
    assert second[4] == "no curve"
    assert rows(html, "Fatigue")[0][:5] == ["P1", "0.12", "0.16 %", "0.16 %", "record too short"]
    assert [row[2:4] for row in rows(html, "Data coverage")] == [["100.0 %", "none"], ["50.0 %", "60 min"]]
    assert "The sample rate of PT3 was too low to see a surge" in html


def test_expired_raw_data_changes_no_figure(reports):
    fresh, expired = (re.sub(r'src="[^"]*"', "", html) for html in reports)
    assert fresh == expired


def test_the_page_is_self_contained_and_text_stays_text(reports):
    html = reports[0]
    assert set(re.findall(r'(?:src|href)="(\w+):', html)) == {"data"}
    assert html.count("<img") == html.count("<figure>") > 3
    assert rows(html, "Alert history")[0][:3] == ["2026-01-01 01:16:41", "critical", "<script>11 bar</script>"]
    assert "<script" not in html
    assert "<b>" not in html


def test_dollar_signs_in_a_figure_are_not_mathematics():
    figure, (axes,) = new_figure(1)
    axes.set_title(r"$\nonsense{$ 水")
    assert r"\nonsense" in base64.b64decode(embed(figure).partition(",")[2]).decode()


def test_pdf_reads_no_file(tmp_path):
    pytest.importorskip("weasyprint")
    figure, _ = new_figure(1)
    figure.savefig(tmp_path / "own.png")
    picture = base64.b64encode((tmp_path / "own.png").read_bytes()).decode()
    assert b"/Image" in to_pdf(f'<img src="data:image/png;base64,{picture}">')
    assert b"/Image" not in to_pdf(f'<img src="{(tmp_path / "own.png").as_uri()}">')


def test_pdf_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "weasyprint", None)
    with pytest.raises(SurgewatchError, match=r"surgewatch\[pdf\]"):
        to_pdf("<p>")


def test_the_report_command_without_data_claims_no_safety(tmp_path, cli):
    done = cli("report", write_site(tmp_path), "--from", "2026-03-01", "--to", "2026-04-01")
    path = tmp_path / "data" / "reports" / "report-2026-03-01-to-2026-03-31.html"
    assert done.stdout.strip() == str(path)
    assert "nothing is known of surges or limits" in path.read_text(encoding="utf-8")


def test_a_folder_for_the_report_is_made(tmp_path, cli):
    cli("report", write_site(tmp_path), "--from", "2026-03-01", "--to", "2026-04-01", "--out", tmp_path / "new")
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["report-2026-03-01-to-2026-03-31.html"]


def test_periods_follow_the_sites_clock_and_missed_ones_are_made_up(tmp_path):
    site = load_site(write_site(tmp_path, 'timezone = "Europe/Prague"\n[reports]\nschedule = ["daily"]\nfolder = "."'))
    (day,) = due_reports(site, datetime(2026, 3, 29, 23, 1, tzinfo=UTC))
    assert (day.path.name, day.end.timestamp() - day.start.timestamp()) == ("daily-2026-03-29.html", 23 * 3600)
    day.path.touch()
    assert not list(due_reports(site, datetime(2026, 3, 30, 22, 59, tzinfo=UTC)))
    missed = due_reports(site, datetime(2026, 4, 1, 12, tzinfo=UTC))
    assert {report.path.name for report in missed} == {"daily-2026-03-30.html", "daily-2026-03-31.html"}


def test_a_due_report_is_written_once(tmp_path):
    seconds = 3600 * np.arange(48)
    with opened(write_site(tmp_path)) as analysis:
        parts = analysis.site, analysis.model, analysis.store
        analysis.store.append([samples("PT1", seconds, log_in_bar(seconds, []))])
        assert write_due_reports(*parts, at(5 * DAY)) == []
        (path,) = write_due_reports(*parts, at(32 * DAY))
        assert write_due_reports(*parts, at(33 * DAY)) == []
    assert path.name == "monthly-2026-01-01.html"
    assert rows(path.read_text(encoding="utf-8"), "Data coverage")[0][:3] == ["PT1", "48", "6.5 %"]


def test_a_stored_report_takes_in_a_logger_that_is_read_out_later(tmp_path):
    seconds = 3600 * np.arange(24)
    with opened(write_site(tmp_path)) as analysis:
        parts, scaling = (analysis.site, analysis.model, analysis.store), analysis.site.tags["PT1"].scaling
        analysis.store.append([samples("PT1", seconds, np.full(24, 6.0))])
        (path,) = write_due_reports(*parts, at(32 * DAY))
        for day, written in ((32, []), (5, [path])):
            analysis.store.changes.import_samples([(samples("PT1", day * DAY + seconds, np.full(24, 12.0)), scaling)])
            assert write_due_reports(*parts, at(34 * DAY)) == written
    assert "rose to 12.00 bar" in path.read_text(encoding="utf-8")


def test_a_stored_report_follows_a_correction_once(tmp_path):
    seconds = 3600 * np.arange(48)
    with opened(write_site(tmp_path)) as analysis:
        parts = analysis.site, analysis.model, analysis.store
        analysis.store.append([samples("PT1", seconds, np.where(seconds < DAY, 6.0, 75.0))])
        (path,) = write_due_reports(*parts, at(32 * DAY))
        assert "rose to 75.00 bar" in path.read_text(encoding="utf-8")
        analysis.store.changes.strike(["PT1"], at(DAY), at(2 * DAY), "wrong unit")
        assert write_due_reports(*parts, at(33 * DAY)) == [path]
        assert write_due_reports(*parts, at(33 * DAY)) == []
    assert "75.00" not in path.read_text(encoding="utf-8")
