"""Measured pressures carried along the pipes, against closed forms."""

import csv

import numpy as np
import pytest

from history.analysed_site import at, opened, samples
from surgewatch.reports.assets.actions import actions
from surgewatch.reports.assets.review import review
from surgewatch.reports.assets.standing import Status
from surgewatch.reports.assets.tables import comparison_rows, pipes_csv, replay_notes
from surgewatch.reports.assets.transmission import transmission
from surgewatch.reports.assets.wear import DAMAGE, MOST_DAMAGE
from surgewatch.reports.assets.words import words_for
from systems import SMOOTH, G, build, write_model

HEAD, VELOCITY, TRUE_WAVE_SPEED = 60.0, 0.3, 900.0
RISE = TRUE_WAVE_SPEED * VELOCITY / G
# A level main of 2 km without friction, from a reservoir to a valve. A pipe that no wave reaches leaves the reservoir.
MAIN = f"""[JUNCTIONS]|A 0 0|MID 0 0|B 0 0|END 0 0|FAR 0 0|[RESERVOIRS]|R1 {HEAD}|R2 0
    [PIPES]|P1 R1 A 500 300 {SMOOTH}|P2 A MID 500 300 {SMOOTH}|P3 MID B 500 300 {SMOOTH}|P4 B END 500 300 {SMOOTH}
    APART R1 FAR 500 300 {SMOOTH}|[VALVES]|V1 END R2 300 TCV {2 * G * HEAD / VELOCITY**2}"""
SETTINGS = """
[pipes."*"]
wave_speed = "1000 m/s"
max_pressure = "10 bar"
[nodes.R1]
elevation = "0 m"
[valves.V1]
kind = "linear"
closing_time = "1 s"
"""
LOGGER = '[tags]\nPT = { measures = "head", element = "MID", unit = "m" }\n'
POSITION = 'POS = { measures = "opening", element = "V1", unit = "%" }\n'


def crest(pipe, height):
    return f'[pipes.{pipe}]\nprofile = [["0 m", "0 m"], ["250 m", "{height} m"], ["500 m", "0 m"]]\n'


def slam(seconds, scale=1.0):
    """Joukowsky's wave halfway along the main: up, level, down and level for L / a each. It dies away after 60 s."""
    phase = (seconds * TRUE_WAVE_SPEED / 2000 - 0.5) % 4
    wave = np.interp(phase, [0, 0.1, 1, 1.1, 2, 2.1, 3, 3.1], [0, 1, 1, 0, 0, -1, -1, 0])
    return scale * RISE * wave * (seconds > 1000 / TRUE_WAVE_SPEED) * np.interp(seconds, [0, 20, 60], [1, 0.9, 0])


def reviewed(folder, surge, onsets=(200,), *, start=0, end=600, settings="", tags=LOGGER + POSITION, step=0.05):
    """The valve shuts at each onset, if it has a tag, and opens again too slowly to show."""
    write_model(folder, MAIN, SETTINGS + settings)
    (folder / "site.toml").write_text(f'model = "model.toml"\n{tags}')
    seconds = np.arange(0, end, step)
    noise = np.random.default_rng(0).normal(0, 0.02, len(seconds))
    with opened(folder / "site.toml") as analysis:
        heads = HEAD + noise + sum(surge(seconds - onset, number) for number, onset in enumerate(onsets))
        analysis.store.append([samples("PT", seconds, heads)])
        if "POS" in tags:
            shut = np.any([(seconds >= onset) & (seconds < onset + 200) for onset in onsets], axis=0)
            analysis.store.append([samples("POS", seconds[::4], 100.0 * ~shut[::4])])
        analysis.catch_up()
        found = review(analysis, at(start), at(end), at(end))
    return found, {pipe.name: pipe for pipe in found.period.pipes}


def metres(found, pascals):
    return pascals / found.model.fluid.specific_weight


def to_do(found):
    return [f"{action.do} {action.why}" for action in actions(found, words_for(found.record.site))]


