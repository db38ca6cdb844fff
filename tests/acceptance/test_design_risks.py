from types import SimpleNamespace
from unittest import mock

from closed_loop.plants import MAIN, PIPES, PUMPS, model_of, site_of
from surgewatch.acceptance import design_risks as module
from surgewatch.acceptance.extent import Harm
from surgewatch.core.display import Display
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.survey import survey
from systems import build

TOWER = """[JUNCTIONS]|OUT 0 0|TOWN 0 20|[RESERVOIRS]|WELL 2|[TANKS]|T1 50 3 0 6 10 0|[PUMPS]|P WELL OUT HEAD DUTY
    [PIPES]|MAIN OUT TOWN 300 300 130|RISER TOWN T1 100 300 130|[CURVES]|DUTY 50 55"""


def risks_of(folder, model, conditions):
    """With a search that has the work for one run of each contingency, as in a city."""
    with Hydraulics(model) as hydraulics:
        states = [OperatingState(str(each), hydraulics.solve(each), 1 / len(conditions)) for each in conditions]
    with (
        mock.patch.object(module, "site_states", return_value=SimpleNamespace(states=states)),
        mock.patch.object(module, "EFFORT", 1e-9),
    ):
        found = module.design_risks(site_of(folder, {}, {}), model, None, Display(), lambda _: None)
    return found, survey(model, states, effort=1e-9).risks


def test_a_tank_that_empties_is_found_in_a_state_that_the_search_passes_by(tmp_path):
    """At 0.5 m it holds 39 m^3, which is 33 min of the town's 20 l/s. The pump is slow then, and its surge is mild."""
    states = [Conditions(levels={"T1": level}) for level in (2.0, 3.0, 5.0)]
    states.append(Conditions(levels={"T1": 0.5}, speeds={"P": 0.9}))
    found, searched = risks_of(tmp_path, build(TOWER, PIPES + PUMPS), states)
    assert "tank_empties" not in searched["trip:P"].finding_kinds
    extent = found["trip:P"].extent
    assert Harm("tank_empties", "T1") in extent.harms and extent.unsupplied == {"TOWN"}


def test_a_power_failure_is_accepted_for_each_place_at_what_its_parts_do_there(tmp_path):
    """The two mains never run together, and the search runs the power failure for only one of them."""
    model = model_of((MAIN, MAIN))
    found, searched = risks_of(tmp_path, model, [Conditions(speeds={"PA": 0}), Conditions(speeds={"PB": 0})])
    assert len(searched["trip:all"].outcomes) == 1

    def crossed(name):
        return {model.network.links.ids[link] for (_, link), margin in found[name].extent.pipes.items() if margin < 0}

    assert (crossed("trip:PA"), crossed("trip:all")) == ({"LOWA", "HIGHA"}, {"LOWA", "HIGHA", "LOWB", "HIGHB"})
