"""The alarms of a past period, read without disturbing the service that writes them."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from surgewatch.alarms.store import FILE_NAME, FORMAT, select_entries
from surgewatch.alarms.values import Alert, AuditEntry
from surgewatch.core.database import StorageError, storage_errors
from surgewatch.core.severity import SEVERITY_RANK

_LAST_BEFORE = "sequence IN (SELECT max(sequence) FROM audit WHERE time < ? GROUP BY alert) ORDER BY sequence"


@dataclass(frozen=True)
class AlarmHistory:
    start: datetime
    end: datetime
    entries: tuple[AuditEntry, ...] = ()
    """The audit trail of the period, oldest first."""
    carried_over: tuple[Alert, ...] = ()
    """The alarms that were already active at its start."""

    @property
    def episodes(self) -> tuple[Alert, ...]:
        """One alert for each time that an alarm was active, oldest first: worded as at its worst, timed as at its end.

        `cleared_at` is None for one that outlasted the period.
        """
        found: dict[tuple[str, datetime], Alert] = {}
        for alert in (*self.carried_over, *(entry.alert for entry in self.entries)):
            # The audit trail also has acts that concern no alarm, such as an acceptance.
            if alert.peak_severity != "ok" and (alert.cleared_at is None or alert.cleared_at >= self.start):
                key = alert.id, alert.raised_at
                worst = max(
                    found.get(key, alert),
                    alert,
                    key=lambda alert: (SEVERITY_RANK[alert.severity], -(alert.margin_pa or 0)),
                )
                found[key] = replace(
                    alert,
                    severity=alert.peak_severity,
                    subject=worst.subject,
                    message=worst.message,
                    advice=worst.advice,
                    margin_pa=worst.margin_pa,
                )
        return tuple(sorted(found.values(), key=lambda alert: alert.raised_at))


def read_history(folder: Path, start: datetime, end: datetime) -> AlarmHistory:
    """From `start` up to but not including `end`; empty where the service has never run. `folder` holds the file."""
    path = folder / FILE_NAME
    if not path.exists():
        return AlarmHistory(start, end)
    address = f"{path.resolve().as_uri()}?mode=ro"
    with storage_errors(path), closing(sqlite3.connect(address, 30.0, uri=True)) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise StorageError(f"{path}: was written by a newer surgewatch (format {version}; this one reads {FORMAT})")
        if version == 0:
            return AlarmHistory(start, end)
        earlier = select_entries(connection, path, _LAST_BEFORE, start.timestamp())
        period = start.timestamp(), end.timestamp()
        entries = select_entries(connection, path, "time >= ? AND time < ? ORDER BY sequence", *period)
    return AlarmHistory(start, end, tuple(entries), tuple(entry.alert for entry in earlier if entry.alert.active))
