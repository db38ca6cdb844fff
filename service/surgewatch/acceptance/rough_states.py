"""The ordinary states with the highest peaks after many cavities collapse.

The study scales a surge by the flow that the event stops. Such peaks do not follow that flow, so they are sought from
the results alone, by Bayesian optimisation. A Gaussian process through the runs so far says what margin each pipe is
likely to have in each state, and how sure that is. The state that may well exceed them most is run next.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

from surgewatch.acceptance.extent import AMPLE
from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.risk.limits import Verdict
from surgewatch.study.operating_state import OperatingState
from surgewatch.study.survey import Outcome, Risk

# In pascals. A peak that stays further from its limit is not sought, nor one that is less beyond a pipe's known worst.
NEAR = 25_000.0
# The share of a peak's variance over the states that is mere scatter.
SCATTER = 0.05
# A state may well be this many standard deviations worse than is likely.
HOPE = 2.0


def rough_outcomes(model: Model, risk: Risk, run: Callable[[OperatingState], Outcome]) -> Iterator[Outcome]:
    """As many further runs as the study had, at most, so that the work follows the size of the network."""
    verdicts = {each.operating: verdict for each in risk.outcomes if (verdict := each.assessment.verdict)}
    rough = [
        verdict
        for each in risk.outcomes
        if (verdict := each.assessment.verdict)
        and verdict.upper.margin < NEAR
        and any(finding.kind == "rough_peak" for finding in each.assessment.findings)
    ]
    waiting = [operating for operating in risk.not_run if operating.ordinary]
    if not (rough and waiting):
        return
    states = [*verdicts, *waiting]
    places = _coordinates(model, states, np.nan_to_num([verdict.changes for verdict in rough]).max(axis=0))
    margins = {row: _upper_margins(verdict) for row, verdict in enumerate(verdicts.values())}
    is_open = np.arange(len(states)) >= len(verdicts)
    for _ in range(min(len(risk.outcomes), len(waiting))):
        excess = _possible_excess(places, margins) * is_open
        if excess[row := int(excess.argmax())] <= 0:
            return
        is_open[row], outcome = False, run(states[row])
        if verdict := outcome.assessment.verdict:
            margins[row] = _upper_margins(verdict)
        yield outcome


def _upper_margins(verdict: Verdict) -> Floats:
    """The least, and then each link's."""
    return np.asarray(np.fmin(np.append(verdict.upper.margin, verdict.upper_margins), AMPLE))


def _coordinates(model: Model, states: list[OperatingState], surge: Floats) -> Floats:
    """Each link's flow and head, in standard deviations. Where the surge is large they count most."""
    links = model.network.links
    values = np.nan_to_num([np.append(each.state.flow, each.state.head[links.start]) for each in states])
    spread = np.maximum(values.std(axis=0), np.repeat([1e-4, 0.1], len(links)))
    weights = np.tile(surge, 2)
    return np.asarray(values / spread * np.sqrt(weights / weights.sum()))


def _possible_excess(places: Floats, margins: dict[int, Floats]) -> Floats:
    """By state, how far the lower confidence bound of any margin is below what is known of it."""
    rows, known = list(margins), np.array(list(margins.values()))
    least = known.min(axis=0)
    matters_below = np.append(least[0], np.minimum(least[1:] - NEAR, 0.0))[least < AMPLE]
    known = known[:, least < AMPLE]
    likeness = np.exp(-cdist(places, places[rows], "sqeuclidean") / 2)
    weights = np.linalg.solve(likeness[rows] + SCATTER * np.eye(len(rows)), likeness.T).T
    doubt = np.sqrt(np.maximum(1 - (weights * likeness).sum(axis=1), 0.0))[:, None] * known.std(axis=0)
    likely = known.mean(axis=0) + weights @ (known - known.mean(axis=0))
    return np.asarray((matters_below - likely + HOPE * doubt).max(axis=1))
