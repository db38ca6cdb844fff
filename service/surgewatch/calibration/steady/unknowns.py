"""The unknowns of a steady calibration: what they are, what is believed of them, and how readings move with them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import block_diag

from surgewatch.calibration.parameters import Kind, Parameter
from surgewatch.calibration.steady.signatures import LOSSES, Cause, Fault, signatures
from surgewatch.calibration.steady.subjects import busiest_valves, roughness_groups
from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.core.confidence import NINETY_PERCENT
from surgewatch.estimation.instruments import Instrument
from surgewatch.estimation.least_squares import Fit
from surgewatch.estimation.sensitivity import head_losses
from surgewatch.network.model import Model
from surgewatch.network.supply_values import supply_value
from surgewatch.network.topology import LinkKind
from surgewatch.physics.friction import resistance

_FRICTION_SPREAD = 0.3  # of log head loss: once for all pipes, once for each class, once for each group
_WEAR_SPREAD = 0.08
_SHUT = 14.0  # the log of a shut valve's loss coefficient
_SMOOTHEST_C = 160.0
# The power of the head loss that roughness goes with; roughly so for Darcy-Weisbach.
_ROUGHNESS_POWER = {"H-W": -1 / 1.852, "C-M": 0.5, "D-W": 4.0}
_DETERMINED = 0.6  # the posterior's spread over the prior's


class Belief(NamedTuple):
    """Of one value. Most are as the model has them, within `spread`, and a few are far off, within `free`."""

    own: float
    spread: float
    free: float
    lowest: float
    highest: float
    pull: float = 1.0
    """The share of `spread` that the fit allows it."""


def belief(model: Model, cause: Cause, element: str) -> Belief:
    if cause in LOSSES:
        own = model.valves[element].open_loss if cause == "valve_loss" else 0.0
        return Belief(own, 0.7, _SHUT, np.log((1 + own / 10) / (1 + own)) - 1e-9, _SHUT)
    if cause == "leak":
        largest = max(float(np.abs(model.design_state.flow).max()), 0.01)
        return Belief(0.0, largest / 2, largest / 2, 0.0, 2 * largest)
    own = supply_value(model, cause, element) or 0.0
    if cause == "reservoir_head":
        # Held close, or it would take its share of every single sensor's offset.
        return Belief(own, 0.5, 5.0, -30.0, 30.0, pull=0.2)
    if cause == "pressure_setting":
        return Belief(own, 1.5, 15.0, -max(own, 0.01), 60.0)
    if cause == "flow_setting":
        size = max(own, 1e-4)
        return Belief(own, 0.1 * size, size, -size, 4 * size)
    return Belief(0.0, 0.5, 5.0, -20.0, 20.0)


class Unknowns:
    """One vector, zero at the model's own values.

    In order: the log of each pipe group's head loss, each pump's wear, and then the `singles`, which end with `faults`.
    A single is the log of one plus a loss coefficient, or else what is added to the model's value.
    """

    def __init__(
        self, model: Model, sensors: Sequence[Instrument], reservoirs: Sequence[str], faults: Sequence[Fault] = ()
    ) -> None:
        links = model.network.links
        self.model, self._power = model, _ROUGHNESS_POWER[model.network.headloss]
        self._sensors, self._reservoirs, self.faults = sensors, reservoirs, tuple(faults)
        self._pipes = np.flatnonzero(links.is_pipe)
        self._group, classes = roughness_groups(model, self._pipes, [sensor.index for sensor in sensors])
        self._pumps = np.flatnonzero(links.kind == LinkKind.PUMP)
        self.singles = [*_usual_singles(model, sensors, reservoirs), *faults]
        self.first_single = first = len(classes) + len(self._pumps)
        self._groups, self._wear = slice(len(classes)), slice(len(classes), first)
        own, spread, free, lowest, highest, pull = np.array(
            [belief(model, single.cause, single.element) for single in self.singles]
        ).T
        is_fault = np.arange(len(own)) >= len(own) - len(faults)
        spread, pull = np.where(is_fault, free, spread), np.where(is_fault, 1.0, pull)
        self._own = np.append(np.zeros(first), own)
        self.is_loss: Bools = self.of_cause(*LOSSES)
        self.is_fault: Bools = np.append(np.zeros(first, bool), is_fault)
        self.free: Floats = np.append(np.zeros(first), free)
        joint = block_diag(
            _FRICTION_SPREAD**2 * (1 + (classes[:, None] == classes) + np.eye(len(classes))),
            _WEAR_SPREAD**2 * np.eye(len(self._pumps)),
        )
        self.covariance: Floats = block_diag(joint, np.diag(spread**2))
        """How far off the model is expected to be."""
        self.prior: Floats = block_diag(joint, np.diag((spread * pull) ** 2))
        """What the fit allows."""
        sizes, roughest = (len(classes), len(self._pumps)), 1.5 if model.network.headloss == "D-W" else 3.5
        self.lowest: Floats = np.append(np.repeat([-1.0, -0.15], sizes), lowest)
        self.highest: Floats = np.append(np.repeat([roughest, 0.6], sizes), highest)
        if model.network.headloss == "H-W":
            smoothest = np.array([links.roughness[self._members(group)].max() for group in range(len(classes))])
            self.lowest[self._groups] = np.clip(np.log(_SMOOTHEST_C / smoothest) / self._power, -1.0, -0.05)
        self._subjects: list[tuple[Kind, tuple[str, ...]]] = [
            ("roughness", tuple(links.ids[pipe] for pipe in self._members(group))) for group in range(len(classes))
        ]
        self._subjects += [("pump_wear", (links.ids[link],)) for link in self._pumps]
        self._subjects += [(cast(Kind, single.cause), (single.element,)) for single in self.singles]

    def __len__(self) -> int:
        return len(self.lowest)

    def with_fault(self, fault: Fault) -> "Unknowns":
        return Unknowns(self.model, self._sensors, self._reservoirs, (*self.faults, fault))

    def of_cause(self, *causes: Cause) -> Bools:
        return np.array([False] * self.first_single + [single.cause in causes for single in self.singles])

    def holding(self, time: datetime) -> Bools:
        return np.array([True] * self.first_single + [single.holds(time) for single in self.singles])

    def _members(self, group: int) -> Ints:
        return np.compress(self._group == group, self._pipes)

    def _sums(self, time: datetime) -> tuple[Ints, Floats]:
        """A change adds to its element's lasting value: the first unknown of each, and the matrix that sums them."""
        first: dict[object, int] = {}
        leader = np.array([first.setdefault(subject, position) for position, subject in enumerate(self._subjects)])
        holding = self.holding(time)
        leaders = np.unique(leader[holding])
        return leaders, 1.0 * (leaders[:, None] == leader) * holding

    def _values(self, leaders: Ints, summed: Floats) -> Floats:
        bounded, own = np.clip(summed, self.lowest[leaders], self.highest[leaders]), self._own[leaders]
        return np.select(
            [leaders < self._groups.stop, self.is_loss[leaders]],
            [np.exp(self._power * bounded), np.maximum((1 + own) * np.exp(bounded) - 1, 0.0)],
            own + bounded,
        )

    def parameters(
        self, vector: Floats, time: datetime, spreads: tuple[Floats, Floats] | None = None
    ) -> list[Parameter]:
        """Those that hold at this time. `spreads` are the covariances after and before the fit."""
        leaders, sums = self._sums(time)
        summed = sums @ vector
        after, before = (np.sqrt(((sums @ part) * sums).sum(axis=1)) for part in spreads or (self.prior, self.prior))
        ends = np.sort([self._values(leaders, summed + side * NINETY_PERCENT * after) for side in (-1, 1)], axis=0)
        values, determined = self._values(leaders, summed).tolist(), (after < _DETERMINED * before).tolist()
        rows = zip(leaders.tolist(), values, *ends.tolist(), determined, strict=True)
        return [Parameter(*self._subjects[leader], *figures) for leader, *figures in rows]

    def per_step(self, vector: Floats, time: datetime) -> Floats:
        """For each single, how much of its cause one step of the vector is at this time."""
        leaders, sums = self._sums(time)
        slope = np.where(self.is_loss[leaders], (1 + self._own[leaders]) * np.exp(np.minimum(sums @ vector, _SHUT)), 1)
        return np.asarray(slope @ sums)[self.first_single :]

    def gradient(self, varied: Model, vector: Floats, fit: Fit, per_step: Floats) -> Floats:
        """Of what the fit's sensors would read. `varied` is the model at `vector`."""
        assert fit.linear is not None
        to_loss, flow = fit.linear.sensitivity.to_loss, fit.state.flow
        by_pipe = to_loss[:, self._pipes] * self._friction_gain(varied, flow[self._pipes])
        lift = -head_losses(varied, fit.state)[self._pumps] / (1 - vector[self._wear])
        by_single, alike = np.zeros((len(to_loss), len(self.singles))), defaultdict(list)
        for position, single in enumerate(self.singles):
            alike[single.cause].append(position)
        for cause, positions in alike.items():
            by_single[:, positions] = signatures(varied, fit, cause, [self.singles[at].element for at in positions])
        by_group = np.array([np.bincount(self._group, row, self._groups.stop) for row in by_pipe])
        return np.hstack([by_group, to_loss[:, self._pumps] * lift, by_single * per_step])

    def _friction_gain(self, varied: Model, flow: Floats) -> Floats:
        network, pipes, step = varied.network, self._pipes, 1e-4
        links = network.links

        def loss(roughness: Floats) -> Floats:
            geometry = links.length[pipes], links.diameter[pipes], roughness
            return (
                resistance(network.headloss, *geometry, flow / links.area[pipes], network.viscosity) * flow * abs(flow)
            )

        return np.asarray(
            (loss(links.roughness[pipes] * np.exp(self._power * step)) - loss(links.roughness[pipes])) / step
        )


def _usual_singles(model: Model, sensors: Sequence[Instrument], reservoirs: Sequence[str]) -> Iterator[Fault]:
    links = model.network.links
    yield from (Fault("valve_loss", links.ids[link]) for link in busiest_valves(model))
    yield from (Fault("sensor_offset", sensor.tag) for sensor in sensors)
    yield from (Fault("reservoir_head", name) for name in reservoirs)
    for link in links.settings:
        yield Fault("flow_setting" if links.kind[link] == LinkKind.FCV else "pressure_setting", links.ids[link])
