"""Positions of pumps and valves, and what the data leave open about them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from surgewatch.core.formatting import listed
from surgewatch.estimation.boundary_conditions import NO_FLOW
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState

Positions = Mapping[str, float]
"""By element: a pump's speed as a share of the rated one, or a valve's opening."""

FAILED_OPEN = math.inf
"""The position of a control valve that is wide open and ignores its setting."""
ALIKE = 0.02
SLOWEST_DUTY = 0.4
"""Of a drive, as a share of the rated speed."""


@dataclass(frozen=True, eq=False)
class Alternative:
    """Positions in one zone that the data allow besides the estimated ones."""

    zone: str
    number: int
    """Among those of its zone. As long as none of them is operated, each keeps its number."""
    positions: Positions
    """Those that differ from the estimate."""
    state: SteadyState
    description: str
    """A clause, such as "pump P1 runs"."""
    outvoted: bool
    """More speaks against it than for it, but it cannot be ruled out."""
    shown_by: tuple[str, ...] = ()
    """The tags that fit it and do not fit the estimate."""


@dataclass(frozen=True, eq=False)
class ZoneFindings:
    alternatives: tuple[Alternative, ...] = ()
    unexplained: tuple[str, ...] = ()
    """Sensors that fit none of the positions allowed, and that cannot be dismissed."""
    unsearched: tuple[str, ...] = ()
    """Pumps and valves whose unknown positions have more combinations than are tried."""


def alike(first: float | None, second: float | None, within: float = ALIKE) -> bool:
    """None stands for a position that is not given.

    >>> alike(0.8, 0.81), alike(0.0, 0.01), alike(FAILED_OPEN, FAILED_OPEN), alike(None, 1.0)
    (True, False, True, False)
    """
    if first is None or second is None:
        return first is second
    return (first > 0) == (second > 0) and math.isclose(first, second, abs_tol=within)


def positions_of(conditions: Conditions) -> dict[str, float]:
    return {**conditions.speeds, **conditions.openings, **dict.fromkeys(conditions.fixed_open, FAILED_OPEN)}


def with_positions(model: Model, conditions: Conditions, positions: Positions) -> Conditions:
    valves = {name: position for name, position in positions.items() if name not in model.pumps}
    failed = {name for name, position in valves.items() if position == FAILED_OPEN}
    return replace(
        conditions,
        speeds={**conditions.speeds, **{name: positions[name] for name in positions.keys() - valves.keys()}},
        openings={**conditions.openings, **{name: min(position, 1.0) for name, position in valves.items()}},
        fixed_open=conditions.fixed_open.difference(valves) | failed,
    )


def has_drive(model: Model, pump: str) -> bool:
    """As far as the model tells."""
    design = model.design_state.speed[model.network.links.index[pump]]
    return model.pumps[pump].variable_speed or design not in (0, 1)


def lifts_nothing(model: Model, state: SteadyState, pump: str) -> bool:
    """Although it turns."""
    link = model.network.links.index[pump]
    return bool(state.speed[link] > 0 and state.flow[link] < NO_FLOW * model.pumps[pump].rated_flow)


def crawls(model: Model, state: SteadyState, pump: str) -> bool:
    """It turns more slowly than any duty, and lifts nothing."""
    return lifts_nothing(model, state, pump) and bool(state.speed[model.network.links.index[pump]] < SLOWEST_DUTY)


def describe_positions(model: Model, positions: Positions) -> str:
    return listed([_describe(model, name, position) for name, position in positions.items()])


def _describe(model: Model, name: str, position: float) -> str:
    if name in model.pumps:
        is_plain = position == 1 and not has_drive(model, name)
        speed = "" if is_plain else f" at {position:.0%} speed"
        return f"pump {name} runs{speed}" if position else f"pump {name} is stopped"
    words = {0.0: "is shut", 1.0: "is open", FAILED_OPEN: "has failed open"}
    return f"valve {name} {words.get(position, f'is {position:.0%} open')}"
