"""A report's simulations. Coarse grids and a fixed amount of work make it quick and repeatable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.calibration.transient.stored_events import UnreplayableError
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, Scenario
from surgewatch.network.state import SteadyState
from surgewatch.transient.result import Result
from surgewatch.transient.run import WORK_OF_SETTING_UP_A_LINK, work_of_a_step
from surgewatch.transient.setup.assembly import assemble
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.grid import travel_times
from surgewatch.transient.setup.timing import choose_time_step, choose_timing
from surgewatch.transient.simulation import simulate

Check = Callable[[float], None]

# In point updates, as `transient.run` counts them.
WORK_OF_A_REPORT = 6e9
_WANTED_WORK, _MOST_WORK, _WORK_OF_SETTING_UP = 8e6, 1e9, 4e6
_MOST_STEPS_A_PERIOD, _LEAST_STEPS_A_PERIOD = 600, 80
NO_WORK_LEFT = "the simulations that one report may run were used up"


@dataclass(frozen=True, eq=False)
class Case:
    model: Model
    state: SteadyState
    events: tuple[Event, ...]
    duration: float
    """Until the first peak and trough have passed."""
    period: float
    time_step: float

    @property
    def work(self) -> float:
        network = self.model.network
        branches = len(network.links) - int(network.links.is_pipe.sum())
        step = work_of_a_step(float(travel_times(self.model).sum()) / self.time_step, len(network.nodes), branches)
        return (
            self.duration / self.time_step * step + _WORK_OF_SETTING_UP + WORK_OF_SETTING_UP_A_LINK * len(network.links)
        )


def case_of(model: Model, state: SteadyState, events: tuple[Event, ...]) -> Case:
    usual = choose_time_step(model)
    circuit = Circuit(model, state, Scenario(events=events), usual)
    assemble(circuit, np.float32)  # The devices tell their own times as they are set up.
    timing = choose_timing(circuit)
    case = Case(model, state, events, timing.least, timing.period, max(usual, timing.period / _MOST_STEPS_A_PERIOD))
    while (
        case.work > _WANTED_WORK + _WORK_OF_SETTING_UP and 1.25 * case.time_step < timing.period / _LEAST_STEPS_A_PERIOD
    ):
        case = replace(case, time_step=1.25 * case.time_step)
    if case.work > _MOST_WORK:
        raise UnreplayableError("it lasted too long to be simulated for a report")
    return case


class Runner:
    """`check` is called often, and may raise to abandon the report."""

    def __init__(self, check: Check | None = None, work: float = WORK_OF_A_REPORT) -> None:
        self.check, self.work_left = check, work

    def run(self, case: Case, record: Sequence[str], *, film: Sequence[str] = (), damped: bool = False) -> Result:
        scenario = Scenario(
            events=case.events,
            duration=case.duration,
            time_step=case.time_step,
            friction="unsteady" if damped else "steady",
            record=tuple(record),
        )
        self.work_left -= case.work * (3 if damped or case.model.damping else 1)
        return simulate(case.model, scenario, case.state, film=film, progress=self.check)
