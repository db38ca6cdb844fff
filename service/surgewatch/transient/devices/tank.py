"""The network's tanks.

A tank's steady filling or draining belongs to the slow life of the network and not to the surge. So its level stands
while the inflow stays between the steady one and none, and follows only what goes beyond:

    area dz/dt = Q - (Q limited to between 0 and Q_steady)
"""

from collections.abc import Iterator

from surgewatch.transient.devices.device import Device, Plant
from surgewatch.transient.kernel.compiled import Record, kernel, record_type
from surgewatch.transient.kernel.lanes import larger, smaller
from surgewatch.transient.result import Finding
from surgewatch.transient.setup.circuit import Branch, Circuit

RECORD = record_type(reals="level lowest highest steady_inflow emptied_at", indices="branch")


def install(circuit: Circuit) -> None:
    for node, tank in circuit.network.nodes.tanks.items():
        if tank.area <= 0:
            circuit.fixed.add(node)
            continue
        inflow, depth = circuit.net_inflow[node], circuit.head[node] - tank.floor
        branch = circuit.add_steady_branch(Branch(node, circuit.outside, inflow, inertia=circuit.time_step / tank.area))
        name, highest = circuit.network.nodes.ids[node], max(tank.max_level - depth, 0)
        circuit.add_device(DEVICE, name, branch=branch, lowest=min(-depth, 0), highest=highest, steady_inflow=inflow)


@kernel
def finish(tank: Record, plant: Plant, time: float) -> None:
    branch = plant.branches[tank.branch]
    slow = smaller(larger(branch.flow, smaller(tank.steady_inflow, 0.0)), larger(tank.steady_inflow, 0.0))
    rise = branch.inertia * (branch.flow - slow)
    if tank.level + rise < tank.lowest < 0 and tank.emptied_at == 0:
        tank.emptied_at = time
    tank.level = smaller(larger(tank.level + rise, tank.lowest), tank.highest)
    branch.offset = tank.level + rise


def findings(circuit: Circuit, name: str, tank: Record, plant: Plant) -> Iterator[Finding]:
    if time := float(tank["emptied_at"]):
        yield Finding("tank_empties", "critical", name, f"Tank {name} runs dry after {time:.1f} s.", time)


DEVICE = Device(install=install, record=RECORD, finish=finish, rests=lambda *_: True, findings=findings)
