"""The margins of contingencies in time as JSON: as they were, and as they are forecast."""

from collections.abc import Mapping
from datetime import datetime

from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.core.severity import Severity
from surgewatch.history.margin_log import MarginHistory


class MarginSeriesJson(Shape):
    """The worst of each bin. Null where the contingency did not apply, or was not known."""

    description: str
    margin_pa: list[float | None]
    severity: list[Severity | None]


class MarginHistoryJson(Shape):
    start: IsoTime
    step_s: float
    contingencies: dict[str, MarginSeriesJson]


def margin_history_json(history: MarginHistory) -> MarginHistoryJson:
    return {
        "start": history.start.isoformat(),
        "step_s": history.step,
        "contingencies": {
            name: {
                "description": series.description,
                "margin_pa": [margin and round(margin, 1) for margin in series.margins],
                "severity": series.severities,
            }
            for name, series in history.series.items()
        },
    }


class HourAheadJson(Shape):
    time: IsoTime
    margin_pa: float | None
    """Null where the contingency will not apply, or could not be judged."""


class MarginsAheadJson(Shape):
    hours: list[HourAheadJson]
    not_reached: int
    """Hours for which the time ran out."""


def margins_ahead_json(margins: Mapping[datetime, float | None], wanted: int) -> MarginsAheadJson:
    hours: list[HourAheadJson] = [{"time": time.isoformat(), "margin_pa": margins[time]} for time in sorted(margins)]
    return {"hours": hours, "not_reached": wanted - len(hours)}
