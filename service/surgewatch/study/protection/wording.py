"""A design in sentences: its measures, what it leaves, how to operate it, and what it rests on."""

from collections.abc import Iterator

from surgewatch.core.display import Display
from surgewatch.core.formatting import counted, figures, listed
from surgewatch.risk.limits import WARNING_SHARE
from surgewatch.risk.wording import describe
from surgewatch.study.protection.costs import KINDS, SIZES, Costs, Kind
from surgewatch.study.protection.load_cases import FASTER, SLOWER
from surgewatch.study.protection.measures import TIMINGS, Design, Measure
from surgewatch.study.protection.protection import Protection, Uncured

NOUNS: dict[Kind, str] = {
    "air_vessel": "air vessel",
    "vessel_air": "vessel refill",
    "surge_tank": "open surge tank",
    "one_way_tank": "one-way tank",
    "air_valve": "air valve",
    "relief_valve": "relief valve",
    "bursting_disc": "bursting disc",
    "bypass": "bypass line",
    "check_valve": "nozzle check valve",
    "flywheel": "flywheel",
    "stroke": "slower stroke",
    "two_stage_stroke": "two-stage stroke",
    "soft_start": "soft start",
}
# These leave no limit crossed, and are told only so that the list of warnings is complete.
HARMLESS = ("supply_lost", "near_limit")
# A junction further than this many metres from a summit is too far for an air valve to serve it.
FAR_FROM_A_JUNCTION = 100.0


def money(amount: float, costs: Costs) -> str:
    """To three figures, which is more than the prices deserve.

    >>> money(38_749.0, Costs()), money(0.0, Costs())
    ('38,700 EUR', '0 EUR')
    """
    return f"{float(f'{amount:.3g}'):,.{0 if amount >= 100 or not amount else 2}f} {costs.currency}"


def _mm(metres: float) -> str:
    return f"{metres * 1000:.0f} mm"


def describe_measure(measure: Measure, display: Display) -> str:
    values, at = measure.values, measure.element
    match measure.kind:
        case "air_vessel":
            return (
                f"An air vessel of {values['volume']:g} m³ at {at}, with {values['air_volume']:g} m³ of air. Its "
                f"connection of {_mm(values['connection_diameter'])} has a loss coefficient of "
                f"{values['outflow_loss']:g} on the way out and {values['inflow_loss']:g} on the way in."
            )
        case "vessel_air":
            return f"Vessel {measure.name} is filled to {values['air_volume']:g} m³ of air."
        case "surge_tank":
            crest = display.height(values["overflow"])
            return f"An open surge tank of {values['area']:g} m² at {at}, with its overflow at a level of {crest}."
        case "one_way_tank":
            level, outlet = display.height(values["level"]), _mm(values["connection_diameter"])
            return f"A one-way tank of {values['area']:g} m² at {at}, filled to level {level}, with a {outlet} outlet."
        case "air_valve":
            inlet, outlet = _mm(values["inflow_diameter"]), _mm(values["outflow_diameter"])
            return f"An air valve at {at}, with an inlet of {inlet} and an outlet of {outlet}."
        case "relief_valve":
            return (
                f"A relief valve of {_mm(values['diameter'])} at {at}, set at "
                f"{display.pressure(values['set_pressure'])}, that opens within {values['opening_time']:g} s."
            )
        case "bursting_disc":
            pressure = display.pressure(values["burst_pressure"])
            return f"A bursting disc of {_mm(values['diameter'])} at {at}, that bursts at {pressure}."
        case "bypass":
            return f"A bypass of {_mm(values['diameter'])} round pump {at}, with a check valve."
        case "check_valve":
            return f"A nozzle check valve of {_mm(measure.size)} in place of the check valve of {at}."
        case "flywheel":
            return f"A flywheel of {values['inertia']:g} kg m² on pump {at}."
        case "stroke":
            return f"Valve {at} takes {values['closing_time']:g} s to close."
        case "two_stage_stroke":
            (share, opening), seconds = values["stroke"][0], values["closing_time"]
            first = f"to {opening:.0%} open in {figures(share * seconds)} s"
            return f"Valve {at} closes in two stages: {first}, and shut after {seconds:g} s."
        case "soft_start":
            return f"A soft starter or drive brings pump {at} up to speed in {values['start_time']:g} s."


