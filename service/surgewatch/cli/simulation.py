"""The work of the `simulate` command."""

import sys
from dataclasses import replace
from pathlib import Path

from surgewatch.cli.common import print_json, print_table, say
from surgewatch.core.display import Display
from surgewatch.errors import InputError, SurgewatchError, did_you_mean
from surgewatch.network.model import Model
from surgewatch.network.model_file.scenario_check import check_scenario
from surgewatch.network.scenario import PumpTrip, Scenario
from surgewatch.risk.assessment import assessment_of
from surgewatch.risk.contingencies import Contingency, find_contingency
from surgewatch.risk.limits import Verdict
from surgewatch.risk.profile import profile_along, telling_route
from surgewatch.risk.simulation_json import simulation_json
from surgewatch.risk.steady_limits import standing_violations
from surgewatch.risk.wording import describe, describe_assumption, describe_standing
from surgewatch.transient.loads import surges
from surgewatch.transient.result import Result
from surgewatch.transient.setup.timing import event_links, event_nodes

NODES_SHOWN = 12


def chosen_contingency(
    model: Model, path: Path, name: str | None, trips: list[str], duration: float | None, time_step: float | None
) -> Contingency:
    chosen = Contingency("undisturbed", "scenario", "The undisturbed network", Scenario())
    if name is not None:
        try:
            chosen = find_contingency(model, name)
        except InputError as error:
            raise InputError(error.cause, path, "--scenario") from None
    events = chosen.scenario.events
    if trips:
        pumps = _pumps(model, path, trips)
        events += (PumpTrip(pumps=pumps),)
        what = "all pumps" if len(pumps) == len(model.pumps) > 1 else ", ".join(pumps)
        description = f"{chosen.description} with a trip of {what}" if name else f"A trip of {what}"
        chosen = replace(chosen, name=name or f"trip:{','.join(trips)}", description=description)
    changes = {
        "events": events,
        "duration": duration or chosen.scenario.duration,
        "time_step": time_step or chosen.scenario.time_step,
    }
    return replace(chosen, scenario=chosen.scenario.model_copy(update=changes))


def _pumps(model: Model, path: Path, names: list[str]) -> tuple[str, ...]:
    pumps: list[str] = []
    for name in names:
        if name not in model.pumps and (name != "all" or not model.pumps):
            raise InputError(f'the network has no pump "{name}"{did_you_mean(name, model.pumps)}', path, "--trip")
        pumps += [name] if name in model.pumps else model.pumps
    return tuple(dict.fromkeys(pumps))


def with_traces(model: Model, contingency: Contingency, names: list[str], *, at_events: bool) -> Contingency:
    """`at_events` traces the elements that are operated, when nothing else is recorded."""
    try:
        check_scenario(model, Scenario(record=tuple(names)))
    except InputError as error:
        raise InputError(error.cause, place="--record") from None
    scenario, network = contingency.scenario, model.network
    record = [*scenario.record, *names]
    if at_events and not record:
        record += [network.nodes.ids[node] for event in scenario.events for node in event_nodes(model, event)]
        record += [network.links.ids[link] for event in scenario.events for link in event_links(model, event)]
        record = [*(record or network.nodes.ids[:3]), *model.devices.air_vessels, *model.devices.surge_tanks]
    return replace(contingency, scenario=scenario.model_copy(update={"record": tuple(record)}))


def present(model: Model, contingency: Contingency, result: Result, out: Path | None, *, as_json: bool) -> None:
    if diverged := [finding for finding in result.findings if finding.kind == "diverged"]:
        raise SurgewatchError(diverged[0].message)
    state, scenario = model.design_state, contingency.scenario
    assessment = assessment_of(model, state, contingency, result)
    if out is not None:
        written = _write_files(model, contingency, result, assessment.verdict, out)
        print("Wrote", *written, file=sys.stderr)
    if as_json:
        print_json(simulation_json(model, assessment, result))
        return
    say(f"{assessment.severity.upper()}: {describe(assessment, Display())}")
    if standing := standing_violations(model, state):
        say(describe_standing(standing, Display()))
    print(f"Simulated {result.duration:g} s in steps of {result.time_step:g} s on {result.grid_points:,} points.\n")
    _print_nodes(model, result)
    for surge in list(surges(model, state, scenario, result))[:NODES_SHOWN]:
        kind = "total" if surge.is_total else "partial"
        line = f"2L/a is {surge.reflection_time:.3g} s, and the line holds {surge.energy / 1e3:.0f} kJ"
        say(f"{surge.element}: a {kind} surge; {line}.")
    for finding in result.findings:
        if finding.level == "note":
            say(finding.message)
    for assumption in model.assumptions:
        say(describe_assumption(assumption))


def _write_files(
    model: Model, contingency: Contingency, result: Result, verdict: Verdict | None, out: Path
) -> list[Path]:
    from surgewatch.reports.simulation import write_simulation

    state, profile = model.design_state, None
    if model.network.links.is_pipe.any():
        profile = profile_along(model, state, result, telling_route(model, state, contingency.scenario, verdict))
    try:
        return write_simulation(out, model, state, result, profile, contingency.description)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{out} is not a folder", place="--out") from None


def _print_nodes(model: Model, result: Result) -> None:
    nodes, to_bar = result.nodes, model.fluid.specific_weight / 1e5
    heads = nodes.head_initial, nodes.head_min, nodes.head_max
    rows = (
        [model.network.nodes.ids[node], *(f"{(head[node] - nodes.elevation[node]) * to_bar:z.2f}" for head in heads)]
        for node in (nodes.head_min - nodes.head_max).argsort(kind="stable")[:NODES_SHOWN]
    )
    print_table("Nodes that swing most, in bar", ["Node", "Steady", "Lowest", "Highest"], rows)
