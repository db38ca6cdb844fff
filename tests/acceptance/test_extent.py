from dataclasses import replace

import pytest

from surgewatch.acceptance.extent import Extent, excesses, worst_of
from surgewatch.core.display import Display

BAR = 1e5
PARTS_THE_COLUMN = Extent("critical", 3 * BAR, -1 * BAR, 1000.0, frozenset({"column_separation", "vessel_drains"}))
NEAR_THE_LIMIT = Extent("warning", 0.1 * BAR, 4 * BAR, 0.0, frozenset())


@pytest.mark.parametrize(
    ("accepted", "now", "words"),
    [
        (PARTS_THE_COLUMN, {"lower_margin": -1.2 * BAR, "upper_margin": 0.5 * BAR, "length": 1240}, None),
        (PARTS_THE_COLUMN, {"kinds": {"vessel_nearly_drains"}}, None),
        (PARTS_THE_COLUMN, {"lower_margin": -1.3 * BAR}, "lower margin is -1.3 bar, where -1 bar was accepted"),
        (PARTS_THE_COLUMN, {"upper_margin": -0.05 * BAR}, "upper margin is -0.05 bar"),
        (PARTS_THE_COLUMN, {"length": 1300}, "1,300 m of main"),
        (PARTS_THE_COLUMN, {"kinds": {"tank_empties"}}, "a new finding, tank empties"),
        (NEAR_THE_LIMIT, {"lower_margin": 1 * BAR}, None),
        (NEAR_THE_LIMIT, {"upper_margin": -0.05 * BAR, "severity": "critical"}, "it is critical"),
        (replace(NEAR_THE_LIMIT, upper_margin=1.5 * BAR), {"upper_margin": 0.9 * BAR}, "upper margin is 0.9 bar"),
    ],
)
def test_each_measure_tells_worse_by_itself(accepted, now, words):
    found = list(excesses(replace(accepted, **now), accepted, 0.25 * BAR, Display()))
    assert [words in clause for clause in found] == [True] if words else found == []


def test_the_worst_of_several_states_takes_each_measure_from_its_own():
    assert worst_of([NEAR_THE_LIMIT, None, PARTS_THE_COLUMN]) == replace(PARTS_THE_COLUMN, upper_margin=0.1 * BAR)
