"""Finds the positions of pumps and valves that the data allow, zone by zone.

What no tag tells is tried in every combination. What a tag or the .inp tells is questioned only when a sensor
disagrees, and then one element at a time.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from surgewatch.errors import SurgewatchError
from surgewatch.estimation.boundary_conditions import Boundary
from surgewatch.estimation.instruments import POSITION_ROLES, Instrument, Role
from surgewatch.estimation.least_squares import Fit, Observation
from surgewatch.estimation.observer import Observer
from surgewatch.estimation.position_findings import Findings
from surgewatch.estimation.position_trials import PositionTrials
from surgewatch.estimation.positions import (
    FAILED_OPEN,
    SLOWEST_DUTY,
    Positions,
    ZoneFindings,
    alike,
    has_drive,
    lifts_nothing,
    positions_of,
    with_positions,
)
from surgewatch.estimation.witnesses import (
    EARLIER,
    INP,
    OPERATOR,
    SUSPICIOUS,
    Hypothesis,
    Memory,
    Testimony,
    Vote,
    contradicts,
    hear_sensors,
    misfits,
    vote,
    would_have_drained,
)
from surgewatch.network.topology import LinkKind
from surgewatch.site.zones import SiteZones

MOST_COMBINATIONS = 32
MOST_ALTERNATIVES = 15
_MOST_RIVALS, _MOST_QUESTIONED = 6, 24
_SPEEDS = np.linspace(SLOWEST_DUTY, 1.05, 14)
_OPENINGS = np.array([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.75, 1.0])
_CONTROL_VALVES = (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)


@dataclass(eq=False)
class Outcome:
    boundary: Boundary
    """With the estimated positions."""
    fit: Fit
    zones: dict[str, ZoneFindings] = field(default_factory=dict)
    contradicted: dict[str, str] = field(default_factory=dict)
    """Position tags that the estimate goes against, each with what it takes to be so."""
    departures: dict[str, float] = field(default_factory=dict)
    """Valves without a tag that the estimate does not leave as the .inp has them."""


class PositionSearch:
    def __init__(self, observer: Observer, zones: SiteZones) -> None:
        self._observer, self._model = observer, observer.model
        self._elements: dict[str, list[str]] = defaultdict(list)
        self._sensors: dict[str, dict[str, Instrument]] = defaultdict(dict)
        self._tags: dict[str, list[Instrument]] = defaultdict(list)
        for tag, instrument in observer.instruments.items():
            if instrument.role in POSITION_ROLES:
                self._tags[instrument.element].append(instrument)
            elif instrument.role in (Role.HEAD, Role.FLOW):
                self._sensors[zones.inside[tag]][tag] = instrument
        for name in dict.fromkeys([*self._model.pumps, *self._model.valves, *self._tags]):
            self._elements[zones.of_link(name)].append(name)
        self._zones = zones
        self._memories: dict[str, Memory] = {}
        self._last_sense: dict[str, Memory] = {}
        """Of each sensor, its last memory that fitted anything."""
        self._allowed: dict[str, list[Positions]] = {}
        self._last: dict[str, float] = {}
        self._last_speed: dict[str, float] = {}

    def forget(self, tags: Set[str]) -> None:
        self._memories = {tag: memory for tag, memory in self._memories.items() if tag not in tags}
        self._last_sense = {tag: memory for tag, memory in self._last_sense.items() if tag not in tags}

    def search(self, testimony: Testimony) -> Outcome:
        """Call it in time order: a sensor that is waited for, or lost, is held to what it last said."""
        boundary = testimony.boundary
        given = with_positions(self._model, boundary.conditions, testimony.stated)
        trials = PositionTrials(
            self._observer.fitter, given, testimony.usual, testimony.observations, boundary.old_levels
        )
        outcome = Outcome(replace(boundary, conditions=given), trials.fit({}))
        for zone in self._zones.names:
            if zone in self._elements or zone in self._sensors:
                outcome.zones[zone], best = self._search_zone(zone, testimony, trials, outcome)
                trials.adopt(best.changes)
                outcome.fit = best.fit
        outcome.boundary = replace(boundary, conditions=trials.given)
        return outcome

    def _search_zone(
        self, zone: str, testimony: Testimony, trials: PositionTrials, outcome: Outcome
    ) -> tuple[ZoneFindings, Hypothesis]:
        elements, sensors = self._elements[zone], self._sensors[zone]
        heard = [each for each in testimony.observations if each.kind != "storage" and each.tag in sensors]
        given = positions_of(trials.given)
        told = {name: given[name] for name in elements if name in given and name not in testimony.boundary.unknown}
        told |= {name: testimony.stated[name] for name in elements if name in testimony.stated}
        options = {name: found for name in elements if (found := self._options(name, testimony, trials, heard, told))}
        too_many = math.prod(map(len, options.values())) > MOST_COMBINATIONS
        hypotheses: list[Hypothesis] = []

        def consider(changes: Positions) -> None:
            positions = {**{name: given[name] for name in elements if name in given}, **changes}
            if not any(_same(positions, known.positions) for known in hypotheses):
                with suppress(SurgewatchError, np.linalg.LinAlgError):
                    hypotheses.append(Hypothesis(changes, positions, trials.fit(changes)))

        def decide() -> Vote:
            return self._vote(zone, hypotheses, testimony, heard, told, options.keys())

        for combination in itertools.islice(itertools.product(*options.values()), 1 if too_many else None):
            consider(dict(zip(options, combination, strict=True)))
        if not hypotheses:
            consider({})
        decision = decide()
        if self._is_disputed(decision.best, sensors, heard):
            start = decision.best
            for earlier in self._allowed.get(zone, ()):
                consider({**start.changes, **earlier})
            for rival in self._rivals(zone, start, trials, heard, testimony.values):
                consider({**start.changes, **rival})
            decision = decide()
        self._remember(zone, hypotheses, decision, heard, told)
        left = Findings(self._model, self._tags, testimony, decision)
        outcome.contradicted |= left.contradicted()
        outcome.departures |= left.departures(options.keys())
        unexplained = left.unexplained(sensors.keys(), heard, self._memories.keys())
        findings = ZoneFindings(left.alternatives(zone), unexplained)
        if too_many or len(findings.alternatives) > MOST_ALTERNATIVES:
            findings = replace(findings, alternatives=(), unsearched=tuple(options))
        return findings, decision.best

    def _options(
        self, name: str, testimony: Testimony, trials: PositionTrials, heard: Sequence[Observation], told: Positions
    ) -> list[float]:
        """The positions to try of an element that nothing tells in full, the likeliest first; otherwise none."""
        if name in testimony.stated:
            return []
        pump, state = self._model.pumps.get(name), trials.fit({}).state
        link = self._model.network.links.index[name]
        now = self._last.get(name, float((state.speed if pump else state.opening)[link]))
        is_open = testimony.is_silent_on(name, self._tags) or name in testimony.boundary.unknown
        if pump is None:
            if not is_open:
                return []
            if not self._has(name, Role.OPENING):
                return [1.0, 0.0] if now else [0.0, 1.0]
            fitted = trials.best_position({}, name, _OPENINGS, heard, now)
            return _distinct([fitted, 0.0, 0.1, 0.3, 1.0])
        is_open |= name not in told and (pump.operable or now > 0)
        reads_speed = any(tag.role is Role.SPEED and tag.tag in testimony.values for tag in self._tags.get(name, ()))
        if reads_speed and told.get(name):
            speeds = [told[name]]
        elif not (is_open or told.get(name)):
            return []
        else:
            speeds = self._speeds(name, trials, heard)
        if not is_open:
            return speeds if len(speeds) > 1 or not alike(speeds[0], told[name]) else []
        return [*speeds, 0.0] if now else [0.0, *speeds]

    def _speeds(self, name: str, trials: PositionTrials, heard: Sequence[Observation]) -> list[float]:
        """A drive's is what the sensors show, or any higher one up to the rated."""
        design = float(self._model.design_state.speed[self._model.network.links.index[name]]) or 1.0
        if not self._has_drive(name):
            return [design]
        fitted = trials.best_position({}, name, _SPEEDS, heard, self._last_speed.get(name, design))
        highest = max(design, 1.0, fitted)
        return _distinct([fitted, highest, (fitted + highest) / 2])

    def _has(self, name: str, role: Role) -> bool:
        return any(tag.role is role for tag in self._tags.get(name, ()))

    def _has_drive(self, name: str) -> bool:
        return name in self._model.pumps and (has_drive(self._model, name) or self._has(name, Role.SPEED))

    def _vote(
        self,
        zone: str,
        hypotheses: Sequence[Hypothesis],
        testimony: Testimony,
        heard: Sequence[Observation],
        told: Positions,
        open_: Set[str],
    ) -> Vote:
        values, sensors, elements = testimony.values, self._sensors[zone], self._elements[zone]
        tags = [tag for name in elements for tag in self._tags.get(name, ()) if tag.tag in values]
        silent = (sensors.keys() & self._memories.keys()) - {observation.tag for observation in heard}
        for hypothesis in hypotheses:
            at = hypothesis.positions
            against = {tag.tag for tag in tags if contradicts(tag, values[tag.tag], at.get(tag.element))}
            against |= {tag for tag in silent if not self._memories[tag].fits(at, told)}
            for name in hypothesis.changes:
                if name in testimony.stated and not alike(at[name], testimony.stated[name]):
                    against.add(OPERATOR)
                elif name in open_:
                    # A drive that lifts nothing would explain any meter that has failed to zero, but is seldom seen.
                    if self._has_drive(name) and lifts_nothing(self._model, hypothesis.fit.state, name):
                        against.add(INP)
                elif at[name] == FAILED_OPEN or not (name in told or name in self._tags):
                    against.add(INP)
            hypothesis.against = against
        hear_sensors(self._model, hypotheses, sensors, heard)
        # A sensor that turns to nonsense does not take back what it showed before.
        senseless = [tag for tag in sensors if tag in self._last_sense and all(tag in h.against for h in hypotheses)]
        for hypothesis in hypotheses:
            at = hypothesis.positions
            hypothesis.against |= {tag + EARLIER for tag in senseless if not self._last_sense[tag].fits(at, told)}
        voteless = testimony.distrusted | (silent - testimony.waiting) | {tag + EARLIER for tag in senseless}
        unreported = {name for name in elements if testimony.is_silent_on(name, self._tags)}
        statements = {OPERATOR, *(tag.tag for tag in tags)}
        return vote(hypotheses, statements, voteless, unreported)

    def _is_disputed(self, best: Hypothesis, sensors: Mapping[str, Instrument], heard: Sequence[Observation]) -> bool:
        return bool(best.against or self._suspicious(best, sensors, heard))

    def _suspicious(
        self, best: Hypothesis, sensors: Mapping[str, Instrument], heard: Sequence[Observation]
    ) -> list[Observation]:
        found = misfits(self._model, best.fit, sensors)
        return [
            each
            for each in heard
            if (
                misfit.matters and (misfit.left_out or misfit.score > SUSPICIOUS)
                if (misfit := found.get(each.tag))
                else would_have_drained(self._model, best.fit, sensors[each.tag], each)
            )
        ]

    def _rivals(
        self,
        zone: str,
        start: Hypothesis,
        trials: PositionTrials,
        heard: Sequence[Observation],
        values: Mapping[str, float],
    ) -> list[Positions]:
        """Changes of one element that would explain a sensor or tag that `start` does not, the most telling first."""
        suspicious = self._suspicious(start, self._sensors[zone], heard)
        gains = []
        for name in self._questioned(zone, start, suspicious):
            disputed = [tag for tag in self._tags.get(name, ()) if tag.tag in start.against]
            if suspicious or disputed:
                read = [max(values[tag.tag], 0.0) for tag in disputed if tag.role is Role.SPEED]
                for position in (*read, *self._other_positions(name, start, trials, suspicious)):
                    gain = trials.gain(start.fit, {name: position}, suspicious) + bool(disputed)
                    gains += [(gain, {name: position})] if gain > 0 else []
        return [rival for _, rival in sorted(gains, key=lambda pair: -pair[0])[:_MOST_RIVALS]]

    def _questioned(self, zone: str, start: Hypothesis, suspicious: Sequence[Observation]) -> list[str]:
        """Each costs a solution, so in a city only those nearest to the sensors; plain untagged valves come last."""
        elements, fit, links = self._elements[zone], start.fit, self._model.network.links
        if len(elements) <= _MOST_QUESTIONED:
            return elements
        nearness = np.zeros(len(self._model.network.nodes))
        for row, observation in enumerate(fit.observations):
            if fit.linear and observation in suspicious:
                response = np.abs(fit.linear.sensitivity.to_node[row])
                nearness = np.maximum(nearness, response / (response.max() or 1.0))

        def rank(name: str) -> tuple[bool, bool, float]:
            link, tags = links.index[name], self._tags.get(name, ())
            is_plain = not (tags or name in self._model.pumps or links.kind[link] in _CONTROL_VALVES)
            is_agreed = all(tag.tag not in start.against for tag in tags)
            return is_agreed, is_plain, -max(nearness[links.start[link]], nearness[links.end[link]])

        return sorted(elements, key=rank)[:_MOST_QUESTIONED]

    def _other_positions(
        self, name: str, start: Hypothesis, trials: PositionTrials, suspicious: Sequence[Observation]
    ) -> Iterator[float]:
        links, state = self._model.network.links, start.fit.state
        link, is_pump = links.index[name], name in self._model.pumps
        now = float((state.speed if is_pump else state.opening)[link])
        full = float(self._model.design_state.speed[link]) or 1.0 if is_pump else 1.0
        found = [0.0, self._last_speed.get(name, full) if is_pump else full]
        if self._has_drive(name) if is_pump else self._has(name, Role.OPENING):
            grid = _SPEEDS if is_pump else _OPENINGS
            found.insert(0, trials.best_position(start.changes, name, grid, suspicious, now or full))
        yield from (position for position in _distinct(found) if not alike(position, now))
        if links.kind[link] in _CONTROL_VALVES and state.regulating[link]:
            yield FAILED_OPEN

    def _remember(
        self, zone: str, hypotheses: Sequence[Hypothesis], decision: Vote, heard: Sequence[Observation], told: Positions
    ) -> None:
        for observation in heard:
            fitting = tuple(each.positions for each in hypotheses if observation.tag not in each.against)
            self._memories[observation.tag] = memory = Memory(told, fitting)
            if fitting:
                self._last_sense[observation.tag] = memory
        self._allowed[zone] = [each.changes for each in (decision.best, *decision.equal, *decision.outvoted)]
        positions = decision.best.positions
        self._last |= {name: min(at, 1.0) if at == FAILED_OPEN else at for name, at in positions.items()}
        self._last_speed |= {name: at for name, at in positions.items() if at and name in self._model.pumps}


def _same(first: Positions, second: Positions) -> bool:
    return all(alike(first.get(name), second.get(name)) for name in {*first, *second})


def _distinct(positions: Sequence[float]) -> list[float]:
    return [at for count, at in enumerate(positions) if not any(alike(at, other) for other in positions[:count])]
