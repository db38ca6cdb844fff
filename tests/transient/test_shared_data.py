"""The acceptance cases, and other people's networks."""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from surgewatch.network.model_file.loading import load_model
from surgewatch.network.scenario import Scenario
from surgewatch.risk.assessment import assessment_of
from surgewatch.risk.contingencies import derive_contingencies, find_contingency
from surgewatch.transient.simulation import simulate


def test_acceptance_cases(shared, cli, monkeypatch):
    checker = runpy.run_path(str(shared / "tools" / "check_cases.py"))
    monkeypatch.setitem(
        checker["main"].__globals__, "subprocess", SimpleNamespace(run=lambda line, **_: cli(*line[1:]))
    )
    monkeypatch.setattr(sys, "argv", ["check_cases", str(shared / "cases")])
    assert checker["main"]() == 0


def difference(first, other):
    """Between two runs' envelopes, as a share of the surge range."""
    largest = max(np.abs(first.head_max - other.head_max).max(), np.abs(first.head_min - other.head_min).max())
    return largest / (other.head_max - other.head_min).max()


def both_paths(path):
    model = load_model(path)
    case = find_contingency(model, "case")
    fast, plain = (simulate(model, case.scenario, plain=plain) for plain in (False, True))
    severities = {assessment_of(model, model.design_state, case, run).severity for run in (fast, plain)}
    return difference(fast.pipes, plain.pipes), severities


def test_fast_path_agrees_with_the_plain_one(shared):
    for path in sorted((shared / "cases").glob("*/*/model.toml")):
        apart, severities = both_paths(path)
        assert len(severities) == 1, path.parent.name
        assert apart < 0.005 or path.parent.name == "air-valve", path.parent.name


@pytest.mark.xfail(reason="a hundred collapsing cavities magnify rounding errors; see docs/performance.md")
def test_fast_path_agrees_on_the_air_valve_case(shared):
    assert both_paths(shared / "cases" / "devices" / "air-valve" / "model.toml")[0] < 0.005


@pytest.mark.parametrize("half", [0, 1])
def test_sound_networks_hold_still_and_give_possible_surges(shared, half):
    for path in sorted((shared / "networks" / "sound").glob("*.inp"))[half::2]:
        model = load_model(path)
        rest = simulate(model, Scenario(duration=60)).pipes
        assert np.max(rest.head_max - rest.head_min) < 0.01, path.name
        boiling = model.fluid.vapour_pressure - model.fluid.atmospheric_pressure
        found = derive_contingencies(model, model.design_state, duration=8)
        for contingency in [each for each in found if each.name == "trip:all"] or found[:1]:
            fast, plain = (simulate(model, contingency.scenario, plain=plain) for plain in (False, True))
            lowest = (fast.pipes.head_min - fast.pipes.elevation).min() * model.fluid.specific_weight
            assert lowest > boiling - 1, path.name
            severities = {assessment_of(model, model.design_state, contingency, run).severity for run in (fast, plain)}
            assert len(severities) == 1, path.name
            assert fast.trustworthy and plain.trustworthy, path.name
