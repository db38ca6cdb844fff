"""One message at QoS 1 for each entry of the audit trail."""

import json
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from urllib.parse import urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from surgewatch.alarms import AuditEntry
from surgewatch.core.tls import client_tls
from surgewatch.sinks.notify.base import DeliveryError, Sender, UnconfirmedError
from surgewatch.site.alarms import MqttChannelSettings
from surgewatch.site.connections import BROKER_PORTS

_NO_SUBSCRIBERS, _UNSUPPORTED_VERSION = 16, 132
_LET_IT_READ = "let this user both write and read the topic"


class _OtherVersionError(DeliveryError):
    """The broker may speak another version."""


class MqttSender(Sender[MqttChannelSettings]):
    """Connects for each batch: alarms are rare, and an idle connection would only need watching."""

    batch = 20
    _has_spoken_5 = False

    def send(self, entries: Sequence[AuditEntry], now: datetime) -> None:
        payloads = [json.dumps(self.payload(entry)).encode() for entry in entries]
        # Version 5 comes first because only it tells when the broker drops a message.
        try:
            with self._connected(MQTTProtocolVersion.MQTTv5) as client:
                self._has_spoken_5 = True
                self._publish(client, payloads)
        except _OtherVersionError:
            self._has_spoken_5 = False
            self._send_and_read_back(payloads)

    def _send_and_read_back(self, payloads: list[bytes]) -> None:
        """A 3.1.1 broker acknowledges a message that it drops, so only the message's return proves anything."""
        grants: list[ReasonCode] = []
        awaited = set(payloads)
        with self._connected(MQTTProtocolVersion.MQTTv311) as client:
            client.on_subscribe = lambda _client, _data, _id, codes, _properties: grants.extend(codes)
            client.on_message = lambda _client, _data, message: awaited.discard(message.payload)
            client.subscribe(self.settings.topic)
            if self._wait(client, lambda: bool(grants)) and not grants[0].is_failure:
                self._publish(client, payloads)
                if not self._wait(client, lambda: not awaited):
                    raise DeliveryError(f"the broker did not pass the message on; {_LET_IT_READ}")
                return
        with self._connected(MQTTProtocolVersion.MQTTv311) as client:  # Some brokers refuse by hanging up.
            self._publish(client, payloads)
        raise UnconfirmedError(f"the message was sent, but MQTT 3.1.1 does not tell if it was dropped; {_LET_IT_READ}")

    def _publish(self, client: paho.Client, payloads: list[bytes]) -> None:
        receipts: list[ReasonCode] = []
        client.on_publish = lambda _client, _data, _id, code, _properties: receipts.append(code)
        unheard = False
        for payload in payloads:
            receipts.clear()
            client.publish(self.settings.topic, payload, qos=1)
            if not self._wait(client, lambda: bool(receipts)):
                raise DeliveryError("the broker did not confirm the message")
            if receipts[0].is_failure:
                raise DeliveryError(f"the broker refused the message: {receipts[0]}")
            unheard |= receipts[0].value == _NO_SUBSCRIBERS
        if unheard:
            raise DeliveryError("the broker dropped the message, since nobody subscribes to the topic")

    @contextmanager
    def _connected(self, version: MQTTProtocolVersion) -> Iterator[paho.Client]:
        url, client = urlsplit(self.settings.url), self._client(version)
        greetings: list[ReasonCode] = []
        client.on_connect = lambda _client, _data, _flags, code, _properties: greetings.append(code)
        try:
            client.connect(url.hostname or "", url.port or BROKER_PORTS[url.scheme])
            if not self._wait(client, lambda: bool(greetings)):
                # Some old brokers hang up on version 5, or wait. One that has spoken it is just out of order.
                raise (DeliveryError if self._has_spoken_5 else _OtherVersionError)("the broker did not answer")
            if greetings[0].is_failure:
                kind = _OtherVersionError if greetings[0].value == _UNSUPPORTED_VERSION else DeliveryError
                raise kind(f"the broker refused the connection: {greetings[0]}")
            yield client
        finally:
            client.disconnect()
            if connection := client.socket():
                connection.close()

    def _client(self, version: MQTTProtocolVersion) -> paho.Client:
        settings, name = self.settings, f"surgewatch{secrets.token_hex(6)}"
        url = urlsplit(settings.url)
        client = paho.Client(CallbackAPIVersion.VERSION2, name, protocol=version, reconnect_on_failure=False)
        if url.scheme in ("ws", "wss"):
            client.transport = "websockets"
            client.ws_set_options(url.path or "/")
        client.connect_timeout = settings.timeout
        if settings.username:
            client.username_pw_set(settings.username, settings.password.reveal() if settings.password else None)
        if settings.uses_tls:
            client.tls_set_context(client_tls(settings.ca_file, settings.certificate, settings.private_key))
        return client

    def _wait(self, client: paho.Client, done: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + self.settings.timeout
        while not done() and time.monotonic() < deadline:
            if client.loop(0.1) != paho.MQTT_ERR_SUCCESS:
                break
        return done()
