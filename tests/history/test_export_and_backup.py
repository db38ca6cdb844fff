import json
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest
from typer.testing import CliRunner

from history.stores import START, at, pressure, samples, site_in, stored
from surgewatch.cli import build_app
from surgewatch.core.database import StorageError
from surgewatch.errors import InputError
from surgewatch.history.backup import back_up, restore
from surgewatch.history.export import csv_text, write_csv, write_parquet
from surgewatch.history.importing import Log, LogOptions, import_logs
from surgewatch.history.lock import FolderInUseError, exclusive
from surgewatch.history.store import Store

NETWORK = "[JUNCTIONS]\nN1 0 1\n[RESERVOIRS]\nR1 50\n[PIPES]\nP1 R1 N1 100 200 100\n[OPTIONS]\nUnits LPS\n"


def test_export_is_in_the_tags_unit_without_stray_digits(tmp_path):
    with Store(site_in(tmp_path, PT1=pressure(scale=0.625, offset=-2.5))) as store:
        store.append([samples([0, 0.01, 1, 2], [4, 10.1, np.nan, 5.6], [0, 1, 0, 0])])
        assert "".join(csv_text(store, ["PT1"], None, at(2))).splitlines() == [
            "time,value,quality",
            "2024-03-15T10:00:00.000000Z,0,good",
            "2024-03-15T10:00:00.010000Z,3.8125,uncertain",
            "2024-03-15T10:00:01.000000Z,,bad",
        ]


@pytest.mark.parametrize("write", [write_csv, write_parquet])
@pytest.mark.parametrize("names", [["PT1"], ["PT1", '=HYPERLINK("a","b")', "-x;@y"]])
def test_import_reads_back_what_export_wrote(tmp_path, write, names):
    tags, path = dict.fromkeys(names, pressure(scale=0.1)), tmp_path / "PT1.out"
    with Store(site_in(tmp_path / "a", **tags)) as store, Store(site_in(tmp_path / "b", **tags)) as copy:
        store.append([samples([0, 1e-6, 2], [-12.34, np.nan, 1e-7], [0, 2, 1], name) for name in names])
        write(store, names, None, None, path)
        import_logs(copy, [Log(path, tags, LogOptions())])
        for name in names:
            np.testing.assert_equal(stored(copy, name), stored(store, name))
    if write is write_csv and len(names) > 1:
        assert ",\"'=HYPERLINK(" in path.read_text() and ',"\'-x;@y",' in path.read_text()


@pytest.fixture
def backup(tmp_path):
    """Made beside a running service, with samples in Parquet and in the write-ahead log."""
    site = site_in(tmp_path)
    with exclusive(site.data), Store(site) as store, closing(sqlite3.connect(site.data / "alarms.db")) as alarms:
        store.append([samples([0], 1)])
        store.maintain(at(days=1))
        store.append([samples([1], 2)])
        alarms.executescript("PRAGMA journal_mode = WAL; CREATE TABLE seen AS SELECT 7")
        (site.data / "client.key").touch(0o600)
        assert back_up(site.data, tmp_path / "backup.zip", START) == 4
    return tmp_path / "backup.zip"


