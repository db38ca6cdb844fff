"""A measured event replayed on the model, and with it the heads of all events of its kind at every point."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.calibration.transient.records import Recording
from surgewatch.calibration.transient.stored_events import UnreplayableError
from surgewatch.core.arrays import Floats
from surgewatch.network.model import Model
from surgewatch.network.scenario import DemandChange
from surgewatch.reports.assets.gauges import Gauges, alike_rows
from surgewatch.reports.assets.matching import Matcher, Trial
from surgewatch.reports.assets.response import Response, extremes, respond
from surgewatch.reports.assets.routine import Surge, heads_of, scales
from surgewatch.reports.assets.runs import NO_WORK_LEFT, Case, Runner, case_of
from surgewatch.reports.assets.suspects import suspects
from surgewatch.transient.result import Result

# The model follows a record when it leaves at most this share of its variance unexplained, and misses no extreme by
# more than this share of the swing. A cause that no tag confirms must fit better.
_MOST_MISFIT, _MOST_MISFIT_OF_A_SUSPECT, _MOST_MISS = 0.5, 0.2, 0.35
# The band's half-width away from the sensors, as a share of the range there.
_LEAST_ERROR, _ERROR_WITH_CAVITIES, _ERROR_OF_A_SUSPECT = 0.08, 0.25, 0.15
_LONGEST_TAIL = 4.0
"""A replay goes on for as long as the sensors saw the event, up to this many times its first swings."""


class NotFollowedError(UnreplayableError):
    """The event was simulated, and came out otherwise than it was recorded."""


@dataclass(frozen=True, eq=False)
class Heads:
    """A row for each event, a column for each point."""

    highest: Floats
    lowest: Floats
    """It may lie below vapour pressure."""
    error: Floats
    """Half the width of the band around both."""
    scale: Floats
    """Of each event against the simulation."""


@dataclass(frozen=True, eq=False)
class Replay:
    example: Surge
    case: Case
    response: Response
    supposed: str
    """The cause that fits the record, when no tag tells of one."""
    misfit: float
    gain: float
    at_gauges: Floats
    """Rows of the initial head, the rise and the fall, as the sensors would have sampled them."""
    disagreement: Floats
    """By point: how far other simulations that fit about as well differ from this one."""

    @property
    def is_an_operation(self) -> bool:
        return not any(isinstance(event, DemandChange) for event in self.case.events)

    def heads(self, gauges: Gauges, surges: Sequence[Surge]) -> Heads:
        """The simulation, scaled to each event and bent so that it passes through what the sensors read."""
        measured, response = heads_of(surges), self.response
        scale = self.gain * scales(measured, self.example)[:, None]
        expected = self.at_gauges[0] + scale * self.at_gauges[1:, None]
        misses = measured[1:] - expected
        highest = response.initial + scale * response.rise + gauges.spread(misses[0])
        lowest = response.initial + scale * response.fall + gauges.spread(misses[1])
        # What a sensor read high or low before the event is no error of the surge.
        miss = np.sqrt(np.nanmean((misses - (measured[0] - self.at_gauges[0])) ** 2, axis=(0, 2)))
        share = np.hypot(miss / [surge.swing for surge in surges], 0.3 * np.log(scale[:, 0]))
        own = [_LEAST_ERROR, 0.25 * np.sqrt(self.misfit)]
        own += [_ERROR_WITH_CAVITIES] * response.cavitates + [_ERROR_OF_A_SUSPECT] * bool(self.supposed)
        error = scale * np.hypot(
            np.hypot(share, np.linalg.norm(own))[:, None] * (response.rise - response.fall), self.disagreement
        )
        for heard, rows in alike_rows(~np.isnan(measured[0])):
            error[rows] *= gauges.remoteness(heard)
        return Heads(highest, np.minimum(lowest, highest), error, scale[:, 0])


def replay(runner: Runner, gauges: Gauges, surge: Surge, recording: Recording, tagged: Collection[str]) -> Replay:
    """Raises `UnreplayableError` with the reason. A recording without events is tried against the likely causes."""
    model = gauges.points.model
    if recording.events:
        supposed, matcher = "", Matcher(runner, recording, case_of(model, recording.state, recording.events))
        matcher.refine()
    else:
        supposed, matcher = _likeliest(runner, model, surge, recording, tagged)
    best = matcher.trials[0]
    failure = NotFollowedError("no likely cause fits it" if supposed else "the model does not follow the record")
    if best.misfit > (_MOST_MISFIT_OF_A_SUSPECT if supposed else _MOST_MISFIT):
        raise failure
    lasted = surge.event.end - surge.event.onset - min(best.starts.values())
    case = replace(best.case, duration=float(np.clip(lasted, best.case.duration, _LONGEST_TAIL * best.case.duration)))
    response, result = respond(runner, gauges.points, case, best.result)
    at_gauges = _as_sampled(gauges, recording, best, result)
    ours, theirs = (
        at_gauges[1:, surge.heard],
        np.array([surge.highest, surge.lowest])[:, surge.heard] - surge.before[surge.heard],
    )
    gain = float(np.sum(np.ptp(ours, axis=0) * np.ptp(theirs, axis=0)) / max(np.sum(np.ptp(ours, axis=0) ** 2), 1e-12))
    if not 0.5 <= gain <= 2 or np.abs(gain * ours - theirs).max() > _MOST_MISS * surge.swing:
        raise failure
    return Replay(surge, case, response, supposed, best.misfit, gain, at_gauges, _disagreement(gauges, matcher.trials))


def _likeliest(
    runner: Runner, model: Model, surge: Surge, recording: Recording, tagged: Collection[str]
) -> tuple[str, Matcher]:
    first = recording.traces[0]
    tried = []
    for words, events in suspects(model, recording.state, surge.event, model.network.nodes.index[first.node], tagged):
        if runner.work_left <= 0:
            raise UnreplayableError(NO_WORK_LEFT)
        # A slow stroke is felt only towards its end.
        case, wait = case_of(model, recording.state, events), getattr(events[0], "over", 0.0) / 2
        timed = replace(recording, start=-wait, start_tolerance=wait + min(recording.start_tolerance, case.period))
        tried.append((words, Matcher(runner, timed, case)))
    tried = sorted((pair for pair in tried if pair[1].trials[0].misfit < 2), key=lambda pair: pair[1].trials[0].misfit)[
        :2
    ]
    if not tried:
        raise NotFollowedError("no likely cause fits it")
    for _, matcher in tried:
        matcher.refine()
        if matcher.trials[0].misfit < _MOST_MISFIT_OF_A_SUSPECT / 4:
            break
    return min(tried, key=lambda pair: pair[1].trials[0].misfit)


def _as_sampled(gauges: Gauges, recording: Recording, best: Trial, result: Result) -> Floats:
    """A slow logger misses the peak in the simulation too, so the pipes are not given its milder reading."""
    nodes, index = result.nodes, gauges.points.model.network.nodes.index
    found = np.array([nodes.head_initial, nodes.head_max - nodes.head_initial, nodes.head_min - nodes.head_initial])
    for trace in recording.traces:
        if (head := result.traces.head.get(trace.node)) is not None and trace.clock in best.starts:
            sampled = np.interp(trace.time - best.starts[trace.clock], result.traces.time, head - head[0])
            found[1:, index[trace.node]] = sampled.max(), sampled.min()
    return found[:, gauges.nodes]


def _disagreement(gauges: Gauges, trials: Sequence[Trial]) -> Floats:
    close = [trial for trial in trials[:5] if trial.misfit <= 1.5 * trials[0].misfit + 0.01]
    envelopes = np.array([trial.gain * np.array(extremes(gauges.points, trial.result)[1:]) for trial in close])
    return np.asarray(np.abs(envelopes - envelopes[0]).max(axis=(0, 1)))
