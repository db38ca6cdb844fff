"""Keeps the state in step with the plant, and hands it to the screening when that is due."""

import time
from collections.abc import Callable, Mapping
from datetime import datetime

from surgewatch.alarms.wording import listed
from surgewatch.errors import SurgewatchError
from surgewatch.live.board import Board, View
from surgewatch.live.bulletin import Bulletin
from surgewatch.live.jobs import Timer
from surgewatch.live.rounds import Order
from surgewatch.network.model import Model
from surgewatch.sources import SourceStatus
from surgewatch.twin.changes import material_change
from surgewatch.twin.estimation import Estimate, Estimator
from surgewatch.twin.steadiness import Steadiness

OPERATIONS = {"first state", "network", "status", "opening", "speed"}
"""Changes after which earlier results say nothing. After any other they stand until they are replaced."""
# Without a change in what pumps and valves do, estimating takes no more than this share of a core.
CORE_SHARE = 0.03
LONGEST_PAUSE = 10.0


class Tracker:
    def __init__(
        self,
        bulletin: Bulletin,
        board: Board,
        sources: Callable[[], Mapping[str, SourceStatus]],
        steadiness: Callable[[datetime], Steadiness],
        screen: Callable[[Order], None],
    ) -> None:
        self._bulletin, self._board, self._screen = bulletin, board, screen
        self._sources, self._steadiness = sources, steadiness
        self._site = site = bulletin.current.site
        self._switches = [name for name, tag in site.tags.items() if tag.measures in ("running", "speed", "opening")]
        self._estimator: tuple[Model, Estimator] | None = None
        self._screened: Estimate | None = None
        self._timer = Timer(site.screening.every)
        self._seen: object = None
        self._next_estimate = 0.0

    def step(self, now: datetime) -> None:
        view = self._board.view(self._sources(), now)
        health = {"tags": view.tags, "links": view.links, "doubt": _doubt(view)}
        if view.tags and not view.readings:
            self._go_blind(_doubt(view) or "No tag has a current value.", **health)
            return
        situation, steadiness = self._bulletin.current, self._steadiness(now)
        seen = (
            set(view.readings),
            [round(view.readings[tag].value, 1) for tag in self._switches if tag in view.readings],
        )
        if situation.estimate and (
            steadiness is Steadiness.WAIT or (seen == self._seen and time.monotonic() < self._next_estimate)
        ):
            self._bulletin.post(**health)
            return
        began = time.thread_time()
        try:
            estimate = self._estimate(situation.model, view, now, ringing=steadiness is not Steadiness.STEADY)
        except SurgewatchError as error:
            self._go_blind(f"There is no state: {error}.", **health)
            return
        except Exception:
            self._go_blind("The estimation of the state has failed.", **health)
            raise
        self._seen = seen
        self._next_estimate = time.monotonic() + min(max((time.thread_time() - began) / CORE_SHARE, 0.9), LONGEST_PAUSE)
        if estimate.missing:
            self._go_blind(f"There is no current value of {listed(estimate.missing)}.", estimate=estimate, **health)
            return
        self._hand_over(situation.model, estimate)
        self._bulletin.post(estimate=estimate, blind=None, **health)

    def _go_blind(self, reason: str, **fields: object) -> None:
        self._screened = self._seen = None
        self._bulletin.post(blind=reason, **fields)

    def _estimate(self, model: Model, view: View, now: datetime, *, ringing: bool) -> Estimate:
        if self._estimator is None or self._estimator[0] is not model:
            self._estimator, self._screened = (model, Estimator(self._site, model)), None
        self._estimator[1].use(self._bulletin.habits)
        return self._estimator[1].estimate(view.readings, now, ringing=ringing)

    def _hand_over(self, model: Model, estimate: Estimate) -> None:
        change = material_change(self._screened, estimate)
        if change or self._timer.is_due():
            self._screen(Order(model, estimate, changed=change is not None, operated=change in OPERATIONS))
            self._screened = estimate
            self._timer.restart()


def _doubt(view: View) -> str | None:
    if lost := [name for name, link in view.links.items() if not link.connected]:
        return f"The link to {listed(lost)} is down."
    if off := [name for name, link in view.links.items() if link.clock_offset is not None]:
        return f"The time stamps from {listed(off)} are far from this machine's clock, so the values may be old."
    return None
