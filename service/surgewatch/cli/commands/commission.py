from pathlib import Path
from typing import Annotated, Literal

import typer

from surgewatch.cli.common import JsonOption, SiteArgument, print_json, print_table, quantity_option
from surgewatch.errors import InputError

command = typer.Typer(no_args_is_help=True, help="Plan, record and judge a surge test on site.")

StepArgument = Annotated[str, typer.Argument(metavar="STEP", help="A step's number or name.")]
TestOption = Annotated[int | None, typer.Option(help="A test's number. By default the one planned last.")]
AtOption = Annotated[str | None, typer.Option(metavar="TIME", help="Roughly when the operation began.")]
OverrideOption = Annotated[
    str | None, typer.Option(metavar="REASON", help="Go on against a no-go. The reason enters the protocol.")
]


@command.command()
def plan(
    site_file: SiteArgument,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="The design case; or, repeated, every step.")
    ] = None,
    repeat: Annotated[bool, typer.Option("--repeat", help="Take the steps of the accepted test.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Begin a test: write a programme from mild to the design case, and say where to measure."""
    from surgewatch.cli import commissioning as work

    if repeat and scenario:
        raise InputError("takes the accepted test's steps, so give no --scenario", place="--repeat")
    with work.open_test_run(site_file) as test_run:
        test_run.plan(scenario or [], work.wall_clock(), repeat=repeat)
        work.show_programme(test_run, test_run.progress(), as_json, in_full=True)


@command.command()
def status(site_file: SiteArgument, test: TestOption = None, as_json: JsonOption = False) -> None:
    """Show how far a test has come."""
    from surgewatch.cli import commissioning as work

    with work.open_test_run(site_file) as test_run:
        test_run.catch_up(work.wall_clock())
        work.show_programme(test_run, test_run.progress(test), as_json)


@command.command("next")
def next_(
    site_file: SiteArgument,
    step: Annotated[
        str | None, typer.Argument(metavar="[STEP]", help="By default the first that has not passed.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Predict a step with all that has been measured, and give a go or no-go."""
    from surgewatch.cli import commissioning as work

    with work.open_test_run(site_file) as test_run:
        progress = test_run.predict_again()
        if chosen := progress.step(step) if step else progress.next_step:
            work.show_step(test_run, progress, chosen, as_json)
        else:
            work.show_programme(test_run, progress, as_json)


@command.command()
def record(
    site_file: SiteArgument, step: StepArgument, override: OverrideOption = None, as_json: JsonOption = False
) -> None:
    """Check sensors and plant, arm a step, record it when you operate, and judge it."""
    from surgewatch.cli import commissioning as work

    with work.open_test_run(site_file) as test_run:
        work.record_step(test_run, step, override)
        work.say("Recorded. Judging.")
        work.show_attempt(test_run, test_run.judge(step), as_json)


@command.command()
def arm(
    site_file: SiteArgument, step: StepArgument, override: OverrideOption = None, as_json: JsonOption = False
) -> None:
    """Arm a step and return. The running service records it."""
    from surgewatch.cli import commissioning as work

    with work.open_test_run(site_file) as test_run:
        if not work.service_runs(test_run):
            raise InputError("no service is running to record the step; use `surgewatch commission record`")
        work.show_attempt(test_run, test_run.arm(step, work.wall_clock(), override), as_json)


@command.command()
def cancel(site_file: SiteArgument) -> None:
    """Disarm, or end a recording early and keep what it has."""
    from surgewatch.cli import commissioning as work

    with work.open_test_run(site_file) as test_run:
        test_run.catch_up(work.wall_clock())
        attempt = test_run.cancel()
        print(f"Step {attempt.step} is {attempt.stage}." if attempt else "Nothing is armed.")


@command.command()
def attach(
    site_file: SiteArgument,
    step: StepArgument,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="One for each logger.")],
    at: AtOption = None,
    clock_ahead: Annotated[
        str | None, typer.Option(help='Of a logger that is known to be far out: "17 min", "-1 h".')
    ] = None,
    tag: Annotated[str | None, typer.Option(help="As for import, like the options below.")] = None,
    mapping: Annotated[list[str] | None, typer.Option("--map", metavar="COLUMN=TAG")] = None,
    unit: Annotated[list[str] | None, typer.Option(metavar="COLUMN=UNIT")] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME")] = None,
    timezone: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    time_column: str | None = None,
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"] | None = None,
    rate: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    test: TestOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give a step the files of portable loggers, and judge it."""
    from surgewatch.cli import commissioning as work
    from surgewatch.cli.commands.import_ import _pairs
    from surgewatch.history.importing import LogOptions
    from surgewatch.history.importing.zones import parse_time, parse_zone

    with work.open_test_run(site_file) as test_run:
        zone = parse_zone(timezone) if timezone else test_run.site.zone
        options = LogOptions(
            zone,
            parse_time("--start", start, zone),
            _pairs("--map", mapping),
            _pairs("--unit", unit),
            tag,
            time_column,
            time_unit,
            date_order,
            rate=quantity_option("--rate", rate, "Hz"),
            decimal=decimal,
            encoding=encoding,
            zone_is_given=bool(timezone),
        )
        time, shift = parse_time("--at", at, test_run.site.zone), work.clock_shift(clock_ahead)
        test_run.catch_up(work.wall_clock())
        test_run.attach(step, files, options, work.wall_clock(), at=time, clock_ahead=shift, test=test)
        work.show_attempt(test_run, test_run.judge(step, test), as_json)


@command.command()
def judge(
    site_file: SiteArgument,
    step: StepArgument,
    at: AtOption = None,
    test: TestOption = None,
    as_json: JsonOption = False,
) -> None:
    """Judge a step's record, or with --at the history at that time; recalibrate, and predict the rest again."""
    from surgewatch.cli import commissioning as work
    from surgewatch.history.importing.zones import parse_time

    with work.open_test_run(site_file) as test_run:
        test_run.catch_up(work.wall_clock())
        if time := parse_time("--at", at, test_run.site.zone):
            test_run.take(step, time, work.wall_clock(), test)
        work.show_attempt(test_run, test_run.judge(step, test), as_json)


@command.command()
def report(
    site_file: SiteArgument,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --at: judge this operation in the history, with no plan.")
    ] = None,
    at: AtOption = None,
    test: TestOption = None,
    output: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="An .html or .pdf file. By default both, with the records."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a test's protocol."""
    from surgewatch.cli import commissioning as work
    from surgewatch.history.importing.zones import parse_time

    if (scenario is None) != (at is None) or (scenario and test is not None):
        raise InputError("give --scenario and --at together, or else neither and perhaps --test")
    with work.open_test_run(site_file) as test_run:
        time, now = parse_time("--at", at, test_run.site.zone), work.wall_clock()
        progress = test_run.examine(scenario, time, now) if scenario is not None and time else test_run.progress(test)
        work.report(test_run, progress, output or [], as_json)


@command.command()
def accept(
    site_file: SiteArgument,
    test: TestOption = None,
    confirm: Annotated[
        str | None, typer.Option(metavar="REASON", help="Your word for a milder verdict that the test does not prove.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Make a test the baseline, and what it measured the service's calibration."""
    from surgewatch.calibration.calibration_json import waiting_json
    from surgewatch.cli import commissioning as work
    from surgewatch.cli.confirming import confirmation, print_decision

    word = confirmation(confirm)
    with work.open_test_run(site_file) as test_run:
        programme, decision = test_run.accept(work.wall_clock(), test, word)
        progress = test_run.progress(programme.number)
    if as_json:
        version, waiting = programme.accepted_calibration, decision.waiting and waiting_json(decision.waiting)
        print_json({"test": programme.number, "verdict": progress.verdict, "calibration": version, "waiting": waiting})
        return
    print(f"Test {programme.number} is the baseline. Its verdict is: {progress.verdict}.")
    for doubt in progress.doubts if decision.waiting else ():
        print(f"Not proven: {doubt}")
    print_decision(decision, "The model in force follows it as well.")


@command.command()
def compare(site_file: SiteArgument, test: TestOption = None, as_json: JsonOption = False) -> None:
    """Show what has changed since the baseline."""
    from surgewatch.cli import commissioning as work

    with work.open_test_run(site_file) as test_run:
        work.show_changes(test_run, test_run.progress(test), as_json)


@command.command("list")
def list_(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """List the site's tests."""
    from surgewatch.cli import commissioning as work

    with work.open_test_run(site_file) as test_run:
        baseline, zone = test_run.log.baseline(), test_run.site.zone
        tests = [
            {
                "test": programme.number,
                "created": programme.created.astimezone(zone).isoformat(timespec="seconds"),
                "steps": ", ".join(step.name for step in programme.steps),
                "verdict": test_run.progress(programme.number).verdict,
                "baseline": programme == baseline,
            }
            for programme in test_run.log.programmes()
        ]
    if as_json:
        print_json({"tests": tests})
        return
    rows = [(*map(str, list(test.values())[:-1]), "baseline" if test["baseline"] else "") for test in tests]
    print_table("Tests", ("test", "created", "steps", "verdict", ""), rows)
