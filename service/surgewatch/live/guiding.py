"""Advice and uncertainty for the worst contingencies, worked out after each round in which something changed."""

import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

import numpy as np

from surgewatch.arrays import Floats
from surgewatch.live.bulletin import Bulletin
from surgewatch.live.rounds import Order
from surgewatch.network.hydraulics import Hydraulics
from surgewatch.risk.advice.adviser import Advice, advise, without_unmeasured_vessels
from surgewatch.risk.advice.bench import Bench
from surgewatch.risk.assessment import Assessment
from surgewatch.risk.causes import alarm_causes
from surgewatch.risk.screening import checkpoint
from surgewatch.risk.uncertainty import Uncertainty, estimate_uncertainty, is_near_a_limit
from surgewatch.situation import Guidance, Situation

# Besides the worst of each alarm.
MOST_ADVISED = 6
MOST_ENSEMBLES = 4


class Guide:
    def __init__(self, bulletin: Bulletin) -> None:
        self._bulletin = bulletin
        self.wake = threading.Event()
        self._waiting: list[Order] = []

    def follow(self, order: Order) -> None:
        advised = self._bulletin.current.guidance.advice
        if order.changed or any(one.name not in advised for one in _to_advise(self._bulletin.current)):
            self._waiting[:] = [order]
            self.wake.set()

    def step(self, _now: datetime) -> None:
        if not self._waiting:
            return
        order = self._waiting.pop()
        try:
            self._guide(order)
        except Exception:
            if not (self._waiting or order.overtaken.is_set()):
                self._waiting.insert(0, order)
            raise

    def _guide(self, order: Order) -> None:
        situation = self._bulletin.current
        if order.overtaken.is_set():
            return
        check, state = checkpoint(order.overtaken), order.estimate.state
        wanted, near = _to_advise(situation), [one for one in situation.assessments if is_near_a_limit(one)]
        self._change(order, lambda old: _only(old, wanted, near))
        with Hydraulics(order.model) as hydraulics:
            bench = Bench(order.model, state, hydraulics, situation.display, check, _demands(situation))
            for alike in _alike(wanted):
                advice = advise(bench, alike[0])
                self._add(order, advice={one.name: replace(advice, contingency=one.name) for one in alike})
            bare = without_unmeasured_vessels(bench)
            self._change(order, lambda old: replace(old, without_vessel=bare))
        for alike in _alike(near)[:MOST_ENSEMBLES]:
            if self._waiting:
                return
            band = estimate_uncertainty(order.model, state, alike[0].contingency, progress=check)
            self._add(order, bands={one.name: replace(band, name=one.name) for one in alike})

    def _add(
        self, order: Order, advice: dict[str, Advice] | None = None, bands: dict[str, Uncertainty] | None = None
    ) -> None:
        self._change(
            order,
            lambda old: replace(
                old, advice={**old.advice, **(advice or {})}, uncertainty={**old.uncertainty, **(bands or {})}
            ),
        )

    def _change(self, order: Order, change: Callable[[Guidance], Guidance]) -> None:
        self._bulletin.revise(lambda now: {} if order.overtaken.is_set() else {"guidance": change(now.guidance)})


def _to_advise(situation: Situation) -> list[Assessment]:
    if (screening := situation.screening) is None:
        return []
    risks = [one for one in screening.assessments if one.severity != "ok"]
    causes = alarm_causes(screening.model, screening.state, risks)
    leaders = {causes[one.name]: one for one in reversed(risks)}
    first = [one for one in risks if one in leaders.values()]
    return first + [one for one in risks if one not in first][:MOST_ADVISED]


def _alike(assessments: list[Assessment]) -> list[list[Assessment]]:
    groups: dict[object, list[Assessment]] = {}
    for assessment in assessments:
        groups.setdefault(assessment.contingency.scenario, []).append(assessment)
    return list(groups.values())


def _only(old: Guidance, advised: list[Assessment], near: list[Assessment]) -> Guidance:
    return replace(
        old,
        advice={one.name: old.advice[one.name] for one in advised if one.name in old.advice},
        uncertainty={one.name: old.uncertainty[one.name] for one in near if one.name in old.uncertainty},
    )


def _demands(situation: Situation) -> Floats | None:
    return np.array([state.demand for state in situation.forecast.states]) if situation.forecast else None
