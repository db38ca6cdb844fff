"""What the vote on a zone's positions leaves open, and which tags and sensors it goes against."""

from collections.abc import Mapping, Sequence, Set

from surgewatch.estimation.instruments import Instrument, Role
from surgewatch.estimation.least_squares import Observation
from surgewatch.estimation.positions import Alternative, Positions, alike, crawls, describe_positions
from surgewatch.estimation.witnesses import EARLIER, INP, OPERATOR, Hypothesis, Testimony, Vote
from surgewatch.network.model import Model


class Findings:
    def __init__(
        self, model: Model, tags: Mapping[str, Sequence[Instrument]], testimony: Testimony, decision: Vote
    ) -> None:
        """`tags` are those of positions, by element."""
        self._model, self._tags, self._testimony = model, tags, testimony
        self._best, self._outvoted = decision.best, decision.outvoted
        self._others = (*decision.equal, *decision.outvoted)

    def alternatives(self, zone: str) -> tuple[Alternative, ...]:
        found = []
        for number, other in enumerate(sorted(self._others, key=lambda each: sorted(each.positions.items()))):
            differing = self._differing(other)
            if all(self._merely_turns(name, other) for name in differing):
                continue
            fitting = self._best.against - other.against - {INP, OPERATOR}
            shown_by = tuple(sorted(tag.removesuffix(EARLIER) for tag in fitting))
            words = describe_positions(self._model, differing)
            is_outvoted = other in self._outvoted or self._awaits_speed(differing)
            found.append(Alternative(zone, number, differing, other.fit.state, words, is_outvoted, shown_by))
        return tuple(found)

    def contradicted(self) -> dict[str, str]:
        """Position tags that the estimate goes against, each with what it takes to be so."""
        return {
            tag.tag: describe_positions(self._model, {name: at})
            for name, at in self._best.positions.items()
            for tag in self._tags.get(name, ())
            if tag.tag in self._best.against
        }

    def departures(self, open_: Set[str]) -> dict[str, float]:
        """Valves that the estimate does not leave as the .inp has them, but for those that were `open_` anyway."""
        changed = self._best.changes.items() if INP in self._best.against else ()
        return {name: at for name, at in changed if name not in open_ and name not in self._model.pumps}

    def unexplained(self, sensors: Set[str], heard: Sequence[Observation], ever_heard: Set[str]) -> tuple[str, ...]:
        """A sensor that is set aside or lost is dismissed only while another bears the state out."""
        against, testimony = self._best.against, self._testimony
        believed = ({observation.tag for observation in heard} | testimony.waiting) - testimony.distrusted
        unexplained = sensors & against.intersection(*(other.against for other in self._others))
        is_borne_out = bool((believed & sensors & ever_heard) - against)
        return tuple(sorted(unexplained & believed if is_borne_out else unexplained))

    def _merely_turns(self, name: str, other: Hypothesis) -> bool:
        """A stopped pump may turn on, or backwards, for long. One that lifts nothing is as good as stopped."""
        is_stopped = self._best.positions.get(name) == 0 and not self._testimony.is_silent_on(name, self._tags)
        return is_stopped and name in self._model.pumps and crawls(self._model, other.fit.state, name)

    def _awaits_speed(self, differing: Positions) -> bool:
        """A drive that has just started is likelier to be at its last speed. The next poll will tell."""
        return all(
            at > 0
            and self._best.positions.get(name)
            and any(tag.role is Role.SPEED and tag.tag in self._testimony.waiting for tag in self._tags.get(name, ()))
            for name, at in differing.items()
        )

    def _differing(self, other: Hypothesis) -> dict[str, float]:
        links, state = self._model.network.links, other.fit.state
        return {
            name: other.positions.get(name, float(state.opening[links.index[name]]))
            for name in dict.fromkeys([*other.positions, *self._best.positions])
            if not alike(other.positions.get(name), self._best.positions.get(name))
        }
