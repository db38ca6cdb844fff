"""Paths to one place in a JSON document."""

import re
from dataclasses import dataclass

_STEP = re.compile(
    r"""\.(?P<key>[^.\[\]]+)
      | \[(?P<index>-?\d{1,9})\]
      | \[(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\]
      | \[(?P<field>[^=\[\]]+)=(?P<wanted>[^\]]*)\]""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class JsonPath:
    """Keys joined by dots; `[0]` picks from a list by position, `[id=PT1]` by a field, and `["a.b"]` quotes a key.

    >>> JsonPath.parse("values[id=PT1].v").find({"values": [{"id": "FT1", "v": 1}, {"id": "PT1", "v": 4.2}]})
    [4.2]
    """

    text: str
    steps: tuple[str | int | tuple[str, str], ...]

    @classmethod
    def parse(cls, text: str) -> "JsonPath":
        rest = text[1:] if text.startswith(("$.", "$[")) else text if text.startswith("[") else f".{text}"
        steps: list[str | int | tuple[str, str]] = []
        while rest:
            step = _STEP.match(rest)
            if not step or len(text) > 1000:
                raise ValueError(f'"{text[:80]}" is not a path such as "data.pressure" or "values[id=PT101].v"')
            if step["field"]:
                steps.append((step["field"].strip(), step["wanted"].strip().strip("\"'")))
            else:
                steps.append(int(step["index"]) if step["index"] else step["key"] or step["quoted"])
            rest = rest[step.end() :]
        return cls(text, tuple(steps))

    def find(self, document: object, indexes: "Indexes | None" = None) -> list[object]:
        """All that the path leads to: several things only where it picks by a field."""
        indexes = {} if indexes is None else indexes
        found = [document]
        for step in self.steps:
            found = [child for parent in found for child in _children(parent, step, indexes)]
        return found


Indexes = dict[tuple[int, str], dict[str, list[object]]]
"""One document's lists by the value of a field, so that a thousand tags do not each search a thousand items."""


def _children(parent: object, step: str | int | tuple[str, str], indexes: Indexes) -> list[object]:
    if isinstance(parent, dict):
        return [parent[step]] if step in parent else []
    if not isinstance(parent, list):
        return []
    if isinstance(step, tuple):
        field, wanted = step
        if (id(parent), field) not in indexes:
            index = indexes[id(parent), field] = {}
            for item in parent:
                if isinstance(item, dict) and isinstance(item.get(field), str | int):
                    index.setdefault(str(item[field]), []).append(item)
        return indexes[id(parent), field].get(wanted, [])
    if isinstance(step, str):
        if not (step.isdecimal() and len(step) < 10):
            return []
        step = int(step)
    return [parent[step]] if -len(parent) <= step < len(parent) else []
