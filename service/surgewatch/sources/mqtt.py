"""Telemetry as plain MQTT messages, on a persistent session with QoS 1."""

from dataclasses import replace
from itertools import zip_longest

from paho.mqtt.matcher import MQTTMatcher

from surgewatch.site.connections import MqttSettings, checked_topic_filter
from surgewatch.site.file import Site
from surgewatch.site.samples import Quality
from surgewatch.sources.base import SampleHandler, SourceStatus, tag_key
from surgewatch.sources.batch import BadValueError, Batch, Reading, now_us
from surgewatch.sources.broker import BrokerSource
from surgewatch.sources.json_path import Indexes
from surgewatch.sources.mqtt_connection import Message, MqttConnection
from surgewatch.sources.payload import PayloadReader, decode
from surgewatch.sources.report_by_exception import Statuses
from surgewatch.sources.stamps import ending_at


class MqttSource(BrokerSource):
    persistent = True

    def __init__(self, name: str, site: Site, settings: MqttSettings, handle_samples: SampleHandler) -> None:
        super().__init__(name, site, settings, handle_samples)
        self._on_receipt = settings.timestamp == "receipt"
        readers: dict[str, list[PayloadReader]] = {}
        for key, tag in self._tags.items():
            with tag_key(key, "address"):
                topic = checked_topic_filter(tag.address or "")
            readers.setdefault(topic, []).append(
                PayloadReader(key, tag, site.zone, settings.good_quality, self._on_receipt)
            )
        # A broker may send a message once for each filter that it matches, so only the widest are subscribed to.
        wide = [topic for topic in (*settings.topics, *readers) if "+" in topic or "#" in topic]
        self._readers = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic, group in readers.items():
            self._readers[topic] = group
            widest = topic
            for candidate in wide:
                widest = candidate if _covers(candidate, widest) else widest
            self._filters.setdefault(widest, []).extend(reader.name for reader in group)
        self._named = {topic: self._readers_of(topic) for topic in readers if "+" not in topic and "#" not in topic}
        self._received_us = 0
        self._statuses = Statuses(self._tags)
        usual = site.screening.stale_after
        self._patience_us = {key: (tag.stale_after or usual) * 1e6 for key, tag in self._tags.items()}
        self._heard_us: dict[str, int] = {}
        self._unread: set[str] = set()
        """Tags whose last message could not be read. The value before it is then not the present one."""
        self._read_again: set[str] = set()

    @property
    def status(self) -> SourceStatus:
        status = super().status
        standing = {tag: word for tag, word in self._statuses.standing.items() if tag not in self._unread}
        unheard = frozenset(self._statuses.unheard)
        return replace(status, standing=standing, stale_tags=status.stale_tags | self._unread, unheard=unheard)

    def _begin(self) -> None:
        self._statuses.reconnect()
        self._read_again.clear()

    def _settle(self, connection: MqttConnection) -> None:
        self._unread -= self._read_again
        self._read_again.clear()

    def _unreadable(self, message: Message) -> None:
        for reader in self._readers_of(message.topic):
            self._lose(reader.name)

    def _lose(self, tag: str) -> None:
        self._unread.add(tag)
        self._read_again.discard(tag)

    def _readers_of(self, topic: str) -> list[PayloadReader]:
        return [reader for group in self._readers.iter_match(topic) for reader in group]  # type: ignore[no-untyped-call]

    def _read(self, message: Message, batch: Batch, queued: bool) -> None:
        readers = self._named.get(message.topic) or self._readers_of(message.topic)
        if not readers or not message.payload:  # An empty payload withdraws a retained value.
            self._unreadable(message)
            return
        document, indexes = decode(message.payload), Indexes()
        # Two messages within one tick of the clock must not count as one sample.
        now = now_us()
        self._received_us = self._received_us + 1 if 0 <= self._received_us - now < 1000 else now
        understood, fault = False, None
        for reader in readers:
            if plain := reader.read_plain(document):
                self._add(reader.name, plain, batch, retained=False, waited=False)
                understood = True
                continue
            readings: list[tuple[Reading, bool]] = []
            failed = False
            try:
                readings.extend(reader.read(document, self._received_us, indexes))
            except BadValueError as error:
                fault, failed = f"tag {reader.name}: {error}", True
            understood |= bool(readings)
            for found, timed in self._stamped(reader.name, readings):
                self._add(reader.name, found, batch, retained=message.retain and not timed, waited=queued and not timed)
            # A document without the tag's path may be about other tags, but a bare word such as ERROR is not.
            if failed or not (readings or isinstance(document, dict | list)):
                self._lose(reader.name)
        if fault or not understood:
            self._bad_message(message.topic, fault or f"it has nothing at the value_path of tag {readers[0].name}")

    def _stamped(self, tag: str, readings: list[tuple[Reading, bool]]) -> list[tuple[Reading, bool]]:
        if not (self._on_receipt and readings):
            return readings
        in_order = sorted((found for found, _ in readings), key=lambda found: found.end_us)
        return [(found, False) for found in ending_at(in_order, self._received_us, self._heard_us.get(tag))]

    def _add(self, tag: str, found: Reading, batch: Batch, retained: bool, waited: bool) -> None:
        """`retained` and `waited` say why the value's age is unknown."""
        if retained or not waited:
            self._statuses.hear(tag, found, undated=retained)
        if not retained:
            batch.add(tag, found._replace(quality=max(found.quality, Quality.UNCERTAIN)) if waited else found)
        elif tag not in self._statuses.standing:
            return
        heard_us, end_us = self._heard_us.get(tag, -1), found.end_us
        # A late value must not bring back the one before an unreadable message, while that could pass for current.
        if end_us > heard_us or not 0 <= self._received_us - heard_us <= self._patience_us[tag]:
            self._heard_us[tag] = end_us
            if tag in self._unread:
                self._read_again.add(tag)


def _covers(wide: str, narrow: str) -> bool:
    """Whether every topic that matches the filter `narrow` also matches `wide`.

    >>> _covers("a/#", "a/+/c"), _covers("a/+", "a/b"), _covers("a/+", "a/#"), _covers("#", "$SYS/load")
    (True, True, False, False)
    """
    if narrow.startswith("$") and not wide.startswith("$"):
        return False
    for outer, inner in zip_longest(wide.split("/"), narrow.split("/")):
        if outer == "#":
            return True
        if outer != inner and (outer != "+" or inner in (None, "#")):
            return False
    return True
