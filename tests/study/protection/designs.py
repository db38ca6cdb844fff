"""Small systems that need protection, and a plain run on a fine grid that judges a design without its search."""

import numpy as np

import systems
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.protection.costs import KINDS, Costs
from surgewatch.study.protection.design import design_protection
from surgewatch.study.survey import survey
from surgewatch.transient.setup.timing import event_end

PUMP = 'speed = "1500 rpm"\nefficiency = 0.8\ncharacteristic = "radial"\ninertia = "0.05 kg m^2"\n'
SWING = '[check_valves.NRV]\nlink = "PU1"\nkind = "swing"\n'
FLYWHEEL = '[flywheels.F]\npump = "PU1"\ninertia = "{} kg m^2"\n'


def pipes(limit="16 bar"):
    return f'[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "{limit}"\n'


def only(*kinds, **settings):
    """A cost model that offers nothing else."""
    return Costs(**{kind: {"offered": kind in kinds} for kind in KINDS} | settings)


def design(model, costs=None, states=None, **options):
    states = states or [model.design_state]
    operating = [OperatingState(f"state {number}", state, 1 / len(states)) for number, state in enumerate(states)]
    return design_protection(model, survey(model, operating), costs or Costs(), **options)


def kinds(protection):
    return sorted(measure.kind for measure in protection.design.measures)


def lift_files(
    settings="", *, lift=40.0, summit=0.0, suction=0.0, flow=50.0, slam="", limit="16 bar", pump="", first=500
):
    """A pump lifts through 1 km of DN 300, by way of the junction TOP. Joukowsky's head is 72 m at 50 l/s."""
    network = f"""[JUNCTIONS]|N1 0 0|TOP {summit} 0|[RESERVOIRS]|R1 {suction}|R2 {lift}
        [PIPES]|P1 N1 TOP {first} 300 140|P2 TOP R2 {1000 - first} 300 140|[PUMPS]|PU1 R1 N1 HEAD C
        [CURVES]|C {flow} {lift - suction + 1.6}"""
    machine = f"[pumps.PU1]\n{PUMP}{pump}\n{slam or systems.no_slam('PU1')}"
    return network, f'{pipes(limit)}[nodes.R2]\nelevation = "0 m"\n{machine}\n{settings}'


def lift(settings="", **sizes):
    return systems.build(*lift_files(settings, **sizes))


def outfall(settings="", *, closing="1 s", limit="15 bar"):
    """100 m of head, and 1 m/s in 1 km without friction. Joukowsky's head is 102 m."""
    valve = f'closing_time = "{closing}"\n' if closing else "operable = false\n"
    return systems.gravity_main(f"{valve}{pipes(limit)}{settings}", head=100.0, length=1000.0)


def plain_run(model, name, state=None, seconds=60.0):
    state = state or model.design_state
    events = next(its for its in derive_contingencies(model, state) if its.name == name).scenario.events
    return systems.run(model, *events, duration=max(map(event_end, events)) + seconds, time_step=0.0025, state=state)


def keeps_the_limits(model, result):
    envelope = result.pipes
    inside, weight = ~envelope.open_water, model.fluid.specific_weight
    highest, lowest = ((head - envelope.elevation) * weight for head in (envelope.head_max, envelope.head_min))
    suction = 5_000.0 * bool(model.devices.air_valves)
    within = (highest <= model.pipes.max_pressure[envelope.link]) & (
        lowest >= model.pipes.min_pressure[envelope.link] - suction
    )
    return bool(np.all(within[inside])) and not systems.kinds(result) & {"vessel_drains", "tank_empties"}
