import pickle
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from history.stores import at, pressure, samples, site_in, stored
from surgewatch.core.database import StorageError, open_database, storage_errors
from surgewatch.errors import InputError
from surgewatch.history.store import Store, blocks, journal, maintenance, queries, staged_import
from surgewatch.history.store.parquet import Archive
from surgewatch.site.tags import Tag


@pytest.fixture
def store(tmp_path):
    with Store(site_in(tmp_path)) as store:
        yield store


def parquet_files(store):
    return sorted((store.site.data / "samples").glob("*.parquet"))


def expire(store, day=1):
    store.mark_analysed(store.pending())
    store.maintain(at(days=day))
    store.maintain(at(days=day + 91))


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_arrival_and_maintenance_equals_a_dictionary(store, monkeypatch, seed):
    for module in (blocks, maintenance, queries):
        monkeypatch.setattr(module, "BLOCK_SIZE", 64)
    monkeypatch.setattr(journal, "_FULL", 400)
    random, expected = np.random.default_rng(seed), {}
    with Store(store.site) as other:
        for step in range(30):
            seconds = random.integers(0, 900) + random.integers(0, random.choice([10, 500]), 25)
            batch = samples(seconds, random.integers(0, 99, 25), random.choice([0, 0, 1, 2], 25))
            (store, other)[step % 2].append([batch])
            for second, value, quality in zip(seconds.tolist(), batch.values, batch.quality, strict=True):
                if second not in expected or quality < expected[second][2]:
                    expected[second] = (second, value, quality)
            if step % 13 == 12:
                other.maintain(at(days=1))
            if step % 10 == 9:
                assert stored(store) == sorted(expected.values())
                good = [value for _, value, quality in expected.values() if quality == 0]
                trend = store.trend("PT1", at(0), at(1800), 1)
                assert (trend.count[0], trend.min[0], trend.max[0]) == (len(good), min(good) * 1e5, max(good) * 1e5)
    assert stored(store, start=at(300), end=at(700)) == [
        row for row in sorted(expected.values()) if 300 <= row[0] < 700
    ]
    assert store.span("PT1") == (at(min(expected)), at(max(expected)))
    assert store.latest("PT1", at(800)).times[0] == at(max(s for s in expected if s <= 800)).timestamp()


def test_an_empty_tag_and_an_unknown_one(store):
    assert (store.span("PT1"), store.latest("PT1"), len(store.signal("PT1"))) == (None, None, 0)
    with pytest.raises(InputError, match='did you mean "PT1"'):
        store.append([samples([0], 1), samples([0], 1, tag="pt1")])
    assert stored(store) == []


def test_values_come_back_bit_for_bit_from_parquet_in_a_folder_with_an_odd_name(tmp_path):
    values = np.random.default_rng(1).choice([0.1 + 0.2, -0.0, 0.0, 5e-324, 1e300, np.nan], 2000)
    with Store(site_in(tmp_path / "it's [a] *series=1")) as store:
        store.append([samples(np.arange(2000), values)])
        store.maintain(at(days=1))
        (chunk,) = store.read("PT1")
        assert len(parquet_files(store)) == 1
    assert chunk.values.tobytes() == values.tobytes()
    assert (chunk.quality == 2 * np.isnan(values)).all()


def test_trends_keep_gaps_leave_out_bad_values_and_outlive_the_samples(tmp_path):
    with Store(site_in(tmp_path, PT1=pressure(valid_range=(0, 16)))) as store:
        store.append([samples([0, 10, 20, 30, 130], [1, 4, 99, 9, 16], [0, 0, 0, 2, 0])])
        assert store.trend("PT1", at(0), at(20), 4).count.tolist() == [1, 0, 1, 0]
        for _ in range(2):
            trend = store.trend("PT1", at(0), at(180), 3)
            np.testing.assert_equal(
                np.array([trend.min, trend.mean, trend.max]) / 1e5,
                [[1, np.nan, 16], [2.5, np.nan, 16], [4, np.nan, 16]],
            )
            assert trend.count.tolist() == [2, 0, 1]
            expire(store)
        assert (stored(store), parquet_files(store)) == ([], [])
        assert store.span("PT1", with_rollups=True) == (at(0), at(130))


