"""Whether a stored calibration, or a score of accuracy, rests on samples that have been corrected since."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from surgewatch.calibration.accuracy.log import AccuracyLog
from surgewatch.calibration.versions import Calibration, Calibrations
from surgewatch.core.formatting import listed
from surgewatch.history.events.log import EventLog
from surgewatch.history.store import Correction, Store, has_history
from surgewatch.site.file import Site

# A period names its first and last moment. Each moment is a mean over minutes, or an event with the calm before it.
_MARGIN = timedelta(minutes=15)
_UNUSED = "K"
_WHAT = {"replaced": "replaced", "struck": "struck out", "undone": "taken back", "moved": "given another place"}


def corrections_since(store: Store, calibration: Calibration) -> list[Correction]:
    """Those that touch a period on which it, or a version from which it inherits a value, was fitted or scored."""
    corrections = [found for found in store.corrections() if found.kind in _WHAT and found.si_unit != _UNUSED]
    if not corrections:
        return []
    undone = {entry.id: entry.made for entry in store.changes.entries() if entry.state == "undone"}
    found: dict[int, Correction] = {}
    for version in _sources(calibration, Calibrations(store.site)):
        score = version.scores.get(version.scope)
        periods = [period for period in (score.fit_period, score.held_out_period) if period] if score else []
        for correction in corrections:
            # What was both done and undone afterwards has left the samples as the fit saw them.
            is_void = correction.entry in undone and undone[correction.entry] > version.created
            touches = any(
                correction.start < end + _MARGIN and correction.end > start - _MARGIN for start, end in periods
            )
            if correction.made > version.created and touches and not is_void:
                found[correction.id] = correction
    return sorted(found.values(), key=lambda correction: correction.id)


def why_outdated(store: Store, calibration: Calibration) -> str | None:
    """A clause such as "it used samples of PT1 that have since been struck out"; None if it still stands."""
    if corrections := corrections_since(store, calibration):
        tags = listed(list(dict.fromkeys(correction.tag for correction in corrections)))
        what = " or ".join(dict.fromkeys(_WHAT[correction.kind] for correction in corrections))
        return f"it used samples of {tags} that have since been {what}"
    return None


def outdated_versions(site: Site, versions: Sequence[Calibration]) -> dict[int, str]:
    """`why_outdated` by version, for a caller that has no store open. It creates none."""
    if not versions or not has_history(site):
        return {}
    with Store(site) as store:
        return {found.version: why for found in versions if (why := why_outdated(store, found))}


def outdated_warning(store: Store) -> str | None:
    """About the calibration in force."""
    if (current := Calibrations(store.site).current()) and (why := why_outdated(store, current)):
        return f"calibration {current.version} is in force, but {why}; calibrate again, or roll it back"
    return None


def drop_withdrawn_scores(site: Site) -> None:
    """Deletes the scores of events that a correction has withdrawn, or has left without their cause."""
    with AccuracyLog(site.data) as scores, EventLog(site.data) as log:
        scored = [event for (event,) in scores.query("SELECT event FROM scores")]
        events = log.query("SELECT id FROM events WHERE kind = 'operation' AND id >= ?", min(scored, default=0))
        if withdrawn := set(scored) - {event for (event,) in events}:
            with scores.writing():
                for event in withdrawn:
                    scores.query("DELETE FROM scores WHERE event = ?", event)
                    scores.query("DELETE FROM waveforms WHERE event = ?", event)


def _sources(calibration: Calibration, versions: Calibrations) -> Iterator[Calibration]:
    version: Calibration | None = calibration
    while version:
        parent = versions.get(version.parent) if version.parent else None
        fitted = (own for own in version.parameters if parent is None or own not in parent.parameters)
        if version is calibration or any(own in calibration.parameters for own in fitted):
            yield version
        version = parent
