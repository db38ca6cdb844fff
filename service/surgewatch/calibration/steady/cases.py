"""The operating points that a steady calibration is fitted to and scored on, and how one is solved."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from surgewatch.calibration.parameters import Parameter, vary_steady
from surgewatch.errors import SurgewatchError
from surgewatch.estimation.instruments import Role
from surgewatch.estimation.least_squares import Fit
from surgewatch.estimation.observer import Observer
from surgewatch.estimation.operating_points import OperatingPoint
from surgewatch.estimation.readings import Reading
from surgewatch.network.conditions import Conditions
from surgewatch.network.model import Model

_MOVEMENT = 1.0  # m


@dataclass(frozen=True)
class Case:
    """An operating point that can be solved."""

    time: datetime
    conditions: Conditions
    readings: Mapping[str, Reading]
    """Of the sensors that are fitted."""
    impossible: Mapping[str, Reading] = field(default_factory=dict)
    """The same, where no plant could give them."""


def solve_case(observer: Observer, case: Case, unheard: Collection[str] = (), *, may_drop: bool) -> Fit | None:
    observations = [
        observation
        for observation in observer.observations(observer.values(case.readings)[0])
        if observation.tag not in unheard
    ]
    try:
        usual = observer.usual(case.conditions, case.time)
        return observer.fitter.fit(case.conditions, usual, observations, may_drop=may_drop)
    except (SurgewatchError, np.linalg.LinAlgError):
        return None


def take_on(observer: Observer, model: Model, parameters: Sequence[Parameter]) -> None:
    offsets = {
        tag: parameter.value
        for parameter in parameters
        if parameter.kind == "sensor_offset"
        for tag in parameter.elements
    }
    observer.vary(vary_steady(model, parameters), offsets)


def without_tags(observer: Observer, cases: Sequence[Case], tags: Collection[str]) -> list[Case]:
    """A demand whose meter is left out is taken from the .inp."""
    users = {observer.instruments[tag].element for tag in tags_of(observer, Role.DEMAND) if tag in tags}
    return [
        replace(
            case,
            readings={tag: reading for tag, reading in case.readings.items() if tag not in tags},
            conditions=replace(
                case.conditions, demands={user: flow for user, flow in metered(case).items() if user not in users}
            ),
        )
        for case in cases
    ]


def metered(case: Case) -> Mapping[str, float]:
    assert isinstance(case.conditions.demands, Mapping)
    return case.conditions.demands


def tags_of(observer: Observer, *roles: Role) -> list[str]:
    return [tag for tag, instrument in observer.instruments.items() if instrument.role in roles]


def cases_of(observer: Observer, operating_points: Sequence[OperatingPoint]) -> list[Case]:
    heads, frozen = set(tags_of(observer, Role.HEAD)), _frozen(observer, operating_points)
    fitted, vessels = heads.union(tags_of(observer, Role.FLOW)), set(tags_of(observer, Role.AIR_VOLUME))
    cases = []
    for position, operating_point in enumerate(operating_points):
        values, impossible = observer.values(operating_point.readings)
        values = {tag: value for tag, value in values.items() if (tag, position) not in frozen}
        boundary = observer.boundaries.read(values, {})
        if vessels.issuperset(boundary.missing) and heads & values.keys():
            conditions = replace(boundary.conditions, time=observer.zones.pattern_time(operating_point.time))
            if (boundary.idle_valves or observer.boundaries.untagged_pumps) and values.keys() & fitted - heads:
                try:
                    found = observer.fit(
                        boundary, operating_point.time, observer.observations(values, [Role.FLOW])
                    ).conditions
                except SurgewatchError:
                    continue
                conditions = replace(conditions, speeds=found.speeds, openings=found.openings)
            cases.append(
                Case(
                    operating_point.time,
                    conditions,
                    {tag: operating_point.readings[tag] for tag in fitted & values.keys()},
                    {tag: operating_point.readings[tag] for tag in fitted.intersection(impossible)},
                )
            )
    return cases


def _frozen(observer: Observer, operating_points: Sequence[OperatingPoint]) -> set[tuple[str, int]]:
    """Where a pressure kept one value for a long time, while another moved."""
    tags, found = tags_of(observer, Role.HEAD), set()
    rows = [observer.values(operating_point.readings)[0] for operating_point in operating_points]
    table = np.array([[row.get(tag, np.nan) for tag in tags] for row in rows]).reshape(len(rows), len(tags))
    for column, tag in enumerate(tags):
        for _, same in itertools.groupby(enumerate(table[:, column].round(9).tolist()), key=lambda pair: pair[1]):
            run = [position for position, _ in same]
            seconds = (operating_points[run[-1]].time - operating_points[run[0]].time).total_seconds()
            moved = len(run) >= 4 and (np.ptp(table[run], axis=0) > _MOVEMENT).any()
            if moved and seconds >= observer.site.twin.frozen_after:
                found |= {(tag, position) for position in run}
    return found
