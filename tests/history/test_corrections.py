"""Undoing, replacing and striking out. What is expected is what a store holds that never saw the mistake."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from history import stores
from history.analysed_site import START, TAGS, at, log_in_bar, opened, samples, write_site
from surgewatch.errors import InputError
from surgewatch.history.analysis import LiveAnalysis
from surgewatch.history.events.log import EventLog
from surgewatch.history.fatigue.log import FatigueLog
from surgewatch.history.store import Store, Tally, blocks, landing, staged_import, tables, undo
from surgewatch.history.withdrawal import SupersededError
from surgewatch.site.tags import Scaling

DAY = 86_400
BAR, PSI = Scaling(1e5, 0.0), Scaling(6894.757293168362, 0.0)
SECONDS = np.arange(0, 900, 0.25)


def put(analysis, *batch, overwrite=False):
    pieces = [(part, analysis.site.tags[part.tag].scaling) for part in batch]
    entry = analysis.store.changes.import_samples(pieces, overwrite=overwrite)
    analysis.catch_up()
    return entry


def take_back(analysis, entry):
    analysis.store.changes.undo(entry.id)
    analysis.catch_up()


def record(surges, shift=0.0, tag="PT1"):
    return samples(tag, SECONDS + shift, log_in_bar(SECONDS, surges) * (100 if tag == "PT3" else 1))


def derived(analysis):
    loading = analysis.fatigue.loading(analysis.sensors["PT1"], START, START + DAY)
    trend = analysis.store.trend("PT1", at(0), at(DAY), 24)
    return {
        "events": [replace(event, id=0) for event in analysis.log.events()],
        "violations": analysis.log.violations(),
        "cycles": (loading.samples, loading.cycles().by_range()),
        "trend": (trend.count.tolist(), np.nan_to_num(trend.max).tolist()),
    }


def expire(analysis, day=2):
    for later in (day, day + 100):
        analysis.store.maintain(at(later * DAY))


@pytest.mark.parametrize("seed", range(2))
def test_any_undoing_equals_importing_only_the_others(tmp_path, monkeypatch, seed):
    """The reference is a dictionary, filled by the rules of docs/import.md."""
    monkeypatch.setattr(blocks, "BLOCK_SIZE", 16)
    random, imports = np.random.default_rng(seed), {}
    live = stores.samples(np.arange(0, 60, 5), 1.0)

    def expected():
        values = {second: value for second, value, _ in stores.rows(live)}
        for part, overwrite in imports.values():
            offered = {second: value for second, value, _ in stores.rows(part)}
            values = values | offered if overwrite else offered | values
        return [(second, values[second], 0) for second in sorted(values)]

    with Store(stores.site_in(tmp_path)) as store:
        store.append([live])
        for step in range(24):
            if imports and random.random() < 0.4:
                store.changes.undo(number := int(random.choice(list(imports))))
                del imports[number]
            else:
                seconds = np.unique(random.integers(0, 60, 30))
                part, overwrite = stores.samples(seconds, random.integers(1, 4, len(seconds))), random.random() < 0.4
                imports[store.changes.import_samples([(part, BAR)], overwrite=overwrite).id] = part, overwrite
            if step == 12 and seed == 0:
                store.maintain(stores.at(days=1))
            assert stores.stored(store) == expected()


def test_values_replaced_in_another_unit_come_back_to_the_last_digit(tmp_path):
    right = stores.samples(np.arange(100), 75 + np.arange(100) / 1000)
    with Store(stores.site_in(tmp_path)) as store:
        store.changes.import_samples([(right, BAR)])
        wrong = [(stores.samples(np.arange(40, 120), 75), PSI)]
        assert store.changes.foresee(wrong, overwrite=True) == {"PT1": Tally(added=20, replaced=60)}
        entry = store.changes.import_samples(wrong, overwrite=True)
        assert entry.tags["PT1"].tally == Tally(added=20, replaced=60)
        store.changes.undo(entry.id)
        assert stores.stored(store) == stores.rows(right)
        for number, message in ((entry.id, "already"), (99, "no import 99")):
            with pytest.raises(InputError, match=message):
                store.changes.undo(number)


@pytest.mark.parametrize("expired", [False, True])
def test_all_that_derives_from_an_import_goes_with_it(tmp_path, expired):
    with opened(write_site(tmp_path)) as analysis:
        put(analysis, record([(300, 4.5)]))
        before = derived(analysis)
        wrong = put(analysis, record([(200, -5.5)], shift=7200), record([(302, 2)], tag="PT3"))
        assert all(before[kind] != now for kind, now in derived(analysis).items())
        if expired:
            expire(analysis)
        take_back(analysis, wrong)
        assert derived(analysis) == before
        assert analysis.store.span("PT3", with_rollups=True) is None


@pytest.mark.parametrize("expired", [False, True])
def test_a_replacement_is_as_if_the_right_values_had_come_first(tmp_path, expired):
    right = record([(300, 2)])
    with opened(write_site(tmp_path / "right")) as analysis:
        put(analysis, right)
        expected = derived(analysis)
    with opened(write_site(tmp_path / "mended")) as analysis:
        put(analysis, replace(right, values=right.values * 14.5))
        if expired:
            expire(analysis)
        assert put(analysis, right).tags["PT1"].tally == Tally(differing=len(right))
        assert len(analysis.log.violations()) == 1
        entry = put(analysis, right, overwrite=True)
        assert (entry.tags["PT1"].tally, entry.tags["PT1"].lost) == (Tally(replaced=len(right)), expired * len(right))
        assert derived(analysis) == expected


@pytest.mark.parametrize("overwrite", [False, True])
def test_undoing_a_second_import_of_an_expired_file_loses_nothing(tmp_path, overwrite):
    with opened(write_site(tmp_path)) as analysis:
        put(analysis, log := record([(300, 4.5)]))
        before = derived(analysis)
        expire(analysis)
        take_back(analysis, put(analysis, log, overwrite=overwrite))
        assert derived(analysis) == before


def test_undoing_the_log_of_a_pump_takes_away_the_cause(tmp_path):
    with opened(write_site(tmp_path)) as analysis:
        statuses = put(analysis, samples("RUN", [-DAY], [1]))
        put(analysis, samples("RUN", [300.2], [0]), record([(300, -3)]))
        assert [event.kind for event in analysis.log.events()] == ["operation"]
        take_back(analysis, statuses)
        assert [event.kind for event in analysis.log.events()] == ["suspected_burst"]


def test_a_struck_period_counts_nowhere_until_it_is_undone(tmp_path):
    log = record([(200, 2), (600, 4.5)])
    with opened(write_site(tmp_path)) as analysis:
        put(analysis, log)
        before = derived(analysis)
        strike = analysis.store.changes.strike(["PT1"], at(500), at(900), "in the van")
        assert put(analysis, log).tags["PT1"].tally == Tally(repeated=2000, differing=1600)
        after = derived(analysis)
        assert (after["events"], after["violations"]) == (before["events"][:1], [])
        assert after["cycles"][0] == after["trend"][0][0] == 2000
        take_back(analysis, strike)
        assert derived(analysis) == before
        with pytest.raises(InputError, match="no sample"):
            analysis.store.changes.strike(["PT1"], at(DAY), at(2 * DAY), "")


def test_striking_out_expired_samples_needs_a_word_and_leaves_the_rest_of_a_long_violation(tmp_path):
    hours = np.arange(0, 6 * 3600, 60)
    with opened(write_site(tmp_path)) as analysis:
        put(analysis, samples("PT1", hours, np.interp(hours, [0, 9000, 21_600], [10.5, 13, 10.9])))
        expire(analysis)
        with pytest.raises(InputError, match="--for-good"):
            analysis.store.changes.strike(["PT1"], at(7200), at(10_800), "")
        analysis.store.changes.strike(["PT1"], at(7200), at(10_800), "", for_good=True)
        analysis.catch_up()
        spells = [(found.start - START, found.end - START, found.extreme / 1e5) for found in analysis.log.violations()]
        assert spells == [pytest.approx((0, 7140, 10.5 + 2.5 * 7140 / 9000)), pytest.approx((10_800, 21_540, 12.7))]
        assert derived(analysis)["cycles"][0] == 300


def test_a_new_valid_range_reaches_violations_cycles_and_rollups(tmp_path):
    values = np.where((SECONDS >= 100) & (SECONDS < 130), 999.9, log_in_bar(SECONDS, [(500, 4.5)]))
    ranged = TAGS.replace('unit = "bar"', 'unit = "bar", valid_range = [-1, 25]')
    with opened(write_site(tmp_path / "right", ranged)) as analysis:
        put(analysis, samples("PT1", SECONDS, values))
        expected = derived(analysis)
    with opened(write_site(tmp_path)) as analysis:
        put(analysis, samples("PT1", SECONDS, values))
        analysis.store.maintain(at(2 * DAY))
    with opened(write_site(tmp_path, ranged)) as analysis:
        assert derived(analysis) != expected
        analysis.catch_up(again=True)
        assert derived(analysis) == expected


@pytest.mark.parametrize(
    "step",
    [
        (undo, "_reverse"),
        (EventLog, "withdraw_violation"),
        (FatigueLog, "follow"),
        (FatigueLog, "_write"),
        (landing, "_tally"),
    ],
)
def test_a_correction_that_dies_half_way_is_finished_by_the_next_command(tmp_path, monkeypatch, step):
    monkeypatch.setattr(tables, "_STEP_SECONDS", 0.0)
    monkeypatch.setattr(tables.time, "sleep", lambda seconds: None)
    monkeypatch.setattr(blocks, "BLOCK_SIZE", 1500)
    path, work, calls = write_site(tmp_path), getattr(*step), []

    def die_the_second_time(*arguments):
        calls.append(found := work(*arguments))
        if len(calls) == 2:
            raise KeyboardInterrupt
        return found

    with opened(path) as analysis:
        put(analysis, record([(300, 2)]))
        before, wrong = derived(analysis), record([(100, 4.5), (700, -5.5)])
        if step[0] is not landing:
            put(analysis, wrong, overwrite=True)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(*step, die_the_second_time)
            put(analysis, wrong, overwrite=True) if step[0] is landing else analysis.store.changes.undo(2)
            analysis.catch_up()
    with opened(path) as analysis:
        analysis.catch_up()
        if step[0] is landing:
            tally = analysis.store.changes.entries()[1].tags["PT1"].tally
            assert tally.repeated + tally.replaced == len(wrong)
            take_back(analysis, analysis.store.changes.entries()[1])
        assert derived(analysis) == before


def test_a_replay_that_read_the_wrong_samples_cannot_write_after_their_undoing(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SIZE", 500)
    path = write_site(tmp_path)
    with opened(path) as slow, opened(path) as other:
        empty = derived(slow)
        wrong = other.store.changes.import_samples([(record([(100, 4.5)]), BAR)])
        monkeypatch.setattr("surgewatch.history.store.queries.BLOCK_SIZE", 500)
        correction, (pending,) = slow.follow_corrections(), slow.store.pending()
        next(job := slow.replay(pending, correction, final=True))
        take_back(other, wrong)
        with pytest.raises(SupersededError):
            list(job)
        assert derived(slow) == empty


def test_the_service_follows_a_correction_and_raises_no_alarm_twice(tmp_path):
    path, clock = write_site(tmp_path), iter(range(1000, 10_000, 31))

    def told():
        return [found.side for _ in range(4) for found in service.poll(at(next(clock))).violations]

    with opened(path, LiveAnalysis) as service, opened(path) as command:
        command.store.changes.import_samples([(record([(200, 4.5), (600, -5.5)]), BAR)])
        assert told() == ["max", "min"]
        command.store.changes.strike(["PT1"], at(500), at(900), "")  # The command is killed here.
        assert (told(), [found.side for found in service.log.violations()]) == ([], ["max"])
        assert len(service.log.events()) == 1
        command.catch_up(again=True)
        assert (told(), len(service.log.violations())) == ([], 1)


def test_an_import_that_the_last_release_left_unfinished_is_finished(tmp_path):
    site = stores.site_in(tmp_path)
    site.data.mkdir()
    with closing(sqlite3.connect(site.data / "incoming.sqlite")) as staged, staged:
        staged.executescript("CREATE TABLE pieces (series, factor, shift, replaces, data); PRAGMA user_version = 1")
        data = staged_import.pack_samples(stores.samples([0, 1], 5))
        staged.execute("INSERT INTO pieces VALUES ('PT1 [Pa]', 1e5, 0.0, 0, ?)", (data,))
    with Store(site) as store:
        store.changes.finish_interrupted()
        assert stores.stored(store) == [(0, 5, 0), (1, 5, 0)]
