"""A convolution with the past, kept at each point as a few terms that fade exponentially.

Unsteady friction and the creep of a pipe's wall are both of this form.
"""

from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Floats, Ints
from surgewatch.transient.kernel.compiled import Record, Records, kernel, record_type
from surgewatch.transient.setup.grid import Grid

PIPE_TERMS = record_type(indices="first points term terms value")
"""A pipe that has terms: its points, its terms, and where its values begin, one row of points for each term."""
TERM = record_type(reals="fade gain")


class Convolution(NamedTuple):
    pipes: Records
    of_patch: Ints
    """Where each patch's pipes begin. A last entry closes the last patch."""
    terms: Records
    values: Floats
    scratch: Floats


class ConvolutionBuilder:
    def __init__(self, grid: Grid) -> None:
        self._points, self._first = np.where(grid.rigid, 0, grid.reaches + 1), grid.layout.first
        self._bounds = grid.layout.bounds
        self._pipes: list[tuple[int, ...]] = []
        self._terms: list[tuple[float, float]] = []
        self._values = 0

    def add(self, pipe: int, fade: Floats, gain: Floats, spare_rows: int = 0) -> None:
        if points := int(self._points[pipe]):
            self._pipes.append((self._first[pipe], points, len(self._terms), len(fade), self._values))
            self._terms.extend(zip(fade, gain, strict=True))
            self._values += points * (len(fade) + spare_rows)

    def build(self) -> Convolution:
        scratch = np.zeros((2, self._points.max(initial=0)))
        pipes = np.array(sorted(self._pipes), PIPE_TERMS)
        of_patch = np.searchsorted(pipes["first"], self._bounds)
        return Convolution(pipes, of_patch, np.array(self._terms, TERM), np.zeros(self._values), scratch)


@kernel
def row_of(pipe: Record, row: int) -> slice:
    first = pipe.value + row * pipe.points
    return slice(first, first + pipe.points)
