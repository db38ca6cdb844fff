"""Makes sure that what goes into one tag comes from one sensor and one recording."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from surgewatch.core.arrays import Ints
from surgewatch.history.importing.column_names import folded
from surgewatch.history.importing.options import CellError, quoted

_MOST_IN_TURN = 50


class Origins:
    """It lasts for a whole file, across joined downloads."""

    def __init__(self) -> None:
        self._spans: dict[tuple[str, str], dict[str, tuple[str, int, int]]] = {}
        self._elapsed: dict[str, tuple[int, bool]] = {}
        self._loggers: dict[tuple[str, str], str] = {}

    def note_logger(self, tag: str, identity: Mapping[str, str]) -> Iterator[str]:
        """Yields a doubt if a download's title names another logger or place than an earlier one did."""
        for key, value in identity.items():
            if folded(first := self._loggers.setdefault((tag, key), value)) != folded(value):
                both = f"{quoted(first)} and {quoted(value)}"
                yield f"was read from downloads of {both}; if they are two sensors, split the file"
                return

    def note(self, tag: str, column: str, cells: Sequence[str], times: Ints, *, in_turn: bool) -> None:
        """`cells` say whose each row is. With `in_turn` a sensor may follow another, as long as they do not overlap."""
        spans, distinct = self._spans.setdefault((tag, column), {}), dict.fromkeys(cells)
        labels = np.array(cells, object) if len(distinct) > 1 else None
        for cell in filter(str.strip, distinct):
            if len(spans) >= _MOST_IN_TURN and folded(cell) not in spans:
                del spans[next(iter(spans))]
            own = times if labels is None else times[labels == cell]
            _, first, last = spans.get(folded(cell), (cell, int(own[0]), int(own[0])))
            _, first, last = spans[folded(cell)] = cell, min(first, int(own.min())), max(last, int(own.max()))
            for key, (other, since, until) in spans.items():
                if key != folded(cell) and (not in_turn or (since <= last and first <= until)):
                    raise CellError(
                        cells.index(cell),
                        f"the rows of {quoted(other)} and {quoted(cell)} would both go to {tag}; give each its own tag "
                        f"with --map NAME=TAG, or leave one out with --map NAME=. If they are one sensor, leave out "
                        f"the column {quoted(column)} in the same way",
                    )

    def note_elapsed(self, tag: str, times: Ints) -> None:
        """Times that count from --start. A recording that counts from zero again needs a start of its own."""
        first, has_left = self._elapsed.get(tag, (int(times[0]), False))
        left = np.maximum.accumulate(times != first) | has_left
        if (again := left & (times == first)).any():
            raise CellError(again.argmax(), "the time starts again here; import each recording with its own --start")
        self._elapsed[tag] = first, bool(left[-1])
