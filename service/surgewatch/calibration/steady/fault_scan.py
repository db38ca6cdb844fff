"""Tries every single fault, at every place and over every spell of the record, against what the fit has left."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surgewatch.calibration.steady.fitting import SURPRISE
from surgewatch.calibration.steady.linearisation import Point
from surgewatch.calibration.steady.residuals import Residuals
from surgewatch.calibration.steady.signatures import LOSSES, Cause, Fault, signatures
from surgewatch.calibration.steady.unknowns import Unknowns, belief
from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.estimation.demand_zones import Zones
from surgewatch.network.supply_values import leak_pressure
from surgewatch.network.topology import NodeKind

TIE = 4.0  # in chi-square
_CHANGE = 14.0  # the price of a spell, of which there are many to choose from
_OLD_LEAK = 8.0  # less than the others, since it must also outdo all the lasting errors
# What comes and goes within a day is somebody's use of water.
_SHORTEST_PAST, _SHORTEST_PRESENT = 24 * 3600.0, 12 * 3600.0
_FEWEST_POINTS, _ROUGH_SPELLS, _SHORTLIST = 4, 6, 2
_MOST_PLACES, _MOST_NAMED = 800, 5
_LEAST_PRESSURE = 2.0  # m at a leak
_LARGEST_LOSS = 1e6
_ONLY_UPWARD: tuple[Cause, ...] = (*LOSSES, "leak", "draw")


@dataclass(frozen=True)
class Finding:
    fault: Fault
    size: float
    """By the linearised model, in the unit of its cause."""
    gain: float
    """The chi-square that it explains."""
    places: tuple[str, ...] = ()
    """The elements that do about as well, the best first."""
    rival: "Finding | None" = None
    """Another kind of fault that does about as well."""

    @property
    def worth(self) -> float:
        return self.gain - price(self.fault)


def price(fault: Fault) -> float:
    """The chi-square that a fault must explain. Where changes tie, the commoner cause wins."""
    if fault.cause == "leak" and fault.lasts:
        return _OLD_LEAK
    handicap = {"leak": TIE / 2, "meter": TIE, "valve_loss": TIE, "pipe_loss": TIE + 1}.get(fault.cause, 0.0)
    return SURPRISE if fault.lasts else SURPRISE + _CHANGE + handicap


class FaultScan:
    def __init__(self, points: Sequence[Point], zones: Zones, unknowns: Unknowns, residuals: Residuals) -> None:
        self._points, self._zones, self._model, self.residuals = points, zones, unknowns.model, residuals
        self._elements = _candidates(points, zones, unknowns)
        self._signatures = {cause: self._stacked(cause, elements) for cause, elements in self._elements.items()}
        self._rough = np.unique(np.linspace(0, len(points), _ROUGH_SPELLS + 1).round().astype(int))
        self._long_enough = _long_enough(points)
        self.weigh(())

    def _stacked(self, cause: Cause, elements: list[str]) -> Floats:
        return np.vstack([signatures(at.model, at.fit, cause, elements, self._zones.names) for at in self._points])

    def columns(self, faults: Sequence[Fault]) -> Floats:
        """What one unit of each does to every reading."""
        columns = np.zeros((self.residuals.edges[-1], len(faults)))
        for position, fault in enumerate(faults):
            column = self._signatures[fault.cause][:, self._elements[fault.cause].index(fault.element)]
            holds = [fault.holds(point.time) for point in self._points]
            columns[:, position] = column * np.repeat(holds, np.diff(self.residuals.edges))
        return columns

    def weigh(self, faults: Sequence[Fault]) -> None:
        """Takes the size of the errors from what these faults leave."""
        self.residuals.weigh(self.columns(faults))
        self._whitened = {cause: self.residuals.whitened(columns) for cause, columns in self._signatures.items()}
        self._energies = {cause: self._energy(columns, self._rough) for cause, columns in self._whitened.items()}

    def chi_square(self, faults: Sequence[Fault]) -> float:
        left, _ = self.residuals.given(self.columns(faults))
        return float(left @ self.residuals.readings)

    def best_of_each_cause(self, given: Sequence[Fault]) -> list[Finding]:
        """On top of the given faults. The most worthwhile comes first."""
        left, basis = self.residuals.given(self.columns(given))
        extra, found = basis[:, self.residuals.basis.shape[1] :], []
        every = np.arange(len(self._points) + 1)
        for cause, columns in self._whitened.items():
            rough = self._energies[cause] - self._shared(extra, columns, self._rough)
            gains, _ = self._gains(cause, left, columns, self._rough, rough)
            gains *= np.triu(np.ones(gains.shape[:2]), 1)[..., None]
            # The best for the whole record, and for any part of it.
            short = np.unique([gains[0, -1].argmax(), *np.argsort(-gains.max(axis=(0, 1)))[:_SHORTLIST]])
            energy = self._energy(columns[:, short], every) - self._shared(extra, columns[:, short], every)
            gains, sizes = self._gains(cause, left, columns[:, short], every, energy, short)
            lasting, changing = (price(Fault(cause, "", start)) for start in (None, self._points[0].time))
            worth = np.where(self._long_enough[..., None], gains - changing, -np.inf)
            worth[0, -1] = -np.inf if cause in ("meter", "demand") else gains[0, -1] - lasting
            first, last, best = (int(index) for index in np.unravel_index(worth.argmax(), worth.shape))
            if gains[first, last, best] > 0 and np.isfinite(worth.max()):
                start = self._points[first].time if first else None
                end = self._points[last].time if last < len(self._points) else None
                fault = Fault(cause, self._elements[cause][short[best]], start, end)
                found.append(Finding(fault, float(sizes[first, last, best]), float(gains[first, last, best])))
        return sorted(found, key=lambda finding: -finding.worth)

    def described(self, fault: Fault, given: Sequence[Fault]) -> Finding:
        """With the places, and the other kind of fault, that the sensors cannot tell from it."""
        own = self.placed(fault, given)
        others = (other for other in self.best_of_each_cause(given) if other.fault.cause != fault.cause)
        rivals = [other for other in others if other.fault.lasts == fault.lasts and other.gain > own.gain - TIE]
        rival = max(rivals, key=lambda other: (other.fault.cause == "leak", other.gain), default=None)
        return replace(own, rival=rival and self.placed(rival.fault, given))

    def placed(self, fault: Fault, given: Sequence[Fault]) -> Finding:
        left, basis = self.residuals.given(self.columns(given))
        inside = np.flatnonzero([fault.holds(point.time) for point in self._points])
        elements, edges = self._elements[fault.cause], np.array([inside[0], inside[-1] + 1])
        columns = self._whitened[fault.cause]
        energy = self._energy(columns, edges) - self._shared(basis[:, self.residuals.basis.shape[1] :], columns, edges)
        gains, sizes = (part[0, 1] for part in self._gains(fault.cause, left, columns, edges, energy))
        own = elements.index(fault.element)
        close = [elements[at] for at in np.argsort(-gains) if at != own and gains[at] > 0.98 * gains[own] - TIE]
        return Finding(fault, float(sizes[own]), float(gains[own]), (fault.element, *close[: _MOST_NAMED - 1]))

    def _sums(self, values: Floats, edges: Ints) -> Floats:
        """Over the rows of every spell from one edge to another: by first edge, last edge and column."""
        running = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])[self.residuals.edges[edges]]
        return np.asarray(running[None] - running[:, None])

    def _shared(self, basis: Floats, columns: Floats, edges: Ints) -> Floats:
        """Of each spell of each column, the squared length that the basis takes."""
        rows = self.residuals.edges[edges]
        running = np.zeros((columns.shape[1], len(edges), basis.shape[1]))
        for edge in range(1, len(edges)):
            part = slice(rows[edge - 1], rows[edge])
            running[:, edge] = running[:, edge - 1] + columns[part].T @ basis[part]
        products = (running @ running.transpose(0, 2, 1)).transpose(1, 2, 0)
        own = np.einsum("iic->ic", products)
        return np.asarray(own[None] + own[:, None] - 2 * products)

    def _energy(self, columns: Floats, edges: Ints) -> Floats:
        return self._sums(columns**2, edges) - self._shared(self.residuals.basis, columns, edges)

    def _gains(
        self, cause: Cause, left: Floats, columns: Floats, edges: Ints, energy: Floats, chosen: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """Chi-square and size, by first edge, last edge and column."""
        pull = self._sums(columns * left[:, None], edges)
        pull = np.maximum(pull, 0.0) if cause in _ONLY_UPWARD else pull
        names = self._elements[cause] if chosen is None else [self._elements[cause][at] for at in chosen]
        # The second term keeps rounding from passing for a signature, and the third rules out absurd sizes.
        floor = 1e-9 * (columns**2).sum(axis=0) + self._largest(cause, names) ** -2.0
        sizes = pull / (np.maximum(energy, 0.0) + floor)
        return pull * sizes, sizes

    def _largest(self, cause: Cause, elements: Sequence[str]) -> Floats:
        if cause in ("meter", "draw", "demand", *LOSSES):
            return np.array([_LARGEST_LOSS if cause in LOSSES else 2.0])
        same_for_all = cause in ("leak", "sensor_offset")
        return np.array(
            [belief(self._model, cause, name).free for name in (elements[:1] if same_for_all else elements)]
        )


def _long_enough(points: Sequence[Point]) -> Bools:
    """By first and last edge, whether a spell and the time before it are long enough to call it a change."""
    seconds = np.array([point.time.timestamp() for point in (*points, points[-1])])
    edges, length = np.arange(len(seconds)), seconds[None] - seconds[:, None]
    before = (edges == 0) | (length[0] >= _SHORTEST_PRESENT)
    after = (edges == len(points)) | (length[:, -1] >= _SHORTEST_PRESENT)
    least = np.where(edges == len(points), _SHORTEST_PRESENT, _SHORTEST_PAST)
    return np.asarray((length >= least) & (edges[None] - edges[:, None] >= _FEWEST_POINTS) & before[:, None] & after)


def _candidates(points: Sequence[Point], zones: Zones, unknowns: Unknowns) -> dict[Cause, list[str]]:
    found: dict[Cause, list[str]] = {}
    for cause, element in dict.fromkeys(_places(points, zones, unknowns)):
        found.setdefault(cause, []).append(element)
    return found


def _places(points: Sequence[Point], zones: Zones, unknowns: Unknowns) -> Iterator[tuple[Cause, str]]:
    model = unknowns.model
    nodes, links = model.network.nodes, model.network.links
    yield from ((single.cause, single.element) for single in unknowns.singles)
    flow = np.max([np.abs(point.fit.state.flow) for point in points], axis=0) * links.is_pipe
    yield from (("pipe_loss", links.ids[pipe]) for pipe in np.argsort(-flow)[:_MOST_PLACES] if flow[pipe])
    wet = np.flatnonzero((nodes.kind == NodeKind.JUNCTION) & (leak_pressure(model) > _LEAST_PRESSURE))
    yield from (("leak", nodes.ids[node]) for node in wet[:: len(wet) // _MOST_PLACES + 1])
    yield from (("meter", seen.tag) for point in points for seen in point.fit.observations if seen.kind == "flow")
    for name in zones.names:
        yield "draw", name
        yield "demand", name