def _in_brief(design: Design) -> str:
    kinds = [measure.kind for measure in design.measures]
    return listed([counted(kinds.count(kind), NOUNS[kind]) for kind in dict.fromkeys(kinds)], len(KINDS))


def summary(protection: Protection) -> str:
    design, costs = protection.design, protection.costs
    left = [name for its in protection.uncured if its.reason not in (*HARMLESS, "not_run") for name in its.names]
    not_run = sum(len(its.names) for its in protection.uncured if its.reason == "not_run")
    if not design.measures:
        return f"No protection was found for {listed(left)}." if left else "No protection is needed."
    said = [f"The design costs {money(design.cost, costs)}: {_in_brief(design)}."]
    said += [f"It does not cure {listed(left)}."] if left else []
    said += [f"Of the other contingencies, {not_run} could not be run again with it."] if not_run else []
    said += [] if left or not_run else ["With it no contingency crosses a limit."]
    if second := protection.runner_up:
        but = ", which leaves less room to the limits" * (second.cost < design.cost)
        said += [f"The runner-up costs {money(second.cost, costs)}: {_in_brief(second)}{but}."]
    else:
        said += ["No design of another kind was found that does as much."]
    return " ".join(said)


def describe_uncured(protection: Protection, left: Uncured, display: Display) -> str:
    names, after = listed(left.names, 9), left.worst.after
    if left.reason == "supply_lost":
        return f"{names}: the supply is cut off, at least in some states. Only storage or a second feed cures that."
    if left.reason == "not_run":
        return f"{names}: the work allowed ran out before these were run with the design. Screen the protected model."
    if left.reason == "near_limit":
        return f"{names}: over {WARNING_SHARE:.0%} of the room to a limit is used. None is crossed, but it warns."
    eased = " The design only eases it." * left.is_eased
    state = f"The worst state is {left.worst.state.description}."
    return f"{names}: {_why(protection, left, display)}{eased} {describe(after, display)} {state}"


def _why(protection: Protection, left: Uncured, display: Display) -> str:
    tried = f" It tried: {listed([NOUNS[kind] for kind in left.kinds_tried], 13)}." if left.kinds_tried else ""
    if left.lasting:
        place, pressure = display.place(left.lasting.place), display.pressure(left.lasting.pressure)
        cure = "stronger pipe or a lower head" if left.lasting.side == "upper" else "a lower route or a higher head"
        return (
            f"when all has come to rest, {place} stays at {pressure}, past its limit of "
            f"{display.pressure(left.lasting.limit)}. No surge protection changes that; it needs {cure}."
            f"{_lacking_junction(protection, left)}"
        )
    match left.reason:
        case "work":
            return "the work allowed ran out before its turn. Raise --effort, or protect the protected model again."
        case "unknown":
            return "it cannot be judged, so nothing could be designed for it."
        case "worse":
            return "with the whole design in place it is worse than it may be, and nothing was found to mend that."
        case "guesses":
            return f"the search found no design that covers the whole range of the guesses, so find those first.{tried}"
    ran_out = left.names[0] in protection.verification.cut_short
    if not left.kinds_tried and not ran_out:
        return "nothing that the cost model offers can be built where it would help."
    more = " The work allowed ran out, so a higher --effort may find one." * ran_out
    return f"the search found no design that keeps the limits.{tried}{more}{_lacking_junction(protection, left)}"


def _lacking_junction(protection: Protection, left: Uncured) -> str:
    verdict, links = left.worst.after.verdict, protection.model.network.links
    extreme = left.lasting or (verdict and verdict.worst)
    if not extreme or extreme.side == "upper" or links.index[extreme.place.pipe] not in protection.model.pipes.profiles:
        return ""
    place = extreme.place
    if min(place.chainage, links.length[links.index[place.pipe]] - place.chainage) < FAR_FROM_A_JUNCTION:
        return ""
    return f" Devices stand only at junctions: add one at that place in pipe {place.pipe} to have an air valve tried."


def operating_rules(protection: Protection, display: Display) -> list[str]:
    """What has to be kept up for the design to work."""
    rules = [_rule(protection, measure, display) for measure in protection.design.measures]
    return list(dict.fromkeys(filter(None, rules)))


