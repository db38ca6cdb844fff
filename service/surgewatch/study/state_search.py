"""Finding a contingency's worst states without running them all.

One run shows how far each pipe's pressure rises and falls. For another state, the surge of the most similar run is
scaled by the flow that the event stops there, as Joukowsky's formula has it, and by the demands that relieve it. It is
then laid on that state's steady pressures. The less alike the two states are, the larger the surge is allowed to be.
The state that then looks worst is run next.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.network.model import Model
from surgewatch.network.scenario import Burst, DemandChange, Event, PumpSpeed
from surgewatch.network.state import SteadyState
from surgewatch.physics.constants import GRAVITY
from surgewatch.risk.contingencies import Contingency
from surgewatch.risk.limits import ALLOWANCE_PAST_LIMIT, ON_THE_LIMIT, Verdict, stated_limits
from surgewatch.study.operating_state import OperatingState
from surgewatch.transient.devices.air_vessel import steady_air
from surgewatch.transient.setup.timing import event_links, event_nodes

# The distance between two states is a share of the surge, and the surge may be larger than predicted by that share, up
# to a most. Once no state looks worse, this doubt is doubled, and doubled again.
MOST_DOUBT, LAST_DOUBLING = 0.3, 4.0
# Demands are orifices, which relieve a surge: by this share of it where they draw as much as the event stops.
RELIEF = 0.5
# A link that is open in one state and shut in another, where the surge is largest, puts them this far apart.
SWITCH = 0.2
# A state this far from every run is worth one of its own.
FAR = 0.3
# A state is not run for less than this many pascals, this share of the length past a limit, or this of the time.
WORTH_A_RUN, LENGTH_WORTH_A_RUN, SHARE_WORTH_A_RUN = 500.0, 0.01, 0.05
# A pipe goes from whole to wholly past its limit over this many pascals of its margin.
CROSSING = 30_000.0
# In a city, only this many pipes are followed: those with the largest surges and the smallest margins.
MOST_PIPES = 400


class StateTable:
    """What all searches need of the states: one row a state, and one column a link."""

    def __init__(self, model: Model, states: Sequence[OperatingState]) -> None:
        nodes, links, weight = model.network.nodes, model.network.links, model.fluid.specific_weight
        pressure = (np.array([operating.state.head for operating in states]) - nodes.elevation) * weight
        ends, (upper, lower) = pressure[:, [links.start, links.end]], stated_limits(model)
        self.model, self.states = model, states
        room = np.array([upper - ends.max(axis=1), ends.min(axis=1) - lower])
        self.room = np.where(room < ON_THE_LIMIT, ALLOWANCE_PAST_LIMIT, room)
        """To the upper and to the lower limit. A pipe that is past one already has the allowance."""
        self.floor = model.fluid.vapour_pressure - model.fluid.atmospheric_pressure - lower
        """The lower margin at vapour pressure."""
        impedance = np.divide(
            model.pipes.wave_speed, GRAVITY * links.area, where=links.is_pipe, out=np.zeros(len(links))
        )
        self.momentum = np.array([operating.state.flow for operating in states]) * impedance * weight
        """Joukowsky's pressure for the whole flow."""
        self.demand = np.array([np.maximum(own.state.demand + own.state.emitter_flow, 0.0) for own in states])
        """By node."""
        self.is_open = np.array([operating.state.is_open for operating in states])
        vessels = model.devices.air_vessels
        self.air = np.log([[steady_air(model, operating.state, name)[0] for name in vessels] for operating in states])


class _Run(NamedTuple):
    row: int
    margins: Floats
    """Upper and lower, by link."""
    figures: Floats
    """The upper margin, the lower margin and the negative of the length past a limit, so that less is worse."""