def test_kept_waveforms_and_a_second_import_after_retention_are_counted_once(store):
    log = samples(np.arange(600), np.arange(600))
    store.append([log])
    store.keep("PT1", at(100), at(102))
    for day in (1, 200):
        expire(store, day)
        assert stored(store) == [(100, 100, 0), (101, 101, 0), (102, 102, 0)]
        store.append([log])
        assert store.trend("PT1", at(0), at(600), 10).count.tolist() == [60] * 10


def test_retention_waits_for_the_analysis_and_counts_from_the_arrival(store):
    store.append([samples([0], 1), samples([0], 2, tag="PT2")])
    store.mark_analysed(store.pending(["PT2"]))
    store.maintain(at(days=1000))
    store.maintain(at(days=1089))
    store.maintain(at(days=9000), expire=False)
    assert stored(store, "PT2") == [(0, 2, 0)]
    store.maintain(at(days=1091))
    assert (stored(store), stored(store, "PT2")) == ([(0, 1, 0)], [])


@pytest.mark.parametrize("maintained", [False, True])
def test_pending_is_only_what_is_new(store, maintained):
    store.append([samples([0, 1, 2], 1)])
    seen = store.pending()
    store.append([samples([0, 1, 2, 500, -500], 1)])
    store.mark_analysed(seen)
    if maintained:
        store.maintain(at(days=1))
    (updates,) = store.pending()
    assert updates.ranges == ((at(-500), at(-499.999999)), (at(500), at(500.000001)))
    store.mark_analysed([updates])
    store.append([samples([1, 500], 1)])
    assert store.pending() == []


def test_stored_values_keep_their_meaning_when_the_tag_changes(tmp_path, store):
    store.append([samples([0], 4.2)])
    store.maintain(at(days=1))
    store.append([samples([1], 4.3)])
    store.reconfigure(site_in(tmp_path, PT1=pressure("kPa", scale=100, offset=-400)))
    store.append([samples([2], 8.4)])
    assert stored(store) == [(0, 8.2, 0), (1, 8.3, 0), (2, 8.4, 0)]
    assert store.signal("PT1").values == pytest.approx([4.2e5, 4.3e5, 4.4e5])
    store.reconfigure(site_in(tmp_path, PT1=Tag(measures="flow", element="P1", unit="l/s")))
    assert stored(store) == []


@pytest.mark.parametrize("step", [(Archive, "write"), (maintenance, "_write_file"), (maintenance, "expire")])
def test_maintenance_that_dies_after_any_step_loses_nothing(store, monkeypatch, step):
    store.append([samples([0, 2], 1)])
    store.maintain(at(days=1))
    store.append([samples([1], 2)])
    work = getattr(*step)

    def die(*arguments):
        work(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(*step, die)
        store.maintain(at(days=1))
    store.maintain(at(days=1))
    assert stored(store) == [(0, 1, 0), (1, 2, 0), (2, 1, 0)]
    assert len(parquet_files(store)) == 1


def test_a_sample_that_lands_while_its_period_is_archived_stays(store, monkeypatch):
    store.append([samples([0, 2], 1)])
    write = Archive.write

    def interleave(archive, parts):
        store.append([samples([1], 2)])
        monkeypatch.setattr(journal, "_FULL", 0)
        store.append([samples([3], 3)])
        return write(archive, parts)

    monkeypatch.setattr(Archive, "write", interleave)
    store.maintain(at(days=1))
    assert stored(store) == [(0, 1, 0), (1, 2, 0), (2, 1, 0), (3, 3, 0)]


def test_an_import_that_dies_once_it_is_gathered_is_finished_by_maintenance(store):
    staged_import.gather(store._tables, [(store._tables.series["PT1"], samples([0, 1], 5))], staged_import.Origin())
    store.maintain(at(0))
    assert stored(store) == [(0, 5, 0), (1, 5, 0)]


def test_threads_share_a_store(store):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda second: (store.append([samples([second], second)]), stored(store)), range(40)))
    assert stored(store) == [(second, second, 0) for second in range(40)]


