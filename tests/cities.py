"""A network that is large enough for the screening's shortcuts."""

from functools import cache

from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from systems import build, no_slam

SIDE = 21


@cache
def city(hill=0.0):
    """Pump PA's rising main feeds a town of 840 pipes through a throttle. PB lifts from the town's far corner."""
    corners = [(x, y) for x in range(SIDE) for y in range(SIDE)]
    nodes = "|".join(f"T{x}_{y} {hill if (x, y) == (8, 3) else 0} 0.02" for x, y in corners)
    streets = "|".join(
        f"S{x}_{y}_{way} T{x}_{y} T{x + way}_{y + 1 - way} {40 + (7 * x + 3 * y) % 30} 200 130"
        for x, y in corners
        for way in (0, 1)
        if max(x + way, y + 1 - way) < SIDE
    )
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
