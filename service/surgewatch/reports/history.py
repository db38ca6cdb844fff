"""The report on a period of pressure history."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime

from surgewatch.alarms import measure_performance
from surgewatch.core.formatting import counted, listed, local_time
from surgewatch.core.timestamps import moment
from surgewatch.history.analysis import Analysis
from surgewatch.history.events.values import Event
from surgewatch.history.events.views import describe_cause, describe_operation
from surgewatch.history.past import history_notes
from surgewatch.network.model import Model
from surgewatch.reports import history_tables, wording
from surgewatch.reports.assets import figures, tables
from surgewatch.reports.assets.actions import actions
from surgewatch.reports.assets.record import Record
from surgewatch.reports.assets.review import Review, review
from surgewatch.reports.assets.runs import Check
from surgewatch.reports.assets.words import Words, damage, life, percent, span, words_for
from surgewatch.reports.document import render
from surgewatch.reports.history_figures import sensor_figure, waveform_figure
from surgewatch.reports.sensor_statistics import SensorStatistics, sensor_statistics, severity

_MOST_NAMED = 9
_MOST_ROWS = 25
_MOST_ALERTS = 200
_MOST_OF_A_CAUSE = 5
_MOST_WAVEFORMS = 3
_POOR_COVERAGE = 0.95


def history_report(
    analysis: Analysis,
    start: datetime,
    end: datetime,
    now: datetime,
    *,
    model: Model | None = None,
    check: Check | None = None,
) -> str:
    """One self-contained HTML page. Bring the analysis up to date first.

    `model` is the calibrated one, by default that of the analysis. `check` is called often, and may raise to abandon.
    """
    return review_report(review(analysis, start, end, now, model, check), now)


def review_report(found: Review, now: datetime) -> str:
    record, period = found.record, found.period
    site, zone, words = record.site, record.site.zone, words_for(record.site)
    statistics = sensor_statistics(record, period.start, period.end)
    alerts = period.alarms.episodes
    context = {
        "title": f"Pressure report: {site.name}",
        "start": local_time(period.start, zone),
        "end": local_time(period.end, zone),
        "written": local_time(now.timestamp(), zone),
        "zone": site.timezone,
        "actions": actions(found, words),
        "summary": list(_summary(found, statistics, words)),
        "warnings": _warnings(record, statistics),
        "changes": history_notes(record.analysis.store, found.model, moment(period.start), moment(period.end)),
        **_about_pipes(found, words),
        **_about_sensors(found, statistics),
        "alerts_heading": _alerts_heading(len(alerts), measure_performance(period.alarms).peak_per_10_min),
        "alerts": [history_tables.alert_row(alert, zone) for alert in alerts[-_MOST_ALERTS:]],
        "gate": words.pressure(site.fatigue.gate),
    }
    return render("history.html", context, found.model.network.names)


def _about_pipes(found: Review, words: Words) -> dict[str, object]:
    pipes, before = found.period.pipes, found.before
    notes = tables.gap_notes(pipes[:_MOST_ROWS])
    return {
        "has_data": bool(found.period.watched),
        "unit": words.display.pressure_unit,
        "status_map": figures.status_map(found) if found.period.watched else None,
        "before": before and (words.day(before.start), words.day(before.end - 1)),
        "comparison": tables.comparison_rows(found, words),
        "pipes_heading": _worst(len(pipes), _MOST_ROWS),
        "pipes": [tables.pressure_row(pipe, words, notes) for pipe in pipes[:_MOST_ROWS]],
        "gaps": notes,
        "pressure_figures": [*figures.profiles(found, words), *figures.pressure_maps(found, words)],
        "fatigue": [tables.fatigue_row(pipe, found) for pipe in found.fatigue[:_MOST_ROWS]],
        "has_lives": tables.has_lives(found),
        "fatigue_figures": list(figures.fatigue_map(found)),
        "curves": tables.curve_notes(found),
        "causes_heading": _worst(len(found.causes), _MOST_ROWS),
        "causes": [tables.cause_row(cause, found, words) for cause in found.causes[:_MOST_ROWS]],
        "rest_of_wear": percent(max(1 - sum(cause.share for cause in found.causes), 0.0))
        if found.period.wear.total.any()
        else "",
        "gentler": [tables.gentler_row(cause, found, words) for cause in found.causes if cause.gentler],
        "replay_notes": list(tables.replay_notes(found)),
    }


def _about_sensors(found: Review, statistics: Sequence[SensorStatistics]) -> dict[str, object]:
    record, period, zone = found.record, found.period, found.record.site.zone
    events = sorted(period.events, key=lambda event: severity(event, record), reverse=True)
    listed_events = _few_of_each_cause(found, events, _MOST_OF_A_CAUSE)[:_MOST_ROWS]
    violations = sorted(period.violations, key=lambda violation: -violation.excess)
    return {
        "event_headers": history_tables.EVENT_HEADERS,
        "violation_headers": history_tables.VIOLATION_HEADERS,
        "envelope": [history_tables.envelope_row(own) for own in statistics],
        "limits": [history_tables.limits_row(own, violations) for own in statistics],
        "violations_heading": f"Violations: {_worst(len(violations), _MOST_ROWS)}",
        "violations": [
            history_tables.violation_row(violation, record.sensor_of(violation.tag, violation.start), zone)
            for violation in violations[:_MOST_ROWS]
        ],
        "events_heading": _events_heading(len(events), len(listed_events)),
        "events": [
            history_tables.event_row(event, record.sensor_of(event.strongest.tag, event.strongest.onset), zone)
            for event in listed_events
        ],
        "waveforms": [
            _waveforms(record, event)
            for event in _few_of_each_cause(found, events, 1)[: record.site.reports.worst_events]
        ],
        "cycles": [history_tables.cycles_row(own) for own in statistics],
        "plots": [_plot(record, own, period.start, period.end) for own in statistics if own.loading.summaries],
        "coverage": [history_tables.coverage_row(own) for own in statistics],
    }


def _worst(count: int, most: int) -> str:
    return f"the worst {most} of {count:,}" if count > most else f"{count} in all"


def _events_heading(count: int, shown: int) -> str:
    which = (
        f"{shown} of {count:,}, with at most {_MOST_OF_A_CAUSE} of one operation"
        if shown < count
        else f"{count} in all"
    )
    return f"Ranked by excess over a limit, then by swing: {which}."


def _few_of_each_cause(found: Review, events: Sequence[Event], most: int) -> list[Event]:
    """The events of a routine operation are all alike, and would crowd out the rest."""
    causes = {surge.event.id: cause for cause in found.causes for own in cause.kinds for surge in own.kind.surges}
    taken: Counter[object] = Counter()
    chosen = []
    for event in events:
        taken[cause := causes.get(event.id, event.id) if event.cause else event.id] += 1
        chosen += [event] * (taken[cause] <= most)
    return chosen


def _summary(found: Review, statistics: Sequence[SensorStatistics], words: Words) -> Iterator[str]:
    period = found.period
    if any(own.loading.summaries for own in statistics) or period.violations:
        yield tables.pipes_by_status(period.pipes, words)
        yield _limits_summary(found, statistics)
        yield _events_summary(found)
        yield _fatigue_summary(found)
    else:
        yield "There is no pressure data for this period, so nothing is known of surges or limits."
    alerts, seconds = f"{counted(len(period.alarms.episodes), 'alert')} on record.", period.at_risk.at_risk
    share = percent(seconds / (period.end - period.start))
    yield alerts + f" The plant was at risk for {span(seconds)}, {share} of the period." * bool(seconds)


def _limits_summary(found: Review, statistics: Sequence[SensorStatistics]) -> str:
    if violations := found.period.violations:
        worst = max(violations, key=lambda violation: violation.excess)
        text = wording.describe_violation(worst, found.record.sensor_of(worst.tag, worst.start), found.record.site.zone)
        return f"{counted(len(violations), 'limit violation')} at the sensors. The worst: {text}"
    if outside := [own.stay.label for own in statistics if history_tables.is_outside(own)]:
        return f"The pressure passed the present limits at {listed(outside, _MOST_NAMED)}."
    return "No sensor itself read a pressure outside its limits."


def _events_summary(found: Review) -> str:
    events = found.period.events
    text = counted(len(events), "transient event")
    text += f" ({len(found.before.events):,} in the period before)" if found.before else ""
    if not events:
        return f"{text}."
    bursts = sum(event.kind == "suspected_burst" for event in events)
    explained = sum(event.kind == "operation" for event in events)
    text += f": {explained:,} explained by an operation, {counted(bursts, 'suspected burst')}."
    missed = len(events) - sum(cause.count - cause.not_replayed for cause in found.causes)
    return text + (
        f" {missed:,} could not be replayed on the model." if missed else " All were carried along the pipes."
    )


def _fatigue_summary(found: Review) -> str:
    if not (rated := [pipe for pipe in found.fatigue if pipe.damage >= 0]):
        loaded = (
            f" {found.fatigue[0].name} takes the heaviest cycles."
            if found.fatigue and found.fatigue[0].load > 0
            else ""
        )
        return f"The pipes that were measured have no life figure, for lack of a fatigue curve.{loaded}"
    worst = max(rated, key=lambda pipe: pipe.damage)
    text = f"The most fatigue damage, {damage(worst.damage)} of the pipe's life, was done to {worst.name}."
    if not worst.damage:
        text = "No cycle was recorded that does fatigue damage."
    if not (lives := [pipe for pipe in found.fatigue if pipe.life >= 0]):
        return f"{text} The record is too short to tell how long the pipes will last."
    shortest = min(lives, key=lambda pipe: pipe.life)
    text += f" The shortest remaining life, of {shortest.name}: {life(shortest.life)}."
    if shortest.life and any(pipe.link in found.in_doubt for pipe in lives):
        text += " Surges that went unseen or were not replayed may make it less."
    unrated = [pipe.name for pipe in found.fatigue if not pipe.has_curve]
    return text + (f" No curve applies to {listed(unrated)}." if unrated else "")


def _warnings(record: Record, statistics: Sequence[SensorStatistics]) -> list[str]:
    measured = [own for own in statistics if own.loading.summaries]
    known = {stay.sensor.name for stay in record.stays} | record.analysis.model.network.links.index.keys()
    sentences = {
        "The sample rate of {} was too low to see a surge. True peaks, cycles and damage may be far greater than "
        "those shown.": [
            own.stay.label
            for own in measured
            if own.too_slow > 0.01 * own.loading.seconds and not (own.only_surges and record.watch(own.stay).fast.all())
        ],
        "There is no data from {}.": [own.stay.label for own in statistics if not own.loading.summaries],
        "Data covers only part of the period for {}. Nothing is known of the rest.": [
            f"{own.stay.label} ({history_tables.share(own.coverage)})"
            for own in measured
            if own.coverage < _POOR_COVERAGE and not own.only_surges
        ],
        "It seems that {} stored fast samples only around surges. The time between is taken as calm, and cycles "
        "that were not stored are missing from the wear.": [own.stay.label for own in measured if own.only_surges],
        "The raw data of {} has expired at an end of the period, so the whole hour at that end is counted.": [
            own.stay.label for own in measured if own.loading.widened
        ],
        "The prior damage of {} is not counted, since no sensor or pipe has that name.": sorted(
            record.site.fatigue.prior_damage.keys() - known
        ),
    }
    return [sentence.format(listed(names, _MOST_NAMED)) for sentence, names in sentences.items() if names]


def _waveforms(record: Record, event: Event) -> dict[str, object]:
    pictures = []
    for seen in sorted(event.detections, key=lambda seen: -seen.swing)[:_MOST_WAVEFORMS]:
        sensor = record.sensor_of(seen.tag, seen.onset)
        rise = f", steepest rise {wording.difference(sensor, seen.steepest_rise)}/s" if seen.steepest_rise else ""
        caption = (
            f"{seen.tag} at {sensor.tag.element}: from {wording.pressure(sensor, seen.pressure_before)}, lowest "
            f"{wording.number(sensor, seen.pressure_min)}, highest {wording.number(sensor, seen.pressure_max)}{rise}"
        )
        pictures.append((waveform_figure(record.analysis.store, sensor, event), caption))
    # A pump's status and its speed tell of one operation.
    told = {describe_operation(move): move.start for move in reversed(event.operations)}
    moves = [
        f"{words} at {start - event.onset:+z.0f} s" for words, start in sorted(told.items(), key=lambda move: move[1])
    ]
    text = f"{describe_cause(event)}. Seen by {listed([seen.tag for seen in event.detections], _MOST_NAMED)}."
    if len(moves) > (event.cause is not None):
        text += f" Operations: {listed(moves, _MOST_NAMED)}."
    if not event.closed:
        text += " The record ends before the pressure had settled."
    return {
        "heading": f"Event {event.id}, {local_time(event.onset, record.site.zone)}",
        "text": text,
        "figures": pictures,
    }


def _plot(record: Record, found: SensorStatistics, start: float, end: float) -> tuple[str, str]:
    caption = f"{found.stay.label}: lowest to highest (shaded) with the mean, and cycles by range"
    return sensor_figure(record.analysis.store, found, start, end), caption


def _alerts_heading(count: int, peak: int) -> str:
    shown = f" The latest {_MOST_ALERTS} are shown." if count > _MOST_ALERTS else ""
    return f"{counted(count, 'alert')}; at most {counted(peak, 'call')} for attention in ten minutes.{shown}"
