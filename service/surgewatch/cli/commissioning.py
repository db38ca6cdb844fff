"""The work of the `commission` commands: opening a site's tests, running a step and printing what came of it."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

from surgewatch.cli.common import named, print_json, print_table, speak_of
from surgewatch.commissioning import tables, wording
from surgewatch.commissioning.evaluate.baseline import changes
from surgewatch.commissioning.programme_json import attempt_outcome_json, progress_json, protocol_json, step_json
from surgewatch.commissioning.progress import Progress
from surgewatch.commissioning.run import arming
from surgewatch.commissioning.run.surge_test import NotReadyError, TestRun
from surgewatch.commissioning.values import Attempt, Step
from surgewatch.core.units import parse_quantity
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.history.lock import FolderInUseError, exclusive
from surgewatch.history.store import Store
from surgewatch.site.file import load_site
from surgewatch.site.model import load_site_model

Clock = Callable[[], datetime]
POLL_SECONDS = 0.25
SHOWN_EVERY = timedelta(seconds=5)


def wall_clock() -> datetime:
    return datetime.now(UTC)


@contextmanager
def open_test_run(site_file: Path) -> Iterator[TestRun]:
    site = load_site(site_file)
    model = load_site_model(site, site_file)
    speak_of(model.network.names)
    with Store(site) as store, TestRun(store, model) as test_run:
        yield test_run


def say(text: str) -> None:
    print(named(text), file=sys.stderr, flush=True)


def record_step(test_run: TestRun, key: str, override: str | None, clock: Clock = wall_clock) -> Attempt:
    """Arm a step, or take up one that is armed, and watch it until it is recorded."""
    from surgewatch.live.surge_test_feed import feeding

    step = test_run.progress().step(key)
    if not any(tag.source for tag in test_run.site.tags.values()):
        raise InputError("no tag has a source; for portable loggers use `surgewatch commission attach`")
    with feeding(test_run.store) as sources:
        say("Watching the running service." if sources is None else "No service is running, so subscribing directly.")
        if (over := test_run.poll(clock())) and over.stage == "recording":
            over = test_run.poll(clock())
        if over and over.stage == "recorded" and over.step == step.number:
            return over
        if not ((attempt := test_run.log.active()) and attempt.step == step.number):
            attempt = _arm(test_run, step, override, clock, patience=0 if sources is None else 3)
        if attempt.stage == "armed":
            say(_abort_limits(test_run, step))
            say(f"ARMED. Now: {wording.operation(step.scenario, wording.display_of(test_run.site))}")
        return _watch(test_run, step, attempt, clock)


def _abort_limits(test_run: TestRun, step: Step) -> str:
    """Arming predicts again from the state found, so they may differ from the plan's."""
    shown, sensors = wording.display_of(test_run.site).pressure, test_run.progress().step(step.number).latest.sensors
    ranges = (
        f"{tag} {shown(expected.abort_below)} to {shown(expected.abort_above)}" for tag, expected in sensors.items()
    )
    return f"Abort limits from the state found: {'; '.join(ranges)}."


def _arm(test_run: TestRun, step: Step, override: str | None, clock: Clock, patience: int) -> Attempt:
    """Fresh subscriptions get some lead-in times to deliver one."""
    progress = test_run.progress()
    if not (
        override or progress.is_go(step) or (progress := test_run.predict_again()).is_go(progress.step(step.number))
    ):
        raise NotReadyError(step.number, progress.clearance(progress.step(step.number)))
    for _ in range(patience):
        until = clock() + timedelta(seconds=test_run.site.commissioning.lead_in + 2)
        while clock() < until:
            time.sleep(POLL_SECONDS)
        checks = test_run.readiness(step.number, clock())
        if all(check.met for check in checks if check.name in (arming.SENSORS, arming.STEADY)):
            break
    return test_run.arm(step.number, clock(), override)


def _watch(test_run: TestRun, step: Step, attempt: Attempt, clock: Clock) -> Attempt:
    shown = clock()
    while (active := test_run.log.active()) and active.number == attempt.number:
        now = clock()
        if active.at and now - shown >= SHOWN_EVERY:
            say(_live_line(test_run, step, active.at, now))
            shown = now
        if not test_run.poll(now):
            time.sleep(POLL_SECONDS)
    attempt = next(stored for stored in test_run.log.attempts(attempt.programme) if stored.number == attempt.number)
    if attempt.stage == "cancelled":
        raise InputError(f"step {step.number} was not recorded. {attempt.notes[-1]}")
    return attempt


def _live_line(test_run: TestRun, step: Step, start: datetime, now: datetime) -> str:
    display, parts = wording.display_of(test_run.site), []
    for live in test_run.traces(step.number, now):
        if len(measured := live.measured.trace):
            predicted = display.pressure(float(live.expected.curve.trace.at(measured.times[-1:])[0]))
            alarm = " PAST ITS ABORT LIMIT" * live.abort
            parts.append(f"{live.tag} {display.pressure(float(measured.values[-1]))} ({predicted} predicted){alarm}")
    return f"{(now - start).total_seconds():4.0f} s  {'  '.join(parts)}"


def show(title: str, table: tables.Table) -> None:
    if table.rows:
        print_table(title, *table)


