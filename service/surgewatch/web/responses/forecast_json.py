"""The hours ahead as JSON."""

from collections.abc import Iterable, Sequence

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.forecast.forecaster import Forecast
from surgewatch.forecast.onset import onset_in_words
from surgewatch.network.names import find_node
from surgewatch.network.topology import NodeKind
from surgewatch.risk.assessment_json import AssessmentJson, assessment_json
from surgewatch.risk.twins import find_twins
from surgewatch.status.snapshot import Snapshot

MOST_FORECAST_NODES = 500


class ComingJson(Shape):
    """A contingency that will be critical in a forecast state."""

    since: IsoTime
    since_in_words: str
    """As its alarm has it, such as "22:00 tomorrow"."""
    contingency: AssessmentJson
    same_as: str | None
    """Another of the list that is the same event under another name."""


def coming_json(snapshot: Snapshot) -> list[ComingJson]:
    """Soonest first, as their alarm has them."""
    state = snapshot.screening.state if snapshot.screening else snapshot.model.design_state
    twins = find_twins(snapshot.model, state, (risk.assessment for risk in snapshot.risks_ahead))
    return [
        {
            "since": risk.since.isoformat(),
            "since_in_words": onset_in_words(risk.since, snapshot.time, snapshot.site.zone),
            "contingency": assessment_json(risk.assessment, snapshot.display),
            "same_as": twins.get(risk.assessment.name),
        }
        for risk in snapshot.risks_ahead
    ]


class BandJson(Shape):
    """`low` to `high` is meant to hold nine values of ten."""

    expected: list[float]
    low: list[float]
    high: list[float]


def _band_json(band: Iterable[Floats]) -> BandJson:
    expected, low, high = band
    return {"expected": expected.tolist(), "low": low.tolist(), "high": high.tolist()}


class NodeForecastJson(Shape):
    pressure_pa: BandJson


class TankForecastJson(Shape):
    level_m: BandJson


class ForecastJson(Shape):
    times: list[IsoTime]
    learnt: bool
    """False while demand follows the patterns of the .inp."""
    nodes: dict[str, NodeForecastJson]
    tanks: dict[str, TankForecastJson]
    tags: dict[str, BandJson]
    """In each tag's SI unit."""
    coming: list[ComingJson]


def current_forecast(snapshot: Snapshot) -> Forecast | None:
    """None once the state that it began from is lost."""
    return snapshot.forecast if snapshot.status.has_state else None


def forecast_json(snapshot: Snapshot, wanted: Sequence[str]) -> ForecastJson:
    model, forecast, nodes = snapshot.model, current_forecast(snapshot), snapshot.model.network.nodes
    for name in wanted:
        find_node(model.network, name, place="node")
    if forecast is None:
        return {"times": [], "learnt": False, "nodes": {}, "tanks": {}, "tags": {}, "coming": []}
    return {
        "times": [time.isoformat() for time in forecast.times],
        "learnt": forecast.learnt,
        "nodes": {
            name: {"pressure_pa": _band_json(pressure.round() for pressure in forecast.pressure(model, name))}
            for name in wanted or _telling_nodes(snapshot, forecast.head.low.min(axis=0))
        },
        "tanks": {
            nodes.ids[at]: {"level_m": _band_json((head[:, at] - tank.floor).round(3) for head in forecast.head)}
            for at, tank in nodes.tanks.items()
        },
        "tags": {name: _band_json(band) for name, band in forecast.tags.items()},
        "coming": coming_json(snapshot),
    }


def _telling_nodes(snapshot: Snapshot, lowest_head: Floats) -> list[str]:
    """Every junction or, in a large network, those with a pressure sensor and then those with the least pressure."""
    nodes = snapshot.model.network.nodes
    measured = {tag.element for tag in snapshot.site.tags.values() if tag.measures in ("pressure", "head")}
    junctions = np.flatnonzero(nodes.kind == NodeKind.JUNCTION).tolist()
    depth = (lowest_head - nodes.elevation).tolist()
    chosen = sorted(junctions, key=lambda at: (nodes.ids[at] not in measured, depth[at]))[:MOST_FORECAST_NODES]
    return [nodes.ids[at] for at in sorted(chosen)]
