"""The instruments of a test, their certificates, and the places where the plan wanted a sensor and had none."""

from collections.abc import Iterator

import numpy as np

from surgewatch.commissioning import tables
from surgewatch.commissioning.evaluate.record_quality import RATE_TOLERANCE
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.tables import Table
from surgewatch.commissioning.values import Placement
from surgewatch.core.display import Display
from surgewatch.core.formatting import NONE, duration, figures, listed
from surgewatch.errors import InputError, did_you_mean
from surgewatch.network.topology import LinkKind, Network
from surgewatch.site.commissioning import Instrument
from surgewatch.site.file import Site
from surgewatch.transient.routes import Ways

_UNSTATED = "not stated"
_ANALOGUE = ("pressure", "head", "flow", "speed", "opening", "air_volume")


def register(site: Site, progress: Progress) -> Table:
    """Every instrument that has a record in the test."""
    stated, rows = site.commissioning.instruments, []
    for name in stated.keys() - site.tags.keys():
        cause = f'the site has no tag "{name}"{did_you_mean(name, site.tags)}'
        raise InputError(cause, place=f"commissioning.instruments.{name}")
    recorded = {channel.tag for attempt in progress.attempts for channel in attempt.channels}
    for name, tag in site.tags.items():
        if name in recorded and (tag.measures in _ANALOGUE or name in stated):
            own = stated.get(name, Instrument())
            response = None if tag.response_time is None else duration(tag.response_time)
            cells = own.model, own.serial_number, own.certificate, own.valid_until, response
            what = f"{tag.measures.replace('_', ' ')} at {tag.element}"
            rows.append((name, what, *(str(cell or _UNSTATED) for cell in cells)))
    return Table(
        ("Tag", "Measures", "Make and type", "Serial number", "Certificate", "Valid until", "Response time"), rows
    )


def records(site: Site, progress: Progress, display: Display) -> Table:
    """The pressure sensors, each as it was last used."""
    rows = {}
    for attempt in progress.attempts:
        origins = {channel.tag: channel.original.name for channel in attempt.channels if channel.original}
        for comparison in attempt.judgement.comparisons if attempt.judgement else ():
            if tag := site.tags.get(comparison.tag):
                noise = f"{figures(display.pressure_value(comparison.noise))} {display.pressure_unit}"
                rows[comparison.tag] = (
                    comparison.tag,
                    origins.get(comparison.tag) or (f"live, {tag.source}" if tag.source else "imported"),
                    f"{tag.valid_range[0]:g} to {tag.valid_range[1]:g} {tag.unit}" if tag.valid_range else _UNSTATED,
                    "uneven" if comparison.is_uneven else f"{figures(comparison.rate)} Hz",
                    noise if comparison.noise else NONE,
                    " to ".join("none" if limit is None else display.pressure(limit) for limit in comparison.limits),
                )
    return Table(("Tag", "From", "Range", "Sample rate", "Noise", "Limits there"), list(rows.values()))


def expired_certificates(site: Site, progress: Progress) -> Iterator[str]:
    for name, instrument in site.commissioning.instruments.items():
        days = [
            attempt.judgement.start.astimezone(site.zone).date()
            for attempt in progress.attempts
            if attempt.judgement and any(channel.tag == name for channel in attempt.channels)
        ]
        if days and instrument.valid_until and instrument.valid_until < max(days):
            yield f"The certificate of {name} ran out on {instrument.valid_until}, before its use on {max(days)}."


def placements(site: Site, progress: Progress, display: Display) -> Table:
    """What the plan recommends, beside what was there."""
    planned, rows = tables.placements(progress.programme, display), []
    is_begun = any(progress.judgement(step) for step in progress.programme.steps)
    for placement, row in zip(progress.programme.placements, planned.rows, strict=True):
        used = ", ".join(dict.fromkeys(tag for _, _, rates in _rates(site, progress, placement) for tag in rates))
        rows.append((*row[:-1], _shortfall(site, progress, placement) or used) if is_begun else row)
    return Table((*planned.headers[:-1], "In the test") if is_begun else planned.headers, rows)


def missing_sensors(site: Site, network: Network, progress: Progress, display: Display) -> Iterator[str]:
    for placement in progress.programme.placements:
        if shortfall := _shortfall(site, progress, placement):
            nearest = _nearest(site, network, progress, placement, display)
            yield f"A sensor was recommended at {placement.node} ({placement.reason}): {shortfall}.{nearest}"


def _nearest(site: Site, network: Network, progress: Progress, placement: Placement, display: Display) -> str:
    """A sentence on the sensor that stood in, if one did. A way through a pump does not count."""
    index, links = network.nodes.index, network.links
    judgements = filter(None, map(progress.judgement, progress.programme.steps))
    used = {
        seen.tag: site.tags[seen.tag].element
        for judged in judgements
        for seen in judged.comparisons
        if seen.tag in site.tags
    }
    if not used or placement.node in used.values() or placement.node not in index:
        return ""
    lengths = Ways(network, links.length, links.kind != LinkKind.PUMP, [index[placement.node]]).cost
    length, tag = min((float(lengths[index[node]]), tag) for tag, node in used.items())
    return f" The nearest, {tag}, was {display.length(length)} away." if np.isfinite(length) else ""


def _rates(site: Site, progress: Progress, placement: Placement) -> Iterator[tuple[int, float, dict[str, float]]]:
    """Each judged step's number, the sample rate that it needs, and the rates of the sensors at this place."""
    there = {*placement.tags, *(name for name, tag in site.tags.items() if tag.element == placement.node)}
    for step in progress.programme.steps:
        if judgement := progress.judgement(step):
            rates = {seen.tag: seen.rate for seen in judgement.comparisons if seen.tag in there}
            yield step.number, step.latest.least_rate, rates


def _shortfall(site: Site, progress: Progress, placement: Placement) -> str:
    steps, parts = list(_rates(site, progress, placement)), []
    if absent := [str(number) for number, _, rates in steps if not rates]:
        parts.append("missing" + f" in step{'s' * (len(absent) > 1)} {listed(absent)}" * (len(absent) < len(steps)))
    for _, needed, rates in steps:
        if rates and max(rates.values()) < RATE_TOLERANCE * needed:
            tag = max(rates, key=rates.__getitem__)
            parts.append(f"{tag} is too slow for the peaks, at {figures(rates[tag])} Hz")
    return "; ".join(dict.fromkeys(parts))
