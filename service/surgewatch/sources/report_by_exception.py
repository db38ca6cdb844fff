"""Statuses and positions that a publisher sends only when they change."""

from collections import Counter
from collections.abc import Mapping

from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag
from surgewatch.sources.batch import Reading

# One repeat may be a message that was delivered twice.
_CYCLIC_FROM = 2
# A measured position is noisy and never repeats itself, so there it is the pace of its values that tells.
_STREAM_FROM, _STREAM_GAP_US = 4, 60 * 10**6
_POSITIONS = ("opening", "speed")


class Statuses:
    """The last word, on this connection, of each status, opening and speed that has not been seen to repeat itself.

    One that repeats itself is sent cyclically, so its silence is a fault.
    """

    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self._positions = {name for name, tag in tags.items() if tag.measures in _POSITIONS}
        statuses = {name for name, tag in tags.items() if tag.measures in ("running", "health")}
        self._on_change = {name for name in statuses | self._positions if not tags[name].stale_after}
        self._in_quick_succession: Counter[str] = Counter()
        self._repeats: Counter[str] = Counter()
        self._declared = frozenset(name for name, tag in tags.items() if tag.on_change)
        self.standing: dict[str, Samples] = {}
        self.unheard = set(self._declared)
        """The tags that say `on_change` and have sent nothing on this connection."""

    def reconnect(self) -> None:
        """A change may have been missed meanwhile."""
        self.standing.clear()
        self.unheard = set(self._declared)

    def hear(self, tag: str, found: Reading, undated: bool = False) -> None:
        """`undated` marks a retained message without a time, which is not stored, and so is kept here."""
        self.unheard.discard(tag)
        if tag not in self._on_change:
            self.standing.pop(tag, None)
            if undated and tag in self._declared:
                self.standing[tag] = Samples.single(tag, found.end_us / 1e6, found.values[-1], found.quality)
            return
        last, value = self.standing.get(tag), found.values[-1]
        if last is not None and last.times_us[0] != found.end_us:
            self._repeats[tag] = self._repeats[tag] + 1 if last.values[0] == value else 0
            quick = tag in self._positions and found.end_us - last.times_us[0] < _STREAM_GAP_US
            self._in_quick_succession[tag] = self._in_quick_succession[tag] + 1 if quick else 0
        streams = self._in_quick_succession[tag] >= _STREAM_FROM or len(found.values) > 1
        if self._repeats[tag] >= _CYCLIC_FROM or streams:
            self._on_change.remove(tag)
            self.standing.pop(tag, None)
        else:
            self.standing[tag] = Samples.single(tag, found.end_us / 1e6, value, found.quality)
