"""One connection to an MQTT broker. paho speaks the protocol; asyncio moves the bytes, so no thread is involved."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.exception import MalformedPacket
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers
from paho.mqtt.reasoncodes import ReasonCode

from surgewatch.core.tls import client_tls
from surgewatch.site.connections import BROKER_PORTS, MqttSettings
from surgewatch.sources.base import SourceError, describe
from surgewatch.sources.websocket import WebSocket

_READ_BYTES = 8 * 1024
_MAX_PACKET_BYTES = 16 * 2**20
_UNSUPPORTED_VERSION = 132
_PUBLISH = 3
_PUBACK = bytes([0x40, 2])
# Some brokers that lack version 5 take its connect for the start of a longer one, and wait.
_PROBE_SECONDS = 1.5


class VersionError(SourceError):
    """The broker's answer to a connect, or its lack of one, may mean that it speaks another version."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    qos: int
    mid: int


class _Pipe:
    """Stands in for paho's socket. It also spares four system calls a message, each of which gives up the GIL."""

    def __init__(self) -> None:
        self.incoming, self.outgoing = bytearray(), bytearray()

    def recv(self, size: int) -> bytes:
        if not self.incoming:
            raise BlockingIOError
        data = bytes(self.incoming[:size])
        del self.incoming[:size]
        return data

    def send(self, data: bytes) -> int:
        self.outgoing += data
        return len(data)

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        """`MqttConnection` closes the real socket."""


class _PipedClient(paho.Client):
    """paho has no public way to be given a transport or to skip its decoding, so its minor version is pinned."""

    pipe: _Pipe
    deliver: Callable[[Message], None]

    def _create_socket(self) -> Any:
        return self.pipe

    def read(self) -> MQTTErrorCode:
        """paho takes four calls to find a packet's end, so runs of small publishes are cut out of the pipe here.

        The last packet is always left to paho, which thus sees that the broker is alive.
        """
        if not self._in_packet["command"]:
            data, done = bytes(self.pipe.incoming[:_READ_BYTES]), 0
            while done + 3 < len(data) and data[done] >> 4 == _PUBLISH:
                start, length = done + 2, data[done + 1]
                if length > 127:
                    # A length of three bytes or more comes out beyond the data, and is left to paho too.
                    start, length = start + 1, length - 128 + (data[start] << 7)
                if start + length >= len(data) or not self._delivered(data[done], data[start : start + length]):
                    break
                done = start + length
            del self.pipe.incoming[:done]
        return self.loop_read()

    def _handle_publish(self) -> MQTTErrorCode:
        """paho builds its table of version 5 properties anew for each message, which takes most of the time."""
        is_sound = self._delivered(self._in_packet["command"], bytes(self._in_packet["packet"]))
        return MQTTErrorCode.MQTT_ERR_SUCCESS if is_sound else MQTTErrorCode.MQTT_ERR_PROTOCOL

    def _delivered(self, flags: int, packet: bytes) -> bool:
        qos, topic_end = flags >> 1 & 3, 2 + int.from_bytes(packet[:2])
        start = topic_end + 2 if qos else topic_end
        mid = int.from_bytes(packet[topic_end:start])
        if self.protocol == paho.MQTTv5:
            length = packet[start : start + 4]
            try:
                start += 1 if length[:1] == b"\0" else sum(VariableByteIntegers.decode(length))  # type: ignore[no-untyped-call]
            except MalformedPacket:
                return False
        if qos > 1 or start > len(packet):
            return False
        self.deliver(Message(packet[2:topic_end].decode(errors="replace"), packet[start:], flags & 1 == 1, qos, mid))
        return True