WRITER = """
import itertools, pickle, sys
from surgewatch.history.store import Store, journal
from surgewatch.site.samples import Samples
journal._FULL = 500
store = Store(pickle.load(sys.stdin.buffer))
for second in itertools.count():
    store.append([Samples.single("PT1", 1710496800 + second, second)])
    print(second, flush=True)
"""


def test_what_another_process_was_told_is_durable_survives_its_kill(store):
    with subprocess.Popen([sys.executable, "-c", WRITER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        try:
            writer.stdin.write(pickle.dumps(store.site))
            writer.stdin.close()
            for step in range(40):
                writer.stdout.readline()
                if step % 15 == 14:
                    store.maintain(at(days=1))
        finally:
            writer.kill()
        confirmed = 40 + len(writer.stdout.readlines())
    assert stored(store)[:confirmed] == [(second, second, 0) for second in range(confirmed)]


def test_a_damaged_parquet_file_is_named_and_stops_neither_other_samples_nor_recovery(store, monkeypatch):
    store.append([samples([0, 2], 1)])
    store.maintain(at(days=1))
    (file,) = parquet_files(store)
    file.write_bytes(file.read_bytes()[:-20])
    monkeypatch.setattr(journal, "_FULL", 0)
    store.append([samples([1], 2)])
    store.append([samples([5], 3, tag="PT2")])
    with pytest.raises(StorageError, match=file.name):
        stored(store)
    file.unlink()
    store.maintain(at(days=1))
    assert (stored(store), stored(store, "PT2")) == ([(1, 2, 0)], [(5, 3, 0)])


def test_a_fresh_database_spares_the_files_of_the_one_it_replaces(store):
    store.append([samples([0], 1)])
    store.maintain(at(days=1))
    store.close()
    (store.site.data / "samples.sqlite").write_bytes(b"not a database at all" * 99)
    with pytest.raises(StorageError, match="is damaged"):
        Store(store.site)
    (store.site.data / "samples.sqlite").unlink()
    with Store(store.site) as fresh:
        fresh.maintain(at(days=1))
    assert len(parquet_files(store)) == 1


def test_a_newer_format_is_refused(store):
    with closing(sqlite3.connect(store.site.data / "samples.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 3")
    with pytest.raises(StorageError, match="newer surgewatch"):
        Store(store.site)


def test_a_full_disk_fails_the_whole_batch_and_heals(store):
    store._tables.connection.execute("PRAGMA max_page_count = 1")
    batch = [samples(np.arange(5000), 1)]
    with pytest.raises(StorageError, match="the disk is full"):
        store.append(batch)
    assert stored(store) == []
    store._tables.connection.execute("PRAGMA max_page_count = 100000")
    store.append(batch)
    assert len(stored(store)) == 5000


def test_a_database_is_durable_and_gains_the_tables_of_a_later_format(tmp_path):
    path, first = tmp_path / "new" / "a.sqlite", "CREATE TABLE IF NOT EXISTS a (x);"
    with closing(open_database(path, first, 1)) as connection, pytest.raises(StorageError), storage_errors(path):
        connection.execute("SELECT * FROM b")
    with closing(open_database(path, first + "CREATE TABLE IF NOT EXISTS b (x)", 2)) as connection:
        query = "SELECT * FROM pragma_journal_mode, pragma_synchronous, (SELECT count(*) FROM b)"
        assert connection.execute(query).fetchall() == [("wal", 2, 0)]