@pytest.fixture(scope="module")
def slams(tmp_path_factory):
    """One in the period before and three in the period, of which the first is the largest."""
    scales, onsets = (0.9, 1.0, 0.9, 0.9), (1000, 1400, 1800, 2200)
    folder = tmp_path_factory.mktemp("slams")
    return reviewed(folder, lambda t, n: slam(t, scales[n]), onsets, start=1250, end=2500, settings=crest("P3", 40))


def test_a_slam_reaches_the_unmeasured_pipes_undiminished(slams):
    found, pipes = slams
    for name in ("P1", "P4"):
        high = pipes[name].high
        assert metres(found, high.pressure) == pytest.approx(HEAD + RISE, abs=0.05 * RISE)
        assert HEAD + RISE < metres(found, high.edge) < HEAD + 1.5 * RISE
        assert pipes[name].status == Status.WITHIN


def test_a_crest_beyond_the_sensor_is_first_with_its_time_below_atmospheric(slams):
    found, pipes = slams
    worst = found.period.pipes[0]
    assert (worst.name, worst.status, worst.low.place.chainage) == ("P3", Status.PAST, 250)
    assert metres(found, worst.low.pressure) == pytest.approx(HEAD - RISE - 40, abs=0.05 * RISE)
    # Each trough lasts 2 x 1250 m / a. The record has three to four that are deep enough, for each of three slams.
    assert 9 <= worst.seconds_below_atmospheric / (2500 / TRUE_WAVE_SPEED) <= 21
    assert pipes["P4"].seconds_below_atmospheric == 0
    assert to_do(found)[0].startswith("Protect P3 against low pressure")


def test_a_pipe_that_no_wave_reaches_is_not_called_fine(slams):
    found, pipes = slams
    assert (pipes["APART"].status, pipes["APART"].evidence) == (Status.UNKNOWN, "no sensor tells of it")
    row = next(row for row in csv.DictReader(pipes_csv(found).splitlines()) if row["pipe"] == "APART")
    assert (row["status"], row["pressure_max_pa"], row["load_cycles"]) == ("not known", "", "")


def test_routine_events_are_one_cause_with_a_gentler_stroke(slams):
    found, _ = slams
    (cause,) = found.causes
    assert (cause.words, cause.count, cause.not_replayed) == ("V1 closed", 3, 0)
    assert cause.share > 0.8
    seconds = float(cause.gentler.change.split()[3])
    # Michaud's 2 L v / (g T) bounds the rise of a slow closure, and the trough after it is no deeper.
    assert 0 < metres(found, cause.gentler.swing_after[cause.pipe]) < 2 * 2 * 2000 * VELOCITY / (G * seconds)
    assert cause.saving > 0.9
    assert any(action.startswith(f"Stroke V1 over {seconds:.0f} s") for action in to_do(found))


def test_the_period_before_has_its_own_figures(slams):
    found, _ = slams
    rows = {name: columns for name, *columns in comparison_rows(found, words_for(found.record.site))}
    assert rows["Surge events"] == ["3", "1"]
    before = next(pipe for pipe in found.before.pipes if pipe.name == "P4")
    assert metres(found, before.high.pressure) == pytest.approx(HEAD + 0.9 * RISE, abs=0.05 * RISE)


def test_a_slam_without_a_tag_is_carried_but_vouches_for_no_pipe(tmp_path):
    found, pipes = reviewed(tmp_path, lambda t, _: slam(t), tags=LOGGER)
    assert found.causes[0].words == "Unknown cause, first seen at PT (looks like V1 closing)"
    assert metres(found, pipes["P1"].high.pressure) == pytest.approx(HEAD + RISE, abs=0.05 * RISE)
    assert pipes["P1"].status == Status.LIKELY_WITHIN


def dip(seconds, _):
    """To 2 m at the sensor, which is 0.2 bar."""
    return np.interp(seconds, [0, 1, 6, 7], [0, 2 - HEAD, 2 - HEAD, 0])


