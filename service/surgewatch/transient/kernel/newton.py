"""Newton's method for the nodes and branches of each cluster: stations, devices and rigid columns.

Each iteration replaces every law by a straight line and solves for the heads, so continuity always holds exactly.
Flows that cross a bound are held on it, and nodes that fall below vapour pressure are held there, until the heads
release them. Heads that come from a straight line far from its law can release what should stay held, again and again.
So a cluster that has not settled in a few iterations releases only once all its other laws hold.
"""

import math

from surgewatch.core.arrays import Bools, Floats
from surgewatch.transient.devices.registry import Devices, device_law
from surgewatch.transient.kernel.branches import NO_ENTRY, NO_LAW
from surgewatch.transient.kernel.compiled import Record, kernel
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.kernel.nodes import Nodes
from surgewatch.transient.setup.clusters import Clusters

HEAD_TOLERANCE = 1e-4
# Parallel pumps on a curve that rises with the flow have no one right share, and drift. The next steps carry that on.
LAST_HEAD_TOLERANCE = 5e-3
FLOW_TOLERANCE = 1e-9
# Across a check valve without loss, the rounding of the heads alone would reverse a flow of nothing and shut it.
ROUNDING_HEAD = 1e-11
ROUNDING = 1e-15
MOST_ITERATIONS = 300
# Later iterations take shorter steps, which ends the cycles that kinks in the laws can cause.
BOLD_ITERATIONS = 12
# From here on releases wait until nothing else moves, and later all bounds change one at a time.
EAGER_ITERATIONS, JOINT_ITERATIONS = 8, 60
MOST_HALVINGS = 60
LEAST_SLOPE = 1e-5
# The conductance that ties a node with a cavity to vapour pressure.
CAVITY_CONDUCTANCE = 1e7
# Why a cluster is unsettled: a law does not hold or a bound has changed, or else a release is waiting its turn.
SETTLED, WAITING, MOVING = 0, 1, 2


@kernel
def solve_clusters(clusters: Clusters, awake: Bools, nodes: Nodes, devices: Devices, time: float) -> None:
    first = 0
    for last in range(len(awake) + 1):
        if last == len(awake) or not awake[last]:
            _solve_in_a_row(clusters, first, last, nodes, devices, time)
            first = last + 1


@kernel
def _solve_in_a_row(clusters: Clusters, first: int, count: int, nodes: Nodes, devices: Devices, time: float) -> None:
    """From `first` up to `count`. One iteration for all together settles nearly all; the rest go on one by one."""
    last, iteration, may_release = count, 0, True
    while first < count:
        begin, end = clusters.bounds[first], clusters.bounds[last]
        _clear(clusters, nodes, begin, end)
        for index in range(begin.branch, end.branch):
            _linearise(clusters, clusters.branches[index], nodes.head, devices, iteration)
        _eliminate(clusters, begin, end)
        _find_heads(clusters, nodes, begin, end, may_release, iteration)
        share = 1.0 if iteration < JOINT_ITERATIONS else _share_to_first_bound(clusters, nodes.head, begin, end)
        tolerance = HEAD_TOLERANCE if iteration < JOINT_ITERATIONS else LAST_HEAD_TOLERANCE
        for index in range(begin.branch, end.branch):
            branch = clusters.branches[index]
            drop = nodes.head[branch.start] - nodes.head[branch.end]
            if not branch.held:
                if not _find_flow(branch, drop, devices, share, tolerance):
                    clusters.unsettled[branch.cluster] = MOVING
            elif _is_driven(branch, drop):
                branch.held = not _releases(clusters, branch.cluster, may_release, iteration)
            elif _turns(branch, drop) and _releases(clusters, branch.cluster, may_release, iteration):
                branch.least, branch.most, branch.held = -branch.most, -branch.least, False

        if iteration == MOST_ITERATIONS and clusters.unsettled[first]:
            _give_up(clusters, first, time)
        while first < count and not clusters.unsettled[first]:
            first, iteration = first + 1, 0
        if first < count:
            may_release = iteration < EAGER_ITERATIONS or clusters.unsettled[first] == WAITING
            clusters.unsettled[first] = SETTLED
            last, iteration = first + 1, iteration + 1


