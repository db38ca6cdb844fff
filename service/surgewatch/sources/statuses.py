"""Statuses that a publisher sends only when they change."""

from collections import Counter
from collections.abc import Mapping

from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag
from surgewatch.sources.batch import Reading

# One repeat may be a message that was delivered twice.
_CYCLIC_FROM = 2


class Statuses:
    """The last word, on this connection, of each `running` tag that has not been seen to repeat itself.

    One that repeats itself is sent cyclically, so its silence is a fault.
    """

    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self._on_change = {name for name, tag in tags.items() if tag.measures == "running" and not tag.stale_after}
        self._repeats: Counter[str] = Counter()
        self.standing: dict[str, Samples] = {}

    def hear(self, tag: str, found: Reading) -> None:
        if tag not in self._on_change:
            return
        last, value = self.standing.get(tag), found.values[-1]
        if last is not None and last.times_us[0] != found.end_us:
            self._repeats[tag] = self._repeats[tag] + 1 if last.values[0] == value else 0
        if self._repeats[tag] >= _CYCLIC_FROM or len(found.values) > 1:
            self._on_change.remove(tag)
            self.standing.pop(tag, None)
        else:
            self.standing[tag] = Samples.single(tag, found.end_us / 1e6, value, found.quality)
