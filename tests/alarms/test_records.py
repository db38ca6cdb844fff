import json
import resource
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import timedelta

import pytest

from surgewatch.alarms import AlarmBook, Condition, measure_performance, read_history
from surgewatch.database import StorageError
from surgewatch.site.alarms import AlarmSettings


def fault(key, severity="warning", message="Broken."):
    return Condition("test", key, key, severity, message, timing="immediate")


@contextmanager
def no_room_to_write():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


KILLED = """
import os, signal, sys
from datetime import UTC, datetime
from pathlib import Path
from surgewatch.alarms import AlarmBook, Condition
from surgewatch.site.alarms import AlarmSettings
book, now = AlarmBook(AlarmSettings(), Path(sys.argv[1])), datetime(2026, 3, 2, tzinfo=UTC)
book.report("screening", [Condition("test", key, key, "warning", "", timing="immediate") for key in "abc"], now)
book.shelve("test-c", "Žofie", now, 600, "'; DROP TABLE audit")
book.acknowledge("test-b", "ana", now, "seen")
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_state_and_trail_survive_a_kill_and_hold_until_reported_again(desk):
    desk.book.close()
    assert subprocess.run([sys.executable, "-c", KILLED, desk.folder]).returncode == -signal.SIGKILL
    trail = read_history(desk.folder, desk.start, desk.start + timedelta(days=1)).entries
    assert [(entry.action, entry.user, entry.reason) for entry in trail[3:]] == [
        ("shelved", "Žofie", "'; DROP TABLE audit"),
        ("acknowledged", "ana", "seen"),
    ]
    desk.book = AlarmBook(AlarmSettings(), desk.folder)
    assert desk.run(60, origin="links") == []
    assert [alert.state for alert in desk.book.alerts()] == ["unacknowledged", "acknowledged", "shelved"]
    assert desk.run(60, [fault("a"), fault("b")]) == [(15, "cleared")]


def test_a_full_disk_still_alarms_refuses_actions_and_loses_nothing(desk):
    with no_room_to_write():
        desk.run(2, [fault("a")])
        during = [alert.id for alert in desk.book.alerts()]
        deliverable = desk.book.journal.entries_after(0)
        with pytest.raises(StorageError, match="disk is full"):
            desk.book.acknowledge("test-a", "ana", desk.now)
    assert during == ["storage-alarms", "test-a"] and len(deliverable) == 2
    desk.run(20, [fault("a")])
    desk.restart()
    assert [alert.state for alert in desk.book.alerts()] == ["unacknowledged", "returned_unacknowledged"]
    assert [entry.action for entry in desk.book.journal.latest()] == ["cleared", "raised", "raised"]


def test_text_that_is_not_unicode_is_still_stored(desk):
    desk.run(1, [fault("a\udc80", message="\ud800")])
    desk.book.acknowledge(desk.alert.id, "\ud800", desk.now, "\ud800")
    desk.restart()
    assert (desk.alert.message, desk.alert.acknowledged_by) == ("?", "?")


def test_threads_leave_a_trail_without_gaps(desk):
    def work(key):
        desk.book.report(key, [fault(key)], desk.now)
        desk.book.acknowledge(f"test-{key}", key, desk.now)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, map(str, range(20))))
    desk.restart()
    assert [entry.sequence for entry in desk.book.journal.entries_after(0)] == list(range(1, 41))
    assert {alert.state for alert in desk.book.alerts()} == {"acknowledged"}


def test_a_period_holds_what_began_before_it_and_not_what_ended_before(desk):
    desk.run(100, [fault("old"), fault("long")], step=20)
    desk.run(100, [fault("long")], step=20)
    start = desk.now
    desk.run(100, [fault("long"), fault("new", "critical", "Worst.")], step=20)
    desk.run(100, [fault("long"), fault("new")], step=20)
    desk.run(100, [fault("long")], step=20)
    desk.book.acknowledge("test-old", "ana", desk.now)
    long, new = read_history(desk.folder, start, desk.now + timedelta(seconds=1)).episodes
    assert (long.id, long.raised_at, long.cleared_at) == ("test-long", desk.start, None)
    assert (new.severity, new.message, new.cleared_at - start) == ("critical", "Worst.", timedelta(seconds=220))


def test_reading_creates_nothing_and_refuses_a_newer_format(desk):
    assert read_history(desk.folder / "none", desk.start, desk.now).episodes == ()
    assert not (desk.folder / "none").exists()
    with closing(sqlite3.connect(desk.folder / "alarms.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(StorageError, match="newer"):
        read_history(desk.folder, desk.start, desk.now)


def test_floods_chattering_and_standing_alarms_are_found(tmp_path, desk):
    def at(seconds):
        return desk.start + timedelta(seconds=seconds)

    with AlarmBook(AlarmSettings(off_delay=0, repeat_off_delay=0), tmp_path / "raw") as book:
        book.report("a", [fault("standing")], at(0))
        for second in range(3600, 3660, 10):
            book.report("b", [fault("chatter")] if second % 20 == 0 else [], at(second))
        for count, second in ((10, 7200), (12, 10_800)):
            book.report("c", [fault(str(key)) for key in range(count)], at(second))
            book.report("c", [], at(second + 1))
        found = measure_performance(read_history(book.folder, at(0), at(90_000)))
    assert (found.alarms, found.peak_per_10_min, found.mean_per_10_min) == (26, 12, 26 / 150)
    assert [(flood.start, flood.alarms) for flood in found.floods] == [(at(10_800), 12)]
    assert (found.chattering, found.standing) == (("test-chatter",), ("test-standing",))
    assert json.loads(json.dumps(found.to_json()))["most_frequent"][0] == {"id": "test-chatter", "alarms": 3}
