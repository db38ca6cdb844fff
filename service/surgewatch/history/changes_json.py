"""Imports and places as JSON."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from surgewatch.core.json_shape import IsoTime, Shape
from surgewatch.core.timestamps import to_datetime
from surgewatch.history.importing.survey import Survey
from surgewatch.history.placements import Placement
from surgewatch.history.store import Entry, Tally
from surgewatch.history.store.ledger import EntryKind
from surgewatch.site.tags import Measure, Tag


class ExtentJson(Shape):
    first: IsoTime
    last: IsoTime
    added: int
    repeated: int
    replaced: int
    differing: int


def _extent_json(first: datetime, last: datetime, tally: Tally) -> ExtentJson:
    return {
        "first": first.isoformat(),
        "last": last.isoformat(),
        "added": tally.added,
        "repeated": tally.repeated,
        "replaced": tally.replaced,
        "differing": tally.differing,
    }


class ImportedTagJson(ExtentJson):
    min: float | None
    max: float | None
    """Of the good samples, in `si_unit`."""
    si_unit: str
    units_read: list[str]
    zones_read: list[str]


class ImportJson(Shape):
    id: int | None
    """Null for a dry run."""
    tags: dict[str, ImportedTagJson]
    notes: list[str]
    warnings: list[str]


def imported_tags_json(
    tags: Mapping[str, Tag], surveys: Mapping[str, Survey], tallies: Mapping[str, Tally]
) -> dict[str, ImportedTagJson]:
    return {
        name: {
            **_extent_json(to_datetime(survey.first), to_datetime(survey.last), tallies[name]),
            "min": survey.lowest if survey.usable else None,
            "max": survey.highest if survey.usable else None,
            "si_unit": tags[name].si_unit,
            "units_read": list(survey.units),
            "zones_read": list(survey.zones),
        }
        for name, survey in surveys.items()
    }


class EntryJson(Shape):
    id: int
    kind: EntryKind
    time: IsoTime
    files: list[str]
    reason: str
    replace: bool
    tags: dict[str, ExtentJson]


class EntriesJson(Shape):
    imports: list[EntryJson]
    """Oldest first, with the periods that were struck out."""
    undone: list[EntryJson]


def _entry_json(entry: Entry) -> EntryJson:
    return {
        "id": entry.id,
        "kind": entry.kind,
        "time": entry.made.isoformat(),
        "files": list(entry.files),
        "reason": entry.reason,
        "replace": entry.replaces,
        "tags": {name: _extent_json(extent.first, extent.last, extent.tally) for name, extent in entry.tags.items()},
    }


def entries_json(entries: Sequence[Entry]) -> EntriesJson:
    return {
        "imports": [_entry_json(entry) for entry in entries if entry.state in ("landing", "done")],
        "undone": [_entry_json(entry) for entry in entries if entry.state in ("undoing", "undone")],
    }


class PlacementJson(Shape):
    tag: str
    measures: Measure
    element: str | None
    elevation_m: float | None
    since: IsoTime | None
    until: IsoTime | None
    retired: bool
    confirmed: bool


def placement_json(placement: Placement) -> PlacementJson:
    return {
        "tag": placement.tag,
        "measures": placement.measures,
        "element": placement.element or None,
        "elevation_m": placement.settings.elevation,
        "since": placement.since.isoformat() if placement.since else None,
        "until": placement.until.isoformat() if placement.until else None,
        "retired": placement.retired,
        "confirmed": placement.confirmed,
    }
