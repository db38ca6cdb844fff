"""Choosing among kinds, combining them, leaving nothing worse, and saying what is not cured."""

import json

import pytest
from pydantic import TypeAdapter

import systems
from study.protection.designs import (
    PUMP,
    SWING,
    design,
    keeps_the_limits,
    kinds,
    lift,
    lift_files,
    only,
    outfall,
    pipes,
    plain_run,
)
from surgewatch.core.display import Display
from surgewatch.errors import InputError
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model_file.loading import load_model
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.risk.pool import Pool
from surgewatch.study.protection import wording
from surgewatch.study.protection.costs import Costs, load_costs
from surgewatch.study.protection.load_cases import Duty, LoadCase, Runs
from surgewatch.study.protection.measures import Design, Measure
from surgewatch.study.protection.protected_file import write_protected
from surgewatch.study.protection.protection_json import ProtectionJson, protection_json
from surgewatch.study.protection.requirements import Judge
from surgewatch.study.protection.sites import origins


def told(protection):
    return "\n".join(wording.lines(protection, Display()))


def reasons(protection):
    return {name: left.reason for left in protection.uncured for name in left.names}


@pytest.fixture(scope="module")
def main(tmp_path_factory):
    source = systems.write_model(tmp_path_factory.mktemp("main"), *lift_files(slam=SWING))
    shares = []
    protection = design(load_model(source), only("air_vessel", "flywheel", "check_valve"), progress=shares.append)
    return source, protection, shares


def test_looking_ahead_on_other_threads_changes_neither_the_design_nor_the_work_counted(monkeypatch):
    def outcome(workers):
        found = design(outfall(), only("stroke", "relief_valve"), pool=Pool(workers))
        return found.design, found.runner_up, found.verification, [its.after.margin for its in found.comparisons]

    monkeypatch.setattr(Runs, "is_cheap", lambda *_: False)
    assert outcome(3) == (alone := outcome(1))
    assert alone[0].measures


def test_cheapest_wins_and_the_runner_up_is_of_another_kind(main):
    _, protection, shares = main
    assert "flywheel" in kinds(protection)
    assert [measure.kind for measure in protection.runner_up.measures] == ["air_vessel"]
    assert protection.design.cost < protection.runner_up.cost
    assert not reasons(protection).keys() - {"trip:PU1", "trip:all"}
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_vessel_comes_with_a_check_valve_that_does_not_slam_against_it():
    """There is no room at the pump, so the 20 m of pipe up to the vessel take the slam."""
    protection = design(lift(slam=SWING, first=20), only("air_vessel", "check_valve", not_at=("N1",)))
    assert kinds(protection) == ["air_vessel", "check_valve"]
    assert keeps_the_limits(protection.model, plain_run(protection.model, "trip:PU1"))


def test_vessel_stands_where_it_serves_every_pump():
    network = """[JUNCTIONS]|D1 0 0|D2 0 0|JOIN 0 0|FENCE 0 0|[RESERVOIRS]|R1 0|R2 40|[CURVES]|C 25 42
        [PIPES]|B1 D1 JOIN 8 200 140|B2 D2 JOIN 8 200 140|YARD JOIN FENCE 30 300 140|MAIN FENCE R2 900 300 140
        [PUMPS]|PU1 R1 D1 HEAD C|PU2 R1 D2 HEAD C"""
    model = systems.build(network, '[pumps."*"]\nstation = "works"')
    delivery = next(origin for origin in origins(model, model.design_state, [systems.TRIP]) if origin.feeds)
    assert model.network.nodes.ids[delivery.node] == "JOIN"


def test_prices_decide(tmp_path):
    (tmp_path / "costs.toml").write_text(
        'currency = "CHF"\n[stroke]\nfixed = 9e4\n[two_stage_stroke]\noffered = false\n'
    )
    model = outfall()
    costs = load_costs(tmp_path / "costs.toml", model)
    assert costs.stroke.per_unit == Costs().stroke.per_unit
    protection = design(model, costs)
    (valve,) = protection.model.devices.relief_valves.values()
    assert protection.design.cost == pytest.approx(5000 + 3500 * (valve.diameter / 0.1) ** 1.3)
    assert "CHF" in wording.summary(protection)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[air_vesel]\nfixed = 1", r'air_vesel: unknown key \(did you mean "air_vessel"'),
        ("[flywheel]\nfixed = -1", "flywheel.fixed: should be greater than or equal to 0"),
        ('[flywheel]\nfixed = "6,000"', "flywheel.fixed: should be a valid number"),
        ("flywheel = 3", "flywheel: should be a table"),
        ("largest_vessel = 5", "largest_vessel: .* needs a unit"),
        ('not_at = ["N1", "TOPP"]', r'not_at\[2\]: the network has no node "TOPP" \(did you mean "TOP"'),
    ],
)
def test_faulty_costs_name_the_key(tmp_path, text, message):
    (tmp_path / "costs.toml").write_text(text)
    with pytest.raises(InputError, match=f"costs.toml: {message}"):
        load_costs(tmp_path / "costs.toml", lift())


