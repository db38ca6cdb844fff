"""Drafts a tag from a signal's name, unit and values. Whatever is a guess is said to be one."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from surgewatch.core.formatting import figures, listed
from surgewatch.core.settings import parse_settings
from surgewatch.errors import InputError
from surgewatch.network.model import Model
from surgewatch.site.element_finder import ElementFinder, Kind, Mention, words_of
from surgewatch.site.tags import Measure, Tag

# The usual letters of instruments follow ISA 5.1.
_WORDS: dict[Measure, str] = {
    "pressure": "p pt pi pit pr prs pres press pressure druck pression presion tlak",
    "head": "h head hgl grade",
    "level": "l lt li lit lvl lev level depth niveau nivel pegel",
    "flow": "f q ft fi fit fm flo flow durchfluss debit caudal",
    "demand": "demand consumption",
    "running": "s st stat status run running on state",
    "speed": "n speed spd rpm hz freq frequency",
    "opening": "z zt pos position opening open",
    "temperature": "tt te temp temperature",
    "air_volume": "air",
}
_BY_KIND: dict[Kind, tuple[Measure, ...]] = {
    "junction": ("pressure", "head", "demand", "temperature"),
    "tank": ("level", "head", "pressure"),
    "reservoir": ("head", "level", "pressure"),
    "pipe": ("flow", "opening", "running"),
    "pump": ("running", "flow", "speed", "pressure"),
    "valve": ("opening", "flow", "running", "pressure"),
    "vessel": ("air_volume", "pressure"),
}
_USUAL_UNITS: dict[Measure, tuple[str, ...]] = {
    "pressure": ("bar", "m", "kPa", "psi"),
    "head": ("m", "ft"),
    "level": ("m", "ft"),
    "flow": ("l/s", "m^3/h", "gpm", "m^3/s", "mgd"),
    "demand": ("l/s", "m^3/h", "gpm", "m^3/s"),
    "speed": ("", "%", "rpm"),
    "opening": ("", "%"),
    "temperature": ("degC",),
    "air_volume": ("m^3", "l"),
    "running": ("",),
}
_SAID_AS: dict[Measure, Measure] = {"demand": "flow", "opening": "running"}
_UPSTREAM = {"suction", "suct", "suc", "inlet", "in", "upstream", "us"}
_DOWNSTREAM = {"discharge", "disch", "delivery", "del", "outlet", "out", "downstream", "ds"}
# Such a signal names an element and a quantity, but is no measurement of it.
_NO_MEASUREMENT = (
    "sp setpoint set cmd command alarm alm limit lim total totaliser totalizer fault trip hours hrs min max hi lo "
    "high low power kw kwh current amps voltage vibration bearing winding diff dp closed stopped"
)
# These change nothing of what a signal is. Any other word may: "PU1_Auto_Status" does not tell whether it runs.
_HARMLESS = (
    "pv value val meas measured actual act avg average mean rate meter sensor gauge fb feedback water at of the "
    "pump valve tank node junction pipe link reservoir res vessel volume stn station ps site plant plc rtu scada"
)
# With this many signals, the words with which all their names begin are the plant's own name.
_ENOUGH_FOR_A_PREFIX = 4
# A signal that is further from the model's value than this factor may be in another unit, or of another element.
_FAR = 2.0


@dataclass(frozen=True)
class Offered:
    """A column of a file, or a variable of a server."""

    name: str
    unit: str = ""
    values: Sequence[float] = ()
    source: str | None = None
    address: str | None = None
    label: str = ""
    """All that names it, where `name` is only the last part."""


@dataclass(frozen=True)
class Draft:
    offered: Offered
    keys: dict[str, str | float] = field(default_factory=dict)
    """Of the tag. Empty when it has no place in the model."""
    doubts: tuple[str, ...] = ()


def draft_tags(model: Model, offered: Iterable[Offered]) -> list[Draft]:
    finder, offered = ElementFinder(model), list(offered)
    columns = zip(*(words_of(each.name) for each in offered), strict=False)
    alike = takewhile(lambda words: len(words) >= _ENOUGH_FOR_A_PREFIX and len(set(words)) == 1, columns)
    prefix = {words[0] for words in alike}
    drafts = [_draft(model, finder, each, prefix) for each in offered]
    places: dict[object, list[str]] = {}
    for draft in drafts:
        places.setdefault((draft.keys.get("measures"), draft.keys.get("element")), []).append(draft.offered.name)

    def with_rivals(draft: Draft) -> Draft:
        names = places[draft.keys.get("measures"), draft.keys.get("element")] if draft.keys else []
        others = [name for name in names if name != draft.offered.name]
        return replace(draft, doubts=(*draft.doubts, f"{listed(others)} would measure the same")) if others else draft

    return list(map(with_rivals, drafts))


def _draft(model: Model, finder: ElementFinder, offered: Offered, prefix: set[str]) -> Draft:
    if (bare := offered.unit.removesuffix("(a)")) != offered.unit:
        draft = _draft(model, finder, replace(offered, unit=bare, values=()), prefix)
        return (
            replace(draft, keys=draft.keys | {"absolute": True}) if draft.keys.get("measures") == "pressure" else draft
        )
    mentions = finder.mentions(offered.name) or finder.mentions(offered.label)
    if not mentions:
        return Draft(offered, doubts=("its name holds no id or plain name of the model",))
    if all(odd := [set(_NO_MEASUREMENT.split()).intersection(mention.others) for mention in mentions]):
        return Draft(offered, doubts=(f'"{min(odd[0])}" in its name suggests that it is no measurement that is used',))
    readings = [(mention, *found) for mention in mentions if (found := _measure(mention, offered))]
    if not readings:
        return Draft(offered, doubts=(f"it names {mentions[0].element}, but no quantity that can be measured there",))
    mention, measures, is_told = max(readings, key=lambda reading: (reading[2], len(reading[0].own)))
    doubts = [] if is_told else [f"nothing says that it is a {measures.replace('_', ' ')}"]
    if rivals := [
        f"{other.kind} {other.element}" for other, _, told in readings if other != mention and told == is_told
    ]:
        doubts.append(f"its name also fits {listed(rivals)}")
    if all(word.isdigit() for word in mention.own) and mention.others:
        doubts.append(f"{mention.element} may be the instrument's own number")
    # The folders above the element's own say where it is, and not what the signal is.
    own = mention if finder.mentions(offered.name) else replace(mention, before=())
    if unknown := _not_understood(own, measures, {*prefix, *words_of(offered.unit)}):
        doubts.append(f'"{" ".join(unknown)}" in its name is not understood, so it may be another signal')
    if measures == "demand" and not set(_WORDS["demand"].split()).intersection(mention.others):
        doubts.append(f"it is taken for what is drawn at {mention.element}; a flow that passes on belongs to a pipe")
    element, measures = _place(model, mention, measures, doubts)
    keys = _with_unit(model, offered, {"measures": measures, "element": element}, measures, doubts)
    return Draft(offered, keys, tuple(doubts))


def _not_understood(mention: Mention, measures: Measure, known: set[str]) -> list[str]:
    """A number is an instrument's or a station's, unless it follows the id, of which it may be a part."""
    known = known | {*_HARMLESS.split(), *_WORDS[measures].split()}
    known.update(_WORDS[_SAID_AS[measures]].split() if measures in _SAID_AS else ())
    if measures in ("pressure", "flow") and mention.kind in ("pump", "valve"):
        known |= _UPSTREAM | _DOWNSTREAM
    suffix = [word for word in mention.after[:1] if word.isdigit()]
    return suffix + [word for word in mention.others if word not in known and not word.isdigit()]


def _tag(keys: dict[str, str | float]) -> Tag | None:
    try:
        return parse_settings(dict(keys), Tag, None)
    except InputError:
        return None


def _measure(mention: Mention, offered: Offered) -> tuple[Measure, bool] | None:
    """The quantity, and whether its name or its unit tells it. A junction has no flow, but it has a demand."""
    unit, possible = offered.unit, _BY_KIND[mention.kind]
    others = {
        "demand" if mention.kind == "junction" and word in _WORDS["flow"].split() else word for word in mention.others
    }
    if mention.kind == "valve":
        others = {"opening" if word in _WORDS["running"].split() else word for word in others}
    if unit.lower() == "hz":
        return ("speed", True) if "speed" in possible else None
    fitting = [each for each in possible if not unit or _tag({"measures": each, "element": "", "unit": unit})]
    fitting = [each for each in fitting if not (unit and each == "running")]
    spoken = [each for each in _WORDS if others.intersection(_WORDS[each].split())]
    # A whole word outranks a letter.
    spoken.sort(key=lambda each: -max(map(len, others.intersection(_WORDS[each].split()))))
    if named := [each for each in spoken if each in fitting]:
        return named[0], True
    if not fitting or (spoken and not unit) or (unit == "%" and mention.kind == "pump"):
        return None
    is_plain = len(fitting) == 1 or (mention.kind == "tank" and bool(unit))
    return fitting[0], is_plain and bool(unit)


def _place(model: Model, mention: Mention, measures: Measure, doubts: list[str]) -> tuple[str, Measure]:
    """A pressure that is named after a pump, a valve or a vessel belongs to a node."""
    nodes, links = model.network.nodes, model.network.links
    if measures != "pressure" or mention.kind in ("junction", "tank", "reservoir"):
        return mention.element, measures
    if mention.kind == "vessel":
        return model.devices.air_vessels[mention.element].node, measures
    before, after = (bool(side.intersection(mention.others)) for side in (_UPSTREAM, _DOWNSTREAM))
    if before == after:
        doubts.append(f"it is taken to be downstream of {mention.element}")
    return nodes.ids[(links.start if before and not after else links.end)[links.index[mention.element]]], measures


def _with_unit(
    model: Model, offered: Offered, keys: dict[str, str | float], measures: Measure, doubts: list[str]
) -> dict[str, str | float]:
    """An unstated unit is the usual one in which the values come nearest to the model's."""
    values = np.abs(np.array(offered.values, float))
    values = values[np.isfinite(values) & (values > 0.02 * values[np.isfinite(values)].max(initial=0.0))]
    typical = float(np.median(values)) if len(values) else None
    # The model's demand is that of one hour, which may be the night's or the peak.
    is_varied = measures == "demand" and bool(offered.unit) and typical is not None
    low, high = np.quantile(values, [0.05, 0.95]) if is_varied else (typical, typical)
    if measures == "running":
        doubts += ["it has other values than 0 and 1, so it may need bit or states"] * bool((values != 1).any())
        return keys
    if measures == "speed" and {offered.unit.lower(), *words_of(offered.name)} & {"hz", "freq", "frequency"}:
        mains = 60 if values.max(initial=0.0) > 52 else 50
        doubts.append(f"{mains} Hz is taken for the rated speed")
        return keys | {"scale": round(1 / mains, 6)}

    def misfit(unit: str) -> float:
        tag = _tag(keys | {"unit": unit})
        expected = tag and _expected(model, tag)
        if not (tag and expected and typical):
            return 0.0
        reading = float(np.clip(expected, *np.array([low, high]) * tag.scaling.factor + tag.scaling.offset))
        return abs(math.log(reading / expected)) if reading * expected > 0 else math.inf

    if measures == "opening":
        unit = offered.unit or ("%" if values.max(initial=0.0) > 1.05 else "")
        doubts += ["it may be a share of 1 or a percentage"] * (not offered.unit and not len(values))
    elif not (unit := offered.unit):
        unit = min(_USUAL_UNITS[measures], key=misfit)
        why = "its values come nearest to the model's in that" if misfit(unit) else "it is a usual one"
        doubts.append(f'it states no unit, and "{unit or "a share of 1"}" is taken because {why}')
    if measures not in ("opening", "level", "temperature") and (off := misfit(unit)) > math.log(_FAR):
        how = f"{figures(math.exp(off))}-fold" if math.isfinite(off) else "in sign"
        doubts.append(f"its values and the model's differ {how}")
    if measures == "flow" and _is_reversed(model, str(keys["element"]), offered.values):
        doubts.append("it runs against the model's flow; if the link is drawn the other way round, add scale = -1")
    tank = model.network.nodes.tanks.get(model.network.nodes.index.get(str(keys["element"]), -1))
    level = _tag(keys | {"unit": unit}) if measures == "level" else None
    if level and tank and values.max(initial=0.0) * level.scaling.factor > 1.2 * tank.max_level:
        doubts.append("it reads above the top of the tank, so it may be a head or a percentage")
    return keys | ({"unit": unit} if unit else {})


