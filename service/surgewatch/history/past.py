"""Reading the past at its own place, and saying in words how it differs from today's site."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from surgewatch.core.formatting import listed, local_time, sentence
from surgewatch.core.timestamps import moment
from surgewatch.errors import did_you_mean
from surgewatch.history.events.values import Event
from surgewatch.history.placements import Placement, place_of
from surgewatch.history.store import Store
from surgewatch.network.model import Model
from surgewatch.site.file import Site
from surgewatch.site.model import fits_the_model

_OBSERVED = ("pressure", "head", "flow")


def with_former_places(site: Site, model: Model, store: Store) -> Site:
    """With a tag, such as "PT1 at N1", for each place that a pressure sensor or flow meter has left.

    The store reads those like any other, so a fit can use a logger that went from hydrant to hydrant.
    """
    former = store.former_places().items()
    usable = {label: tag for label, tag in former if tag.measures in _OBSERVED and fits_the_model(model, tag)}
    return site.model_copy(update={"tags": {**usable, **site.tags}}) if usable else site


def as_placed(event: Event, site: Site, store: Store) -> Event:
    """With each tag under the name that `site`, from `with_former_places`, has for the place where it then stood."""

    def name(tag: str) -> str:
        for then in store.placements(moment(event.onset), moment(event.end + 1e-3), tag):
            there = [name for name, now in site.tags.items() if place_of(now) == place_of(then.settings)]
            return tag if tag in there or then.is_present else next(iter(there), then.label)
        return tag

    return replace(
        event,
        detections=tuple(replace(seen, tag=name(seen.tag)) for seen in event.detections),
        operations=tuple(replace(move, tag=name(move.tag)) for move in event.operations),
        cause=event.cause and replace(event.cause, tag=name(event.cause.tag)),
    )


def replaced_on(site: Site, pipe: str, before: datetime) -> datetime | None:
    """When the pipe that lay there just before a time was laid, if it replaced another."""
    times = (old.time(site.zone) for old in site.history.replaced_pipes if old.pipe == pipe)
    return max((time for time in times if time < before), default=None)


def history_notes(store: Store, model: Model, start: datetime | None = None, end: datetime | None = None) -> list[str]:
    """A sentence for each thing by which the record of a period differs from today's site."""
    site = store.site
    notes = unknown_pipes(site, model)
    for old in site.history.replaced_pipes:
        if start is None or old.time(site.zone) > start:
            notes.append(f"pipe {old.pipe} was replaced on {old.time(site.zone).astimezone(site.zone).date()}")
    for entry in store.changes.entries():
        struck = {
            tag: extent
            for tag, extent in entry.tags.items()
            if (start is None or extent.last >= start) and (end is None or extent.first < end)
        }
        if entry.kind == "strike" and entry.state == "done" and struck:
            period = next(iter(struck.values()))
            dates = _dates(site, period.first, period.last + timedelta.resolution)
            reason = f" ({entry.reason})" if entry.reason else ""
            notes.append(f"the record of {listed(list(struck), 9)} {dates} is struck out{reason}")
    return [*(f"{note}." for note, _ in place_notes(store, model, start, end)), *(sentence([note]) for note in notes)]


def unknown_pipes(site: Site, model: Model) -> list[str]:
    links = model.network.links
    pipes = {name for name, index in links.index.items() if links.is_pipe[index]}
    return [
        f'the model has no pipe "{old.pipe}", which history.replaced_pipes names{did_you_mean(old.pipe, pipes)}'
        for old in site.history.replaced_pipes
        if old.pipe not in pipes
    ]


def place_notes(
    store: Store, model: Model, start: datetime | None = None, end: datetime | None = None
) -> Iterator[tuple[str, bool]]:
    """On each place with samples that a tag has left: a clause, and whether a person has settled the matter."""
    by_tag: defaultdict[tuple[str, str], list[Placement]] = defaultdict(list)
    for placement in store.placements():
        by_tag[placement.tag, placement.settings.si_unit].append(placement)
    for placements in by_tag.values():
        for index, placement in enumerate(placements):
            if placement.is_present or not (span := store.record_of(placement).span(with_rollups=True)):
                continue
            if (start is None or span[1] >= start) and (end is None or span[0] < end):
                known = fits_the_model(model, placement.settings)
                settled = known and any(found.confirmed for found in placements[index : index + 2])
                yield _left(store.site, placements[index:], _dates(store.site, *span), known=known), settled


def _left(site: Site, placements: Sequence[Placement], dates: str, *, known: bool) -> str:
    then, last = placements[0], placements[-1]
    if last.retired:
        now = f"{then.tag} is no longer in the site file"
        now += f" as a {then.measures}" * (then.tag in site.tags)
    else:
        now = f"{then.tag} now stands at {last.element}"
    if not then.element:
        return f"{now}, and where its samples {dates} were measured is not known"
    return f"{now}; its samples {dates} belong to {then.element}" + ", which the model no longer has" * (not known)


def _dates(site: Site, first: datetime, last: datetime) -> str:
    return f"from {local_time(first.timestamp(), site.zone)} to {local_time(last.timestamp(), site.zone)}"
