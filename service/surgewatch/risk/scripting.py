"""`simulate` and `screen` for users' programs. They return what the commands print with --json."""

from collections.abc import Mapping
from typing import Any

from surgewatch.core.settings import parse_settings
from surgewatch.network.model import Model
from surgewatch.network.model_file.scenario_check import check_scenario
from surgewatch.network.scenario import Scenario
from surgewatch.risk import screening
from surgewatch.risk.assessment import assessment_of
from surgewatch.risk.assessment_json import screening_json
from surgewatch.risk.contingencies import Contingency, find_contingency
from surgewatch.risk.simulation_json import simulation_json
from surgewatch.transient import simulation


def simulate(model: Model, scenario: str | Mapping[str, Any]) -> dict[str, Any]:
    """`scenario` is the name of a scenario or contingency, or the keys of a scenario as a model file has them."""
    if isinstance(scenario, str):
        contingency = find_contingency(model, scenario)
    else:
        contingency = Contingency("scenario", "scenario", "The scenario", _scenario(model, scenario))
    result = simulation.simulate(model, contingency.scenario)
    assessment = assessment_of(model, model.design_state, contingency, result)
    return model.network.names.in_json(dict(simulation_json(model, assessment, result)))


def screen(model: Model, *, duration: str | None = None, workers: int | None = None) -> dict[str, Any]:
    """Every contingency of the model's steady state, worst first. `duration` is such as "60 s"."""
    seconds = None if duration is None else _scenario(model, {"duration": duration}).duration
    ranked = screening.screen(model, duration=seconds, workers=workers)
    document = screening_json(model, ranked)
    # Only a site has accepted risks.
    contingencies = [{**contingency, "accepted": None} for contingency in document["contingencies"]]
    return model.network.names.in_json({**document, "contingencies": contingencies})


def _scenario(model: Model, table: Mapping[str, Any]) -> Scenario:
    scenario = parse_settings(dict(table), Scenario, None)
    check_scenario(model, scenario)
    return scenario
