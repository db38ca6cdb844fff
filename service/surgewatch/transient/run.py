"""A simulation under way: the kernel's arrays, carried forward in chunks."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.errors import InputError
from surgewatch.transient import outcome
from surgewatch.transient.devices.registry import (
    delivery_stop_times,
    device_findings,
    fired_events,
    largest_air_volumes,
    pending,
)
from surgewatch.transient.kernel.envelopes import NEW_PEAK, PROBE, Probe, begin_sustained_peaks
from surgewatch.transient.kernel.lanes import WIDTH
from surgewatch.transient.kernel.step import advance
from surgewatch.transient.result import Film, Finding, Result
from surgewatch.transient.setup.assembly import assemble
from surgewatch.transient.setup.circuit import Circuit
from surgewatch.transient.setup.grid import travel_times
from surgewatch.transient.setup.probes import gather_traces

# Work is counted in point updates. A step costs about this many besides its points, and so do a node and a branch.
WORK_OF_A_STEP, WORK_OF_A_NODE, WORK_OF_A_BRANCH = 300, 10, 40
WORK_OF_SETTING_UP_A_LINK = 3e4
WORK_OF_A_CHUNK = 5e7
MOST_POINTS = 20_000_000
MOST_STEPS = 100_000_000
MOST_TRACE_VALUES = 200_000_000
FILM_FRAMES = 400
LONGEST_LOG_STEPS = 25

Progress = Callable[[float], None]


def work_of_a_step(points: float, nodes: int, branches: int) -> float:
    return points + WORK_OF_A_STEP + WORK_OF_A_NODE * nodes + WORK_OF_A_BRANCH * branches


class HeadRange(NamedTuple):
    """The highest and lowest head at each point of the pipes, from `begin` to `end`."""

    high: Floats
    low: Floats
    begin: float
    end: float


class Run:
    def __init__(self, circuit: Circuit, real: type[np.floating] = np.float32, least_wave: float = 0.0) -> None:
        """Pipes are left out until a wave of more than `least_wave` metres arrives at them."""
        self.circuit, self.time_step = circuit, circuit.time_step
        self._points = 0.0 if circuit.rigid_columns else float(travel_times(circuit.model).sum()) / self.time_step
        if self._points > MOST_POINTS:
            cause = f"{self.time_step:g} s gives {self._points:.3g} grid points; the most is {MOST_POINTS:,}"
            raise InputError(cause, place="time_step")
        self.assembly = assemble(circuit, real, least_wave)
        self.system = self.assembly.system
        points = np.count_nonzero(self.assembly.grid.has_waves)
        self.step_work = work_of_a_step(int(points), len(circuit.head), len(circuit.branches))
        self.steps, self.diverged = 0, False
        self._seconds, self._planned, self._frame_steps = 0.0, math.inf, 1
        self._progress: Progress | None = None
        self._traces: list[Floats] = []
        self._film_points = np.zeros(0, np.int64)
        self._frames: dict[int, Floats] = {}

    @property
    def now(self) -> float:
        return self.steps * self.time_step

    def plan(self, seconds: float, progress: Progress | None, most_work: float, film: Sequence[str] = ()) -> None:
        """Says how long the run is likely to be. One that would be too long is refused."""
        steps, channels = seconds / self.time_step, len(self.assembly.channels)
        if steps > MOST_STEPS or steps * self.step_work > most_work:
            cause = f"{steps:.3g} steps of {self._points:.0f} points would take too long"
            raise InputError(f"{cause}; shorten it or lengthen the time step", place="duration")
        if steps * channels > MOST_TRACE_VALUES:
            raise InputError(f"{channels} traces of {steps:.3g} steps would not fit in memory", place="record")
        # An odd number, because the grid holds two interleaved solutions and both must be seen.
        every = min(self._steps(seconds) // FILM_FRAMES, LONGEST_LOG_STEPS) | 1
        self.system, self._planned, self._progress = self.system._replace(log_every=every), seconds, progress
        if film:
            grid, index = self.assembly.grid, self.circuit.network.links.index
            self._film_points = np.flatnonzero(np.isin(grid.link, [index[name] for name in film])[grid.pipe_of_point])
            self._frame_steps = every * max(self._steps(seconds) // FILM_FRAMES // every, 1)
            log = self.system.point_log
            self.system = self.system._replace(point_log=log._replace(head=np.zeros_like(log.service)))
            self._frames = {0: grid.head[self._film_points]}

    def keep_sustained_peaks(self, time_constant: float) -> None:
        waves, nodes, share = self.system.waves, self.system.nodes, min(self.time_step / time_constant, 1.0)
        self.system = self.system._replace(sustained=begin_sustained_peaks(waves.gas, nodes.head, share))

    def seconds_for(self, work: float) -> float:
        """The simulated time that this much work buys."""
        return work / self.step_work * self.time_step

    def _steps(self, seconds: float) -> int:
        return max(math.ceil(seconds / self.time_step - 1e-6), 1)

    def load_kernel(self) -> None:
        """Loading or compiling it is no part of the solver's time."""
        advance(self.system, 0, np.zeros((0, 0)))

    def advance_to(self, seconds: float) -> None:
        goal, filming = self._steps(seconds), len(self._film_points) > 0
        while self.steps < goal and not self.diverged:
            room = self._frame_steps - self.steps % self._frame_steps if filming else WORK_OF_A_CHUNK / self.step_work
            self._traces.append(np.empty((min(goal - self.steps, math.ceil(room)), len(self.system.probes))))
            started = time.thread_time()
            advance(self.system, self.steps, self._traces[-1])
            self._seconds += time.thread_time() - started
            self.steps += len(self._traces[-1])
            self.diverged = not np.isfinite(self.system.nodes.inflow).all()
            if filming and self.steps % self._frame_steps == 0:
                self._take_frame()
            if self._progress:
                self._progress(min(self.now / self._planned, 1.0))

    def range_until(self, seconds: float) -> HeadRange:
        """Advances, and gives the extremes of that stretch alone. The kernel's own begin afresh meanwhile."""
        system, begin = self.system, self.now
        tracks = [
            (sign, peak, known, time_of_peak)
            for peaks, log in ((system.waves, system.point_log), (system.nodes, system.node_log))
            for sign, peak, known, time_of_peak in (
                (1, peaks.head_max, log.known_max, log.time_of_max),
                (-1, peaks.head_min, log.known_min, log.time_of_min),
            )
        ]
        self._date_last_peaks()
        earlier = [(peak.copy(), time_of_peak.copy()) for _, peak, _, time_of_peak in tracks]
        if system.sustained.share and not system.sustained.begun[0]:
            np.maximum(system.sustained.point_max, system.waves.head_max, out=system.sustained.point_max)
        points, nodes = self._awake_points(), self._awake_nodes()
        for (sign, peak, known, _), moving in zip(tracks, (points, points, nodes, nodes), strict=True):
            peak[:] = known[:] = -sign * 1e6 * moving
        self.advance_to(max(seconds, begin + self.time_step))
        self._date_last_peaks()
        high, low = (self._heads(tracks[side][1], tracks[side + 2][1]) for side in (0, 1))
        for (sign, peak, known, time_of_peak), (old_peak, old_time) in zip(tracks, earlier, strict=True):
            np.copyto(time_of_peak, old_time, where=sign * (peak - old_peak) <= NEW_PEAK)
            peak[:] = known[:] = sign * np.maximum(sign * peak, sign * old_peak)
        return HeadRange(high, low, begin, self.now)

    def _awake_points(self) -> Bools:
        layout = self.assembly.grid.layout
        awake = np.append(self.system.waves.patches["awake"], False)
        return np.repeat(awake, np.diff(layout.bounds, append=layout.size))

    def _awake_nodes(self) -> Bools:
        return np.repeat(self.system.sleep.nodes_awake, WIDTH)[: len(self.system.nodes.head)]

    def links_awake(self) -> Ints:
        """The pipes that a wave worth following has reached."""
        grid, patches = self.assembly.grid, self.system.waves.patches
        awake: Bools = np.repeat(patches["awake"], patches["last_pipe"] - patches["pipe"])
        return grid.link[grid.layout.pipes[awake]]

    def node_heads_over(self, steps: int) -> tuple[Floats, Floats]:
        """Advances, and gives each step's heads at the circuit's nodes, and its traces."""
        own, nodes = len(self.system.probes), np.zeros(len(self.circuit.head), PROBE)
        nodes["steady"], nodes["kind"], nodes["index"] = self.circuit.head, Probe.HEAD, self.assembly.numbering.node
        rows = np.empty((steps, own + len(nodes)))
        advance(self.system._replace(probes=np.concatenate([self.system.probes, nodes], dtype=PROBE)), self.steps, rows)
        self.steps, self.diverged = self.steps + steps, not np.isfinite(self.system.nodes.inflow).all()
        self._traces.append(rows[:, :own])
        return rows[:, own:], rows[:, :own]

    def _heads(self, at_points: Floats, at_nodes: Floats) -> Floats:
        return self.assembly.grid.head + outcome.at_every_point(self.assembly, at_points, at_nodes)

    def _take_frame(self) -> None:
        self._frames[self.steps] = self._heads(self.system.point_log.head, self.system.nodes.head)[self._film_points]
        if len(self._frames) > 2 * FILM_FRAMES:
            self._frame_steps *= 2
            self._frames = {step: frame for step, frame in self._frames.items() if step % self._frame_steps == 0}

    def open_cavities(self) -> Floats:
        """By point of the pipes: above zero where a cavity is open, and so has its collapse ahead."""
        return outcome.at_every_point(self.assembly, self.system.waves.gas > 1, self.system.nodes.cavity)

    def device_is_busy(self, besides: Collection[str] = ()) -> bool:
        return pending(self.circuit, self.system.devices, self.now, besides)

    def _date_last_peaks(self) -> None:
        """Peaks since the last entry in the log have no time yet."""
        system = self.system
        for log, peaks in ((system.point_log, system.waves), (system.node_log, system.nodes)):
            log.time_of_max[peaks.head_max - log.known_max > NEW_PEAK] = self.now
            log.time_of_min[log.known_min - peaks.head_min > NEW_PEAK] = self.now

    def result(self) -> Result:
        assembly, circuit, devices, sustained = self.assembly, self.circuit, self.system.devices, self.system.sustained
        self._date_last_peaks()
        pipes = outcome.pipe_envelope(assembly)
        lasting = sustained.point_max if sustained.begun[0] else self.system.waves.head_max
        frame_times = np.array(list(self._frames)) * self.time_step
        breakdown = Finding("diverged", "unknown", "", f"The solution broke down by {self.now:.2f} s.", self.now)
        return Result(
            time_step=self.time_step,
            steps=self.steps,
            grid_points=len(pipes.link),
            solver_seconds=self._seconds,
            nodes=outcome.node_envelope(assembly),
            pipes=pipes,
            head_difference_max=outcome.head_differences(assembly),
            air_volume_max=largest_air_volumes(circuit, devices),
            flow_stopped_at=delivery_stop_times(circuit, devices),
            traces=gather_traces(assembly.channels, self._traces, self.time_step),
            film=Film(frame_times, self._film_points, np.array(list(self._frames.values()))) if self._frames else None,
            findings=(
                *([breakdown] if self.diverged else []),
                *outcome.solver_findings(assembly, pipes),
                *device_findings(circuit, devices),
                *circuit.findings,
            ),
            fired=fired_events(circuit, devices),
            sustained_head_max=self._heads(lasting, sustained.node_max) if sustained.share else None,
        )
