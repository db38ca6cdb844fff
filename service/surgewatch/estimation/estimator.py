"""The steady state that the plant is in, from its latest readings."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from datetime import datetime
from statistics import fmean

import numpy as np

from surgewatch.core.arrays import Bools, Floats
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.estimation.boundary_conditions import Boundary
from surgewatch.estimation.demand_patterns import DemandPatterns, Usual
from surgewatch.estimation.diagnosis import Cause, Diagnosis, Explanation, diagnose, excess_demands
from surgewatch.estimation.instruments import Role
from surgewatch.estimation.least_squares import Fit
from surgewatch.estimation.observer import Observer
from surgewatch.estimation.position_search import Outcome, PositionSearch
from surgewatch.estimation.positions import Positions, ZoneFindings, describe_positions
from surgewatch.estimation.readings import Reading
from surgewatch.estimation.sensor_faults import FaultDetector, Mismatch, SetAside
from surgewatch.estimation.witnesses import Testimony
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.site.file import Site
from surgewatch.site.zones import SiteZones

__all__ = ["Estimate", "Estimator", "Mismatch", "Residual", "SetAside"]

_HALVING_MISFIT = 10.0  # sensor accuracies


@dataclass(frozen=True)
class Residual:
    """In SI, as the sensor would read it: pascals for a pressure tag."""

    measured: float
    modelled: float
    used: bool
    """Whether the state was fitted to it."""


@dataclass(frozen=True, eq=False)
class Estimate:
    time: datetime
    state: SteadyState
    conditions: Conditions
    """What was measured or fitted. `state.conditions` also pins all the rest."""
    residuals: Mapping[str, Residual]
    """Of the pressure, head and flow tags."""
    pressure_rmse_m: float | None
    """Over the pressure and head sensors that are not set aside; None without any."""
    confidence: float
    set_aside: tuple[SetAside, ...]
    mismatches: tuple[Mismatch, ...]
    missing: tuple[str, ...]
    """Position and air tags that have no usable value."""
    zone_demands: Mapping[str, float]
    """In m^3/s, by the name of each zone's largest demand."""
    ringing: bool = False
    zones: Mapping[str, ZoneFindings] = field(default_factory=dict)
    """What else the data allow, and what they leave unexplained."""


