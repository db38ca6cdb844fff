from dataclasses import replace

import pytest

from advice_systems import VESSEL, short_main
from surgewatch.acceptance.acceptance_json import extent_json
from surgewatch.acceptance.extent import Extent, excesses, extent_of, worst_of
from surgewatch.core.display import Display
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import find_contingency

BAR = 1e5
PARTS_THE_COLUMN = Extent("critical", 3 * BAR, -1 * BAR, 1000.0, frozenset({"column_separation", "vessel_drains"}))
ONE_DRAINS = replace(PARTS_THE_COLUMN, kinds=frozenset({"vessel_drains:AV1"}))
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
        (ONE_DRAINS, {"kinds": {"vessel_nearly_drains:AV1"}}, None),
        (ONE_DRAINS, {"kinds": {"vessel_drains:AV1", "vessel_drains:AV2"}}, "a new finding, vessel AV2 drains"),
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


def test_a_vessel_that_drains_is_accepted_by_name():
    model = short_main(25, VESSEL.replace("0.6 m^3", "1.98 m^3"))
    extent = extent_of(assess(model, model.design_state, find_contingency(model, "trip:all")))
    assert "vessel_drains:AV" in extent.kinds and "vessel_drains" in extent_json(extent)["findings"]