def _rule(protection: Protection, measure: Measure, display: Display) -> str | None:
    values, at, name = measure.values, measure.element, measure.name
    match measure.kind:
        case "air_vessel" | "vessel_air":
            model, air = protection.model, values["air_volume"]
            node = model.network.nodes.index[at]
            pressure = (
                float(model.design_state.head[node] - model.network.nodes.elevation[node]) * model.fluid.specific_weight
            )
            return (
                f"Keep {figures(0.75 * air)} to {figures(1.25 * air)} m³ of air in vessel {name} at "
                f"{display.pressure(pressure)}, and never isolate it while water flows."
            )
        case "one_way_tank":
            return f"Tank {name} must have refilled to {display.height(values['level'])} before the flow is restarted."
        case "air_valve":
            return f"Keep the chamber of air valve {name} dry and vented. After it has opened, restart slowly."
        case "relief_valve" | "bursting_disc":
            what = "test it regularly" if measure.kind == "relief_valve" else "stop the flow when it has burst"
            return f"Keep {NOUNS[measure.kind]} {name} in service with its outlet free, and {what}."
        case "flywheel":
            return f"Have the maker confirm that the motor and the bearings of pump {at} can take its flywheel."
        case "stroke" | "two_stage_stroke":
            return f"Never close valve {at} faster than its stroke of {values['closing_time']:g} s, by hand either."
        case "soft_start":
            return f"Never start pump {at} in less than {values['start_time']:g} s, or with its starter bypassed."
    return None


def basis(protection: Protection) -> list[str]:
    return list(_basis(protection))


def _basis(protection: Protection) -> Iterator[str]:
    checked = protection.verification
    for cure in protection.cures:
        if cure.rests_on:
            yield (
                f"The cure of {listed(cure.names)}, for {money(Design(cure.measures).cost, protection.costs)}, may "
                f"not be needed. Before buying it, find {listed(cure.rests_on, 9)}."
            )
    if protection.design.measures:
        is_timed = any(measure.kind in TIMINGS for measure in protection.design.measures)
        finer = " or ".join({2: "half", 4: "a quarter"}[by] for by in checked.refinements)
        yield (
            f"The design was sized and verified by {counted(checked.runs, 'simulation')} in "
            f"{counted(checked.states, 'operating state')}: with the guesses as they are and at the ends of their "
            f"ranges{f', and at {FASTER:g} and {SLOWER:g} times the set strokes and starts' * is_timed}."
            + f" What comes near a limit was run again at {finer} of the time step."
            * bool(finer)
        )
    unless = " It may drain where the supply is cut off." * any(
        its.after.evidence.supply_lost for its in protection.comparisons
    )
    for name, share in checked.water_left.items():
        water = f"{max(share, 0):.0%} of its volume as water"
        yield f"Vessel {name} keeps at least {water}, with a quarter more air too.{unless}"
    if checked.cut_short:
        yield (
            f"The search for {listed(checked.cut_short, 9)} reached the limit on its work, so a cheaper design may "
            "exist. A higher --effort searches further."
        )
    if protection.design.measures:
        yield (
            "The search tries standard sizes at a few likely junctions, one cause after another, and proves no "
            "optimum. The costs serve to compare designs, and are no estimate for a budget."
        )


def formula(costs: Costs, kind: Kind) -> str:
    """
    >>> formula(Costs(), "air_valve"), formula(Costs(), "vessel_air")
    ('3,000 + 1,500 * (bore / 100 mm)^1.3 EUR', '500 EUR')
    """
    price, (size, unit, _) = costs.price(kind), SIZES[kind]
    power = f"^{price.exponent:g}" * (price.exponent != 1)
    by_size = f" + {price.per_unit:,.12g} * ({size} / {unit}){power}" * bool(price.per_unit)
    return f"{price.fixed:,.12g}{by_size} {costs.currency}" if price.offered else "not offered"


def cost_model(costs: Costs) -> dict[Kind, str]:
    return {kind: formula(costs, kind) for kind in KINDS}


def lines(protection: Protection, display: Display) -> list[str]:
    """All of it, as plain text."""

    def priced(design: Design | None) -> list[str]:
        measures = design.measures if design else ()
        return [f"{describe_measure(its, display)} ({money(its.cost, protection.costs)})" for its in measures]

    sections = {
        "Design": priced(protection.design),
        "Runner-up": priced(protection.runner_up),
        "Not cured": [describe_uncured(protection, left, display) for left in protection.uncured],
        "Operating rules": operating_rules(protection, display),
        "Basis": basis(protection),
    }
    found = [summary(protection)]
    for heading, items in sections.items():
        found += ["", f"{heading}:", *(f"- {item}" for item in items)] if items else []
    return found
