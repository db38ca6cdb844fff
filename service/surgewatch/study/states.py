"""The operating states from which a study chooses: the .inp's own period, a site's history, and variations of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surgewatch.core.formatting import counted, figures
from surgewatch.errors import SurgewatchError
from surgewatch.estimation.operating_points import History
from surgewatch.network.conditions import Conditions
from surgewatch.network.epanet.hydraulics import Hydraulics
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.site.file import Site
from surgewatch.study.operating_state import Candidates, OperatingState, distinct, most_states, with_pumps
from surgewatch.study.recorded_states import recorded_states
from surgewatch.study.variations import variations

__all__ = ["Candidates", "OperatingState", "model_states", "site_states"]

HOUR, DAY = 3600.0, 86_400.0
SHORTEST_STEP = 900.0
MOST_STEPS = 7 * 24
# The demand is looked up at this many steps of the patterns: a week of five minutes, or twelve weeks of hours.
PATTERN_STEPS = 2016


def model_states(model: Model) -> Candidates:
    with Hydraulics(model) as hydraulics:
        return _with_variations(model, hydraulics, _inp_states(model, hydraulics))


def site_states(
    site: Site, model: Model, history: History, progress: Callable[[float], None] | None = None
) -> Candidates:
    """`model` is the calibrated one. A history of a day or more says how often each state occurs, and not the .inp."""
    recorded = recorded_states(site, model, history, progress)
    with Hydraulics(model) as hydraulics:
        own = _inp_states(model, hydraulics)
        is_timed = any(operating.share for operating in recorded.states)
        planned = (replace(operating, share=0.0) if is_timed else operating for operating in own.states)
        both = Candidates((*recorded.states, *planned), recorded.basis + own.basis, recorded.left_out + own.left_out)
        return _with_variations(model, hydraulics, both)


def _with_variations(model: Model, hydraulics: Hydraulics, known: Candidates) -> Candidates:
    varied = variations(model, hydraulics, known.states)
    return Candidates(known.states + varied.states, known.basis + varied.basis, known.left_out + varied.left_out)


def _inp_states(model: Model, hydraulics: Hydraulics) -> Candidates:
    """Tanks fill and controls act for the file's own duration. The rest of a day follows the patterns alone."""
    step = min(max(hydraulics.pattern_step, SHORTEST_STEP), HOUR)
    most = most_states(model, 24, MOST_STEPS)
    step = step if DAY / step <= most else HOUR
    wanted = min(hydraulics.duration, most * step)
    period, failure = _extended_period(model, hydraulics, wanted, step)
    covered = (len(period) - 1) * step
    instants, unsolved = _instants(hydraulics, [step * count for count in range(len(period), round(DAY / step))])
    timed = period if covered else period + instants
    extremes, failed = _instants(hydraulics, _unseen_extremes(hydraulics, period + instants))
    instants, unsolved = instants + extremes, unsolved + failed

    def operating(state: SteadyState, share: float) -> OperatingState:
        when = f"hour {figures(state.conditions.time / HOUR)} of the .inp"
        return OperatingState(with_pumps(model, state, when), state, share)

    # The last state of a period is its end, and stands for no time.
    shares = [1 / (len(timed) - 1)] * (len(timed) - 1) + [0.0] if covered else [1 / len(timed)] * len(timed)
    states = distinct(map(operating, period + instants, shares + [0.0] * (len(period + instants) - len(timed))))
    if len(states) == 1:
        only = replace(states[0], description=with_pumps(model, states[0].state, "the .inp's steady state"))
        states, basis = (only,), "The .inp has one steady state, which does not change with the time."
    elif covered:
        basis = (
            f"The .inp was run for {figures(covered / HOUR)} h with its patterns, controls and rules. "
            f"A look every {step / 60:.0f} min gave {counted(len(states), 'different state')}."
        )
    else:
        basis = f"A day of the .inp's patterns, with the tanks at their initial levels, gave {len(states)} states."
    if extremes:
        basis += " Among them is the patterns' highest or lowest demand, which falls at another time."
    left_out = []
    if failure or hydraulics.duration >= covered + step:
        why = f": EPANET found no solution ({failure})" if failure else ""
        hours = f"{figures(covered / HOUR)} to {figures(hydraulics.duration / HOUR)}"
        left_out.append(f"Hours {hours} of the .inp's extended period were not run{why}.")
    if unsolved:
        left_out.append(f"At {counted(unsolved, 'time')} of the .inp's patterns, the network has no steady state.")
    return Candidates(states, (basis,), tuple(left_out))


def _unseen_extremes(hydraulics: Hydraulics, seen: list[SteadyState]) -> list[float]:
    """The times of the highest and the lowest demand, if a pattern is longer or finer than what was seen."""
    times = [state.conditions.time for state in seen] + [hydraulics.pattern_step * n for n in range(PATTERN_STEPS)]
    drawn = np.array([np.maximum(hydraulics.nominal_demands(time), 0.0).sum() for time in times])
    return [times[at] for at in (int(drawn.argmax()), int(drawn.argmin())) if at >= len(seen)]


def _extended_period(
    model: Model, hydraulics: Hydraulics, seconds: float, step: float
) -> tuple[list[SteadyState], str | None]:
    """As much of it as can be solved, and why that is not all."""
    failure = None
    while seconds >= step:
        try:
            return [model.design_state, *hydraulics.run(Conditions(), seconds, step)[1:]], failure
        except SurgewatchError as error:
            failure, seconds = failure or str(error), seconds / 2
    return [model.design_state], failure


def _instants(hydraulics: Hydraulics, times: list[float]) -> tuple[list[SteadyState], int]:
    """Also the number that have no solution."""
    found = []
    for time in times:
        try:
            found.append(hydraulics.solve(Conditions(time=time)))
        except SurgewatchError:
            continue
    return found, len(times) - len(found)
