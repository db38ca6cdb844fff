"""Keeps the state in step with the plant, says what is in doubt, and hands the state to the screening when due."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from surgewatch.alarms import AlarmManager
from surgewatch.errors import SurgewatchError
from surgewatch.estimation.estimator import Estimate, Estimator
from surgewatch.estimation.state_change import material_change, operated_zones
from surgewatch.estimation.steadiness import Steadiness
from surgewatch.live.before_restart import BeforeRestart
from surgewatch.live.doubts import (
    LimitWatch,
    ReducedDistricts,
    crawling_drives,
    data_doubts,
    estimate_doubts,
    ramping_drives,
    unchecked_zones,
    zones_without_state,
)
from surgewatch.live.jobs.runner import Timer
from surgewatch.live.jobs.screening import ScreeningRequest, ScreeningScheduler
from surgewatch.live.operations import SWINGING, Operations, Surges, without_history
from surgewatch.live.snapshot_store import SnapshotStore
from surgewatch.live.tag_cache import TagCache, View
from surgewatch.network.model import Model
from surgewatch.risk.contingencies import running_pumps
from surgewatch.site.tags import POSITIONS
from surgewatch.sources import SourceStatus
from surgewatch.status.evidence import Doubt, Gap
from surgewatch.status.gathering import CANNOT_STORE, STORAGE
from surgewatch.status.overrides import Override, Overrides
from surgewatch.status.snapshot import Snapshot
from surgewatch.status.stops import Stop, stops_after

# Without a change in what pumps and valves do, estimating takes no more than this share of a core.
CORE_SHARE = 0.03
LONGEST_PAUSE = 10.0
# A surge that begins within this many seconds of an operation is taken to be its doing.
SURGE_FOLLOWS = 30.0


@dataclass(frozen=True)
class _Inputs:
    """What an estimate goes by besides the values of the readings. When any of it changes, one is due at once."""

    current: frozenset[str]
    positions: Mapping[str, float]
    waiting: frozenset[str]
    stated: Mapping[str, float]
    out_of_service: frozenset[str]


class EstimationJob:
    def __init__(
        self,
        snapshots: SnapshotStore,
        tag_cache: TagCache,
        sources: Callable[[], Mapping[str, SourceStatus]],
        surges: Surges,
        scheduler: ScreeningScheduler,
        overrides: Overrides,
        alarms: AlarmManager,
    ) -> None:
        self._snapshots, self._tag_cache, self._scheduler = snapshots, tag_cache, scheduler
        self._sources, self._surges, self._overrides, self._alarms = sources, surges, overrides, alarms
        first = snapshots.current
        self._site, self._zones = first.site, first.zones
        self._operations = Operations(first.site, first.model, first.zones)
        self._before_restart = BeforeRestart(first, alarms.alerts())
        self._limits = LimitWatch(first.site, first.model, first.zones, first.display)
        self._districts = ReducedDistricts(first.site, first.model, first.zones)
        self._in_use: tuple[Model, Estimator] | None = None
        self._screened: Estimate | None = None
        self._blind: frozenset[str] = frozenset()
        self._timer = Timer(first.site.screening.every)
        self._seen: _Inputs | None = None
        self._next_estimate = 0.0
        self._accepted = first.accepted
        self._running: list[str] = []
        self._operated_at: dict[str, float] = {}
        self._explained: set[str] = set()
        """The zones whose present surge an operation accounts for."""

    def step(self, now: datetime) -> None:
        try:
            self._follow(now)
        except Exception:
            self._withdraw_state("The estimation of the state has failed.", measured=())
            raise

    def _follow(self, now: datetime) -> None:
        snapshot = self._snapshots.current
        view = without_history(self._site, self._tag_cache.view(self._sources(), now), now)
        overrides, unsteady = self._overrides.in_force(now), self._surges.unsteady(now)
        self._operated_at |= dict.fromkeys(self._operations.follow(view), time.monotonic())
        stated = {override.element for override in overrides}
        replaced = {
            name for name, tag in self._site.tags.items() if tag.measures in POSITIONS and tag.element in stated
        }
        inputs = self._inputs(view, overrides, unsteady, now)
        doubts = list(data_doubts(self._site, self._zones, view, replaced))
        estimate, no_state = snapshot.estimate, None
        if view.tags and not view.readings and not overrides:
            no_state = doubts[0].reason if doubts else "No tag has a current value."
            no_state = CANNOT_STORE if STORAGE in snapshot.faults else no_state
        elif estimate is None or inputs != self._seen or time.monotonic() >= self._next_estimate:
            try:
                estimate = self._estimate(snapshot.model, view, inputs, now)
            except SurgewatchError as error:
                no_state = f"There is no state: {error}."
        measured, possible = self._limits.check(view, estimate, inputs.out_of_service)
        found = {"tags": view.tags, "connections": view.connections, "overrides": overrides, "measured": measured}
        if no_state or estimate is None:
            self._withdraw_state(no_state or "There is no state.", () if view.readings else tuple(view.tags), **found)
            return
        excused = replaced | {name for name in inputs.out_of_service & view.tags.keys() if name not in estimate.missing}
        blind = list(zones_without_state(self._site, snapshot.model, self._zones, view, estimate, excused))
        self._hand_over(snapshot.model, estimate, frozenset(zone for doubt in blind for zone in doubt.zones), view)
        doubts += [*blind, *possible, *estimate_doubts(estimate), *self._unsettled(unsteady)]
        doubts += unchecked_zones(self._site, self._zones, view, estimate, excused)
        doubts += crawling_drives(self._site, snapshot.model, self._zones, view, estimate)
        doubts += ramping_drives(snapshot.model, self._zones, self._operations.on_a_ramp(now), estimate)
        doubts += self._districts.doubts(view, estimate, inputs.waiting | inputs.out_of_service)
        doubts += self._before_restart.doubts(view, estimate, inputs.out_of_service)
        if self._scheduler.behind_for > self._site.screening.stale_after:
            doubts.append(
                Doubt(Gap.BEHIND, self._zones.all, "The plant has changed, and the screening has not caught up.")
            )
        unconfirmed = self._operations.unconfirmed(inputs.waiting - inputs.out_of_service, now)
        stops = self._stops(snapshot, estimate, doubts, now)
        self._snapshots.post(estimate=estimate, doubts=tuple(doubts), unconfirmed=unconfirmed, stops=stops, **found)

    def _stops(self, snapshot: Snapshot, estimate: Estimate, doubts: list[Doubt], now: datetime) -> tuple[Stop, ...]:
        """A pump whose position is open to doubt is not said to have stopped, or to run."""
        unsure = {zone for doubt in doubts if doubt.gap in (Gap.NO_STATE, Gap.POSITION) for zone in doubt.zones}
        others = (other.positions for zone in estimate.zones.values() for other in zone.alternatives)
        may_run = {
            name for positions in others for name, at in positions.items() if at and name in snapshot.model.pumps
        }
        ran, runs = self._running, running_pumps(snapshot.model, estimate.state)
        open_ = may_run.difference(runs) | {name for name in (*ran, *runs) if self._zones.of_link(name) in unsure}
        self._running = [name for name in snapshot.model.pumps if name in (ran if name in open_ else runs)]
        return stops_after(snapshot.stops, snapshot.model, ran, {*self._running, *runs, *may_run}, now)

    def _inputs(
        self, view: View, overrides: tuple[Override, ...], unsteady: Mapping[str, Steadiness], now: datetime
    ) -> _Inputs:
        tags, readings = self._site.tags, view.readings
        swinging = {
            name for name in readings if tags[name].measures in SWINGING and self._zones.inside.get(name) in unsteady
        }
        lost = {name for name in self._alarms.out_of_service("stale_tag") if name not in readings}
        return _Inputs(
            current=frozenset(readings.keys() - self._overruled(view, overrides)),
            positions=self._operations.positions.copy(),
            waiting=frozenset(self._operations.waiting(view, now) | swinging),
            stated={override.element: override.position for override in overrides},
            out_of_service=frozenset(self._alarms.out_of_service("sensor") | lost),
        )

    def _overruled(self, view: View, overrides: tuple[Override, ...]) -> set[str]:
        """The tags that have not changed since an operator spoke against them."""
        overruled: set[str] = set()
        for override in overrides:
            now = {name: view.readings[name].value for name in override.replaces.keys() & view.readings.keys()}
            same = {name for name in now if self._operations.reads(name, now[name], override.replaces[name])}
            if changed := now.keys() - same:
                self._overrides.hear_again(override, changed)
            overruled |= same
        return overruled

    def _withdraw_state(self, reason: str, missing: tuple[str, ...] = (), **fields: object) -> None:
        self._screened = self._seen = None
        self._snapshots.post(doubts=(Doubt(Gap.NO_STATE, self._zones.all, reason, missing),), **fields)

    def _estimate(self, model: Model, view: View, inputs: _Inputs, now: datetime) -> Estimate:
        if self._in_use is None or self._in_use[0] is not model:
            self._in_use, self._screened = (model, Estimator(self._site, model)), None
        estimator, began = self._in_use[1], time.thread_time()
        estimator.use(self._snapshots.patterns)
        estimate = estimator.estimate(
            {name: view.readings[name] for name in inputs.current},
            now,
            waiting=inputs.waiting,
            stated=inputs.stated,
            out_of_service=inputs.out_of_service,
        )
        self._seen = inputs
        self._next_estimate = time.monotonic() + min(max((time.thread_time() - began) / CORE_SHARE, 0.9), LONGEST_PAUSE)
        return estimate

    def _hand_over(self, model: Model, estimate: Estimate, blind: frozenset[str], view: View) -> None:
        """Where nothing at all is heard, every position is possible, and screening them would say nothing new."""
        heard = {zone: findings for zone, findings in estimate.zones.items() if zone not in blind and view.tags}
        estimate = replace(estimate, zones=heard)
        if self._screened is None:
            operated = self._zones.all
        else:
            operated = operated_zones(model, self._zones, self._screened, estimate) | (self._blind - blind)
        # What is accepted decides which risks need advice, and what it must reach.
        accepted, earlier = self._snapshots.current.accepted, self._accepted
        changed = bool(operated or material_change(self._screened, estimate) or accepted is not earlier)
        self._accepted = accepted
        if changed or self._timer.is_due():
            self._scheduler.request(ScreeningRequest(model, estimate, changed, operated))
            self._screened = estimate
            self._timer.restart()
        self._blind = blind

    def _unsettled(self, unsteady: Mapping[str, Steadiness]) -> Iterator[Doubt]:
        """After an operation the tags tell the new state. Any other surge leaves it open until the sensors settle."""
        recent = {zone for zone, at in self._operated_at.items() if time.monotonic() - at < SURGE_FOLLOWS}
        self._explained = (self._explained | recent) & unsteady.keys()
        for zone, steadiness in unsteady.items():
            if steadiness is Steadiness.WAIT or zone not in self._explained:
                yield Doubt(Gap.SETTLING, frozenset([zone]), "A surge is passing; the new state is not known yet.")
