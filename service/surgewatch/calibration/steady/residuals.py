"""What is left of the readings once all that is ordinary has had its share, weighed by the scatter that they show.

The fit trusts the sensors no further than their stated accuracy, and lets demand be anything at any moment. That suits
a fit, but is too blunt to find a leak. Here the sizes of the errors are estimated from the record itself.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from surgewatch.calibration.steady.lasting_errors import lasting_errors, pattern_errors, whitened
from surgewatch.calibration.steady.linearisation import Point, persistence, whitening_of
from surgewatch.core.arrays import Floats
from surgewatch.estimation.demand_patterns import default_covariance
from surgewatch.estimation.demand_zones import Zones

# Variances over what is assumed: of pressure sensors, flow meters, the model, single users, and whole zones.
_FIRST_SHARES, _LEAST_SHARES = (0.3, 1.0, 0.3, 0.3, 0.05), (0.04, 0.1, 0.01, 0.01, 0.001)
# Factors on the lasting errors, and on those of the patterns.
_FIRST_SIZES, _LEAST_SIZES, _LARGEST_SIZES = (1.0, 0.1), (1.0, 0.02), (30.0, 0.5)
_ROUNDS = 3
_SPIKE, _NEIGHBOURS = 6.0, 2


class Residuals:
    """`readings` is a linear model: `ordinary` times standard normal numbers, plus lasting errors, plus noise."""

    def __init__(self, points: Sequence[Point], zones: Zones, readings: Floats, ordinary: Floats) -> None:
        self._points, self._readings = points, readings
        self.edges = np.cumsum([0, *(len(point.misfit) for point in points)])
        """The first row of each point, and the end."""
        self._ordinary, self._lasting = ordinary, (lasting_errors(points, zones), pattern_errors(points, zones))
        self._sources = [_noise_sources(point, len(zones)) for point in points]
        self._spikes = _spike_variances(points)
        self._shares, self._sizes = np.array(_FIRST_SHARES), np.array(_FIRST_SIZES)
        self.weigh(np.zeros((len(readings), 0)))

    def weigh(self, faults: Floats) -> None:
        """Estimates the errors' sizes from what these columns leave, by fixed-point steps on the likelihood."""
        for _ in range(_ROUNDS):
            self._factorise()
            left, basis = self.given(faults)
            seen, expected, series = np.zeros(len(self._shares)), np.zeros(len(self._shares)), []
            for point, whitening, sources, part in zip(
                self._points, self._whitenings, self._sources, np.split(left, self.edges[1:-1]), strict=True
            ):
                precision, pull = whitening.T @ whitening, whitening.T @ part
                seen += sources[:-1] @ pull @ pull
                expected += (sources[:-1] * precision).sum(axis=(1, 2))
                series.append(dict(zip(point.scores, (pull / np.sqrt(np.diag(precision))).tolist(), strict=True)))
            freedom = max(1 - (basis**2).sum() / len(left), 0.1)
            self._shares = np.maximum(self._shares * (seen + 1e-12) / (freedom * expected + 1e-12), _LEAST_SHARES)
            for position, columns in enumerate(map(self.whitened, self._lasting)):
                if (room := (columns**2).sum() - ((basis.T @ columns) ** 2).sum()) > 1e-9:
                    self._sizes[position] *= np.sqrt(((left @ columns) ** 2).sum() / room)
            self._sizes = np.clip(self._sizes, _LEAST_SIZES, _LARGEST_SIZES)
        correlation = persistence(series)
        self._factorise((1 + correlation) / (1 - correlation))

    @property
    def model_error(self) -> float:
        """The lasting errors, over what is expected of a model."""
        return float(self._sizes[0])

    def _factorise(self, repetition: float = 1.0) -> None:
        """`repetition` is how many readings count as one, since their noise is alike."""
        self._whitenings = [
            whitening_of(repetition * np.tensordot([*self._shares, 1.0], sources, 1) + np.diag(spikes))
            for sources, spikes in zip(self._sources, self._spikes, strict=True)
        ]
        lasting = (size * columns for size, columns in zip(self._sizes, self._lasting, strict=True))
        columns = self.whitened(np.hstack([self._ordinary, *lasting]))
        self.basis = columns @ whitening_of(columns.T @ columns + np.eye(columns.shape[1])).T
        """With B for this, I - B B' is the precision of the whitened readings."""
        self.readings = self.whitened(self._readings)

    def whitened(self, columns: Floats) -> Floats:
        return whitened(columns, self._whitenings)

    def given(self, faults: Floats) -> tuple[Floats, Floats]:
        """The whitened residual, and `basis` extended, when these columns may have any size."""
        basis = self.basis
        for column in self.whitened(faults).T:
            own = column - basis @ (basis.T @ column)
            if (energy := column @ own) > 1e-10 * (column @ column):
                basis = np.column_stack([basis, own / np.sqrt(energy)])
        return self.readings - basis @ (basis.T @ self.readings), basis


def _noise_sources(point: Point, zones: int) -> Floats:
    """Covariances, in the order of the shares. The last is from tanks without a level, and is taken as it is."""
    errors, fit = point.linear.errors, point.fit
    by_zone, by_tank = np.hsplit(point.linear.gradient, [zones])
    demands = by_zone @ default_covariance(np.maximum(fit.usual.multipliers, 0.7)) @ by_zone.T
    tanks = by_tank @ fit.prior[zones:, zones:] @ by_tank.T
    return np.array([errors.heads, errors.flows, errors.model, errors.demand_spread, demands, tanks])


def _spike_variances(points: Sequence[Point]) -> list[Floats]:
    """A reading or two that stand out from those before and after get no weight: a fault lasts longer."""
    series = defaultdict(list)
    for number, point in enumerate(points):
        for row, (tag, score) in enumerate(point.scores.items()):
            series[tag].append((number, row, score))
    variances = [np.zeros(len(point.misfit)) for point in points]
    for entries in series.values():
        scores = np.array([score for _, _, score in entries])
        padded = np.pad(scores, _NEIGHBOURS, mode="reflect")
        departure = np.abs(scores - np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1), 1))
        for position in np.flatnonzero(departure > max(_SPIKE * 1.5 * np.median(departure), 2.0)).tolist():
            number, row, _ = entries[position]
            variances[number][row] = (10 * departure[position] * points[number].fit.observations[row].sigma) ** 2
    return variances
