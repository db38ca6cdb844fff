"""Which tags speak against a hypothesis about the positions in a zone, and which hypotheses stand after that."""

import math
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np

from surgewatch.estimation.boundary_conditions import Boundary
from surgewatch.estimation.demand_patterns import Usual
from surgewatch.estimation.instruments import Instrument, Role
from surgewatch.estimation.least_squares import Fit, Observation
from surgewatch.estimation.positions import Positions, alike
from surgewatch.network.model import Model

# Witnesses that are no tags. A tag's name holds no control character.
INP, OPERATOR, EARLIER = "\0inp", "\0operator", "\0earlier"
SUSPICIOUS = 2.5  # standard deviations
# Twice the logarithm of a likelihood ratio of 55.
_DECISIVE = 8.0
# A smaller misfit may be a dead band or a zero error, and changes no verdict.
_LEAST_HEAD, _LEAST_VELOCITY, _LEAST_SHARE_OF_DUTY = 1.5, 0.1, 0.1
_PRESSURISED = 5.0  # m
_POSITION_ERROR = 0.04


@dataclass(frozen=True, eq=False)
class Testimony:
    """All that bears on the positions at one time."""

    boundary: Boundary
    usual: Usual
    observations: Sequence[Observation]
    values: Mapping[str, float]
    """Of the tags that tell of the present state, in the model's terms."""
    waiting: Set[str]
    """Tags whose reading is from before the last operation."""
    distrusted: Set[str]
    stated: Positions
    """By an operator."""

    def is_silent_on(self, element: str, tags: Mapping[str, Sequence[Instrument]]) -> bool:
        """Its status tags have failed or, if it has none, its other position tags. `tags` are by element."""
        own = tags.get(element, ())
        own = [tag for tag in own if tag.role is Role.RUNNING] or own
        if not own or element in self.stated:
            return False
        return not any(tag.tag in self.values and tag.tag not in self.distrusted for tag in own)


@dataclass(eq=False)
class Hypothesis:
    changes: Positions
    """From what the tags and the .inp say."""
    positions: Positions
    fit: Fit
    against: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Memory:
    """What a sensor said when it was last compared with the state of its own time."""

    told: Positions
    fitting: tuple[Positions, ...]

    def fits(self, positions: Positions, told: Positions) -> bool:
        """It has nothing to say about an element that has been operated since."""
        operated = {name for name in {*told, *self.told} if not alike(told.get(name), self.told.get(name))}
        return any(
            all(alike(then.get(name), positions.get(name)) for name in {*then, *positions} - operated)
            for then in self.fitting
        )


def least_misfit(model: Model, sensor: Instrument) -> float:
    if sensor.role is Role.HEAD:
        return _LEAST_HEAD
    if pump := model.pumps.get(sensor.element):
        return _LEAST_SHARE_OF_DUTY * pump.rated_flow
    return _LEAST_VELOCITY * float(model.network.links.area[sensor.index])


@dataclass(frozen=True)
class Misfit:
    score: float
    """In standard deviations of what the sensor's and the model's errors and an unusual demand would leave."""
    cost: float
    """Minus twice the logarithm of its likelihood."""
    left_out: bool
    matters: bool


def misfits(model: Model, fit: Fit, sensors: Mapping[str, Instrument]) -> dict[str, Misfit]:
    if fit.misfit is None or fit.tolerance is None:
        return {}
    found, spreads = {}, np.sqrt(np.diag(fit.tolerance))
    for row, observation in enumerate(fit.observations):
        if observation.kind != "storage" and observation.tag in sensors:
            score, error = float(fit.misfit[row] / spreads[row]), abs(observation.value - fit.modelled[row])
            matters = error > least_misfit(model, sensors[observation.tag])
            cost = score**2 + 2 * math.log(spreads[row])
            found[observation.tag] = Misfit(abs(score), cost, not fit.used[row], matters)
    return found


