"""Reports that are written on a schedule."""

import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import get_args

from surgewatch.errors import SurgewatchError
from surgewatch.history.analysis import Analysis
from surgewatch.history.store import Store
from surgewatch.network.model import Model
from surgewatch.site.file import Site
from surgewatch.site.reports import Schedule

_log = logging.getLogger(__name__)
_MOST_MISSED = 12
_LONGEST_DAYS = {"daily": 1, "weekly": 7, "monthly": 31, "yearly": 366}


@dataclass(frozen=True)
class Due:
    start: datetime
    end: datetime
    path: Path


def reports_folder(site: Site) -> Path:
    return site.reports.folder or site.data / "reports"


def write_due_reports(site: Site, model: Model, store: Store, now: datetime) -> list[Path]:
    """Returns the files that it wrote. It is cheap when nothing is due; otherwise it takes seconds to minutes."""
    pressures = (found for found in store.placements() if found.measures in ("pressure", "head"))
    spans = (store.record_of(found).span(with_rollups=True) for found in pressures)
    stamp = max(datetime.now(UTC).timestamp(), store.last_correction() / 1e6)
    due = [*due_reports(site, now), *outdated_reports(site, store)]
    began = min((span[0] for span in spans if span), default=None) if due else None
    if not (due := [report for report in due if report.path.exists() or (began and report.end > began)]):
        return []
    from surgewatch.reports.document import write_document
    from surgewatch.reports.history import history_report

    written = []
    with Analysis(site, model, store) as analysis:
        analysis.catch_up()
        for report in sorted(due, key=lambda report: report.end):
            html = history_report(analysis, report.start, report.end, now)
            if site.reports.pdf or report.path.with_suffix(".pdf").exists():
                try:
                    write_document(html, report.path.with_suffix(".pdf"))
                    written.append(report.path.with_suffix(".pdf"))
                except SurgewatchError as error:
                    _log.warning("%s is written as HTML alone: %s", report.path.name, error)
            write_document(html, report.path)
            # A correction made meanwhile must still count as newer than the report.
            os.utime(report.path, (stamp, stamp))
            written.append(report.path)
    return written


def due_reports(site: Site, now: datetime) -> Iterator[Due]:
    """Each schedule's last whole period if its file is missing, and those missed since an earlier report."""
    today = (now - timedelta(seconds=site.reports.delay)).astimezone(site.zone).date()
    for schedule in dict.fromkeys(site.reports.schedule):
        missing: list[Due] = []
        end = _first_day(schedule, today)
        for _ in range(_MOST_MISSED + 1):
            start = _first_day(schedule, end - timedelta(days=1))
            path = reports_folder(site) / f"{schedule}-{start}.html"
            if path.exists():
                yield from missing
                break
            missing.append(
                Due(datetime.combine(start, time(), site.zone), datetime.combine(end, time(), site.zone), path)
            )
            end = start
        else:
            yield missing[0]


def outdated_reports(site: Site, store: Store) -> list[Due]:
    """Scheduled reports from before an import or a correction of their period, or of the past that it rests on."""
    changes, found = [(change.start, change.made) for change in store.corrections()], []
    for entry in store.changes.entries():
        changes += [(extent.first, entry.made) for extent in entry.tags.values() if extent.tally.added]
    for schedule in get_args(Schedule) if changes else ():
        for path in reports_folder(site).glob(f"{schedule}-*.html"):
            with suppress(ValueError, OverflowError, OSError):
                first, written = date.fromisoformat(path.stem.partition("-")[2]), path.stat().st_mtime
                following = _first_day(schedule, first + timedelta(days=_LONGEST_DAYS[schedule]))
                start, end = (datetime.combine(day, time(), site.zone) for day in (first, following))
                if any(since < end and made.timestamp() > written + 1e-3 for since, made in changes):
                    found.append(Due(start, end, path))
    return sorted(found, key=lambda report: report.end)[-_MOST_MISSED:]


def _first_day(schedule: Schedule, day: date) -> date:
    return {
        "daily": day,
        "weekly": day - timedelta(days=day.weekday()),
        "monthly": day.replace(day=1),
        "yearly": day.replace(month=1, day=1),
    }[schedule]
