"""What a pump can bear: its least flow and its suction head, and whether its speed can be set at all."""

from collections.abc import Iterator

from surgewatch.physics.duty import available_suction_head
from surgewatch.physics.pumps import RPM
from surgewatch.risk.advice.trials import Trials
from surgewatch.risk.contingencies import running_pumps

# A centrifugal pump may not run for long below this share of its rated flow.
LEAST_FLOW_SHARE = 0.25
# Of an ordinary impeller, in rpm, m^3/s and m. It is 8,500 in rpm, US gallons a minute and feet.
SUCTION_SPECIFIC_SPEED = 165.0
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


def suction_margin(trials: Trials, pump: str) -> float:
    """The NPSH available at the suction node, less what the pump needs.

    The need goes with the square of the speed, and beyond the rated point with the square of the flow.
    """
    model, own, fluid = trials.model, trials.model.pumps[pump], trials.model.fluid
    suction = model.network.links.start[model.network.links.index[pump]]
    level = float(trials.state.head[suction] - model.network.nodes.elevation[suction])
    available = available_suction_head(fluid.density, fluid.vapour_pressure, level, 0.0, fluid.atmospheric_pressure)
    rated: float = own.npsh_required or (own.rated_speed / RPM * own.rated_flow**0.5 / SUCTION_SPECIFIC_SPEED) ** (
        4 / 3
    )
    return available - rated * max(trials.speed(pump), trials.flow([pump]) / own.rated_flow) ** 2


def strained_pumps(before: Trials, after: Trials) -> Iterator[str]:
    """A clause for each pump that a change takes past a limit, or further past it."""
    for pump in running_pumps(after.model, after.state):
        flow, least, is_new = after.flow([pump]), least_flow(after, pump), not before.speed(pump)
        if flow < least and (is_new or flow < (1 - LESS_FLOW) * before.flow([pump])):
            shown = after.display.flow
            yield f"pump {pump} would run at {shown(flow)}, below its least flow of {shown(least)}"
        margin, stated = suction_margin(after, pump), after.model.pumps[pump].npsh_required is not None
        # An estimate can tell that a pump is worse off than it was, but not that it may never run.
        if margin < 0 and (stated if is_new else margin < suction_margin(before, pump) - LESS_HEAD):
            guess = "" if stated else ", by an estimate of its npsh_required"
            yield f"pump {pump} would lack {after.display.height(-margin)} of suction head{guess}"