def test_written_model_is_the_one_that_was_verified(main, tmp_path):
    source, protection, _ = main
    written = load_model(write_protected(protection, source, tmp_path / "out"))
    assert written.devices.model_dump() == protection.model.devices.model_dump()


def test_json_has_its_shape(main):
    document = json.loads(json.dumps(protection_json(main[1], Display()), allow_nan=False))
    TypeAdapter(ProtectionJson).validate_python(document)
    assert document["design"]["cost"] == sum(measure["cost"] for measure in document["design"]["measures"])
    assert {its["name"]: its["severity_before"] for its in document["contingencies"]}["trip:all"] == "critical"
    assert all("trip:PU1" in measure["cures"] for measure in document["runner_up"]["measures"])


def test_design_holds_in_the_state_that_needs_most():
    model = lift()
    with Hydraulics(model) as hydraulics:
        low = hydraulics.solve(Conditions(heads={"R2": 25.0}))
    usual, both = (design(model, only("air_vessel"), states).model for states in (None, [model.design_state, low]))
    assert not keeps_the_limits(usual, plain_run(usual, "trip:PU1", low))
    assert keeps_the_limits(both, plain_run(both, "trip:PU1", low))


def test_measures_are_combined_where_none_is_enough():
    model, small = lift(lift=60.0, summit=45.0), {"longest_run_up": 1.5}
    assert reasons(design(model, only("flywheel", **small)))["trip:PU1"] == "no_design"
    protection = design(model, only("flywheel", "air_valve", **small))
    assert kinds(protection) == ["air_valve", "flywheel"]
    assert keeps_the_limits(protection.model, plain_run(protection.model, "trip:PU1"))


def test_each_station_gets_its_own_cure():
    network = """[JUNCTIONS]|A 0 0|B 0 0|[RESERVOIRS]|R1 0|R2 0|R3 40|[PIPES]|PA A R3 1000 300 140|PB B R3 600 300 140
        [PUMPS]|PU1 R1 A HEAD C|PU2 R2 B HEAD C|[CURVES]|C 50 41.5"""
    settings = f'{pipes()}[nodes.R3]\nelevation = "0 m"\n[pumps."*"]\n{PUMP}{systems.no_slam("PU1", "PU2")}'
    model = systems.build(network, settings)
    protection = design(model, only("flywheel"))
    inertia = {flywheel.pump: flywheel.inertia for flywheel in protection.model.devices.flywheels.values()}
    assert inertia["PU1"] > inertia["PU2"]
    assert keeps_the_limits(protection.model, plain_run(protection.model, "trip:all"))

    hurried = design(model, only("flywheel"), effort=1e-3)
    assert set(reasons(hurried).values()) == {"work"}
    assert "Raise --effort" in told(hurried)


def test_what_makes_another_contingency_worse_fails():
    """The closure is harmless as it is. The second vessel lacks its reserve once it has a quarter more air."""
    model = outfall(closing="30 s")
    closure = Duty(model.design_state, derive_contingencies(model, model.design_state)[0])

    def failure(kind, element, table, name, **values):
        measure = Measure(kind, element, table, name, tuple(values.items()), 1.0, 1.0)
        return Judge(Runs(model)).first_failure(Design((measure,)), [closure])

    assert failure("air_vessel", "N1", "air_vessels", "AV", node="N1", volume=1.0, air_volume=0.5) is None
    assert failure("air_vessel", "N1", "air_vessels", "AV", node="N1", volume=1.0, air_volume=0.75).corner is not None
    assert failure("stroke", "V1", "valves", "V1", closing_time=3.0) == LoadCase(closure)


def test_shares_are_those_of_screening():
    model = lift(summit=10.0)
    trip = Duty(model.design_state, derive_contingencies(model, model.design_state)[0])
    response = Runs(model).response(Design(), LoadCase(trip))
    largest = max(strain.share.max(initial=0.0) for strain in response.strains.values())
    assert largest == pytest.approx(response.verdict.share_used, rel=0.01)


def test_static_pressure_past_the_limit_cannot_be_cured():
    """Friction keeps the flowing main at 5 bar. Shut, it stands at 100 m of head however slowly the valve moves."""
    network = "[JUNCTIONS]|N1 0 0|[RESERVOIRS]|R1 100|R2 0|[PIPES]|P1 R1 N1 1000 100 100|[VALVES]|V1 N1 R2 100 TCV 400"
    model = systems.build(network, f'{pipes("8 bar")}[valves.V1]\nkind = "linear"\nclosing_time = "5 s"')
    protection = design(model, only("stroke", longest_stroke=100))
    (left,) = protection.uncured
    assert (left.reason, left.lasting.place.node) == ("end_state", "N1")
    assert left.lasting.pressure == pytest.approx(100 * model.fluid.specific_weight, rel=1e-3)
    assert "stronger pipe" in told(protection)


def test_nothing_is_built_where_there_is_no_room():
    protection = design(lift(), only("air_vessel", not_at=("N1", "TOP")))
    assert not protection.design.measures
    assert reasons(protection) == {"trip:PU1": "no_design", "trip:all": "no_design"}


def test_safe_system_gets_nothing():
    protection = design(outfall(closing="60 s"))
    assert (protection.design.measures, protection.uncured) == ((), ())
    assert told(protection) == "No protection is needed."
