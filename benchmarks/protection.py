"""What `study --protect` designs, against the example systems' own cures and against a brute-force run.

python benchmarks/protection.py examples [NAME...]
python benchmarks/protection.py plants FIRST_SEED COUNT
"""

import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from surgewatch.core.display import Display
from surgewatch.network.model_file.loading import load_model
from surgewatch.physics.pumps import shaft_power
from surgewatch.risk.assessment import assess
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.study.protection import wording
from surgewatch.study.protection.costs import Costs
from surgewatch.study.protection.design import design_protection
from surgewatch.study.protection.measures import protected
from surgewatch.study.protection.protected_file import write_protected
from surgewatch.study.protection.sites import bore_at
from surgewatch.study.states import model_states
from surgewatch.study.survey import survey
from surgewatch.transient.setup.timing import choose_time_step

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from proving_ground.brute_force import brute_force  # noqa: E402
from proving_ground.hidden_values import load  # noqa: E402
from proving_ground.trial import draw  # noqa: E402

COSTS = Costs()
# One example has an interlock over 10 km, which is never designed and so has no price in the cost model.
INTERLOCK = 10_000.0
RESERVE = 0.1
MAY_BE_DEARER = {"booster-chain": "Its own cure is an interlock, which is not designed, and uses 95 % of the room."}


def designed(model):
    began = time.process_time()
    found = survey(model, model_states(model).states)
    return design_protection(model, found, COSTS), time.process_time() - began


def price_of_the_cure(bare, cured):
    """What the second model has more than the first, by the default cost model. A drive counts as a soft starter."""
    known = {name for _, name, _ in bare.devices.named()}
    cost = sum(price_of(cured, table, device) for table, name, device in cured.devices.named() if name not in known)
    for name, valve in cured.valves.items():
        if valve.closing_time != bare.valves[name].closing_time:
            cost += COSTS.of("two_stage_stroke" if valve.stroke else "stroke", valve.closing_time)
    for name, pump in cured.pumps.items():
        if pump.variable_speed and not bare.pumps[name].variable_speed:
            power = shaft_power(cured.fluid.density, pump.rated_flow, pump.rated_head, pump.efficiency)
            cost += COSTS.of("soft_start", power)
    return cost


def price_of(model, table, device):
    nodes, links = model.network.nodes, model.network.links
    match table:
        case "air_vessels":
            return COSTS.of("air_vessel", device.volume)
        case "surge_tanks":
            depth = (device.level if device.one_way else device.overflow) - nodes.elevation[nodes.index[device.node]]
            return COSTS.of("one_way_tank" if device.one_way else "surge_tank", device.area * depth)
        case "air_valves":
            return COSTS.of("air_valve", device.inflow_diameter)
        case "relief_valves" | "bursting_discs":
            return COSTS.of(table.removesuffix("s"), device.diameter)
        case "bypasses":
            return COSTS.of("bypass", device.diameter)
        case "check_valves":
            return COSTS.of("check_valve", bore_at(model, links.end[links.index[device.link]]))
        case "flywheels":
            return COSTS.of("flywheel", device.inertia * model.pumps[device.pump].rated_speed ** 2 / 2)
        case "interlocks":
            return INTERLOCK
    raise ValueError(table)


def on_a_finer_grid(model, protection):
    """Each contingency at a quarter of the step, in the states that are worst without the design and with it."""
    step, tried = choose_time_step(model) / 4, {}
    for comparison in protection.comparisons:
        state = comparison.state.state
        for contingency in derive_contingencies(model, state, time_step=step):
            if contingency.name == comparison.name and (key := (state, contingency.scenario)) not in tried:
                tried[key] = assess(model, state, contingency, try_guesses=False)
    return list(tried.values())


def examples(*names):
    misses = 0
    for cure in sorted(ROOT.glob("models/*/protected.toml")):
        if names and cure.parent.name not in names:
            continue
        source = cure.with_name("model.toml")
        protection, seconds = designed(bare := load_model(source))
        with tempfile.TemporaryDirectory() as folder:
            finer = on_a_finer_grid(load_model(write_protected(protection, source, Path(folder))), protection)
        cost, own = protection.design.cost, price_of_the_cure(bare, load_model(cure))
        holds = all(assessment.is_safe for assessment in finer)
        share = max(assessment.verdict.share_used for assessment in finer)
        why_dearer = MAY_BE_DEARER.get(cure.parent.name, "") if cost > own else ""
        misses += not holds or (cost > own and not why_dearer)
        print(
            f"{cure.parent.name}: {cost:,.0f} against {own:,.0f}{'' if cost <= own else ' DEARER'}; "
            f"{'holds' if holds else 'FAILS'} on the finer grid, using {share:.0%} of the room; {seconds:.0f} s of CPU"
        )
        print(f"    {wording.summary(protection)} {why_dearer}")
        for measure in protection.design.measures:
            print(f"    {wording.describe_measure(measure, Display())}", flush=True)
    return misses


def plants(first, count):
    """Designed with about half of the true values hidden, and then built into the true plant."""
    tally = Counter()
    for seed in range(int(first), int(first) + int(count)):
        kind, plant, hidden, true = draw(seed)
        known = load(plant, *(value.tables(value.truth) for value in hidden if plant.chance(0.5)))
        protection, seconds = designed(known)
        left = {name: its.reason for its in protection.uncured for name in its.names}
        left = {name: reason for name, reason in left.items() if reason not in wording.HARMLESS}
        wrong = list(harm_in_truth(true, protection, left, tally)) if protection.design.measures else []
        needed = bool(protection.design.measures or left)
        tally["plants that need protection"] += needed
        tally["of them wholly cured"] += needed and not left
        tally["harmful runs"] += len(wrong)
        print(f"{seed} {kind} ({seconds:.0f} s): {wording.summary(protection)} {left or ''} {wrong or ''}", flush=True)
    print(dict(tally))
    return tally["harmful runs"]


def harm_in_truth(true, protection, left, tally):
    """Among the contingencies of the .inp's own state that the design is said to hold in."""
    replaced = {measure.element for measure in protection.design.measures if measure.kind == "check_valve"}
    old = [name for name, valve in true.devices.check_valves.items() if valve.link in replaced]
    model = protected(replace(true, devices=true.devices.without(old)), protection.design)
    cut_off = {comparison.name for comparison in protection.comparisons if comparison.after.evidence.supply_lost}
    claimed = {its.scenario: its for its in derive_contingencies(model, model.design_state) if its.name not in left}
    for scenario, contingency in claimed.items():
        truth = brute_force(model, scenario)
        tally["brute-force runs"] += 1
        # A low pressure where the supply is lost is no surge.
        falls = truth.fall > 1 or truth.drains or truth.air > 1 - RESERVE
        if not truth.solved or truth.rise > 1 or (falls and contingency.name not in cut_off):
            yield f"HARM {contingency.name}: {truth}"


if __name__ == "__main__":
    parts = {"examples": examples, "plants": plants}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    sys.exit(bool(parts[sys.argv[1]](*sys.argv[2:])))
