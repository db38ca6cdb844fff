"""The longitudinal profiles of a protocol: the calculated envelope, the plan's, and what the sensors measured."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from surgewatch.core.display import Display
from surgewatch.core.formatting import listed
from surgewatch.reports.profile_figure import Gauge, Overlay, profile_figure
from surgewatch.reports.protocol_margins import Outcome
from surgewatch.reports.protocol_readings import SIGNS
from surgewatch.site.sensors import Sensor


class ProfileFigure(NamedTuple):
    caption: str
    source: str
    note: str


def profiles(outcomes: Sequence[Outcome], sensors: Mapping[str, Sensor], display: Display) -> Iterator[ProfileFigure]:
    """Of the steps that come nearest each limit: among all, and among those with a record."""
    drawable = [outcome for outcome in outcomes if outcome.calculated.envelope]
    groups = drawable, [outcome for outcome in drawable if outcome.judgement]
    worst = [
        min(group, key=lambda outcome: outcome.extreme(side).margin) for side in SIGNS for group in groups if group
    ]
    for outcome in drawable:
        if any(outcome is chosen for chosen in worst):
            yield _figure(outcome, sensors, display)


def _figure(outcome: Outcome, sensors: Mapping[str, Sensor], display: Display) -> ProfileFigure:
    envelope, planned = outcome.calculated.envelope, outcome.step.planned.envelope
    assert envelope is not None
    along, gauges, off_route = dict(envelope.nodes), [], []
    for tag in dict.fromkeys(reading.tag for reading in outcome.readings):
        if tag in sensors and (distance := along.get(sensors[tag].tag.element)) is not None:
            heads = [sensors[tag].scale.head(reading.pressure) for reading in outcome.readings if reading.tag == tag]
            gauges.append(Gauge(tag, distance, min(heads), max(heads)))
        else:
            off_route.append(tag)
    other = planned.profile if planned and planned != envelope and planned.nodes == envelope.nodes else None
    note = f"The envelope is from: {outcome.basis}."
    if gauges:
        note += " Each pair of circles is the highest and lowest head that a sensor measured."
    if slow := list(dict.fromkeys(reading.tag for reading in outcome.readings if reading.is_slow)):
        note += f" Sampled too seldom to catch the peaks: {listed(slow, 8)}."
    if off_route:
        note += f" Not on this route: {listed(off_route, 8)}."
    source = profile_figure(envelope.profile, display, Overlay(None, other, "Predicted beforehand", gauges))
    return ProfileFigure(f"Step {outcome.step.number}: {outcome.step.name}", source, note)
