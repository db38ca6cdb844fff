"""Events as people read them: in a sentence, and as waveforms."""

from dataclasses import replace

import numpy as np

from surgewatch.core.arrays import Floats
from surgewatch.core.formatting import counted, listed
from surgewatch.core.timestamps import moment
from surgewatch.history.events.thinning import BIN_SECONDS, around, thinned
from surgewatch.history.events.values import Event, Operation
from surgewatch.history.store import Store
from surgewatch.site.sensors import Sensor


def waveform(store: Store, sensor: Sensor, event: Event, points: int | None = None) -> tuple[Floats, Floats]:
    """Seconds from the onset, and pressures with NaN for bad samples and gaps. Thinning to `points` keeps the peaks."""
    lead = (
        min(store.site.events.lead_in, max(1.0, (event.end - event.onset) / 4)) if points else store.site.events.lead_in
    )
    placements = store.placements(moment(event.onset), moment(event.end + 1e-3), sensor.name)
    there = [placement for placement in placements if placement.element == sensor.tag.element]
    record = store.record_of(there[0]) if there else store.record(sensor.name, sensor.tag)
    parts, longest = [(np.empty(0), np.empty(0))], 0.0
    for samples in record.read(moment(event.onset - lead), moment(event.end + 2 * lead)):
        signal = sensor.pressure(record.tag.to_signal(samples))
        pressures = np.where(signal.good, signal.values, np.nan)
        keep = thinned(signal.times, pressures, [around(event.onset)]) if points else slice(None)
        longest = longest if isinstance(keep, slice) else 5 * BIN_SECONDS
        parts.append((signal.times[keep] - event.onset, pressures[keep]))
    times, values = map(np.concatenate, zip(*parts, strict=True))
    if len(times) < 3:
        return times, values
    longest = max(longest, 5 * float(np.median(np.diff(times))))
    if points and len(times) > points:
        size = -(-len(times) // max(points // 2, 1))
        rows = np.pad(values, (0, -len(values) % size), constant_values=np.nan).reshape(-1, size)
        picked = np.nan_to_num(rows, nan=np.inf).argmin(axis=1), np.nan_to_num(rows, nan=-np.inf).argmax(axis=1)
        chosen = np.unique(np.arange(len(rows)) * size + np.array(picked))
        times, values, longest = times[chosen], values[chosen], longest * size
    gaps = np.flatnonzero(np.diff(times) > longest) + 1
    return np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)


def describe_cause(event: Event) -> str:
    if event.cause:
        # A pump's status and its speed tell of one operation.
        cause, moves = event.cause, dict.fromkeys((move.element, move.kind) for move in event.operations)
        is_switch = cause.kind in ("pump_stop", "pump_start")
        alike = [element for element, kind in moves if is_switch and kind == cause.kind] or [cause.element]
        more = len(moves) - len(alike)
        words = describe_operation(replace(cause, element=listed(alike)))
        return f"{words}, with {counted(more, 'more operation')}" if more > 0 else words
    words = "Suspected burst" if event.kind == "suspected_burst" else "No known operation"
    if not event.location:
        return words
    place = event.location.place
    where = f"pipe {place.pipe} at {place.chainage:.0f} m, within {event.location.uncertainty:.0f} m"
    return f"{words}; source on {where}"


def describe_operation(move: Operation) -> str:
    change = f"from {move.before:.0%} to {move.after:.0%}".replace("-0%", "0%").replace("%", " %")
    return {
        "pump_stop": f"{move.element} stopped",
        "pump_start": f"{move.element} started",
        "pump_speed": f"{move.element} changed speed {change}",
        "valve_move": f"{move.element} {'opened' if move.after > move.before else 'closed'} {change}",
    }[move.kind]
