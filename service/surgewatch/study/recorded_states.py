"""The states that a site's stored history shows, fitted as the live service fits them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import counted, listed
from surgewatch.errors import SurgewatchError
from surgewatch.estimation.observer import Observer
from surgewatch.estimation.operating_points import History, OperatingPoint, read_operating_points, recorded_period
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.site.file import Site
from surgewatch.site.tags import POSITIONS
from surgewatch.study.operating_state import Candidates, OperatingState, distinct, most_states, with_pumps
from surgewatch.transient.devices.air_vessel import steady_air

LONGEST_HISTORY = timedelta(days=366)
# A shorter history adds states, but does not say how often they occur.
SHORTEST_TIMED = timedelta(hours=23)
MOST_POINTS, FEWEST_FITTED, MOST_FITTED = 20_000, 30, 400
# A pump or valve in another position counts as this many times the whole range of another tag.
POSITION_WEIGHT = 3.0
# A vessel with less or more than this multiple of its usual air is out of order, which is no normal operation.
USUAL_AIR = (0.6, 1.6)


def recorded_states(
    site: Site, model: Model, history: History, progress: Callable[[float], None] | None = None
) -> Candidates:
    period = recorded_period(history, list(site.tags))
    start, end = (max(period[0], period[1] - LONGEST_HISTORY), period[1]) if period else (None, None)
    points = read_operating_points(site, history, start, end, MOST_POINTS) if start and end else []
    if not points:
        return Candidates((), left_out=("The site has no stored history of steady operation.",))
    chosen = representatives(_coordinates(site, points), most_states(model, FEWEST_FITTED, MOST_FITTED))
    is_timed = points[-1].time - points[0].time >= SHORTEST_TIMED
    observer, fitted = Observer(site, model), []
    with observer.hydraulics:
        for done, (index, count) in enumerate(chosen.items(), 1):
            if state := _fit(observer, points[index]):
                when = f"{points[index].time.astimezone(site.zone):%Y-%m-%d %H:%M}"
                fitted.append(OperatingState(with_pumps(model, state, when), state, count / len(points), "history"))
            if progress:
                progress(done / len(chosen))
    normal, out_of_order = _with_usual_air(model, fitted)
    total = sum(operating.share for operating in normal)
    states = distinct(replace(operating, share=operating.share / total * is_timed) for operating in normal)
    days = " to ".join(f"{point.time.astimezone(site.zone):%Y-%m-%d}" for point in (points[0], points[-1]))
    basis = (
        f"The history from {days} has {counted(len(points), 'steady moment')}. The model was fitted to those that "
        f"differ most, which gave {counted(len(states), 'state')}."
    )
    left_out = []
    if unfitted := len(chosen) - len(fitted):
        left_out.append(f"The model could not be fitted to {counted(unfitted, 'moment')} of the history.")
    if out_of_order:
        left_out.append(
            f"At {counted(len(fitted) - len(normal), 'moment')} of the history, the air in {listed(out_of_order)} was "
            "far from its usual amount. That is a failure, and not normal operation."
        )
    return Candidates(states, (basis,), tuple(left_out))


def representatives(coordinates: Floats, most: int) -> dict[int, int]:
    """Rows that cover all the others, the outliers among them, each with the number of rows that are nearest to it.

    >>> representatives(np.array([[0.0], [0.1], [0.2], [5.0]]), 2)
    {0: 3, 3: 1}
    """
    nearest, distance = np.zeros(len(coordinates), int), np.full(len(coordinates), np.inf)
    for _ in range(most):
        if distance[row := int(distance.argmax())] == 0:
            break
        to_row = ((coordinates - coordinates[row]) ** 2).sum(axis=1)
        nearest[to_row < distance] = row
        distance = np.minimum(distance, to_row)
    rows, counts = np.unique(nearest, return_counts=True)
    return dict(zip(rows.tolist(), counts.tolist(), strict=True))


def _coordinates(site: Site, points: Sequence[OperatingPoint]) -> Floats:
    """Each tag as a share of its range. A tag without a value has its mean."""
    tags = sorted({tag for point in points for tag in point.readings})
    values = np.array(
        [[point.readings[tag].value if tag in point.readings else np.nan for tag in tags] for point in points]
    )
    # A tag that hardly moves has only its noise to show.
    spread = np.maximum(np.nanmax(values, axis=0) - np.nanmin(values, axis=0), 0.1 * np.nanmax(np.abs(values), axis=0))
    weights = np.array([POSITION_WEIGHT if site.tags[tag].measures in POSITIONS else 1.0 for tag in tags])
    return np.asarray(np.nan_to_num(values - np.nanmean(values, axis=0)) * weights / np.where(spread > 0, spread, 1.0))


def _fit(observer: Observer, point: OperatingPoint) -> SteadyState | None:
    values, _ = observer.values(point.readings)
    try:
        return observer.fit(observer.boundaries.read(values, {}), point.time, observer.observations(values)).state
    except (SurgewatchError, np.linalg.LinAlgError):
        return None


def _with_usual_air(model: Model, states: Sequence[OperatingState]) -> tuple[list[OperatingState], list[str]]:
    """Those in which every measured vessel holds about its usual air; and the vessels at fault in the others."""
    normal, vessels = np.ones(len(states), bool), []
    for name in model.devices.air_vessels:
        measured = [index for index, operating in enumerate(states) if name in operating.state.air_volume]
        if not measured:
            continue
        amounts = np.array([np.prod(steady_air(model, states[index].state, name)) for index in measured])
        usual = np.quantile(amounts, 0.5, weights=[states[index].share for index in measured], method="inverted_cdf")
        if (odd := (amounts < USUAL_AIR[0] * usual) | (amounts > USUAL_AIR[1] * usual)).any():
            normal[np.array(measured)[odd]] = False
            vessels.append(name)
    return [operating for operating, kept in zip(states, normal, strict=True) if kept], vessels
