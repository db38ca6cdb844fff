"""The `calibrate` command: its flags, and what it prints."""

import itertools
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from surgewatch.calibration.calibration_json import calibration_run_json
from surgewatch.calibration.run import Part, run_calibration
from surgewatch.calibration.steady.calibrate import Periods, SteadyResult
from surgewatch.calibration.versions import Kind, Parameter
from surgewatch.cli.common import print_json, print_table, progress_bar, say, speak_of
from surgewatch.cli.confirming import confirmation, print_decision
from surgewatch.core.formatting import some_of
from surgewatch.errors import InputError, did_you_mean
from surgewatch.history.importing.zones import parse_time
from surgewatch.history.store import Store
from surgewatch.site.file import Site
from surgewatch.site.model import load_site_model

_UNITS: dict[Kind, str] = {
    "roughness": "times the .inp's",
    "pump_wear": "of the head",
    "valve_loss": "",
    "pipe_loss": "",
    "sensor_offset": "m",
    "reservoir_head": "m",
    "pressure_setting": "m",
    "flow_setting": "m^3/s",
    "leak": "m^3/s",
    "wave_speed": "m/s",
    "inertia": "kg m^2",
    "air_volume": "m^3",
    "inflow_loss": "",
    "outflow_loss": "",
    "damping": "",
    "surge_error": "of a surge",
}


def parse_periods(site: Site, flags: Mapping[str, str | None]) -> Periods:
    """`flags` are in the order of the fields."""
    times = {flag: parse_time(flag, text, site.zone) for flag, text in flags.items()}
    for (first, earlier), (second, later) in itertools.pairwise((flag, time) for flag, time in times.items() if time):
        if later < earlier:
            raise InputError(f"cannot be earlier than {first}", place=second)
    return Periods(*times.values())


def calibrate(
    site: Site, path: Path, periods: Periods, without: Sequence[str], *, apply: bool, confirm: str | None, as_json: bool
) -> None:
    if (word := confirmation(confirm)) and not apply:
        raise InputError("goes with --apply", place="--confirm")
    for tag in without:
        if tag not in site.tags:
            raise InputError(f'the site has no tag "{tag}"{did_you_mean(tag, site.tags)}', place="--without")
    model = load_site_model(site, path)
    speak_of(model.network.names)
    with Store(site) as store:
        run = run_calibration(
            site,
            model,
            store,
            lambda: datetime.now(UTC),
            periods,
            without,
            apply=apply,
            confirmation=word,
            show_progress=progress_bar,
        )
    if not run.parts:
        raise InputError(f"{'. Also, '.join(run.lacking.values())}. Nothing was changed", path)
    if as_json:
        print_json(calibration_run_json(run))
        return
    for scope, part in run.parts.items():
        print(f"{scope.capitalize()} calibration\n")
        _print_part(site, part)
        print()
    for scope, cause in run.lacking.items():
        print(f"No {scope} calibration: {cause}.")


def _print_part(site: Site, part: Part) -> None:
    result, score = part.result, part.result.score
    # The notes of a transient fit name what it could not determine.
    is_steady = isinstance(result, SteadyResult)
    _print_parameters([parameter for parameter in result.fitted if parameter.determined or is_steady])
    rows = ((tag, f"{before:.2f} m", f"{after:.2f} m") for tag, (before, after) in result.sensors.items())
    print_table("Held-out error by sensor", ("Tag", "Before", "After"), rows)
    for label, period in (("Fitted on", score.fit_period), ("Held out:", score.held_out_period)):
        if period:
            print(label, " to ".join(f"{time.astimezone(site.zone):%Y-%m-%d %H:%M}" for time in period))
    for note in result.notes:
        say(f"Note: {note.removesuffix('.')}.")
    if not isinstance(result, SteadyResult):
        refuted = [each.rival.kind.replace("_", " ") for each in result.explanations if each.standing == "unsupported"]
        print(
            f"Unexplained: {result.unexplained:.1%} of the swing.",
            *([f"Not supported: {', '.join(refuted)}."] * bool(refuted)),
        )
    for doubt in part.claim.doubts:
        if doubt not in result.notes:
            say(f"Not proven: {doubt}")
    print(f"Held-out head error: {score.rmse_before_m:.2f} m before, {score.rmse_after_m:.2f} m after.")
    if part.decision:
        print_decision(part.decision, "The fit was declined: the error does not fall.")
    elif score.improves:
        unless = ", unless it makes a verdict milder" * bool(part.claim.doubts)
        print(f"Nothing was changed: --apply puts it in force{unless}.")
    else:
        print("Nothing was changed: the error does not fall.")


def _print_parameters(parameters: Sequence[Parameter]) -> None:
    rows = [
        (
            parameter.kind.replace("_", " "),
            some_of(parameter.elements, 3),
            f"{parameter.value:.4g} {_UNITS[parameter.kind]}",
            f"{parameter.low:.4g} to {parameter.high:.4g}",
        )
        for parameter in parameters
        if parameter.determined
    ]
    if rows:
        print_table("Determined by the data", ("Parameter", "Of", "Value", "90 % interval"), rows)
    for kind in _UNITS:
        if loose := [parameter for parameter in parameters if parameter.kind == kind and not parameter.determined]:
            names = [name for parameter in loose for name in parameter.elements]
            values = [parameter.value for parameter in loose]
            found = f"{min(values):.3g} to {max(values):.3g} {_UNITS[kind]}".strip()
            print(
                f"Not determined one by one: {kind.replace('_', ' ')} of {some_of(names, 4) or 'the model'} ({found})."
            )
    print()
