"""The facts worth finding: the guesses that decide verdicts, where to look each up, and lines for the model file."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from surgewatch.core.formatting import figures
from surgewatch.core.severity import SEVERITY_RANK
from surgewatch.network.model import Model
from surgewatch.network.topology import NodeKind
from surgewatch.network.valve_loss import valve_at
from surgewatch.risk.contingencies import running_pumps
from surgewatch.risk.guesses import MOST_NAMED
from surgewatch.study.survey import Outcome, Risk, Survey

# A fact that could remove a critical may save a device. One that could confirm a warning only settles a doubt.
WEIGHT_OF_A_CRITICAL = 3.0


_EACH_PIPE = "# Pipes that differ get a table of their own."
_KEEP_REMARKS = (
    "# First put pipes_from_inp = true at the top of the file, or this outranks the .inp's tags and comments."
)


class Topic(NamedTuple):
    what: str
    """As in "the closing time of valve V1", without the id."""
    where: str
    table: str
    lines: tuple[str, ...]
    """With a question mark for each value, so that the model does not load until it is filled in."""


TOPICS = {
    "closing_time": Topic(
        "the closing time of valve",
        "Time a full stroke, or read the actuator's data sheet or its setting.",
        "valves",
        ('closing_time = "? s"',),
    ),
    "kind": Topic(
        "the kind of valve",
        "The nameplate or the valve schedule: gate, butterfly, ball, globe or another kind.",
        "valves",
        ('kind = "?"',),
    ),
    "kv": Topic("the Kv of valve", "The maker's data sheet, for the valve fully open.", "valves", ("kv = ?",)),
    "modulation_time": Topic(
        "the response of control valve",
        "The time of a full stroke under its pilot, from the commissioning record or a logger beside it.",
        "valves",
        ('modulation_time = "? s"',),
    ),
    "start_time": Topic(
        "the start time of pump",
        "The ramp that is set on its soft starter or drive. Write 1 s for a start direct on line.",
        "pumps",
        ('start_time = "? s"',),
    ),
    "inertia": Topic(
        "the inertia of pump",
        "The data sheets of pump and motor: add both and the coupling. A recorded trip gives it too.",
        "pumps",
        ('inertia = "? kg m^2"',),
    ),
    "speed": Topic("the speed of pump", "The motor's nameplate.", "pumps", ('speed = "? rpm"',)),
    "most_running": Topic(
        "how many pumps may run together with pump",
        "The station's control philosophy, or its power supply: a standby pump may be locked out.",
        "pumps",
        ("most_running = ?",),
    ),
    "check_valves": Topic(
        "the check valve of",
        "The valve's nameplate: swing, dual-plate, tilting-disc or nozzle. The maker may have its reverse velocity.",
        "check_valves",
        ('kind = "?"',),
    ),
    "air_volume": Topic(
        "the air in vessel",
        "Its level gauge. The air stays a guess, within a quarter, until a tag measures it.",
        "air_vessels",
        ('air_volume = "? m^3"',),
    ),
    "precharge": Topic(
        "the precharge of vessel",
        "A gauge on its gas side, once drained. The gas stays a guess, within a quarter, until a tag measures it.",
        "air_vessels",
        ('precharge = "? bar"',),
    ),
    "wave_speed": Topic(
        "the wave speed of pipe",
        "Material and wall thickness, from the asset register or the as-built drawings. A recorded surge gives it too.",
        "pipes",
        ('material = "?"', 'wall_thickness = "? mm"'),
    ),
    "rating": Topic(
        "the rating of pipe",
        "The pressure class of the pipe and its fittings, from the asset register or the marking on the pipe.",
        "pipes",
        ('rating = "? bar"',),
    ),
    "elevation": Topic(
        "the level of the pipe at reservoir",
        "The drawings: the level above the datum at which the pipe enters.",
        "nodes",
        ('elevation = "? m"',),
    ),
}


@dataclass(frozen=True)
class Fact:
    element: str
    key: str
    message: str
    """What was tried for want of it."""
    could_clear: tuple[str, ...]
    """The critical contingencies that might keep their limits once it is known."""
    could_confirm: tuple[str, ...]
    """Those that keep their limits as estimated, but not with every plausible value."""
    one_of_many: bool = False
    """The same is a guess for many pipes, which were varied together. This one matters most."""


def facts_to_find(model: Model, survey: Survey) -> tuple[Fact, ...]:
    """Most useful first. A verdict that rests on several kinds of guess gives each a share of its weight."""
    score: dict[tuple[str, str], float] = defaultdict(float)
    messages: dict[tuple[str, str], str] = {}
    decides: dict[tuple[str, str], list[Risk]] = defaultdict(list)
    for risk in survey.risks.values():
        guesses = {(element, key): message for element, key, message in _guesses(model, risk)}
        weight = WEIGHT_OF_A_CRITICAL if risk.severity == "critical" else 1.0
        for fact, message in guesses.items():
            score[fact] += weight / len({key for _, key in guesses})
            messages.setdefault(fact, message)
            decides[fact].append(risk)

    guessed = Counter(guess.parameter for guess in model.assumptions for _ in guess.elements)
    widespread = {
        key for key, own in (("wave_speed", "wave_speed"), ("rating", "max_pressure")) if guessed[own] > MOST_NAMED
    }

    def names(risks: Sequence[Risk], *, critical: bool) -> tuple[str, ...]:
        return tuple(risk.name for risk in risks if (risk.severity == "critical") == critical)

    return tuple(
        Fact(
            *fact,
            messages[fact],
            names(decides[fact], critical=True),
            names(decides[fact], critical=False),
            fact[1] in widespread,
        )
        for fact in sorted(score, key=lambda fact: -round(score[fact], 9))
    )


def _guesses(model: Model, risk: Risk) -> Iterator[tuple[str, str, str]]:
    """Of a critical risk, only those that could remove its worst case."""
    for outcome in (risk.worst,) if risk.severity == "critical" else risk.outcomes:
        yield from ((guess.element, guess.key, guess.message) for guess in outcome.assessment.evidence.guesses)
    if risk.severity == "critical":
        yield from _standby_pumps(model, risk)
        yield from _reservoir_inlets(model, risk.worst)


def _standby_pumps(model: Model, risk: Risk) -> Iterator[tuple[str, str, str]]:
    """Where it is critical only with more pumps of a station running than any ordinary state has."""
    ordinary = risk.worst_ordinary
    if ordinary is None or SEVERITY_RANK[ordinary.assessment.severity] > SEVERITY_RANK["warning"]:
        return
    for station in dict.fromkeys(pump.station for pump in model.pumps.values()):
        own = [name for name, pump in model.pumps.items() if pump.station == station]
        counts = {
            operating: len(set(running_pumps(model, operating.state)).intersection(own)) for operating in risk.possible
        }
        usual = max(count for operating, count in counts.items() if operating.ordinary)
        is_stated = any(model.pumps[name].most_running for name in own)
        if usual and not is_stated and all(counts[operating] > usual for operating in risk.critical):
            yield own[0], "most_running", f"All the pumps of its station were tried together; {usual} usually run."


def _reservoir_inlets(model: Model, outcome: Outcome) -> Iterator[tuple[str, str, str]]:
    """Where only the pipes at such a reservoir cross a limit, and only the lower one."""
    nodes, links, verdict = model.network.nodes, model.network.links, outcome.assessment.verdict
    if verdict is None or verdict.upper.margin < 0 or verdict.lower.margin >= 0:
        return
    past = verdict.lower_margins < 0
    for guess in (guess for guess in model.assumptions if guess.parameter == "elevation"):
        for node in (nodes.index[name] for name in guess.elements if name in nodes.index):
            beside = (links.start == node) | (links.end == node)
            if nodes.kind[node] == NodeKind.RESERVOIR and not (past & ~beside).any():
                yield nodes.ids[node], "elevation", f"The level is a guess: {guess.message}."


def model_lines(model: Model, facts: Sequence[Fact]) -> str:
    """TOML with one table for each element, and the present estimate as a comment."""
    tables: dict[str, list[str]] = defaultdict(list)
    for fact in facts:
        topic, name = TOPICS[fact.key], fact.element
        lines, estimate = list(topic.lines), _estimate(model, fact)
        if estimate:
            lines[0] += f"  # taken as {estimate}"
        if fact.one_of_many:
            is_remarked = any(guess.parameter == "pipes_from_inp" for guess in model.assumptions)
            name, lines = "*", [_EACH_PIPE, *[_KEEP_REMARKS] * is_remarked, *topic.lines]
        if fact.key == "check_valves":
            name, lines = f"NRV_{name}", [f"link = {json.dumps(name, ensure_ascii=False)}", *lines]
        key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)
        tables[f"[{topic.table}.{key}]"] += lines
    return "\n\n".join("\n".join([header, *dict.fromkeys(lines)]) for header, lines in tables.items())


def _estimate(model: Model, fact: Fact) -> str | None:
    links = model.network.links
    match fact.key:
        case "closing_time":
            return f"{figures(valve_at(links, model.valves, links.index[fact.element]).closing_time)} s"
        case "kind":
            return valve_at(links, model.valves, links.index[fact.element]).kind
        case "inertia":
            return f"{figures(model.pumps[fact.element].inertia)} kg m^2"
        case "speed":
            return f"{model.pumps[fact.element].rated_speed * 30 / math.pi:.0f} rpm"
        case "wave_speed":
            return f"giving {model.pipes.wave_speed[links.index[fact.element]]:.0f} m/s"
    return None