def test_a_backup_restores_everything(tmp_path, backup):
    site = site_in(tmp_path / "elsewhere")
    restore(backup, site.data, START)
    with Store(site) as store, closing(sqlite3.connect(site.data / "alarms.db")) as alarms:
        assert stored(store) == [(0, 1, 0), (1, 2, 0)]
        assert alarms.execute("SELECT * FROM seen").fetchall() == [(7,)]
    assert (site.data / "client.key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("damage", "shown"), [("null", "NULL value in spans.note"), ("page", "is damaged")])
def test_real_damage_is_found_beside_the_spans_that_events_keep(tmp_path, damage, shown):
    site = site_in(tmp_path)
    with Store(site) as store:
        for second in range(150):
            store.keep("PT1", at(second), at(second + 1))
    assert back_up(site.data, tmp_path / "sound.zip", START) == 1
    path = site.data / "samples.sqlite"
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT (rootpage - 1) * page_size FROM sqlite_master, pragma_page_size WHERE name = 'keeps'"
        (start,) = database.execute(query).fetchone()
        if damage == "null":  # In a table of the kind that SQLite 3.40 misjudges, after 150 sound rows.
            database.executescript("""
                CREATE TABLE spans (note TEXT, last INTEGER PRIMARY KEY) WITHOUT ROWID;
                INSERT INTO spans SELECT series, last FROM keeps UNION SELECT NULL, 1 << 62;
                PRAGMA writable_schema = ON;
                UPDATE sqlite_master SET sql = replace(sql, 'TEXT', 'TEXT NOT NULL') WHERE name = 'spans';
            """)
    if damage == "page":
        with path.open("r+b") as file:
            file.seek(start)
            file.write(b"\x55")
    with pytest.raises(StorageError, match=shown):
        back_up(site.data, tmp_path / "damaged.zip", START)


def test_a_full_target_is_not_blamed_on_the_store_and_a_linked_folder_is_followed(tmp_path, backup, monkeypatch):
    (tmp_path / "other disk").mkdir()
    (tmp_path / "other disk" / "2024.html").write_text("a report")
    (tmp_path / "other disk" / "back").symlink_to(tmp_path / "data")
    (tmp_path / "data" / "samples" / "old").symlink_to(tmp_path / "other disk")
    assert back_up(tmp_path / "data", tmp_path / "linked.zip", START) == 5
    connect = sqlite3.connect

    def with_little_room(path, *arguments, **options):
        connection = connect(path, *arguments, **options)
        if path.name == "snapshot":
            connection.execute("PRAGMA max_page_count = 2")
        return connection

    monkeypatch.setattr(sqlite3, "connect", with_little_room)
    with pytest.raises(StorageError, match=r"full\.zip: cannot be written"):
        back_up(tmp_path / "data", tmp_path / "full.zip", START)


def test_nothing_is_overwritten(tmp_path, backup):
    data = tmp_path / "data"
    (data / "newer.txt").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        back_up(data, backup, START)
    with pytest.raises(InputError, match="--replace"):
        restore(backup, data, START)
    with exclusive(data), pytest.raises(FolderInUseError):
        restore(backup, data, START, replace=True)
    assert (restore(backup, data, START, replace=True) / "newer.txt").read_text() == "mine"
    assert not (data / "newer.txt").exists()


@pytest.mark.parametrize("fault", ["cut", "changed", "newer", "escaping"])
def test_a_bad_backup_changes_nothing(tmp_path, backup, fault):
    with zipfile.ZipFile(backup) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(files["surgewatch-backup.json"])
    files["data/alarms.db"] += b"x" * (fault == "changed")
    manifest["format"] += fault == "newer"
    if fault == "escaping":
        files["data/../../out"], manifest["sha256"]["../../out"] = b"", manifest["sha256"]["client.key"]
    with zipfile.ZipFile(backup, "w") as archive:
        for name, content in (files | {"surgewatch-backup.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    if fault == "cut":
        backup.write_bytes(backup.read_bytes()[:-50])
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=r"damaged|newer"):
        restore(backup, tmp_path / "data", START, replace=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_the_commands_from_import_to_restore(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "main.inp").write_text(NETWORK)
    (tmp_path / "site.toml").write_text(
        'model = "main.inp"\ntimezone = "Europe/Rome"\n[tags.PT1]\nmeasures = "pressure"\nelement = "N1"\nunit = "bar"'
    )
    (tmp_path / "log.csv").write_text("t;Inlet [kPa];Battery\n0;420,7;3\n0,5;421;3\n")
    app = build_app()

    def run(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout

    report = json.loads(run("import site.toml log.csv --map Inlet=PT1 --start 2019-01-01T01:00 --json"))
    assert report["tags"]["PT1"]["added"] == 2 and '"Battery"' in report["notes"][0]
    run("backup site.toml saved.zip")
    run("restore site.toml saved.zip --replace")
    exported = run("export site.toml --tag PT1 --to 2019-01-01T01:00:00.5")
    assert exported == "time,value,quality\n2019-01-01T00:00:00.000000Z,4.207,good\n"
