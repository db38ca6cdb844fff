"""Seeded plants for the advice: each has a normal state, and a state in which something has gone wrong."""

import random
from dataclasses import dataclass, replace

import systems
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.vessel_air import with_air_kept
from surgewatch.risk.assessment import examine
from surgewatch.risk.contingencies import derive_contingencies


@dataclass(frozen=True)
class Plant:
    name: str
    network: str
    settings: str
    pipes: str
    """The keys of all pipes."""
    normal: Conditions
    wrong: Conditions
    causes: tuple[str, ...]
    closing_times: tuple = ()
    start_times: tuple = ()

    def model(self):
        model = systems.build(self.network, f'[pipes."*"]\n{self.pipes}\n{self.settings}')
        valves = {name: replace(model.valves[name], closing_time=time) for name, time in self.closing_times}
        pumps = {name: replace(model.pumps[name], start_time=time) for name, time in self.start_times}
        return replace(model, valves=model.valves | valves, pumps=model.pumps | pumps)


def draw_plant(seed):
    dice = random.Random(f"advice {seed}")
    plant = (_gravity_main if seed % 6 == 5 else _pumped_main)(dice)
    return _with_limits(plant, dice)


def _pumped_main(dice):
    count, starter = dice.choice((1, 2, 3, 3)), dice.choice(("direct", "soft", "drive", "drive"))
    has_vessel = dice.random() < 0.6 or (count == 1 and starter != "drive")
    has_valve, is_booster, has_branch = (dice.random() < share for share in (0.35, 0.25, 0.4))
    lift, length, bore = dice.uniform(50, 110), dice.uniform(1200, 3000), dice.choice((250, 300, 400))
    running = dice.randint(1, max(count - 1, 1))
    duty = 1000 * systems.area(bore) * dice.uniform(0.5, 1.0) / running
    pumps = [f"P{number + 1}" for number in range(count)]
    speed = round(dice.uniform(0.9, 0.95), 2) if starter == "drive" else 1.0
    speeds = {pump: speed * (number < running) for number, pump in enumerate(pumps)}
    source, end = (45 if is_booster else 4), "END" if has_valve else "TOP"
    network = [
        f"[JUNCTIONS]|OUT 0 0|MID {lift * dice.uniform(0, 0.25):.1f} 0",
        "IN 0 0" * is_booster + "|END 5 0" * has_valve + f"|FARM 3 {duty * 0.1:.1f}" * has_branch,
        f"[RESERVOIRS]|WELL {source}|[TANKS]|TOP {source + lift - 4:.1f} 4 0.5 9 22 0 * YES",
        f"[PIPES]|LOW OUT MID {length * 0.4:.0f} {bore} 130|HIGH MID {end} {length * 0.6:.0f} {bore} 130",
        f"FEED WELL IN 400 {bore + 100} 130" * is_booster + "|SPUR MID FARM 400 150 130" * has_branch,
        f"[VALVES]|V END TOP {bore} TCV 3" * has_valve,
        f"[CURVES]|DUTY {duty:.1f} {(lift + length / 400) / speed**2:.1f}|[PUMPS]",
        *(f"{pump} {'IN' if is_booster else 'WELL'} OUT HEAD DUTY SPEED {speed}" for pump in pumps),
        "[STATUS]|" + "|".join(f"{pump} Closed" for pump in pumps[running:]),
    ]
    ramps = f'start_time = "{dice.choice((10, 20))} s"\nstop_time = "{dice.choice((15, 30))} s"\n'
    inertia = duty * lift / 5000 * dice.choice((0.5, 1, 3))
    settings = [
        '[nodes.WELL]\nelevation = "-1 m"\n[nodes.TOP]\nelevation = "5 m"',
        '[pumps."*"]\nspeed = "1480 rpm"\nefficiency = 0.8\ncharacteristic = "radial"\nstation = "Works"',
        f'inertia = "{inertia:.2f} kg m^2"' * (dice.random() < 0.8),
        {"direct": 'start_time = "2 s"', "soft": ramps, "drive": f"{ramps}variable_speed = true"}[starter],
        systems.no_slam(*pumps),
        f'[valves.V]\nkind = "globe"\nclosing_time = "{dice.choice((60, 120))} s"' * has_valve,
    ]
    air = {}
    if has_vessel:
        volume = float(f"{systems.area(bore) * length * dice.uniform(0.015, 0.04):.2g}")
        air = {"AV": float(f"{volume * dice.uniform(0.2, 0.45):.2g}")}
        settings.append(f'[air_vessels.AV]\nnode = "OUT"\nvolume = "{volume} m^3"\nair_volume = "{air["AV"]} m^3"')
        settings.append(f'connection_diameter = "{bore * 0.6:.0f} mm"\noutflow_loss = 2\ninflow_loss = 30')
    normal = Conditions(speeds=speeds, air_volumes=air, levels={"TOP": 4.0}, openings={"V": 1.0} if has_valve else {})
    possible = ["air lost"] * 2 * has_vessel + ["air in excess"] * has_vessel
    possible += ["pump started"] * 2 * (count > running) + ["speed raised"] * 2 * (starter == "drive")
    causes = dict.fromkeys(dice.sample(possible, min(dice.choice((0, 1, 1, 1, 2, 2)), len(possible))))
    wrong = normal
    if "air lost" in causes:
        causes.pop("air in excess", None)
        wrong = replace(wrong, air_volumes={"AV": air["AV"] * dice.uniform(0.05, 0.5)})
    elif "air in excess" in causes:
        wrong = replace(wrong, air_volumes={"AV": volume * dice.uniform(0.8, 0.95)})
    if "pump started" in causes:
        wrong = wrong.with_speeds({pumps[running]: speed})
    if "speed raised" in causes:
        wrong = wrong.with_speeds({pump: 1.0 for pump, runs in wrong.speeds.items() if runs})
    features = {"vessel": has_vessel, "valve": has_valve, "booster": is_booster, "branch": has_branch}
    name = ", ".join([f"{running} of {count} {starter} pumps", *filter(features.get, features)])
    pipes = f'wave_speed = "{dice.choice((450, 1000, 1200))} m/s"'
    return Plant(name, "|".join(network), "\n".join(settings), pipes, normal, wrong, tuple(causes))


