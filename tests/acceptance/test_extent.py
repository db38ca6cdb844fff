from dataclasses import replace

import pytest

from advice_systems import VESSEL, short_main
from surgewatch.acceptance.acceptance_json import extent_json
from surgewatch.acceptance.accepted import Acceptance, Accepted
from surgewatch.acceptance.excess import Tolerance, excesses
from surgewatch.acceptance.extent import STEADY, Extent, Harm, extent_of, steady_extent, worst_of
from surgewatch.core.display import Display, Place
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import find_contingency
from surgewatch.risk.limits import Extreme

BAR = 1e5
USUAL, IN_ALARM = Tolerance(0.25 * BAR), Tolerance(0.25 * BAR, 0.1 * BAR)
PARTS = Harm("column_separation")
DRAINS, RUNS_LOW = Harm("vessel_drains", "AV1", True), Harm("tank_empties", "T1")
PIPES = {("lower", 0): -1 * BAR, ("lower", 1): -0.2 * BAR, ("upper", 0): -2 * BAR, ("upper", 1): -0.5 * BAR}
SEVERE = Extent("critical", -2 * BAR, -1 * BAR, 1000.0, frozenset({PARTS, DRAINS, RUNS_LOW}), frozenset("ABCD"), PIPES)
PARTS_THE_COLUMN = Extent("critical", 3 * BAR, -1 * BAR, 1000.0, frozenset({PARTS}))
NEAR_THE_LIMIT = Extent("warning", 0.02 * BAR, 4 * BAR)


def in_pipe(side, link, bar):
    return {"pipes": PIPES | {(side, link): bar * BAR}}


def told(accepted, now, tolerance=USUAL):
    return "; ".join(excesses(replace(accepted, **now), accepted, tolerance, ["P0", "P1", "P2"], Display()))


@pytest.mark.parametrize(
    ("accepted", "now", "words"),
    [
        (PARTS_THE_COLUMN, {"lower_margin": -1.2 * BAR, "upper_margin": 0.5 * BAR, "length": 1240}, ""),
        (PARTS_THE_COLUMN, {"lower_margin": -1.3 * BAR}, "its lower margin is -1.3 bar, where -1 bar was accepted"),
        (PARTS_THE_COLUMN, {"upper_margin": -0.05 * BAR}, "its upper margin is -0.05 bar, where 3 bar was accepted"),
        (SEVERE, {"length": 1300}, "1,300 m of main would be past a limit, where 1,000 m was accepted"),
        (SEVERE, {"harms": {Harm("vessel_nearly_drains", "AV1"), Harm("vessel_drains", "AV1")}}, ""),
        (SEVERE, {"harms": {DRAINS._replace(subject="AV2")}}, "it has a new finding, vessel AV2 drains"),
        (SEVERE, {"harms": {RUNS_LOW._replace(subject="T2")}}, "it has a new finding, tank T2 empties"),
        (SEVERE, {"harms": {RUNS_LOW._replace(is_critical=True)}}, "it has a new finding, tank T1 empties"),
        (SEVERE, {"unsupplied": set("ABCDE")}, ""),
        (SEVERE, {"unsupplied": set("EF")}, "the supply at E and F would be lost"),
        (PARTS_THE_COLUMN, {"unsupplied": {"E"}}, "the supply at E would be lost"),
        (SEVERE, in_pipe("lower", 1, -0.4), ""),
        (SEVERE, in_pipe("lower", 1, -0.8), "its lower margin in pipe P1 is -0.8 bar, where -0.2 bar was accepted"),
        (SEVERE, in_pipe("upper", 1, -0.9), ""),
        (SEVERE, in_pipe("upper", 1, -1.1), "its upper margin in pipe P1 is -1.1 bar, where -0.5 bar was accepted"),
        (SEVERE, in_pipe("upper", 2, -0.05), ""),
        (SEVERE, in_pipe("upper", 2, -0.2), "its upper margin in pipe P2 is -0.2 bar, where the limit was kept"),
        (NEAR_THE_LIMIT, {"lower_margin": 1 * BAR}, ""),
        (NEAR_THE_LIMIT, {"upper_margin": -0.02 * BAR, "severity": "critical"}, ""),
        (
            NEAR_THE_LIMIT,
            {"upper_margin": -0.1 * BAR, "severity": "critical"},
            "its upper margin is -0.1 bar, where 0.02 bar was accepted; it is critical, and was accepted as a warning",
        ),
        (
            NEAR_THE_LIMIT,
            {"harms": {DRAINS}, "severity": "critical"},
            "it has a new finding, vessel AV1 drains; it is critical, and was accepted as a warning",
        ),
        (
            replace(NEAR_THE_LIMIT, upper_margin=1.5 * BAR),
            {"upper_margin": 0.9 * BAR},
            "its upper margin is 0.9 bar, where 1.5 bar was accepted",
        ),
    ],
)
def test_each_measure_tells_worse_by_itself(accepted, now, words):
    assert told(accepted, now) == words


@pytest.mark.parametrize(
    ("accepted", "now"),
    [
        (SEVERE, {"upper_margin": -2.2 * BAR}),
        (PARTS_THE_COLUMN, {"upper_margin": 0.02 * BAR}),
        (NEAR_THE_LIMIT, {"upper_margin": -0.07 * BAR, "severity": "critical"}),
        (SEVERE, {"length": 1240}),
        (SEVERE, in_pipe("upper", 1, -0.95)),
        (SEVERE, in_pipe("lower", 2, -0.08)),
    ],
)
def test_each_measure_has_a_dead_band_that_what_was_accepted_is_outside_of(accepted, now):
    assert not told(accepted, now) and told(accepted, now, IN_ALARM)
    assert not told(accepted, {}, Tolerance(0.25 * BAR, 0.25 * BAR)) and not told(accepted, {}, Tolerance())


def test_the_worst_of_several_states_takes_each_measure_from_its_own():
    other = replace(NEAR_THE_LIMIT, upper_margin=-3 * BAR, pipes={("upper", 0): 0.0, ("upper", 1): -3 * BAR})
    assert worst_of([other, None, SEVERE]) == replace(SEVERE, upper_margin=-3 * BAR, **in_pipe("upper", 1, -3))


def test_a_steady_pressure_is_accepted_place_by_place():
    def over(node, bar):
        return Extreme("upper", Place("P1", 0.0, node), 0.0, (10 + bar) * BAR, 10 * BAR)

    accepted = Accepted({STEADY: Acceptance(steady_extent([over("N1", 2), over("N2", 0.1)]), None)}, USUAL)
    now = [over("N1", 2.2), over("N2", 1), over("N3", 0.3), over("N4", 0.2)]
    assert [extreme.place.node for extreme in accepted.steady_news(now)] == ["N2", "N3"]


def test_a_vessel_that_drains_is_accepted_by_name():
    model = short_main(25, VESSEL.replace("0.6 m^3", "1.98 m^3"))
    extent = extent_of(assess(model, model.design_state, find_contingency(model, "trip:all")))
    assert Harm("vessel_drains", "AV", True) in extent.harms and "vessel_drains" in extent_json(extent)["findings"]
