"""History belongs to the place where it was measured."""

import numpy as np
import pytest

from history.analysed_site import MAIN, PIPES, START, TAGS, at, log_in_bar, opened, samples, write_site
from surgewatch.estimation.operating_points import read_operating_points
from surgewatch.history.past import as_placed, history_notes, replaced_on, with_former_places

DAY = 86_400
SECONDS = np.arange(0, 600, 0.25)
# P1, at N1, may take 10 bar. P2, at N3, may take 16.
LIMITS = PIPES + '[pipes.P2]\nmax_pressure = "16 bar"\n'
MOVED = TAGS.replace('PT1 = { measures = "pressure", element = "N1"', 'PT1 = { measures = "pressure", element = "N3"')
MOVED = MOVED.replace('PT3 = { measures = "pressure", element = "N3"', 'PT3 = { measures = "pressure", element = "N4"')
RENAMED = TAGS.replace("PT1 =", "PT101 =")


def site(folder, tags=TAGS, pipes=LIMITS, network=MAIN):
    return opened(write_site(folder, tags, pipes, network))


def add(analysis, shift=0.0, tag="PT1", surges=((200, 5),), level=0.0):
    analysis.store.append([samples(tag, SECONDS + shift, log_in_bar(SECONDS, surges) + level)])
    analysis.catch_up()


def places(store, tag="PT1"):
    return [
        (found.element, found.until and round(found.until.timestamp() - START)) for found in store.placements(tag=tag)
    ]


def test_a_moved_logger_leaves_its_past_behind_and_the_step_is_no_surge(tmp_path):
    with site(tmp_path) as analysis:
        add(analysis)
    with site(tmp_path, MOVED) as analysis:
        add(analysis, 600, level=2)
        analysis.catch_up(again=True)
        store, (old, new) = analysis.store, analysis.stays.of("PT1")
        assert places(store) == [("N1", 600), ("N3", None)]
        assert [round(event.onset - START) for event in analysis.log.events()] == [200, 800]
        assert [(round(found.start - START, -2), found.limit) for found in analysis.log.violations()] == [(200, 10e5)]
        assert (old.label, new.label, old.sensor.max_pressure) == ("PT1 at N1", "PT1", 10e5)
        for stay, level in ((old, 6e5), (new, 8e5)):
            loading = analysis.fatigue.loading(stay.sensor, *stay.clip(START, START + DAY))
            assert (loading.samples, *loading.percentiles([0.5])) == (len(SECONDS), pytest.approx(level, abs=2e3))
        # Whatever compares samples with today's model sees each place's own.
        assert (store.span("PT1")[0], store.latest("PT1", at(599))) == (at(600), None)
        assert store.trend("PT1", at(0), at(1200), 2).count.tolist() == [0, len(SECONDS)]
        past = with_former_places(analysis.site, analysis.model, store)
        assert past.tags["PT1 at N1"].element == "N1"
        assert len(store.signal("PT1 at N1")) == len(store.record("PT1").signal()) / 2
        assert [as_placed(event, past, store).strongest.tag for event in analysis.log.events()] == ["PT1 at N1", "PT1"]
        (note,) = history_notes(store, analysis.model)
        assert "now stands at N3" in note and "belong to N1" in note
        assert history_notes(store, analysis.model, at(700)) == []


def test_a_valid_range_given_after_a_move_holds_at_the_old_place_too(tmp_path):
    with site(tmp_path) as analysis:
        add(analysis)
    with site(tmp_path, MOVED.replace('unit = "bar"', 'unit = "bar", valid_range = [0, 9]')) as analysis:
        add(analysis, DAY)
        assert len(analysis.log.violations()) == 1
        analysis.catch_up(again=True)
        assert analysis.log.violations() == []


def test_an_edit_that_is_taken_back_or_only_corrects_the_height_is_no_move(tmp_path):
    with site(tmp_path) as analysis:
        add(analysis)
    with site(tmp_path, MOVED) as analysis:
        analysis.catch_up()
        assert places(analysis.store) == [("N1", 600), ("N3", None)]
    with site(tmp_path, TAGS.replace('element = "N1"', 'element = "N1", elevation = "2 m"')) as analysis:
        add(analysis, DAY)
        assert (places(analysis.store), analysis.store.span("PT1")[0]) == ([("N1", None)], at(0))


def test_a_file_that_was_imported_to_the_wrong_node_leaves_no_place_once_undone(tmp_path):
    pieces = [(samples("PT1", SECONDS, log_in_bar(SECONDS, [])), None)]
    for tags in (TAGS, MOVED):
        with site(tmp_path, tags) as analysis:
            entry = analysis.store.changes.import_samples([(pieces[0][0], analysis.site.tags["PT1"].scaling)])
            found = places(analysis.store)
            analysis.store.changes.undo(entry.id)
    assert found == [("N3", None)]


def test_a_renamed_tag_keeps_its_record_and_hands_its_place_on(tmp_path):
    with site(tmp_path) as analysis:
        analysis.store.append([samples("PT1", SECONDS, log_in_bar(SECONDS, [(200, 5)]))])
    with site(tmp_path, RENAMED) as analysis:
        add(analysis, DAY, "PT101")
        store = analysis.store
        assert [found.tag for found in analysis.log.violations()] == ["PT1", "PT101"]
        assert [stay.label for stay in analysis.stays.between(START, START + 600)] == ["PT101", "PT3", "PT1 at N1"]
        assert store.span("PT101") == (at(0), at(DAY + SECONDS[-1]))
        assert (list(store.retired_tags()), store.former_places()) == (["PT1"], {})
        assert as_placed(analysis.log.events()[0], analysis.site, store).strongest.tag == "PT101"
        assert "PT1 is no longer in the site file" in history_notes(store, analysis.model)[0]