def _is_reversed(model: Model, element: str, values: Sequence[float]) -> bool:
    """Whether the meter hardly ever has the sign of the model's flow, which counts from the link's first node."""
    flow = 1.0 if element in model.pumps else float(model.design_state.flow[model.network.links.index[element]])
    along = np.nan_to_num(np.array(values, float), posinf=0.0, neginf=0.0) * np.sign(flow)
    return bool(along.max(initial=0.0) < -0.05 * along.min(initial=0.0))


def _expected(model: Model, tag: Tag) -> float | None:
    """In SI, while the element is in use."""
    network, state, pump = model.network, model.design_state, model.pumps.get(tag.element)
    node, link = network.nodes.index.get(tag.element, -1), network.links.index.get(tag.element, -1)
    match tag.measures:
        case "pressure":
            return float(state.head[node] - network.nodes.elevation[node]) * model.fluid.specific_weight
        case "head":
            return float(state.head[node])
        case "level" if node in network.nodes.tanks:
            return 0.6 * network.nodes.tanks[node].max_level
        case "flow":
            return abs(float(state.flow[link])) or (pump.rated_flow if pump else None)
        case "demand":
            return abs(float(state.demand[node]))
        case "speed" if pump:
            return pump.rated_speed if tag.si_unit else 1.0
        case "air_volume":
            return model.devices.air_vessels[tag.element].volume / 2
    return None


def same_signal(name: str) -> str:
    """What a historian's column and a server's variable share when they are one signal."""
    return re.sub(r"[\W_]+", "", name.casefold())
