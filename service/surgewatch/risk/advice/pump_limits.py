"""What pumps can do: their least flow and suction head, whether they have drives, and which work in parallel."""

import math
from collections import Counter
from collections.abc import Iterator

from surgewatch.network.model import Model
from surgewatch.network.zones import pressure_districts
from surgewatch.physics.duty import available_suction_head
from surgewatch.physics.pumps import RPM
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.contingencies import running_pumps
from surgewatch.risk.evidence import Guess

# A centrifugal pump may not run for long below this share of its rated flow.
LEAST_FLOW_SHARE = 0.25
# Of an ordinary impeller and of a very good one, in rpm, m^3/s and m: 8,500 and 13,000 in US gallons a minute and feet.
SUCTION_SPECIFIC_SPEEDS = (165.0, 250.0)
# A pump that is past a limit already counts as worse off from these on: a share of its flow, and metres.
LESS_FLOW, LESS_HEAD = 0.02, 0.1


def has_drive(trials: Trials, pump: str) -> bool:
    """A pump that runs off its rated speed has one, even if the model does not say so."""
    design = float(trials.model.design_state.speed[trials.model.network.links.index[pump]])
    off_rated = any(speed and abs(speed - 1) > 0.02 for speed in (trials.speed(pump), design))
    return trials.model.pumps[pump].variable_speed or off_rated


def least_flow(trials: Trials, pump: str) -> float:
    own = trials.model.pumps[pump]
    return LEAST_FLOW_SHARE * own.rated_flow if own.min_flow is None else own.min_flow


def banks(model: Model) -> dict[str, list[str]]:
    """The pumps of a station that work in parallel, and can stand in for each other.

    A bank bears its station's name, with that of its first pump if the station has several.
    """
    links = model.network.links
    zone = pressure_districts(model.network)
    found: dict[tuple[str, int], list[str]] = {}
    for name, pump in model.pumps.items():
        found.setdefault((pump.station, int(zone[links.end[links.index[name]]])), []).append(name)
    count = Counter(station for station, _ in found)
    return {
        (f"{station} ({pumps[0]})" if count[station] > 1 else station): pumps for (station, _), pumps in found.items()
    }


def suction_margin(trials: Trials, pump: str, *, at_best: bool = False) -> float:
    """The NPSH available at the suction node, less what the pump needs, or `at_best` the least that it could need.

    The need goes with the square of the speed, and beyond the rated point with the square of the flow.
    """
    model, own, fluid = trials.model, trials.model.pumps[pump], trials.model.fluid
    suction = model.network.links.start[model.network.links.index[pump]]
    level = float(trials.state.head[suction] - model.network.nodes.elevation[suction])
    available = available_suction_head(fluid.density, fluid.vapour_pressure, level, 0.0, fluid.atmospheric_pressure)
    if (rated := own.npsh_required) is None:
        is_guess = any(guess.parameter == "speed" and pump in guess.elements for guess in model.assumptions)
        speed = own.rated_speed / RPM / (2 if at_best and is_guess else 1)
        rated = (speed * own.rated_flow**0.5 / SUCTION_SPECIFIC_SPEEDS[at_best]) ** (4 / 3)
    return float(available - rated * max(trials.speed(pump), trials.flow([pump]) / own.rated_flow) ** 2)


def _lacks_head(before: Trials, after: Trials, pump: str, *, at_best: bool) -> float:
    """By how many metres. Zero unless the change has made it so, or made it worse."""
    margin = suction_margin(after, pump, at_best=at_best)
    earlier = suction_margin(before, pump, at_best=at_best) if before.speed(pump) else math.inf
    return -margin if margin < min(earlier - LESS_HEAD, 0.0) else 0.0


def strained_pumps(before: Trials, after: Trials) -> Iterator[str]:
    """A clause for each pump that a change takes past a limit, or further past it."""
    for pump in running_pumps(after.model, after.state):
        flow, least = after.flow([pump]), least_flow(after, pump)
        if flow < least and (not before.speed(pump) or flow < (1 - LESS_FLOW) * before.flow([pump])):
            shown = after.display.flow
            yield f"pump {pump} would run at {shown(flow)}, below its least flow of {shown(least)}"
        if lack := _lacks_head(before, after, pump, at_best=True):
            amount = "at least " if after.model.pumps[pump].npsh_required is None else ""
            yield f"pump {pump} would lack {amount}{after.display.height(lack)} of suction head"


def suction_guesses(before: Trials, after: Trials) -> Iterator[Guess]:
    """For the pumps that would lack suction head if their impellers are ordinary ones."""
    for pump in running_pumps(after.model, after.state):
        if after.model.pumps[pump].npsh_required is None and _lacks_head(before, after, pump, at_best=False):
            yield Guess(pump, "npsh_required", "It is not stated; an ordinary impeller would cavitate at that duty.")