@pytest.mark.parametrize(
    ("tags", "reason", "advice"),
    [
        (LOGGER, "no likely cause fits it", "Find the cause of 1 surge"),
        (LOGGER + POSITION, "the model does not follow the record", "Check and calibrate the model"),
    ],
    ids=["unknown cause", "not followed"],
)
def test_an_event_that_cannot_be_replayed_is_told_and_leaves_no_pipe_fine(tmp_path, tags, reason, advice):
    """A steep wave would be as deep at the crest near the reservoir as at the sensor, and a slow one a quarter so."""
    found, pipes = reviewed(tmp_path, dip, settings=crest("P1", 8), tags=tags)
    assert [note.partition("because ")[2] for note in replay_notes(found)] == [f"{reason}."]
    assert max(pipe.status for pipe in pipes.values()) == Status.UNKNOWN
    assert pipes["P1"].status == Status.PERHAPS_PAST
    assert metres(found, pipes["P1"].low.edge) == pytest.approx(2 - 8, abs=0.3)
    assert any(action.startswith(advice) for action in to_do(found))
    assert pipes["P1"].low.edge_place.chainage == 250
    assert any(action.startswith("Put a logger") and "P1" in action for action in to_do(found))


def test_a_crest_above_a_slow_sensor_that_read_a_fifth_of_a_bar_shows(tmp_path):
    """The head falls and recovers over ten hours, and is below the crest's 8 m for 6 / 58 of that time."""

    def drain(seconds, _):
        return np.interp(seconds, [0, 18_000, 36_000], [0, 2 - HEAD, 0])

    found, pipes = reviewed(tmp_path, drain, (3600,), end=43_200, settings=crest("P4", 8), tags=LOGGER, step=60)
    assert found.period.pipes[0] is pipes["P4"]
    assert metres(found, pipes["P4"].low.pressure) == pytest.approx(2 - 8, abs=0.1)
    assert pipes["P4"].seconds_below_atmospheric == pytest.approx(36_000 * 6 / 58, rel=0.03)
    assert (pipes["P2"].status, pipes["P2"].unwatched) == (Status.UNKNOWN, "sampled too slowly")


def test_a_calm_record_calls_for_nothing_where_it_was_watched(tmp_path):
    found, pipes = reviewed(tmp_path, lambda t, _: 0.0, tags=LOGGER)
    assert {name for name, pipe in pipes.items() if pipe.status != Status.WITHIN} == {"APART"}
    assert [action.partition(".")[0] for action in to_do(found)] == ["Keep a fast logger on APART"]


def test_an_old_pipe_is_judged_by_its_own_limit(tmp_path):
    old = '[[history.replaced_pipes]]\npipe = "P4"\non = 2026-02-01\nmax_pressure = "5 bar"\n'
    found, pipes = reviewed(tmp_path, lambda t, _: 0.0, tags=LOGGER + old)
    assert (pipes["P4"].status, pipes["P4"].high.limit) == (Status.PAST, 5e5)
    assert "P4 has since been replaced" in to_do(found)[0]


def test_a_wave_from_a_narrow_branch_hardly_reaches_the_main():
    """A branch of a tenth of the main's area passes on 2 x 0.1 / 2.1 of a wave, and a reservoir nothing."""
    model = build(
        f"""[JUNCTIONS]|A 0 0|B 0 0|C 0 0|D 0 0|[RESERVOIRS]|R 50|[PIPES]|P1 R A 500 300 100|P2 A B 500 300 100
        SIDE A C 500 {300 * 0.1**0.5} 100|APART R D 500 300 100"""
    )
    found = transmission(model, [model.network.nodes.index["B"]])
    assert found == pytest.approx([2 / 2.1, 1, 0.2 / 2.1, 0])


def test_the_wear_of_a_steep_wave_without_a_replay_is_within_the_band(tmp_path):
    """Interpolation gives P1 half the sensor's range, but the wave may have had all of it there."""
    curve = '[fatigue.curves."P*"]\nrange = "4 bar"\ncycles = 1e5\nexponent = 3\n'
    found, _ = reviewed(tmp_path, dip, tags=LOGGER + curve)
    wear, index = found.period.wear.total, found.model.network.links.index
    assert wear[MOST_DAMAGE, index["P1"]] >= wear[DAMAGE, index["P2"]] > 4 * wear[DAMAGE, index["P1"]]
    assert index["P1"] in found.in_doubt