class StateSearch:
    def __init__(self, table: StateTable, occurrences: dict[int, Contingency]) -> None:
        """`occurrences` has the contingency as it is in each state of the table in which it can happen."""
        self._table, self._rows = table, np.array(list(occurrences))
        states = [table.states[row] for row in occurrences]
        drives = [_drive(table.model, table.states[row].state, found) for row, found in occurrences.items()]
        self._drive = np.maximum(drives, max(1e-3 * max(drives), 1e-12))
        ordinary = np.array([operating.ordinary for operating in states])
        self._groups = [np.ones(len(states), bool), *[ordinary] * bool(ordinary.any() and not ordinary.all())]
        """The worst of all is sought, and the worst of the ordinary states."""
        self._share = np.array([operating.share for operating in states])
        self._tried = np.zeros(len(states), bool)
        self._runs: list[_Run] = []
        self._doubt = 1.0
        self._size = self._drive
        """To which each state's surge is about proportional."""
        self._known: tuple[Ints, Ints, Floats] | None = None

    def rows(self) -> Iterator[int]:
        """The states to run, the most promising first, for as long as any could be worse. `record` each."""
        for among in self._groups:
            while (left := among & ~self._tried).any() and not any(among[run.row] for run in self._runs):
                yield self._take(int(np.argmax(self._drive * left)))
        aims: list[Callable[[], int | None]] = [
            partial(self._most_promising, figure, among) for among in self._groups for figure in (1, 0, 2)
        ]
        aims[3:3] = [self._most_in_doubt, self._least_known]
        in_vain = 0
        for aim in cycle(aims):
            if in_vain == len(aims) and self._doubt < LAST_DOUBLING:
                in_vain, self._doubt = 0, 2 * self._doubt
            if in_vain == len(aims) or self._tried.all() or not self._runs:
                return
            row = aim()
            in_vain = in_vain + 1 if row is None else 0
            if row is not None:
                yield self._take(row)

    def suspect_rows(self) -> Iterator[int]:
        """While no run has crossed a limit, the state that is most expected to. A verdict hangs on it."""
        for among in self._groups:
            while self._runs and all(run.figures[:2].min() >= 0 for run in self._runs if among[run.row]):
                margins = np.where(among & ~self._tried, self._predicted(0.0)[:2].min(axis=0), np.inf)
                if margins.min() >= 0:
                    break
                yield self._take(int(margins.argmin()))

    def other_rows(self) -> Iterator[int]:
        """The rest, each time the one that is least like any that was run. They may show other kinds of finding."""
        while not self._tried.all() and self._runs:
            yield self._take(int(np.argmax(np.where(self._tried, -1.0, self._nearest()[2]))))

    def record(self, row: int, verdict: Verdict | None) -> None:
        if verdict is not None:
            margins = np.array([verdict.upper_margins, verdict.lower_margins])
            figures = np.array([verdict.upper.margin, verdict.lower.margin, -verdict.length_past_limit])
            self._runs.append(_Run(int(np.searchsorted(self._rows, row)), margins, figures))
            drawn = (self._table.demand @ self._reach())[self._rows] / self._drive.max()
            self._known, self._size = None, self._drive * np.exp(-RELIEF * np.minimum(drawn, 5.0))

    def likely_margins(self) -> dict[int, tuple[int, float]]:
        """For each state, the run that is most like it and the margin that follows from that."""
        if not self._runs:
            return {}
        margins, like = self._predicted(0.0)[:2].min(axis=0), self._nearest()[1]
        return {
            int(row): (int(self._rows[self._runs[run].row]), float(margin))
            for row, run, margin in zip(self._rows, like, margins, strict=True)
        }

    def _take(self, position: int) -> int:
        self._tried[position] = True
        return int(self._rows[position])

    def _most_promising(self, figure: int, among: Bools) -> int | None:
        known = [run.figures[figure] for run in self._runs if among[run.row]]
        if not known or not (among & ~self._tried).any():
            return None
        hoped = np.where(among & ~self._tried, self._predicted(self._doubt)[figure], np.inf)
        least = max(-LENGTH_WORTH_A_RUN * min(known), 1.0) if figure == 2 else WORTH_A_RUN
        return int(hoped.argmin()) if hoped.min() < min(known) - least else None

    def _least_known(self) -> int | None:
        """Waves that return and meet can make a smaller flow the worse one, which only a look elsewhere shows."""
        distance = np.where(self._tried, 0.0, self._nearest()[2]) * (self._size / self._size.max()) ** 2
        return int(distance.argmax()) if distance.max() > FAR else None

    def _most_in_doubt(self) -> int | None:
        """A typical one of the states that may be on either side of a limit. They decide how often it is crossed."""
        likely, harsh = (self._predicted(doubt)[:2].min(axis=0) for doubt in (0.0, 1.0))
        doubtful = np.flatnonzero((np.abs(likely) < likely - harsh) & (self._share > 0) & ~self._tried)
        if self._share[doubtful].sum() < SHARE_WORTH_A_RUN:
            return None
        return int(doubtful[np.argsort(likely[doubtful])[len(doubtful) // 2]])

    def _surges(self) -> Floats:
        """By run, side and link: how much of the room was used."""
        used = np.array([self._table.room[:, self._rows[run.row]] - run.margins for run in self._runs])
        return np.asarray(np.maximum(np.nan_to_num(used, posinf=0.0, neginf=0.0), 0.0))

    def _reach(self) -> Floats:
        """By node: the surge there, as a share of the largest."""
        links, size = self._table.model.network.links, self._surges().max(axis=(0, 1))
        at_nodes = np.zeros(self._table.demand.shape[1])
        for ends in (links.start, links.end):
            np.maximum.at(at_nodes, ends, size)
        return at_nodes / max(float(size.max()), 1.0)

    def _switches(self) -> Floats:
        """By state, the links that are open in some and shut in others. Each reflects the waves that reach it."""
        links, is_open, reach = self._table.model.network.links, self._table.is_open[self._rows], self._reach()
        switched = is_open.any(axis=0) & ~is_open.all(axis=0)
        return np.asarray(is_open[:, switched] * np.maximum(reach[links.start], reach[links.end])[switched] * SWITCH)

    def _nearest(self) -> tuple[Ints, Ints, Floats]:
        """The links that matter; and for each state the nearest run, and the distance to it as a share of the surge."""
        if self._known is None:
            table, size = self._table, self._surges().max(axis=(0, 1))
            tightest = np.nan_to_num([run.margins for run in self._runs], nan=np.inf).min(axis=0).argsort(axis=1)
            links = np.union1d(np.argsort(-size)[: MOST_PIPES // 2], tightest[:, : MOST_PIPES // 4])
            links = links[table.model.network.links.is_pipe[links]]
            scale = np.sqrt(size[links] / max(float((size[links] ** 3).sum()), 1.0))
            cells = np.ix_(self._rows, links)
            place = np.hstack(
                [
                    table.momentum[cells] * scale,
                    table.room[1][cells] * scale,
                    table.air[self._rows],
                    self._switches(),
                    np.log(self._size)[:, None],
                ]
            )
            distances = np.array([np.linalg.norm(place - place[run.row], axis=1) for run in self._runs])
            self._known = links, distances.argmin(axis=0), distances.min(axis=0)
        return self._known

    def _predicted(self, doubt: float) -> Floats:
        """The three figures of each state: those of the nearest run, and the change that its pipes would see."""
        table, (links, like, distance) = self._table, self._nearest()
        base = np.array([run.row for run in self._runs])[like]
        before = np.nan_to_num([run.margins[:, links] for run in self._runs], nan=1e9, posinf=1e9)[like]
        room = np.nan_to_num(table.room[:, self._rows[:, None], links].swapaxes(0, 1), posinf=1e9)
        growth = np.clip(self._size / self._size[base], 0.25, 4.0) * (1 + doubt * np.minimum(distance, MOST_DOUBT))
        # A vessel with half its air lets the pressure swing about 1.4 times as far.
        growth *= np.exp((table.air[self._rows[base]] - table.air[self._rows]).max(axis=1, initial=0.0) / 2)
        after = before + room - room[base] - self._surges()[:, :, links][like] * (growth - 1)[:, None, None]
        length = table.model.network.links.length[links]

        def figures(margins: Floats) -> Floats:
            past = np.clip(-margins.min(axis=1) / CROSSING, 0.0, 1.0) @ length
            return np.array(
                [margins[:, 0].min(axis=1), np.maximum(margins[:, 1], table.floor[links]).min(axis=1), -past]
            )

        return np.asarray(np.array([run.figures for run in self._runs])[like].T + figures(after) - figures(before))


def _drive(model: Model, state: SteadyState, contingency: Contingency) -> float:
    """A flow to which the surge is about proportional."""
    return sum(_changed_flow(model, state, event) for event in contingency.scenario.events)


def _changed_flow(model: Model, state: SteadyState, event: Event) -> float:
    nodes = event_nodes(model, event)
    if isinstance(event, DemandChange):
        return abs(event.to - float(state.demand[nodes[0]]))
    if isinstance(event, Burst):
        depth = max(float(state.head[nodes[0]] - model.network.nodes.elevation[nodes[0]]), 0.0)
        return float(event.diameter**2 / 2 * np.sqrt(2 * GRAVITY * depth))
    flows = [abs(float(state.flow[link])) for link in event_links(model, event)]
    if isinstance(event, PumpSpeed) and event.to > 0:
        # The pump's new flow, on a parabola through its rated point, with the head across it as it is now.
        pump, lift = model.pumps[event.pump], float(state.head[nodes[1]] - state.head[nodes[0]])
        shut_off = float(pump.curve.y[0]) if pump.curve else 2 * pump.rated_head
        spare = max(shut_off * event.to**2 - lift, 0.0) / max(shut_off - pump.rated_head, 0.1 * shut_off)
        return abs(pump.rated_flow * float(np.sqrt(spare)) - flows[0])
    return sum(flows)
