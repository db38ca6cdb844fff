"""A released data folder gains the record of places and the list of imports, and loses nothing by it or by a backup."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime

from release import rig, stored
from surgewatch.history.analysis import Analysis
from surgewatch.history.backup import back_up, restore
from surgewatch.history.past import history_notes
from surgewatch.history.store import Store, has_history
from surgewatch.site.file import load_site
from surgewatch.site.model import load_site_model


def contents(folder):
    """Every row of every table, and every other file."""
    found = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.suffix == ".sqlite":
            with closing(sqlite3.connect(path)) as database:
                for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                    found[name, table] = database.execute(f'SELECT * FROM "{table}"').fetchall()
        elif path.is_file() and not name.endswith((".lock", "-wal", "-shm")):
            found[name] = path.read_bytes()
    return found


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))
    return load_site(path)


def test_opening_changes_no_row_and_a_later_move_leaves_the_past_in_place(release, tmp_path):
    path = rig.unpack(release, tmp_path)
    site, before = load_site(path), contents(tmp_path / "data")
    with Store(site) as store, Analysis(site, load_site_model(site, path), store):
        assert {found.tag: found.element for found in store.placements()} == {
            n: t.element for n, t in site.tags.items()
        }
    after = contents(site.data)
    assert has_history(site)
    assert all(after[key][: len(rows)] == rows for key, rows in before.items())
    with Store(edit(path, 'element = "STATION"', 'element = "MID"')) as store:
        assert [found.element for found in store.placements(tag="PT1")] == ["STATION", "MID"]


def test_a_tag_that_was_renamed_before_the_upgrade_is_found_and_can_be_placed(release, tmp_path):
    path = rig.unpack(release, tmp_path)
    site = edit(path, "PT1 = ", "PT101 = ")
    with Store(site) as store:
        (note,) = history_notes(store, load_site_model(site, path))
        assert "PT1 is no longer in the site file" in note and store.span("PT101") is None
    rig.run("places", "set", path, "PT1", "STATION")
    with Store(site) as store:
        assert store.span("PT101", with_rollups=True) == store.record("PT1").span(with_rollups=True) is not None
    edit(path, "PT101 = ", "PT1 = ")
    released, today = stored.load(release / "site.json.gz"), stored.read_folder(path)
    for subject in ("trends", "violations"):
        assert not list(stored.differences(released[subject], today[subject], subject))


def test_analysing_again_finds_what_the_release_found(release, tmp_path):
    path = rig.unpack(release, tmp_path)
    rig.run("events", path, "--again")
    released, today = stored.load(release / "site.json.gz"), stored.read_folder(path)
    for subject in ("samples", "trends", "events", "violations", "fatigue"):
        assert not list(stored.differences(released[subject], today[subject], subject))


def test_a_backup_holds_every_file_and_table_of_a_folder_that_the_service_has_used(service, tmp_path):
    data, now = service.site.path.parent / "data", datetime.now(UTC)
    back_up(data, tmp_path / "backup.zip", now)
    restore(tmp_path / "backup.zip", tmp_path / "restored", now)
    used = contents(data)
    assert used["events.sqlite", "events"] and used["samples.sqlite", "placements"]
    assert contents(tmp_path / "restored") == used
