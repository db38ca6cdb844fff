"""What one run says of a design: where the surge comes near a limit, and which stores run low."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surgewatch.core.arrays import Bools, Floats, Ints
from surgewatch.core.display import Place
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event
from surgewatch.risk.case import Case
from surgewatch.risk.ending import Course, evidence_so_far
from surgewatch.risk.limits import Side, Verdict, limits_along
from surgewatch.transient.envelope_grid import with_profile_corners
from surgewatch.transient.result import Finding

# Points that use less of their room than this matter to no requirement, and are not kept.
KEPT_FROM = 0.7
SIDES: tuple[Side, ...] = ("upper", "lower")

Fault = tuple[str, str]
"""A finding's kind and subject."""


class Strain(NamedTuple):
    """The points that come near one of their limits."""

    link: Ints
    chainage: Floats
    length: Floats
    """Of the pipe that each stands for."""
    share: Floats
    """Of the room between the steady pressure and the limit."""
    settled: Floats
    """The share that is still used when all has come to rest."""
    settled_pressure: Floats

    def excess(self, allowed: float | Floats) -> Floats:
        """By point, in metres: its length times the share beyond what is allowed, which counts up to one."""
        return np.asarray(self.length * np.clip(self.share - allowed, 0.0, 1.0))

    def place(self, model: Model, point: int) -> Place:
        nodes, links, link = model.network.nodes, model.network.links, int(self.link[point])
        chainage = float(self.chainage[point])
        node = links.start[link] if chainage == 0 else links.end[link] if chainage >= links.length[link] else None
        return Place(links.ids[link], chainage, None if node is None else nodes.ids[node])


@dataclass(frozen=True, eq=False)
class Response:
    verdict: Verdict | None
    """None when the run could not be judged."""
    strains: Mapping[Side, Strain] = field(default_factory=dict)
    faults: frozenset[Fault] = frozenset()
    """Findings that a sound design has none of, such as a vessel that nearly drains."""
    cut_off_stores: frozenset[str] = frozenset()
    """Vessels and tanks that run low in a part that has lost its supply, as any would."""
    water_left: Mapping[str, float] = field(default_factory=dict)
    """By vessel of the zone, the least share of its volume that is water."""
    events: tuple[Event, ...] = ()
    """With those that interlocks added."""
    end_head: Floats | None = None
    is_whole: bool = True
    """False for a run that was ended once it had crossed a limit."""

    @property
    def share_used(self) -> float:
        return self.verdict.share_used if self.verdict else np.inf

    def overrun(self, side: Side | None = None) -> float:
        """How much main is past a limit and how far, as `Strain.excess` counts it. What stays there is no surge."""
        strains = (strain for its, strain in self.strains.items() if side in (None, its))
        return sum(float(strain.excess(1.0)[strain.settled < 1].sum()) for strain in strains)


def response_of(course: Course, *, verdict_only: bool) -> Response:
    case, result = course.case, course.result
    evidence = evidence_so_far(case, result)
    if evidence.verdict is None or evidence.severity == "unknown":
        return Response(None)
    is_critical = evidence.severity == "critical"
    if course.cut_short and not is_critical:
        return Response(None)
    about_stores = [found for found in evidence.findings if is_about_a_store(case.model, found)]
    cut_off = frozenset(found.subject for found in about_stores if _is_cut_off(case, found.subject))
    faults = {found for found in evidence.findings if found.level == "critical" or found in about_stores}
    return Response(
        evidence.verdict,
        _strains(course),
        frozenset((found.kind, found.subject) for found in faults if found.subject not in cut_off),
        cut_off,
        _water_left(course),
        case.events,
        case.end.head[: len(case.state.head)] if case.end else None,
        is_whole=not (verdict_only and is_critical),
    )


def is_about_a_store(model: Model, finding: Finding) -> bool:
    """That a vessel or a surge tank drains, floods or nearly does."""
    is_store = finding.subject in model.devices.air_vessels or finding.subject in model.devices.surge_tanks
    return is_store and finding.level != "note" and finding.kind.startswith(("vessel_", "tank_"))


def _node_of(model: Model, store: str) -> int:
    return model.network.nodes.index[(model.devices.air_vessels.get(store) or model.devices.surge_tanks[store]).node]


def _is_cut_off(case: Case, store: str) -> bool:
    return bool(case.cut_off and case.cut_off.nodes[_node_of(case.model, store)])


def _water_left(course: Course) -> dict[str, float]:
    case = course.case
    results = [course.result, *(stage.result for stage in (course.outlook.stages if course.outlook else ()))]
    return {
        name: 1 - max(result.air_volume_max[name] for result in results) / vessel.volume
        for name, vessel in case.model.devices.air_vessels.items()
        if case.zone_nodes[_node_of(case.model, name)] and not _is_cut_off(case, name)
    }


def _strains(course: Course) -> dict[Side, Strain]:
    """The shares that `limits.judge` takes the largest of, point by point."""
    case, model = course.case, course.case.model
    pipes, weight = with_profile_corners(model, course.result.pipes), model.fluid.specific_weight
    limits = limits_along(model, case.state, pipes, case.drained)
    end = course.outlook.end_heads(pipes) if course.outlook else pipes.head_initial
    highest, lowest, last = ((head - pipes.elevation) * weight for head in (pipes.head_max, pipes.head_min, end))
    length = (model.network.links.length / np.maximum(np.diff(pipes.first), 1))[pipes.link]
    falls = limits.counted & ~limits.drained & ~(limits.held & (lowest >= limits.lower))

    def strain(extreme: Floats, limit: Floats, counted: Bools) -> Strain:
        room = np.where(counted, limit - limits.steady, np.inf)
        share, settled = (extreme - limits.steady) / room, (last - limits.steady) / room
        kept = share > KEPT_FROM
        return Strain(pipes.link[kept], pipes.chainage[kept], length[kept], share[kept], settled[kept], last[kept])

    return {"upper": strain(highest, limits.upper, limits.counted), "lower": strain(lowest, limits.lower, falls)}
