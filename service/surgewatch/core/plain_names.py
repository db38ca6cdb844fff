"""The names by which people know elements, put into sentences that speak of their ids."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

NODE_NOUNS = ("node", "junction", "tank", "reservoir", "zone")
LINK_NOUNS = ("pipe", "pump", "valve", "link", "station")
_NOUNS = (*NODE_NOUNS, *LINK_NOUNS, "vessel", "turbine", "flywheel")
# The keys under which JSON holds sentences. All others are for programs, or hold what a user wrote.
_SENTENCES = re.compile(
    "message|advice|sentence|description|cause|doubt|standing|left_out|supposes|measured|exceeded|warnings|notes"
    "|summary|headline|state|action|title|recommendation|operating_rules|not_studied|basis|mismatches"
)
_NUMBERED = re.compile(rf"\b(?P<noun>(?i:{'|'.join(_NOUNS)}))s (?P<ids>\d+(?:, \d+)* and \d+)(?![\w/-]|[.,:]\w| more)")

DocumentT = TypeVar("DocumentT")


@dataclass(frozen=True, eq=False)
class PlainNames:
    """A node and a link may share an id. A device's name counts as a link's."""

    nodes: Mapping[str, str] = field(default_factory=dict)
    links: Mapping[str, str] = field(default_factory=dict)
    shared: frozenset[str] = frozenset()
    """Those of these ids that both a node and a link have."""

    def __bool__(self) -> bool:
        return bool(self.nodes or self.links)

    def say(self, text: str) -> str:
        """The id stays beside the name, since tags, tables and drawings go by it. Saying it twice changes nothing.

        >>> names = PlainNames({"10": "Hill Top"}, {"P1": "North pump", "V2": "Outlet"})
        >>> names.say("A trip of pump P1 gives 10 bar at node 10. Shut V2, or see trip:P1.")
        'A trip of North pump (P1) gives 10 bar at node Hill Top (10). Shut Outlet (V2), or see trip:P1.'
        """
        return self._mention.sub(self._named, _NUMBERED.sub(self._named_in_a_list, text)) if self else text

    def _named_in_a_list(self, match: re.Match[str]) -> str:
        """In "pumps 9 and 10", the noun tells that both are ids."""
        own = self.nodes if match["noun"].lower() in NODE_NOUNS else self.links
        ids = re.sub(r"\d+", lambda id_: f"{own[id_[0]]} ({id_[0]})" if id_[0] in own else id_[0], match["ids"])
        return f"{match['noun']}s {ids}"

    def in_json(self, document: DocumentT) -> DocumentT:
        return cast(DocumentT, self._walk(document, False)) if self else document

    def _walk(self, value: Any, is_sentence: bool) -> Any:
        if isinstance(value, dict):
            return {key: self._walk(own, bool(_SENTENCES.fullmatch(str(key)))) for key, own in value.items()}
        if isinstance(value, list | tuple) and value and not isinstance(value[0], int | float):
            return [self._walk(own, is_sentence) for own in value]
        return self.say(value) if is_sentence and isinstance(value, str) and " " in value else value

    @cached_property
    def _mention(self) -> re.Pattern[str]:
        known = sorted({*self.nodes, *self.links}, key=len, reverse=True)
        said = (f"{name} ({id_})" for names in (self.nodes, self.links) for id_, name in names.items())
        return re.compile(
            # What has its name already, and what is quoted for a file or a command line, is passed over.
            rf"(?P<done>{'|'.join(map(re.escape, said))}|`[^`]*`|\"[^\"]*\")"
            rf"|(?<![\w:.\[/-])(?:(?P<noun>(?i:{'|'.join(_NOUNS)}))(?P<plural>s?) )?"
            rf"(?P<id>{'|'.join(map(re.escape, known))})(?![\w\]/-]|[.,:]\w)"
        )

    def _named(self, match: re.Match[str]) -> str:
        id_, noun = match["id"], match["noun"] or ""
        if match["done"]:
            return match[0]
        # Without its noun, 10 may be a number and "main" a word.
        stands_out = re.search(r"[^\W\d]", id_) and (re.search(r"\d", id_) or (id_.isupper() and len(id_) > 2))
        if not noun and (id_ in self.shared or not stands_out):
            return match[0]
        own = (self.nodes if noun.lower() in NODE_NOUNS else self.links) if id_ in self.shared else self._either
        if (name := own.get(id_)) is None:
            return match[0]
        repeats = not match["plural"] and noun.lower() in name.lower().split()
        if noun.lower() == "station" and not repeats:
            # A station goes by the id of its first pump, but the name is that pump's alone.
            return f"{'The' if noun.istitle() else 'the'} station{match['plural']} of {name} ({id_})"
        return f"{'' if repeats else match[0].removesuffix(id_)}{name} ({id_})"

    @cached_property
    def _either(self) -> Mapping[str, str]:
        return {**self.nodes, **self.links}
