"""What backing off does to the flow now, and to tanks and supply in the coming hours."""

from collections.abc import Sequence

import numpy as np

from surgewatch.errors import SurgewatchError
from surgewatch.network.state import SteadyState
from surgewatch.risk.advice.change import Change
from surgewatch.risk.advice.trials import Trials

HOURS_AHEAD = 24
NEARLY_EMPTY = 0.05


def cost_sentence(before: Trials, change: Change, carriers: Sequence[str]) -> str:
    """`carriers` are the pumps or valves whose flow counts."""
    after = before.changed(change)
    flows = [before.display.flow(plant.flow(carriers)) for plant in (before, after)]
    if flows[0] == flows[1]:
        return ""
    if after.flow(carriers) > before.flow(carriers):
        return f"The flow rises from {flows[0]} to {flows[1]}."
    falls = f"The flow falls from {flows[0]} to {flows[1]}"
    if not before.model.network.nodes.tanks and not before.state.demand.any():
        return f"{falls}."
    try:
        usual, reduced = (
            plant.hydraulics.run(plant.state.conditions, HOURS_AHEAD * 3600.0, demands=plant.demands, hold=held)
            for plant, held in ((before, []), (after, [*change.speeds, *change.openings]))
        )
    except SurgewatchError:
        return f"{falls}; the hours ahead could not be computed."
    return falls + _shortage(before, usual, reduced)


def _shortage(trials: Trials, usual: Sequence[SteadyState], reduced: Sequence[SteadyState]) -> str:
    nodes = trials.model.network.nodes
    for hour, (normal, low) in enumerate(zip(usual, reduced, strict=True)):
        for node, tank in nodes.tanks.items():
            empty = tank.floor + tank.min_level + NEARLY_EMPTY
            if low.head[node] <= empty < normal.head[node]:
                return f", and tank {nodes.ids[node]} would be empty within {max(hour, 1)} h."
        unserved = (normal.demand > 0) & (normal.head > nodes.elevation) & (low.cut_off | (low.head < nodes.elevation))
        if unserved.any():
            return f", and supply at {nodes.ids[int(np.argmax(unserved))]} would fail within {max(hour, 1)} h."
    lowest = [np.min([state.head for state in states], axis=0) for states in (usual, reduced)]
    if not nodes.tanks:
        return f"; supply holds for {HOURS_AHEAD} h."
    node = max(nodes.tanks, key=lambda tank: lowest[0][tank] - lowest[1][tank])
    otherwise, level = (trials.display.height(heads[node] - nodes.tanks[node].floor) for heads in lowest)
    if level == otherwise:
        return f"; supply holds for {HOURS_AHEAD} h."
    return f"; within {HOURS_AHEAD} h tank {nodes.ids[node]} falls to {level}, against {otherwise}."
