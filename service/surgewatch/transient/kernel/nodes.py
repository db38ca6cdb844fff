"""The nodes' part of a time step. Heads are departures from the steady state.

Plain junctions, where only pipes and a demand meet, come first and have a closed form. Then come the nodes that
branches couple, and last those of fixed head.
"""

from typing import NamedTuple

from surgewatch.core.arrays import Floats
from surgewatch.transient.kernel.compiled import kernel
from surgewatch.transient.kernel.lanes import Place, larger, root, smaller


class Nodes(NamedTuple):
    head: Floats
    inflow: Floats
    """What would arrive in this step at the steady head. Each metre of head takes `admittance` from it."""
    admittance: Floats
    storage: Floats
    """The part of the admittance that is storage at the node."""
    steady_outflow: Floats
    """Into the demand and the branches."""
    vapour: Floats
    cavity: Floats
    """Volume over the time step."""
    head_max: Floats
    head_min: Floats
    impedance: Floats
    """From here on of plain junctions only."""
    orifice: Floats
    """The demand's flow at one metre of pressure, times the impedance."""
    pressure: Floats


@kernel
def solve_junction(nodes: Nodes, at: Place) -> None:
    without_demand, orifice = nodes.inflow[at] * nodes.impedance[at], nodes.orifice[at]
    pressure = larger(nodes.pressure[at] + without_demand, 0.0)
    head = without_demand - orifice * (root(orifice * orifice + 4 * pressure) - orifice) * 0.5
    lift = larger(nodes.vapour[at] - head, 0.0)
    nodes.head[at] = head + lift
    nodes.cavity[at] = lift * nodes.admittance[at]


@kernel
def finish_node(nodes: Nodes, at: Place) -> None:
    """Keep the extremes, and begin the next step's balance."""
    head = nodes.head[at]
    nodes.head_max[at] = larger(nodes.head_max[at], head)
    nodes.head_min[at] = smaller(nodes.head_min[at], head)
    nodes.inflow[at] = nodes.steady_outflow[at] + nodes.storage[at] * head - nodes.cavity[at]