@kernel
def _releases(clusters: Clusters, cluster: int, may_release: bool, iteration: int) -> bool:
    """Whether a flow that is driven off its bound, or a cavity that is due, has its turn now."""
    has_turn = may_release and (iteration < JOINT_ITERATIONS or clusters.unsettled[cluster] != MOVING)
    clusters.unsettled[cluster] = MOVING if has_turn else max(clusters.unsettled[cluster], WAITING)
    return bool(has_turn)


@kernel
def _give_up(clusters: Clusters, cluster: int, time: float) -> None:
    if clusters.failures[cluster, 0] == 0:
        clusters.failures[cluster, 1] = time
    clusters.failures[cluster, 0] += 1
    clusters.unsettled[cluster] = SETTLED


@kernel
def _clear(clusters: Clusters, nodes: Nodes, begin: Record, end: Record) -> None:
    for node in range(begin.node, end.node):
        row = clusters.rows[node]
        row.conductance, row.inflow = nodes.admittance[node], nodes.inflow[node]
        if nodes.cavity[node] > 0:
            row.conductance += CAVITY_CONDUCTANCE
            row.inflow += CAVITY_CONDUCTANCE * nodes.vapour[node] + nodes.cavity[node]
    for entry in range(begin.entry, end.entry):
        clusters.entries[entry].conductance = 0.0


@kernel
def _law(branch: Record, devices: Devices) -> tuple[float, float]:
    friction = branch.resistance * abs(branch.flow)
    loss = friction * branch.flow + branch.inertia * (branch.flow - branch.previous_flow) + branch.offset
    slope = 2 * friction + branch.inertia
    if branch.law != NO_LAW:
        own_loss, own_slope = device_law(devices, branch)
        return loss + own_loss, slope + own_slope
    return loss, slope