class Estimator:
    """Keep one, and call it in time order from one thread at a time.

    `model` is the calibrated one.
    """

    def __init__(self, site: Site, model: Model, patterns: DemandPatterns | None = None) -> None:
        self._observer = Observer(site, model)
        self._fault_detector = FaultDetector(site.twin, model, self._observer.instruments)
        self._earlier: dict[str, float] = {}
        self._impossible: dict[str, SetAside] = {}
        self._findings: tuple[tuple[SetAside, ...], tuple[Mismatch, ...]] = (), ()
        self._zones = zones = SiteZones(site, model)
        self._search = PositionSearch(self._observer, zones)
        demands, ids = self._observer.zones, model.network.nodes.ids
        self._demand_zones = [
            {zone for node in demands.nodes[demands.of_node == number] for zone in zones.of_node(ids[node])}
            for number in range(len(demands))
        ]
        self._departures: Floats = np.zeros(len(demands))
        """Of each demand from the usual, when its sensors were last all heard."""
        self._sensors: set[str] = set()
        self.use(patterns or DemandPatterns())

    def use(self, patterns: DemandPatterns) -> None:
        """Take on what `learn_demand_patterns` found."""
        self._observer.fitter.patterns = patterns

    def estimate(
        self,
        readings: Mapping[str, Reading],
        now: datetime,
        *,
        ringing: bool = False,
        waiting: Set[str] = frozenset(),
        stated: Positions | None = None,
        out_of_service: Set[str] = frozenset(),
    ) -> Estimate:
        """`readings` are the current ones, and `stated` the positions that an operator vouches for.

        The readings of `waiting` tags are from before the last operation, or from a surge, as are all pressures and
        flows while `ringing`. They are not fitted, and the demands and positions that they last showed stay.

        Raises `SurgewatchError` when the network has no steady state under these readings.
        """
        readings = {tag: reading for tag, reading in readings.items() if tag not in out_of_service}
        values, impossible = self._observer.values(readings)
        self._note_impossible(impossible, readings, now)
        sensors = {tag for tag in values if self._observer.instruments[tag].role in (Role.HEAD, Role.FLOW)}
        waiting = (waiting | sensors if ringing else waiting) & values.keys()
        self._sensors = (self._sensors | sensors) - out_of_service
        self._search.forget(out_of_service)
        present = {tag: value for tag, value in values.items() if tag not in waiting}
        try:
            outcome = self._fit(present, waiting, stated or {}, {tag: readings[tag].time for tag in present}, now)
        except (InputError, np.linalg.LinAlgError) as error:
            raise SurgewatchError(f"the state cannot be estimated: {error}") from None
        fit, boundary = outcome.fit, outcome.boundary
        set_aside = (*self._impossible.values(), *(finding for finding in self._findings[0] if finding.tag in values))
        residuals, errors = self._residuals(fit, values)
        untrusted = {finding.tag for finding in set_aside} | waiting
        trusted = {tag: error for tag, error in errors.items() if tag not in untrusted}
        zones, instruments = self._observer.zones, self._observer.instruments
        return Estimate(
            time=now,
            state=fit.state,
            conditions=fit.conditions,
            residuals=residuals,
            pressure_rmse_m=_rms(error for tag, error in trusted.items() if instruments[tag].role is Role.HEAD),
            confidence=0.0 if boundary.missing else self._confidence(values, trusted, len(set_aside), ringing),
            set_aside=set_aside,
            mismatches=self._findings[1],
            missing=boundary.missing,
            zone_demands=dict(zip(zones.names, (fit.multipliers * zones.mean_demand).tolist(), strict=True)),
            ringing=ringing,
            zones=outcome.zones,
        )

    def _note_impossible(self, tags: list[str], readings: Mapping[str, Reading], now: datetime) -> None:
        def finding(tag: str) -> SetAside:
            value = f"{readings[tag].value:.4g} {self._observer.site.tags[tag].si_unit}".strip()
            since = self._impossible[tag].since if tag in self._impossible else now
            return SetAside(tag, "impossible", since, f"{tag} reads {value}, which is physically impossible there")

        self._impossible = {tag: finding(tag) for tag in tags}

    def _fit(
        self,
        values: Mapping[str, float],
        waiting: Set[str],
        stated: Positions,
        times: Mapping[str, datetime],
        now: datetime,
    ) -> Outcome:
        observer, detector = self._observer, self._fault_detector
        frozen = detector.frozen(values, now)
        distrusted = frozen | {finding.tag for finding in self._findings[0]}
        believed = {tag: value for tag, value in values.items() if tag not in distrusted}
        boundary = self._boundary(believed, now)
        self._earlier |= believed
        unheard = {self._zones.inside[tag] for tag in self._sensors - believed.keys()}
        held = np.array([not unheard.isdisjoint(zones) for zones in self._demand_zones], bool)
        usual = self._usual(boundary.conditions, held, now)
        observations = observer.observations(values) + observer.storage(boundary.conditions, believed, now)
        outcome = self._search.search(Testimony(boundary, usual, observations, values, waiting, distrusted, stated))
        contested = {
            tag
            for zone in outcome.zones.values()
            for alternative in zone.alternatives
            if not alternative.outvoted
            for tag in alternative.shown_by
        }

        def refit(without: Set[str]) -> None:
            levels = self._boundary({tag: believed[tag] for tag in believed.keys() - without}, now)
            given = replace(outcome.boundary.conditions, levels=levels.conditions.levels)
            sound = [observation for observation in observations if observation.tag not in without]
            outcome.fit = observer.fitter.fit(given, usual, sound, levels.old_levels)

        if frozen:
            refit(frozen)
        detector.follow(outcome.fit, values, now, contested)
        if newly := detector.frozen(values, now) - frozen:
            refit(frozen | newly)
        diagnosis = self._dispute(outcome, contested) or diagnose(observer.model, outcome.fit)
        is_otherwise_sound = diagnosis.explanation is None or diagnosis.blames_sensors
        is_learnt = observer.fitter.patterns.knows(observer.zones)
        leaks = excess_demands(observer.model, observer.zones, outcome.fit) if is_learnt and is_otherwise_sound else {}
        self._findings = detector.judge(diagnosis, leaks, frozen | newly, outcome.contradicted, times, now)
        self._departures = np.where(held, self._departures, outcome.fit.multipliers - usual.multipliers)
        return outcome

    def _boundary(self, values: Mapping[str, float], now: datetime) -> Boundary:
        boundary = self._observer.boundaries.read(values, self._earlier)
        return replace(boundary, conditions=replace(boundary.conditions, time=self._observer.zones.pattern_time(now)))

    def _usual(self, given: Conditions, held: Bools, now: datetime) -> Usual:
        """A demand that was unusual does not become usual because its sensor has fallen silent."""
        usual = self._observer.usual(given, now)
        multipliers = np.maximum(usual.multipliers + held * self._departures, 0.0)
        demand = self._observer.zones.spread(usual.demand, usual.shape, multipliers)
        return usual._replace(demand=demand, multipliers=multipliers)

    def _dispute(self, outcome: Outcome, contested: Set[str]) -> Diagnosis | None:
        """A valve that is not as the .inp has it, or sensors that fit other positions: nobody is blamed for these."""
        if moved := outcome.departures:
            cause: Cause = "unknown" if any(moved.values()) else "closed valve"
            text = f"it seems that {describe_positions(self._observer.model, moved)}"
            return Diagnosis((), Explanation(cause, tuple(moved), text))
        for zone in outcome.zones.values():
            for alternative in zone.alternatives:
                if tags := tuple(tag for tag in alternative.shown_by if tag in contested & self._sensors):
                    text = f"it may be that {alternative.description}"
                    return Diagnosis(tags, Explanation("unknown", tuple(alternative.positions), text))
        return None

    def _residuals(self, fit: Fit, values: Mapping[str, float]) -> tuple[dict[str, Residual], dict[str, float]]:
        """Also measured less modelled, in the model's terms."""
        used = {
            observation.tag
            for observation, kept in zip(fit.observations, fit.used, strict=True)
            if kept and observation.kind != "storage"
        }
        residuals, errors = {}, {}
        for tag, value in values.items():
            sensor = self._observer.instruments[tag]
            if sensor.role is Role.FLOW or (sensor.role is Role.HEAD and not fit.state.cut_off[sensor.index]):
                modelled = float((fit.state.head if sensor.role is Role.HEAD else fit.state.flow)[sensor.index])
                residuals[tag] = Residual(float(sensor.to_reading(value)), sensor.to_reading(modelled), tag in used)
                errors[tag] = value - modelled
        return residuals, errors

    def _confidence(self, values: Mapping[str, float], errors: Mapping[str, float], aside: int, ringing: bool) -> float:
        """The share of live tags that serve, times how well the sensors agree; a half when none checks the state."""
        tags, instruments = self._observer.site.tags, self._observer.instruments
        expected = [tag for tag in instruments if tags[tag].source or tag in self._earlier or tag in self._impossible]
        serving = len(values) + len(self._impossible) - aside
        sensors = self._observer.observations({tag: values[tag] for tag in errors})
        misfit = _rms(errors[observation.tag] / observation.sigma for observation in sensors)
        agreement = 0.5 if misfit is None or ringing else 1 / (1 + (misfit / _HALVING_MISFIT) ** 2)
        return agreement * (serving / len(expected) if expected else 1.0)


def _rms(values: Iterable[float]) -> float | None:
    squares = [value**2 for value in values]
    return math.sqrt(fmean(squares)) if squares else None
