"""One contingency's margin in each hour of a forecast."""

from collections.abc import Callable, Iterator
from datetime import datetime

from surgewatch.errors import SurgewatchError
from surgewatch.estimation.state_change import state_change
from surgewatch.forecast.forecaster import Forecast
from surgewatch.forecast.worst_states import worst_states
from surgewatch.network.model import Model
from surgewatch.network.state import SteadyState
from surgewatch.risk.assessment import examine
from surgewatch.risk.contingencies import Contingency, derive_contingencies
from surgewatch.site.file import Site


def margins_ahead(
    site: Site, model: Model, forecast: Forecast, name: str, progress: Callable[[float], None] | None = None
) -> Iterator[tuple[datetime, float | None]]:
    """None for an hour in which it does not apply, such as the trip of a pump that will be off, or cannot be told.

    The hardest hours come first and the others ever closer, so a caller that stops early has the whole day in outline.
    """
    hardest = [forecast.times.index(coming.time) for coming in worst_states(model, forecast)]
    # `hour & -hour` is the largest power of two that divides it.
    ever_closer = sorted(range(1, len(forecast.times)), key=lambda hour: -(hour & -hour))
    timing = {"duration": site.screening.duration, "time_step": site.screening.time_step}
    done: list[tuple[SteadyState, float | None]] = []
    for hour in dict.fromkeys([*hardest, *ever_closer]):
        state = forecast.states[hour]
        alike = next((pair for pair in done if state_change(pair[0], state) is None), None)
        if alike is None:
            found = next((each for each in derive_contingencies(model, state, **timing) if each.name == name), None)
            alike = state, _margin(model, state, found, progress) if found else None
            done.append(alike)
        yield forecast.times[hour], alike[1]


def _margin(
    model: Model, state: SteadyState, contingency: Contingency, progress: Callable[[float], None] | None
) -> float | None:
    """With the guesses as they are, which gives a margin but no severity."""
    try:
        assessment = examine(model, state, contingency, progress, try_guesses=False)
    except SurgewatchError:
        return None
    return None if assessment.severity == "unknown" else assessment.margin