def hear_sensors(
    model: Model, hypotheses: Sequence[Hypothesis], sensors: Mapping[str, Instrument], heard: Collection[Observation]
) -> None:
    """A sensor speaks against what it does not fit, and against what it fits far worse than something else."""
    found = [misfits(model, hypothesis.fit, sensors) for hypothesis in hypotheses]
    for observation in heard:
        tag = observation.tag
        least = min((each[tag].cost for each in found if tag in each and not each[tag].left_out), default=math.inf)
        for hypothesis, each in zip(hypotheses, found, strict=True):
            if (misfit := each.get(tag)) is None:
                is_against = least < math.inf and would_have_drained(model, hypothesis.fit, sensors[tag], observation)
            else:
                is_beaten = misfit.score > SUSPICIOUS and misfit.cost - least > _DECISIVE
                is_against = misfit.matters and (misfit.left_out or is_beaten)
            if is_against:
                hypothesis.against.add(tag)


def would_have_drained(model: Model, fit: Fit, sensor: Instrument, observation: Observation) -> bool:
    """A part that is cut off cannot hold its pressure while water is drawn from it, unless it has a vessel."""
    cut_off, nodes = fit.state.cut_off, model.network.nodes.index
    if sensor.role is not Role.HEAD or not cut_off[sensor.index]:
        return False
    island = cut_off & (fit.state.head == fit.state.head[sensor.index])
    if any(island[nodes[vessel.node]] for vessel in model.devices.air_vessels.values()):
        return False
    highest = float(model.network.nodes.elevation[island].max())
    return bool((fit.usual.demand[island] > 0).any()) and observation.value > highest + _PRESSURISED


def contradicts(tag: Instrument, value: float, position: float | None) -> bool:
    """Whether a status, speed or opening tag does."""
    if position is None:
        return False
    if tag.role is Role.RUNNING:
        return (abs(value) >= 0.5) != (position > 0)
    return abs(value - (min(position, 1.0) if tag.role is Role.OPENING else position)) > _POSITION_ERROR


@dataclass(frozen=True)
class Vote:
    best: Hypothesis
    equal: list[Hypothesis]
    """As good as the best, or what the position tags say."""
    outvoted: list[Hypothesis]


def vote(hypotheses: Sequence[Hypothesis], statements: Set[str], distrusted: Set[str], unreported: Set[str]) -> Vote:
    """Of equals the first is taken for the state.

    `statements` are the witnesses that state a position. A `distrusted` one has no vote, but what it fits is not
    ruled out. It takes two witnesses to rule out a position of an `unreported` element, whose tag has failed.
    """

    def votes(hypothesis: Hypothesis) -> set[str]:
        return hypothesis.against - distrusted

    def rank(hypothesis: Hypothesis) -> tuple[int, int, int]:
        return len(votes(hypothesis)), len(votes(hypothesis) & statements), len(hypothesis.against - {INP})

    def is_needless(hypothesis: Hypothesis) -> bool:
        """Something else explains all that it does, and more."""
        return any(other.against < hypothesis.against for other in hypotheses)

    def rests_on_one(hypothesis: Hypothesis) -> bool:
        differing = {name for name, at in hypothesis.positions.items() if not alike(at, best.positions.get(name))}
        return differing <= unreported and len(votes(hypothesis) - votes(best)) <= 1

    best = min(hypotheses, key=rank)
    equal, outvoted = [], []
    for hypothesis in hypotheses:
        if hypothesis is best:
            continue
        is_as_stated = votes(best) & statements and not votes(hypothesis) & statements
        if len(votes(hypothesis)) == len(votes(best)) or (is_as_stated and not is_needless(hypothesis)):
            equal.append(hypothesis)
        # The .inp alone is no reason to doubt sensors that agree.
        elif (not is_needless(hypothesis) and best.against - hypothesis.against - {INP}) or rests_on_one(hypothesis):
            outvoted.append(hypothesis)
    return Vote(best, equal, outvoted)
