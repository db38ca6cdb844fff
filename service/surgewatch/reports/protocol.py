"""The protocol of a surge test: one document that holds all that is signed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from surgewatch import __version__
from surgewatch.commissioning import tables, wording
from surgewatch.commissioning.evaluate import criteria
from surgewatch.commissioning.evaluate.baseline import changes
from surgewatch.commissioning.evaluate.evaluation import Evaluation
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.run import raw_records
from surgewatch.commissioning.tables import Row, Table
from surgewatch.commissioning.values import WITHOUT_A_GO, Attempt, Comparison, Step
from surgewatch.core.display import Display
from surgewatch.core.formatting import NONE, local_time, some_of
from surgewatch.reports import protocol_instruments as instruments
from surgewatch.reports.document import render
from surgewatch.reports.protocol_figures import comparison_figure
from surgewatch.reports.protocol_margins import Outcome, governing, margins
from surgewatch.reports.protocol_profile import profiles
from surgewatch.reports.protocol_readings import Reading, readings_of, remarks_on
from surgewatch.site.file import Site
from surgewatch.site.sensors import find_sensors

MOST_FIGURES = 6


def protocol_html(evaluation: Evaluation, progress: Progress, now: datetime) -> str:
    """Raises `StorageError` if a raw record no longer has its checksum."""
    site, programme, display = evaluation.site, progress.programme, wording.display_of(evaluation.site)
    for attempt in progress.attempts:
        raw_records.verify(evaluation.log.folder(programme.number, attempt.number), attempt.channels)
    baseline = evaluation.baseline_of(progress)
    has_vessels = bool(evaluation.model.devices.air_vessels)
    stated = [
        statement
        for statement in criteria.statements(site.commissioning)
        if has_vessels or statement[0] != criteria.AIR
    ]
    names = [name for name, _ in stated]
    readings = {
        attempt.number: readings_of(evaluation, progress, attempt) for attempt in progress.attempts if attempt.judgement
    }
    outcomes = []
    for step in programme.steps:
        latest = progress.latest(step)
        outcomes.append(Outcome(step, progress.judgement(step), readings.get(latest.number, []) if latest else []))
    return render(
        "protocol.html",
        {
            "title": f"Surge test protocol: {site.name}, test {programme.number}",
            "document": site.commissioning,
            "verdict": progress.verdict,
            "against_no_go": list(_against_no_go(progress)),
            "governing": governing(outcomes, site, display),
            "margins": margins(outcomes, display),
            "reservations": [
                *instruments.missing_sensors(site, evaluation.model.network, progress, display),
                *instruments.expired_certificates(site, progress),
            ],
            "profiles": list(profiles(outcomes, find_sensors(site, evaluation.model), display)),
            "tally": _tally(progress),
            "planned": programme.planned,
            "facts": list(_facts(evaluation, progress, now)),
            "measured": tables.measurements(progress.measurements),
            "instruments": instruments.register(site, progress),
            "records": instruments.records(site, progress, display),
            "placements": instruments.placements(site, progress, display),
            "programme": _with_whole_bands(tables.programme(progress, display, as_planned=True)),
            "criteria": stated,
            "assumptions": programme.assumptions,
            "steps": [_step(site, progress, outcome, readings, names) for outcome in outcomes],
            "baseline": baseline and f"test {baseline.programme.number} of {_time(site, baseline.programme.created)}",
            "changes": tables.changes(changes(baseline, progress), display) if baseline else None,
            "checksums": list(dict.fromkeys(_checksums(progress))),
            "signatories": site.commissioning.signatories,
        },
        evaluation.model.network.names,
    )


def _time(site: Site, time: datetime) -> str:
    return local_time(round(time.timestamp()), site.zone)


def _with_whole_bands(table: Table) -> Table:
    def joined(band: re.Match[str]) -> str:
        return band[0].replace(" ", "\N{NO-BREAK SPACE}")

    return Table(table.headers, [tuple(re.sub(r"\(\S+ to \S+\)", joined, cell) for cell in row) for row in table.rows])


def _tally(progress: Progress) -> str:
    words = {"pass": "passed", "fail": "failed", "inconclusive": "inconclusive"}
    found = [words.get(progress.status(step), "outstanding") for step in progress.programme.steps]
    counts = ", ".join(f"{found.count(word)} {word}" for word in dict.fromkeys(found))
    return f"Of {len(found)} steps: {counts}." if len(found) > 1 else ""


def _facts(evaluation: Evaluation, progress: Progress, now: datetime) -> Iterator[Row]:
    site, programme, model = evaluation.site, progress.programme, evaluation.model
    links = model.network.links
    counts = {"pipes": int(links.is_pipe.sum()), "pumps": len(model.pumps), "valves": len(model.valves)}
    counts["air vessels"] = len(model.devices.air_vessels)
    parts = ", ".join(f"{count} {noun[:-1] if count == 1 else noun}" for noun, count in counts.items() if count)
    calibration = f"calibration {programme.calibration}" if programme.calibration else "uncalibrated"
    yield "Site", f"{site.name}: {parts}; {links.length.sum():,.0f} m of pipe"
    yield "Model", f"{site.model.name}, {calibration}"
    if guessed := [
        name
        for assumption in model.assumptions
        if assumption.parameter == "max_pressure"
        for name in assumption.elements
    ]:
        yield (
            "Pressure limits",
            f"The upper one is assumed for {some_of(guessed, wording.MOST_NAMED)}, since the model states no rating.",
        )
    if programme.planned:
        yield "Planned", _time(site, programme.created)
    yield (
        "Written",
        f"{_time(site, now)} by surgewatch {__version__}. Times are {site.timezone}; pressures are gauge.",
    )
    if programme.accepted:
        calibration = f", as calibration {programme.accepted_calibration}" if programme.accepted_calibration else ""
        yield "Accepted as baseline", _time(site, programme.accepted) + calibration


def _summary(site: Site, progress: Progress, outcome: Outcome) -> dict[str, object]:
    step, judgement, display = outcome.step, outcome.judgement, wording.display_of(site)
    if judgement is None:
        unmet = " ".join(check.message for check in progress.clearance(step) if not check.met)
        state = "not judged" if progress.latest(step) else "not done"
        return {"cells": [NONE] * 3, "verdict": None, "state": state, "remarks": [f"No-go. {unmet}"] if unmet else []}
    failed = [check.message for check in judgement.checks if check.met is False]
    reasons = failed or [check.message for check in judgement.checks if not check.met]
    signs, beyond = (sign.message for sign in judgement.signs), remarks_on(outcome.readings, site, display)
    return {
        "cells": [_time(site, judgement.start), *_extremes(outcome.readings, display)],
        "verdict": judgement.verdict,
        "remarks": [*reasons, *signs, *beyond, *_history(progress, step)],
    }


def _extremes(readings: Sequence[Reading], display: Display) -> list[str]:
    if not readings:
        return [NONE, NONE]
    ranked = sorted(readings, key=lambda reading: reading.pressure)
    return [f"{display.pressure(reading.pressure)} at {reading.tag}" for reading in (ranked[-1], ranked[0])]


def _attempts_at(progress: Progress, step: Step) -> list[tuple[int, Attempt]]:
    """Counted within the step, unlike their folders."""
    return list(enumerate((attempt for attempt in progress.attempts if attempt.step == step.number), 1))


def _history(progress: Progress, step: Step) -> Iterator[str]:
    for number, attempt in _attempts_at(progress, step):
        if attempt.judgement and attempt != progress.latest(step):
            failed = (check.message for check in attempt.judgement.checks if check.met is False)
            yield " ".join([f"Attempt {number}, before it: {attempt.judgement.verdict}.", *failed])


def _against_no_go(progress: Progress) -> Iterator[tuple[str, str]]:
    """A heading, and what stood against it. A later, proper attempt does not take it off the first page."""
    for step in progress.programme.steps:
        attempts = _attempts_at(progress, step)
        for number, attempt in attempts:
            if attempt in progress.against_no_go:
                which = f"Step {step.number}" + f", attempt {number}," * (len(attempts) > 1)
                why = (attempt.against_no_go or "").removeprefix(WITHOUT_A_GO).strip()
                yield f"{which} was carried out against a no-go.", why


def _step(
    site: Site,
    progress: Progress,
    outcome: Outcome,
    readings: Mapping[int, Sequence[Reading]],
    criteria_names: Sequence[str],
) -> dict[str, object]:
    step, display = outcome.step, wording.display_of(site)
    return {
        "number": step.number,
        "name": step.name,
        "operation": wording.operation(step.scenario, display),
        "start": wording.starting_state(step.start, display),
        "summary": _summary(site, progress, outcome),
        "done": progress.latest(step) is not None,
        "go": progress.is_go(step),
        "clearance": tables.checks(progress.clearance(step)),
        "expectations": tables.expectations(step.latest, display),
        "attempts": [
            {"number": number}
            | _attempt(
                site, attempt, readings.get(attempt.number, ()), criteria_names, counts=attempt == progress.latest(step)
            )
            for number, attempt in _attempts_at(progress, step)
        ],
    }


def _attempt(
    site: Site, attempt: Attempt, readings: Sequence[Reading], criteria_names: Sequence[str], *, counts: bool
) -> dict[str, object]:
    judgement, display = attempt.judgement, wording.display_of(site)
    shifted = {
        channel.original.name: channel.shift for channel in attempt.channels if channel.original and channel.shift
    }
    notes = [
        *attempt.notes,
        *(f"The clock of {name} was given as {shift:g} s ahead." for name, shift in shifted.items()),
    ]
    found: dict[str, object] = {"folder": attempt.number, "counts": counts, "stage": attempt.stage, "notes": notes}
    if judgement is None:
        return found | {"verdict": None, "time": _time(site, attempt.at or attempt.created)}
    drawn = sorted(
        judgement.comparisons,
        key=lambda comparison: (-round(comparison.rate), comparison.measured.lowest - comparison.measured.highest),
    )
    return found | {
        "verdict": judgement.verdict,
        "time": _time(site, judgement.start),
        "found": wording.starting_state(judgement.found, display),
        "signs": [sign.message for sign in judgement.signs],
        "notes": [*notes, *remarks_on(readings, site, display), *tables.remarks(judgement)],
        "explanations": [each.message for each in judgement.explanations if each.standing != "unsupported"],
        "doubts": judgement.doubts,
        "checks": tables.checks(judgement.checks),
        "unassessed": [name for name in criteria_names if all(check.name != name for check in judgement.checks)],
        "comparisons": tables.comparisons(judgement, display),
        "measurements": tables.measurements(judgement.measurements),
        "figures": [_figure(site, comparison, display) for comparison in drawn[: MOST_FIGURES if counts else 1]],
    }


def _figure(site: Site, comparison: Comparison, display: Display) -> tuple[str, str]:
    place = (
        f"{comparison.tag} at {site.tags[comparison.tag].element}" if comparison.tag in site.tags else comparison.tag
    )
    return place, comparison_figure(comparison, place, display)


def _checksums(progress: Progress) -> Iterator[Row]:
    planned = progress.programme.model_files
    yield from (("model", file.name, file.sha256) for file in planned)
    for attempt in progress.attempts:
        folder = f"attempt-{attempt.number}"
        for file in attempt.judgement.model_files if attempt.judgement else ():
            if file not in planned:
                yield f"model, as changed for {folder}", file.name, file.sha256
        for channel in attempt.channels:
            yield from (
                (f"step {attempt.step}, {folder}/", file.name, file.sha256)
                for file in (channel.original, channel.file)
                if file
            )