def test_a_logger_that_went_from_hydrant_to_hydrant_is_read_at_each(tmp_path):
    minutes = np.arange(0, 7200, 60)
    for turn, (tags, bar) in enumerate(((TAGS, 6), (MOVED, 5))):
        with site(tmp_path, tags) as analysis:
            analysis.store.append([samples("PT1", minutes + 7200 * turn, np.full(len(minutes), bar))])
    with site(tmp_path, MOVED) as analysis:
        past = with_former_places(analysis.site, analysis.model, analysis.store)
        points = read_operating_points(past, analysis.store, at(0), at(14_400), 20)
    read = {
        (point.time >= at(7200), past.tags[tag].element, seen.value)
        for point in points
        for tag, seen in point.readings.items()
    }
    assert read == {(False, "N1", 6e5), (True, "N3", 5e5)}


def test_two_loggers_that_change_places_change_histories(tmp_path):
    with site(tmp_path) as analysis:
        analysis.store.append([samples("PT1", [0], [1]), samples("PT3", [0], [300])])
    with site(tmp_path, TAGS.replace("N1", "N0").replace("N3", "N1").replace("N0", "N3")) as analysis:
        analysis.store.append([samples("PT1", [DAY], [3.1]), samples("PT3", [DAY], [110])])
        assert analysis.store.signal("PT1").values == pytest.approx([3e5, 3.1e5])
        assert analysis.store.signal("PT3").values == pytest.approx([1e5, 1.1e5])


def test_a_person_dates_a_move_or_says_that_it_was_none(tmp_path):
    with site(tmp_path) as analysis:
        add(analysis)
    with site(tmp_path, MOVED) as analysis:
        add(analysis, 600)
        tag = analysis.site.tags["PT1"]
        for start, expected, violations in ((1000, [("N1", 1000)], 2), (500, [("N1", 500)], 1), (None, [], 0)):
            analysis.store.changes.set_place("PT1", tag, start and at(start), None)
            analysis.catch_up()
            assert (places(analysis.store), len(analysis.log.violations())) == ([*expected, ("N3", None)], violations)
            counts = [
                analysis.fatigue.loading(s.sensor, *s.clip(START, START + DAY)).samples
                for s in analysis.stays.of("PT1")
            ]
            assert counts[-1] == 4 * (1200 - (start or 0)) and sum(counts) == 4800


def test_a_node_that_leaves_the_model_takes_no_violation_along(tmp_path):
    with site(tmp_path) as analysis:
        add(analysis)
    with site(tmp_path, TAGS.replace("N1", "M1"), network=MAIN.replace("N1", "M1")) as analysis:
        analysis.catch_up(again=True)
        assert (len(analysis.log.events()), len(analysis.log.violations())) == (1, 1)
        assert not analysis.stays.at("PT1", START).in_model
        assert "N1, which the model no longer has" in history_notes(analysis.store, analysis.model)[0]


@pytest.mark.parametrize("old_limit", ["", 'max_pressure = "10 bar"'])
def test_the_past_of_a_replaced_pipe_is_judged_by_the_old_one(tmp_path, old_limit):
    with site(tmp_path) as analysis:
        add(analysis)
    replaced = f'{TAGS}[[history.replaced_pipes]]\npipe = "P1"\non = 2026-01-02\n{old_limit}'
    with site(tmp_path, replaced, PIPES.replace("10 bar", "16 bar")) as analysis:
        add(analysis, 2 * DAY)
        analysis.catch_up(again=True)
        assert [(found.start < START + DAY, found.limit) for found in analysis.log.violations()] == [(True, 10e5)]
        assert [replaced_on(analysis.site, "P1", at(day * DAY)) for day in (0, 2)] == [None, at(DAY)]
        assert history_notes(analysis.store, analysis.model) == ["Pipe P1 was replaced on 2026-01-02."]


def test_a_file_that_is_undone_and_imported_again_returns_to_its_old_place(tmp_path):
    def load(analysis):
        piece = samples("PT1", SECONDS, log_in_bar(SECONDS, [])), analysis.site.tags["PT1"].scaling
        return analysis.store.changes.import_samples([piece])

    with site(tmp_path) as analysis:
        entry = load(analysis)
    with site(tmp_path, MOVED) as analysis:
        add(analysis, DAY)
        analysis.store.changes.undo(entry.id)
        load(analysis)
        assert places(analysis.store) == [("N1", 600), ("N3", None)]


def test_violations_follow_a_corrected_height(tmp_path):
    """9.5 bar at a sensor 10 m above its pipe is 10.5 bar in it."""
    with site(tmp_path) as analysis:
        analysis.store.append([samples("PT1", SECONDS, np.interp(SECONDS, [200, 205, 210], [6, 9.5, 6]))])
        analysis.catch_up()
    for height, count in (('elevation = "10 m", ', 1), ("", 0)):
        with site(tmp_path, TAGS.replace('element = "N1", ', f'element = "N1", {height}')) as analysis:
            analysis.catch_up()
            assert len(analysis.log.violations()) == count
