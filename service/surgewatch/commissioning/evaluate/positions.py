"""Whether the statuses, speeds and openings show that a step's operation was carried out in full."""

from collections.abc import Iterator, Mapping

import numpy as np

from surgewatch.commissioning.evaluate.observation import Timing
from surgewatch.commissioning.run.initial_state import POSITION_TOLERANCE
from surgewatch.estimation.instruments import instruments_of
from surgewatch.network.model import Model
from surgewatch.network.scenario import Event, PumpSpeed, PumpTrip, Scenario, ValveMove
from surgewatch.signals.traces import Trace
from surgewatch.site.file import Site
from surgewatch.site.samples import Signal
from surgewatch.site.tags import POSITIONS, Tag
from surgewatch.transient.setup.timing import event_end

# Seconds by which a position may show late, beyond its tag's `poll_interval`.
LATE = 5.0


def left_undone(
    site: Site,
    model: Model,
    scenario: Scenario,
    signals: Mapping[str, Signal],
    clocks: Mapping[str, str],
    timing: Timing,
) -> Iterator[str]:
    """Only a clock on which some position moved is heard: a power failure may freeze a whole station's tags."""
    for name, instrument in instruments_of(site, model, {}).items():
        tag = site.tags[name]
        if tag.measures not in POSITIONS or clocks.get(name) not in timing.switched:
            continue
        signal, start = signals[name], timing.start_on(clocks[name])
        position = Trace(signal.times, signal.values * instrument.factor).where(signal.good).counted_from(start)
        is_held = _is_sent_on_change(site, tag) and signal.good[-1:].all()
        witnesses = [other for other in signals if clocks[other] == clocks[name]] if is_held else []
        ends = [*position.times[-1:], *(time - start for other in witnesses for time in signals[other].times[-1:])]
        for event in scenario.events if len(position) else ():
            is_due = max(ends) >= event_end(event) + LATE + (tag.poll_interval or 0.0)
            since = max(int(np.searchsorted(position.times, event.start - site.commissioning.lead_in)) - 1, 0)
            if is_due and (fault := _shortfall(event, tag, position.between(position.times[since]))):
                yield f"{name} shows that {tag.element} {fault}"


def _is_sent_on_change(site: Site, tag: Tag) -> bool:
    return tag.on_change or (tag.source is not None and site.sources[tag.source].kind == "opcua")


def _shortfall(event: Event, tag: Tag, position: Trace) -> str | None:
    values = position.values
    match event:
        case PumpTrip() if tag.element in event.pumps:
            # A heavy rotor may still be turning when the record ends.
            is_steady = np.ptp(values) <= POSITION_TOLERANCE and values.min() > POSITION_TOLERANCE
            return "kept running" if is_steady else None
        case PumpSpeed(pump=tag.element) if tag.measures == "running":
            return None if ((values > 0) == (event.to > 0)).any() else "did not start" if event.to else "kept running"
        case PumpSpeed(pump=tag.element) | ValveMove(valve=tag.element) if tag.measures != "running":
            nearest = float(np.clip(event.to, values.min(), values.max()))
            is_short = abs(nearest - event.to) > POSITION_TOLERANCE
            return f"went only to {nearest:.0%}, not to {event.to:.0%}" if is_short else None
    return None
