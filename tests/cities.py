"""A network that is large enough for the screening's shortcuts."""

from functools import cache

from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from systems import build, no_slam

SIDE = 21


def town(side, hill=0.0, bore=200):
    """The junctions and the pipes of a grid of streets."""
    corners = [(x, y) for x in range(side) for y in range(side)]
    nodes = "|".join(f"T{x}_{y} {hill if (x, y) == (8, 3) else 0} 0.02" for x, y in corners)
    streets = "|".join(
        f"S{x}_{y}_{way} T{x}_{y} T{x + way}_{y + 1 - way} {40 + (7 * x + 3 * y) % 30} {bore} 130"
        for x, y in corners
        for way in (0, 1)
        if max(x + way, y + 1 - way) < side
    )
    return nodes, streets


def town_with_a_trunk(settings="", closing_time=0.1):
    """Valve V draws through a narrow spur from a trunk main, 3 km from a town. The trunk ends 27 km further on."""
    nodes, streets = town(10, bore=100)
    trunk = "|".join(f"KP{n} {f'K{n}' if n else 'T9_9'} K{n + 1} 1000 600 130" for n in range(30))
    network = f"""[JUNCTIONS]|{nodes}|{"|".join(f"K{n + 1} 0 0" for n in range(30))}|A 0 0|SIDE 0 0
        [RESERVOIRS]|R 100|OUT 0|[VALVES]|V A OUT 150 TCV 5450
        [PIPES]|{streets}|{trunk}|FEED R T0_0 2000 300 130|SPUR K3 A 40 150 130|BRANCH K1 SIDE 1500 100 130"""
    stated = f'[nodes.R]\nelevation = "0 m"\n[valves.V]\nkind = "linear"\nclosing_time = "{closing_time} s"\n'
    return build(network, f'{stated}{settings}\n[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "40 bar"')


@cache
def city(hill=0.0):
    """Pump PA's rising main feeds a town of 840 pipes through a throttle. PB lifts from the town's far corner."""
    nodes, streets = town(SIDE, hill)
    main = "|".join(f"M{n} A{n} A{n + 1} 40 250 130" for n in range(30))
    network = f"""[JUNCTIONS]|{nodes}|{"|".join(f"A{n} 0 0" for n in range(30))}|B 0 0|GATE 0 0
        [RESERVOIRS]|WELL 0|A30 80|TOWER 40|TOP 70|[CURVES]|CA 20 80|CB 2 30
        [PIPES]|{streets}|{main}|FEED GATE T10_10 5 300 130|RISER B TOP 300 100 130
        [PUMPS]|PA WELL A0 HEAD CA|PB T{SIDE - 1}_{SIDE - 1} B HEAD CB
        [VALVES]|THROTTLE A15 T0_0 50 TCV 2e5|OUTLET TOWER GATE 300 TCV 1"""
    settings = f"""[pumps."*"]\ninertia = "0.02 kg m^2"\nspeed = "2900 rpm"\n{no_slam("PA", "PB")}
        [valves.THROTTLE]\noperable = false\n[valves.OUTLET]\noperable = false
        [pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "25 bar"
        {"".join(f'[nodes.{name}]{chr(10)}elevation = "0 m"{chr(10)}' for name in ("A30", "TOWER", "TOP"))}"""
    return build(network, settings)


def state_with(model, **conditions):
    with Hydraulics(model) as hydraulics:
        return hydraulics.solve(Conditions(**conditions))