def show_programme(test_run: TestRun, progress: Progress, as_json: bool, *, in_full: bool = False) -> None:
    display = wording.display_of(test_run.site)
    if as_json:
        print_json(progress_json(progress, display))
        return
    show(f"Test {progress.programme.number}: pressures anywhere in the network", tables.programme(progress, display))
    for step in progress.programme.steps:
        if in_full:
            show(f"Step {step.number}: at the sensors", tables.expectations(step.latest, display))
    if in_full:
        show("Recommended sensors", tables.placements(progress.programme, display))
    for step in progress.programme.steps:
        if progress.status(step) == "held":
            print(named(f"Step {step.number} is predicted to be UNSAFE and is held. {step.latest.message}"))
    for attempt in progress.against_no_go:
        print(f"Step {attempt.step}, attempt {attempt.number}: {attempt.against_no_go}")
    for conflict in progress.conflicts:
        print(named(str(conflict)))
    print(_outlook(progress))


def _outlook(progress: Progress) -> str:
    if (step := progress.next_step) is None:
        return "Every step has passed."
    unmet = [check.message for check in progress.clearance(step) if not check.met]
    again = " again" if progress.status(step) in ("fail", "inconclusive") else ""
    mend = " Mend the cause first." if progress.status(step) == "fail" else ""
    if progress.status(step) in ("armed", "recording", "recorded"):
        return f"Step {step.number} is {progress.status(step)}, and not yet judged."
    return f"Next: step {step.number}{again}, {'NO-GO' if unmet else 'GO'}.{mend} {' '.join(unmet)}".strip()


def show_step(test_run: TestRun, progress: Progress, step: Step, as_json: bool) -> None:
    display = wording.display_of(test_run.site)
    if as_json:
        print_json(step_json(progress, step, display))
        return
    print(f"Step {step.number}, {step.name}: {'GO' if progress.is_go(step) else 'NO-GO'}")
    latest = step.latest
    print(named(f"Start from: {wording.starting_state(step.start, display)}"))
    print(named(f"Then: {wording.operation(step.scenario, display)}"))
    print(f"Record {latest.record_for:g} s at {latest.least_rate:g} Hz or more; then wait {latest.wait:g} s.")
    show("", tables.expectations(step.latest, display))
    show("", tables.checks(progress.clearance(step)))


def show_attempt(test_run: TestRun, attempt: Attempt, as_json: bool, protocols: Sequence[Path] = ()) -> None:
    progress, display = test_run.progress(attempt.programme), wording.display_of(test_run.site)
    later = [step for step in progress.programme.steps[attempt.step :] if progress.status(step) != "pass"]
    if as_json:
        print_json(attempt_outcome_json(progress, attempt, later, protocols))
        return
    if judgement := attempt.judgement:
        show("At the sensors", tables.comparisons(judgement, display))
        show("Measured", tables.measurements(judgement.measurements))
        show("Other explanations", tables.explanations(judgement))
        show("Criteria", tables.checks(judgement.checks))
        for line in (*(sign.message for sign in judgement.signs), *tables.remarks(judgement), *attempt.notes):
            print(named(line))
    print(
        f"Test {attempt.programme}, step {attempt.step}: {(judgement.verdict if judgement else attempt.stage).upper()}"
    )
    for step in later if judgement else ():
        unmet = " ".join(check.message for check in progress.clearance(step) if not check.met)
        print(f"Step {step.number}, {step.name}: {f'NO-GO. {unmet}' if unmet else 'GO'}")
    for path in protocols:
        print(f"Wrote {path}")


def show_changes(test_run: TestRun, progress: Progress, as_json: bool) -> None:
    number = progress.programme.number
    if (baseline := test_run.baseline_of(progress)) is None:
        raise InputError(f"no test before test {number} has been accepted, so there is nothing to compare it with")
    found = changes(baseline, progress)
    if as_json:
        print_json({"test": number, "baseline": baseline.programme.number, "changes": list(map(asdict, found))})
    elif found:
        show(
            f"Test {number} against test {baseline.programme.number}",
            tables.changes(found, wording.display_of(test_run.site)),
        )
    else:
        print(f"Tests {baseline.programme.number} and {number} have no sound measurement in common.")


def report(test_run: TestRun, progress: Progress, outputs: Sequence[Path], as_json: bool) -> None:
    from surgewatch.reports.document import require_pdf, write_document
    from surgewatch.reports.protocol import protocol_html

    html = protocol_html(test_run, progress, wall_clock())
    paths = list(outputs) or [test_run.log.folder(progress.programme.number) / "protocol.html"]
    if not outputs:
        try:
            require_pdf()
            paths.append(paths[0].with_suffix(".pdf"))
        except SurgewatchError as error:
            say(f"HTML only, since {error}")
    for path in paths:
        write_document(html, path)
    if not progress.programme.planned and progress.attempts:
        show_attempt(test_run, progress.attempts[-1], as_json, paths)
    elif as_json:
        print_json(protocol_json(progress, paths, wording.display_of(test_run.site)))
    else:
        print(
            f"Test {progress.programme.number}: {progress.verdict.upper()}",
            *(f"Wrote {path}" for path in paths),
            sep="\n",
        )


def service_runs(test_run: TestRun) -> bool:
    try:
        with exclusive(test_run.site.data):
            return False
    except FolderInUseError:
        return True


def clock_shift(text: str | None) -> float:
    try:
        seconds = parse_quantity(text, "s") if text else 0.0
    except InputError as error:
        raise InputError(error.cause, place="--clock-ahead") from None
    if abs(seconds) > 4e9:
        raise InputError("is more than a century", place="--clock-ahead")
    return seconds