@kernel
def _linearise(clusters: Clusters, branch: Record, head: Floats, devices: Devices, iteration: int) -> None:
    if iteration == 0:
        branch.previous_flow = branch.flow
        branch.flow = smaller(larger(branch.flow, branch.least), branch.most)
        branch.held = branch.flow == branch.least or branch.flow == branch.most
    drop = head[branch.start] - head[branch.end]
    searches = iteration >= EAGER_ITERATIONS and branch.law != NO_LAW and not branch.held
    branch.loss, slope = _loss_and_slope(branch, devices, drop, searches)
    branch.conductance = 0.0
    if not branch.held:
        if iteration > 0 or branch.flow == 0:
            slope = _chord(branch, slope, drop) * (1 + iteration // BOLD_ITERATIONS % 4)
        branch.conductance = 1 / larger(slope, LEAST_SLOPE)

    start, end = clusters.rows[branch.start], clusters.rows[branch.end]
    at_steady_heads = branch.flow - branch.conductance * branch.loss
    start.inflow -= at_steady_heads
    end.inflow += at_steady_heads
    if branch.entry == NO_ENTRY:
        start.conductance += branch.conductance
        end.conductance += branch.conductance
    else:
        clusters.entries[branch.entry].conductance += branch.conductance


@kernel
def _loss_and_slope(branch: Record, devices: Devices, drop: float, searches: bool) -> tuple[float, float]:
    """A search steepens the slope until it no longer skips a steep piece of the law, on the way to the present drop."""
    flow, loss, slope, change = branch.flow, 0.0, 0.0, 0.0
    for trial in range(MOST_HALVINGS):
        trial_loss, trial_slope = _law(branch, devices)
        if trial == 0:
            loss, slope = trial_loss, trial_slope
            if not searches or abs(drop - loss) < HEAD_TOLERANCE:
                break
            change = (
                smaller(larger(flow + (drop - loss) / larger(slope, LEAST_SLOPE), branch.least), branch.most) - flow
            )
        elif (trial_loss - drop) * math.copysign(1.0, change) > HEAD_TOLERANCE:
            change /= 2
            slope = (drop - loss) / (1.5 * change)
        else:
            break
        branch.flow = flow + change
    branch.flow = flow
    return loss, slope


@kernel
def _chord(branch: Record, slope: float, drop: float) -> float:
    """The slope towards the flow that the present heads would drive. An orifice's tangent is level at no flow."""
    friction: float = branch.resistance * abs(branch.flow)
    driven = branch.resistance * abs(friction * branch.flow + drop - branch.loss)
    return slope - friction + math.sqrt(driven)


@kernel
def _eliminate(clusters: Clusters, begin: Record, end: Record) -> None:
    """Gaussian elimination as star-mesh transforms: only sums of positive terms, so nothing cancels."""
    entries = clusters.entries
    for node in range(begin.node, end.node):
        row, following = clusters.rows[node], clusters.rows[node + 1]
        total = row.conductance
        for entry in range(row.entry, following.entry):
            total += entries[entry].conductance
        inverse = 1 / total
        for index in range(row.fill, following.fill):
            fill = clusters.fills[index]
            entries[fill.target].conductance += (
                entries[fill.first].conductance * entries[fill.second].conductance * inverse
            )
        for entry in range(row.entry, following.entry):
            share = entries[entry].conductance * inverse
            later = clusters.rows[entries[entry].node]
            later.conductance += share * row.conductance
            later.inflow += share * row.inflow
            entries[entry].conductance = share
        row.inflow *= inverse


@kernel
def _find_heads(
    clusters: Clusters, nodes: Nodes, begin: Record, end: Record, may_release: bool, iteration: int
) -> None:
    for node in range(end.node - 1, begin.node - 1, -1):
        row = clusters.rows[node]
        head = row.inflow
        for index in range(row.entry, clusters.rows[node + 1].entry):
            entry = clusters.entries[index]
            head += entry.conductance * nodes.head[entry.node]
        nodes.head[node] = head
        shortfall = nodes.vapour[node] - head
        if nodes.cavity[node] > 0:
            cavity = nodes.cavity[node] + CAVITY_CONDUCTANCE * shortfall
            nodes.cavity[node] = larger(cavity, FLOW_TOLERANCE)
            # Between shut valves, the rounding of the head alone would close a cavity that nothing fills.
            if cavity < -CAVITY_CONDUCTANCE * ROUNDING * abs(head):
                nodes.cavity[node] = 0.0
                clusters.unsettled[row.cluster] = MOVING
        elif shortfall > HEAD_TOLERANCE and _releases(clusters, row.cluster, may_release, iteration):
            nodes.cavity[node] = FLOW_TOLERANCE


@kernel
def _is_driven(branch: Record, drop: float) -> bool:
    """Whether the heads would move a held flow off its bound."""
    drive = drop - branch.loss
    return bool(
        (drive > HEAD_TOLERANCE and branch.flow < branch.most)
        or (drive < -HEAD_TOLERANCE and branch.flow > branch.least)
    )


@kernel
def _turns(branch: Record, drop: float) -> bool:
    """Whether the heads press a flow against its bound by more than its dead band."""
    return bool(0 < branch.dead_band < abs(drop - branch.loss) - HEAD_TOLERANCE and branch.least < branch.most)


@kernel
def _share_to_first_bound(clusters: Clusters, head: Floats, begin: Record, end: Record) -> float:
    """How far all flows may follow their straight lines, so that only one of them crosses a bound."""
    share = 1.0
    for index in range(begin.branch, end.branch):
        branch = clusters.branches[index]
        change = branch.conductance * (head[branch.start] - head[branch.end] - branch.loss)
        room = branch.most - branch.flow if change > 0 else branch.flow - branch.least
        room += 2 * branch.conductance * ROUNDING_HEAD
        if share * abs(change) > room:
            share = room / abs(change)
    return share


@kernel
def _find_flow(branch: Record, drop: float, devices: Devices, share: float, tolerance: float) -> bool:
    """Move the flow along its straight line, and tell whether the law holds there."""
    flow = branch.flow + share * branch.conductance * (drop - branch.loss)
    branch.flow = smaller(larger(flow, branch.least), branch.most)
    if abs(branch.flow - flow) > branch.conductance * ROUNDING_HEAD:
        branch.held = True
        return False
    error = abs(_law(branch, devices)[0] - drop)
    return bool(share == 1 and (error < tolerance or error * branch.conductance < FLOW_TOLERANCE))
