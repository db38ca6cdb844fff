from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from closed_loop.plants import PIPES
from surgewatch.acceptance.rough_states import rough_outcomes
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.survey import Outcome, Risk
from systems import build

BAR = 1e5
LEVELS, DEMANDS = np.linspace(0.5, 5.5, 11), np.linspace(0.2, 2.0, 10)


@pytest.mark.parametrize(("finding", "is_sought"), [("rough_peak", True), ("column_separation", False)])
def test_a_rough_peak_is_found_where_no_flow_would_point(finding, is_sought):
    """The margin is a closed form: least, at -2 bar, with 2 m in the tank and 0.8 of the demand."""
    model = build("[JUNCTIONS]|TOWN 0 20|[TANKS]|T1 50 3 0 6 10 0|[PIPES]|RISER T1 TOWN 100 300 130", PIPES)
    with Hydraulics(model) as hydraulics:
        places = {
            OperatingState("", hydraulics.solve(Conditions(levels={"T1": level}, demand_factor=demand))): (
                level,
                demand,
            )
            for level, demand in product(LEVELS, DEMANDS)
        }

    def run(operating):
        level, demand = places[operating]
        margin = -2 * BAR * np.exp(-(((level - 2) / 2) ** 2) - ((demand - 0.8) / 0.7) ** 2)
        verdict = SimpleNamespace(upper=SimpleNamespace(margin=margin), upper_margins=[margin], changes=[BAR])
        return Outcome(operating, SimpleNamespace(verdict=verdict, findings=[SimpleNamespace(kind=finding)]))

    searched = [run(each) for each, (level, demand) in places.items() if level in (0.5, 5.5) and demand < 0.9]
    further = list(rough_outcomes(model, Risk(tuple(searched), tuple(places)), run))
    least = min(outcome.assessment.verdict.upper.margin for outcome in searched + further)
    assert len(further) <= len(searched) * is_sought and (least < -1.85 * BAR) == is_sought