def _gravity_main(dice):
    kind, opening = dice.choice(("linear", "globe", "butterfly", "gate")), dice.choice((0.1, 0.2, 0.4))
    network = f"""[JUNCTIONS]|MID 10 0|END 0 0|[RESERVOIRS]|HILL {dice.uniform(62, 80):.0f}|SUMP 55
        [PIPES]|HIGH HILL MID 900 300 130|LOW MID END {dice.uniform(600, 2000):.0f} 300 130
        [VALVES]|V END SUMP 300 TCV 5"""
    settings = '[nodes.HILL]\nelevation = "10 m"\n[nodes.SUMP]\nelevation = "0 m"\n'
    settings += f'[valves.V]\nkind = "{kind}"\nclosing_time = "{dice.choice((5, 15, 40))} s"\n'
    causes = ("valve opened",) * (dice.random() < 0.6)
    normal = Conditions(openings={"V": opening if causes else 1.0})
    wrong = Conditions(openings={"V": 1.0})
    return Plant(f"gravity main, {kind} valve", network, settings, 'wave_speed = "1100 m/s"', normal, wrong, causes)


def state_of(model, conditions, air_as_in=None):
    """`air_as_in` is a state whose air has kept its mass."""
    with Hydraulics(model) as hydraulics:
        state = hydraulics.solve(conditions)
    return with_air_kept(model, air_as_in, state) if air_as_in else state


def _with_limits(plant, dice):
    """A little outside the normal's surges, or a little inside them where nothing is to go wrong."""
    model = replace(plant, pipes=f'{plant.pipes}\nmax_pressure = "60 bar"\nmin_pressure = "0 bar"').model()
    state = state_of(model, plant.normal)
    risks = [found for found in derive_contingencies(model, state) if found.kind != "start"]
    verdicts = [examine(model, state, found, try_guesses=False).verdict for found in risks]
    steady = (state.head - model.network.nodes.elevation)[model.network.nodes.kind == 0] * model.fluid.specific_weight
    room = dice.uniform(1.0, 2.0) if plant.causes else dice.uniform(0.7, 1.2)
    peak, trough = max(found.upper.pressure for found in verdicts), min(found.lower.pressure for found in verdicts)
    upper = steady.max() + max(room * (peak - steady.max()), 1e5) * dice.choice((1, 1, 2))
    lower = max(steady.min() - max(room * (steady.min() - trough), 1e5), 0.0) if dice.random() < 0.6 else 0.0
    return replace(plant, pipes=f'{plant.pipes}\nmax_pressure = "{upper:.0f} Pa"\nmin_pressure = "{lower:.0f} Pa"')