class MqttConnection:
    """Nothing is acknowledged but through `acknowledge`, and nothing is read but during `receive`."""

    def __init__(self, settings: MqttSettings, client_id: str, *, version_5: bool, persistent: bool) -> None:
        self._settings, self.version_5, self._persistent = settings, version_5, persistent
        self.resumed = False
        """Whether the broker had kept a session, and so perhaps messages."""
        self.received = self.received_before_subscribed = 0
        self.refused: dict[str, str] = {}
        self.unassured: list[str] = []
        """Filters that were granted at QoS 0 only."""
        self._websocket: WebSocket | None = None
        self._inbox: list[Message] = []
        self._unanswered: dict[int | None, list[str]] = {}
        self._answer: ReasonCode | None = None
        self._ended: str | None = None
        self._writer: asyncio.StreamWriter | None = None
        self._client = _PipedClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version_5 else not persistent,
            protocol=paho.MQTTv5 if version_5 else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self._pipe = self._client.pipe = _Pipe()
        self._client.on_connect, self._client.on_disconnect = self._on_connect, self._on_disconnect
        self._client.on_subscribe, self._client.deliver = self._on_subscribe, self._on_message

    @property
    def subscribed(self) -> bool:
        return not self._unanswered

    async def open(self) -> None:
        settings, url = self._settings, urlsplit(self._settings.url)
        host, port = url.hostname or "", url.port or BROKER_PORTS[url.scheme]
        files = settings.ca_file, settings.certificate, settings.private_key
        tls = await asyncio.to_thread(client_tls, *files) if settings.uses_tls else None
        if settings.username:
            self._client.username_pw_set(settings.username, settings.password.reveal() if settings.password else None)
        async with asyncio.timeout(settings.timeout):
            self._reader, self._writer = await asyncio.open_connection(host, port, ssl=tls, limit=2**20)
            if settings.uses_websocket:
                self._websocket = WebSocket(settings.url, 2 * _MAX_PACKET_BYTES)
                while not self._websocket.is_open:
                    await self._exchange(settings.timeout)
        self._client.connect(host, port, max(1, math.ceil(settings.timeout / 2)), **self._session_options())
        probing = self.version_5 and settings.version == "auto"
        try:
            async with asyncio.timeout(min(settings.timeout, _PROBE_SECONDS) if probing else settings.timeout):
                while self._answer is None:
                    await self._exchange(settings.timeout)
        except (SourceError, OSError) as error:
            if self._answer is None:
                raise VersionError(describe(error)) from error
        if self._answer.is_failure:
            kind = VersionError if self._answer.value == _UNSUPPORTED_VERSION else SourceError
            raise kind(f"the broker refused the connection: {self._answer}")

    def close(self) -> None:
        if self._writer:
            self._client.disconnect()
            self._flush()
            self._writer.transport.abort()

    def subscribe(self, filters: list[str], at_a_time: int) -> None:
        self.received_before_subscribed = self.received
        for start in range(0, len(filters), at_a_time):
            some = filters[start : start + at_a_time]
            self._unanswered[self._client.subscribe([(topic, 1) for topic in some])[1]] = some
        self._flush()

    async def receive(self, wait: float) -> list[Message]:
        """The messages that have come, after waiting up to `wait` seconds for any traffic."""
        if not self._inbox:
            await self._exchange(wait)
        messages, self._inbox = self._inbox, []
        return messages

    def acknowledge(self, messages: Iterable[Message]) -> None:
        """A PUBACK is the same in both versions, and paho's queue would cost more than reading the message."""
        self._pipe.outgoing += b"".join(_PUBACK + message.mid.to_bytes(2) for message in messages if message.qos)
        self._flush()

    def publish(self, topic: str, payload: bytes) -> None:
        self._client.publish(topic, payload)
        self._flush()

    def _session_options(self) -> dict[str, Any]:
        if not self.version_5:
            return {}
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = math.ceil(self._settings.session_expiry) if self._persistent else 0
        properties.ReceiveMaximum = 65_535  # Left out, Mosquitto sends 20 and waits.
        properties.MaximumPacketSize = _MAX_PACKET_BYTES
        return {"clean_start": not self._persistent, "properties": properties}

    async def _exchange(self, wait: float) -> None:
        if self._ended:
            raise SourceError(self._ended)
        self._flush()
        await asyncio.sleep(0)  # A read of buffered bytes would not give other tasks a turn.
        data = None
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait):
                data = await self._reader.read(_READ_BYTES)
        if data == b"":
            raise SourceError("the broker closed the connection")
        if data:
            self._pipe.incoming += self._websocket.unwrap(data) if self._websocket else data
            while self._pipe.incoming and not self._ended:
                if code := self._client.read():
                    self._ended = self._ended or f"the broker's answer cannot be used: {paho.error_string(code)}"
            if self._websocket and self._websocket.has_ended:
                self._ended = self._ended or "the broker closed the WebSocket"
        if self._answer is not None:
            self._client.loop_misc()  # Pings, and hangs up when a ping goes unanswered.
        self._flush()

    def _flush(self) -> None:
        data = bytes(self._pipe.outgoing)
        data = self._websocket.wrap(data) if self._websocket else data
        if data and self._writer and not self._writer.is_closing():
            self._writer.write(data)
        self._pipe.outgoing.clear()

    def _on_connect(
        self, _client: object, _data: object, flags: paho.ConnectFlags, code: ReasonCode, _: object
    ) -> None:
        self._answer, self.resumed = code, flags.session_present

    def _on_disconnect(self, _client: object, _data: object, _flags: object, code: ReasonCode, _: object) -> None:
        self._ended = f"the connection to the broker ended: {code}"

    def _on_subscribe(self, _client: object, _data: object, mid: int, codes: list[ReasonCode], _: object) -> None:
        topics = self._unanswered.pop(mid, [])
        self.refused |= dict.fromkeys(topics[len(codes) :], "it gave no answer")
        for topic, code in zip(topics, codes, strict=False):
            if code.is_failure:
                self.refused[topic] = str(code)
            elif code.value == 0:
                self.unassured.append(topic)

    def _on_message(self, message: Message) -> None:
        self._inbox.append(message)
        self.received += 1
        if self._unanswered:
            self.received_before_subscribed += 1
