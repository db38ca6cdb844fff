"""A steady state in which the plant may be, and how much of the time it is."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surgewatch.core.formatting import listed
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.contingencies import running_pumps

Source = Literal["inp", "history", "variation"]

# States are one and the same when heads, flows and air round alike at these steps.
SAME_HEAD, SAME_FLOW, SAME_AIR = 0.02, 2e-5, 1e-3
# All the states of a study together have no more links than this, which bounds time and memory in a city.
MOST_LINK_STATES = 300_000


@dataclass(frozen=True, eq=False)
class OperatingState:
    description: str
    """Such as "hour 3 of the .inp, with PU1 running"."""
    state: SteadyState
    """A vessel's measured air is part of it, so one model serves for all states."""
    share: float = 0.0
    """Of the time. It is zero for a state that is possible but has not been seen."""
    source: Source = "inp"

    @property
    def ordinary(self) -> bool:
        """The .inp or the history has it, as opposed to a variation that the study made up."""
        return self.source != "variation"


@dataclass(frozen=True)
class Candidates:
    states: tuple[OperatingState, ...]
    basis: tuple[str, ...] = ()
    """Sentences on where they come from."""
    left_out: tuple[str, ...] = ()
    """Sentences on what is not among them."""


def share_of_time(states: Iterable[OperatingState]) -> float:
    return min(math.fsum(operating.share for operating in set(states)), 1.0)


def most_states(model: Model, least: int, most: int) -> int:
    return int(np.clip(MOST_LINK_STATES // len(model.network.links), least, most))


def with_pumps(model: Model, state: SteadyState, when: str) -> str:
    """The description of a state, from that of its time."""
    running = running_pumps(model, state)
    if not model.pumps:
        return when
    if len(running) > 4:
        return f"{when}, with {len(running)} of {len(model.pumps)} pumps running"
    return f"{when}, with {listed(running) or 'no pump'} running"


def distinct(states: Iterable[OperatingState]) -> tuple[OperatingState, ...]:
    """The first of each set that are the same, with the time of them all."""
    found: dict[object, OperatingState] = {}
    for operating in states:
        state = operating.state
        rounded = np.concatenate(
            [state.head / SAME_HEAD, state.flow / SAME_FLOW, state.speed * 1e3, state.opening * 1e3]
        )
        air = tuple((name, round(volume / SAME_AIR)) for name, volume in sorted(state.air_volume.items()))
        key = np.rint(rounded).astype(np.int64).tobytes(), air
        found[key] = replace(found[key], share=found[key].share + operating.share) if key in found else operating
    return tuple(found.values())
