"""The states in which a contingency empties a tank. The study seeks the worst pressures, and passes these by."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from surgewatch.network.model import Model
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.supply import loss_by_empty_tanks
from surgewatch.risk.tanks import HASTENED, LEAST_OUTFLOW, SOON, emptying_tanks
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.survey import Outcome, Risk
from surgewatch.transient.rigid_column import end_state
from surgewatch.transient.setup.flow_balance import net_inflow

# End states are solved for about this many links a contingency, within these numbers of states.
LINKS_SOLVED, FEWEST_STATES, MOST_STATES = 10_000, 4, 40
# A state is looked at if a tank is expected to last less than this many seconds.
WORTH_A_LOOK = 1.5 * SOON


class LowTanks:
    """An end state, which needs no waves, shows how much an event adds to each tank's outflow.

    That is laid on the other states' levels and outflows, and the one in which a tank then lasts least is solved next.
    """

    def __init__(self, model: Model, states: Sequence[OperatingState]) -> None:
        self._model = model
        tanks = {node: tank for node, tank in model.network.nodes.tanks.items() if tank.area > 0}
        self._nodes, self._rows = list(tanks), {operating: row for row, operating in enumerate(states)}
        self._water = np.array(
            [
                [tank.usable_volume(each.state.head[node] - tank.floor) for node, tank in tanks.items()]
                for each in states
            ]
        )
        self._outflow = np.array([-net_inflow(model.network, each.state.flow)[self._nodes] for each in states])
        self._line_up = np.unique([each.state.is_open for each in states], axis=0, return_inverse=True)[1].ravel()
        """States with the same number have the same links open."""

    def outcomes(
        self,
        risk: Risk,
        contingency_in: Callable[[OperatingState], Contingency],
        run: Callable[[OperatingState], Outcome],
    ) -> Iterator[Outcome]:
        """Further ones, each with a tank that empties or a supply that is lost as in none before it."""
        if not self._nodes:
            return
        model, states, rows = self._model, risk.possible, [self._rows[each] for each in risk.possible]
        water, outflow, line_up = self._water[rows], self._outflow[rows], self._line_up[rows]
        names = [model.network.nodes.ids[node] for node in self._nodes]
        seen = [outcome.assessment.evidence for outcome in risk.outcomes]
        emptied = {finding.subject for each in seen for finding in each.findings if finding.kind == "tank_empties"}
        unsupplied = {node for each in seen if each.supply_lost for node in each.supply_lost.nodes}
        added, open_ = np.zeros(len(names)), np.ones(water.shape, bool)
        # Which tank makes up for the event depends on the line-up, so it begins with some that differ.
        waiting = list(dict.fromkeys(states.index(each.operating) for each in (*risk.governing, *risk.outcomes)))[:3]
        for _ in range(int(np.clip(LINKS_SOLVED // len(model.network.links), FEWEST_STATES, MOST_STATES))):
            if not waiting:
                is_hastened = outflow + added > np.maximum(HASTENED * outflow, LEAST_OUTFLOW)
                lasts = water / np.maximum(outflow + added, LEAST_OUTFLOW)
                lasts[~(open_ & is_hastened) | np.isin(names, list(emptied))] = np.inf
                if lasts.min() > WORTH_A_LOOK:
                    return
                at, tank = divmod(int(lasts.argmin()), len(names))
                open_[line_up == line_up[at], tank] = False
                waiting.append(at)
            state, at = states[waiting[0]].state, waiting.pop(0)
            open_[at], scenario = False, contingency_in(states[at]).scenario
            if not scenario.events or (end := end_state(model, state, scenario)) is None:
                continue
            added = np.maximum(added, -end.inflow[self._nodes] - outflow[at])
            emptying = emptying_tanks(model, state, scenario, end)
            loss = loss_by_empty_tanks(model, state, scenario.events, emptying)
            tanks, nodes = {model.network.nodes.ids[each.node] for each in emptying}, set(loss.nodes if loss else ())
            if not (tanks <= emptied and nodes <= unsupplied):
                emptied, unsupplied = emptied | tanks, unsupplied | nodes
                yield run(states[at])
