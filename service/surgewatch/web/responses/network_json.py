"""The network as a map, and the margin of each of its pipes, as JSON."""

from typing import Literal

import numpy as np

from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.network.layout import positions
from surgewatch.network.topology import Network, NodeKind
from surgewatch.risk.assessment import Assessment
from surgewatch.status.snapshot import Snapshot
from surgewatch.web.schematic.marks import pressing_pipes


class MapNodesJson(Shape):
    ids: list[str]
    kind: list[Literal["junction", "reservoir", "tank"]]
    x: list[float]
    y: list[float]


class MapLinksJson(Shape):
    ids: list[str]
    kind: list[Literal["pipe", "pump", "valve"]]
    start: list[int]
    end: list[int]
    """Positions in the list of nodes."""


class NetworkJson(Shape):
    nodes: MapNodesJson
    links: MapLinksJson
    laid_out: bool
    """Some or all positions are made up, because the file has no coordinates for them."""


def network_json(network: Network) -> NetworkJson:
    nodes, links = network.nodes, network.links
    points, laid_out = positions(np.column_stack([nodes.x, nodes.y]), links.start, links.end, links.length)
    return {
        "nodes": {
            "ids": list(nodes.ids),
            "kind": np.array([kind.name.lower() for kind in NodeKind])[nodes.kind].tolist(),
            "x": points[:, 0].round(7).tolist(),
            "y": points[:, 1].round(7).tolist(),
        },
        "links": {
            "ids": list(links.ids),
            "kind": np.select([links.is_pipe, links.is_valve], ["pipe", "valve"], "pump").tolist(),
            "start": links.start.tolist(),
            "end": links.end.tolist(),
        },
        "laid_out": laid_out,
    }


class MarginsJson(Shape):
    state_time: IsoTime | None
    current: bool
    """False when a contingency behind these margins is unknown."""
    margin_pa: list[float | None]
    """For each link of the network; null where no limit applies."""
    contingency: list[int | None]
    """Which of `names` gives that margin."""
    names: list[str]
    needs_action: list[bool]
    """Whether a contingency that needs action crosses a limit there, and further than was accepted."""


def margins_json(snapshot: Snapshot, assessments: tuple[Assessment, ...]) -> MarginsJson:
    """For each pipe, the least margin in any of these contingencies."""
    screening = snapshot.screening
    count = len(snapshot.model.network.links)
    least, giver = np.full(count, np.inf), np.full(count, -1)
    pressing = np.zeros(count, bool)
    for position, assessment in enumerate(assessments):
        if assessment.verdict and len(assessment.verdict.pipe_margins) == count:
            lower = assessment.verdict.pipe_margins < least
            least[lower], giver[lower] = assessment.verdict.pipe_margins[lower], position
            pressing |= (assessment.verdict.pipe_margins < 0) & pressing_pipes(snapshot, assessment)
    return {
        "state_time": screening.time.isoformat() if screening else None,
        "current": snapshot.status.ready and all(assessment.verdict for assessment in assessments),
        "margin_pa": np.floor(least).tolist(),
        "contingency": [None if position < 0 else position for position in giver.tolist()],
        "names": [assessment.name for assessment in assessments],
        "needs_action": pressing.tolist(),
    }
