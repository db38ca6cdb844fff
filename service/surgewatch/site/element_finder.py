"""Which element a signal's name speaks of, such as pump PU1 in "Stn3.PU_01.Run"."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

from surgewatch.network.model import Model
from surgewatch.network.names import link_noun
from surgewatch.network.topology import NodeKind

Kind = Literal["junction", "tank", "reservoir", "pipe", "pump", "valve", "vessel"]
Words = tuple[str, ...]
_LONGEST_ID = 8


@dataclass(frozen=True)
class Mention:
    element: str
    kind: Kind
    own: Words
    """The words of the name that stand for the element."""
    before: Words
    after: Words

    @property
    def others(self) -> Words:
        return self.before + self.after


def words_of(name: str) -> Words:
    """
    >>> words_of("Stn3.PU_01.FlowRate"), words_of("Čerpadlo-2")
    (('stn', '3', 'pu', '1', 'flow', 'rate'), ('čerpadlo', '2'))
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:300]).casefold()
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", spaced))


class ElementFinder:
    def __init__(self, model: Model) -> None:
        nodes, links, names = model.network.nodes, model.network.links, model.network.names
        elements: list[tuple[str, str, str | None]] = [
            *(
                (id_, NodeKind(kind).name.lower(), names.nodes.get(id_))
                for id_, kind in zip(nodes.ids, nodes.kind, strict=True)
            ),
            *(
                (id_, link_noun(int(kind)), names.links.get(id_))
                for id_, kind in zip(links.ids, links.kind, strict=True)
            ),
            *((id_, "vessel", names.links.get(id_)) for id_ in model.devices.air_vessels),
        ]
        self._by_words: dict[Words, list[tuple[str, Kind]]] = defaultdict(list)
        for id_, kind, plain in elements:
            for words in {words_of(id_), words_of(plain or id_)}:
                self._by_words[words].append((id_, kind))  # type: ignore[arg-type]

    def mentions(self, name: str) -> list[Mention]:
        """The longest first. J1 is not found in J1_2 if that is an element too."""
        words, spans = words_of(name), list[tuple[int, int]]()
        for length in range(min(len(words), _LONGEST_ID), 0, -1):
            for start in range(len(words) - length + 1):
                is_inside = any(
                    first <= start and start + length <= end and end - first > length for first, end in spans
                )
                if words[start : start + length] in self._by_words and not is_inside:
                    spans.append((start, start + length))
        return [
            Mention(element, kind, words[start:end], words[:start], words[end:])
            for start, end in spans
            for element, kind in self._by_words[words[start:end]]
        ]
