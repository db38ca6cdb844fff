"""The private parts of paho that the MQTT source overrides. The packets are written out as the standard has them."""

import random
import socket
from importlib.metadata import version
from pathlib import Path

import pytest
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

import servers
from surgewatch.sources.mqtt_connection import Message, _Pipe, _PipedClient

both_versions = pytest.mark.parametrize("protocol", [paho.MQTTv311, paho.MQTTv5])


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind((servers.HOST, 0))
        yield held.getsockname()[1]


def connected(protocol, port):
    """A client that has read its CONNACK, and the list that its messages go to."""
    client, delivered = _PipedClient(CallbackAPIVersion.VERSION2, "id", protocol=protocol), []
    client.pipe, client.deliver = _Pipe(), delivered.append
    client.on_message = lambda *_: pytest.fail("paho decoded the message itself")
    client.connect(servers.HOST, port)
    assert read(client, 0x20, b"\0\0" + no_properties(protocol)) == MQTTErrorCode.MQTT_ERR_SUCCESS
    return client, delivered


def no_properties(protocol):
    return b"\0" if protocol == paho.MQTTv5 else b""


def read(client, command, body):
    client.pipe.incoming += bytes([command, len(body)]) + body
    return client.read()


def test_the_pin_allows_only_the_minor_version_that_is_tested():
    major, minor = map(int, version("paho-mqtt").split(".")[:2])
    project = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    assert f'"paho-mqtt>={major}.{minor},<{major}.{minor + 1}"' in project


@both_versions
def test_paho_talks_through_the_pipe_and_opens_no_socket(protocol, closed_port):
    client, _ = connected(protocol, closed_port)
    assert client.is_connected()
    assert client.pipe.outgoing[0] == 0x10
    assert client.pipe.outgoing[2:9] == b"\0\4MQTT" + bytes([protocol])


@both_versions
def test_a_publish_reaches_our_decoder_and_is_left_unacknowledged(protocol, closed_port):
    client, delivered = connected(protocol, closed_port)
    client.pipe.outgoing.clear()
    read(client, 0x30, b"\0\3a/b" + no_properties(protocol) + b"1.5")
    read(client, 0x33, b"\0\3a/c\1\2" + no_properties(protocol) + b"2.5")
    assert delivered == [Message("a/b", b"1.5", False, 0, 0), Message("a/c", b"2.5", True, 1, 258)]
    assert not client.pipe.outgoing


@pytest.mark.parametrize(("command", "body"), [(0x34, b"\0\1a\0\1x"), (0x32, b"\0\11a")], ids=["QoS 2", "cut short"])
def test_a_publish_that_cannot_be_used_is_an_error(command, body, closed_port):
    client, delivered = connected(paho.MQTTv311, closed_port)
    assert read(client, command, body) == MQTTErrorCode.MQTT_ERR_PROTOCOL
    assert not delivered


def packet(command, body):
    length, header = len(body), [command]
    while length > 127:
        length, rest = divmod(length, 128)
        header.append(rest + 128)
    return bytes([*header, length]) + body


@both_versions
@pytest.mark.parametrize("most_bytes", [1, 7, 300, 8192, 10**6])
def test_a_stream_gives_its_messages_however_it_is_cut(protocol, most_bytes, closed_port):
    client, delivered = connected(protocol, closed_port)
    chance, sent, stream = random.Random(most_bytes), [], b""
    # Their lengths take one, two and three bytes.
    sizes = [*range(110, 130), 0, 1, 5000, 16_370, 16_390, 5, 5]
    for mid, size in enumerate(chance.sample(sizes, len(sizes)), 250):
        qos, retain = chance.randrange(2), chance.randrange(2)
        sent.append(Message("a/b", chance.randbytes(size), bool(retain), qos, mid * qos))
        properties = chance.choice([b"\0", b"\2\1\1"]) if protocol == paho.MQTTv5 else b""
        stream += packet(0x30 + 2 * qos + retain, b"\0\3a/b" + mid.to_bytes(2) * qos + properties + sent[-1].payload)
        stream += packet(0xD0, b"") * (mid % 5 == 0)  # The answer to a ping.
    while stream:
        size = chance.randint(1, most_bytes)
        client.pipe.incoming += stream[:size]
        stream = stream[size:]
        while client.pipe.incoming:
            assert client.read() == MQTTErrorCode.MQTT_ERR_SUCCESS
    assert delivered == sent


@pytest.mark.parametrize("body", [b"\0\11a", b"\0\1a\0\1", b"\0\1a\0\1\xff\xff\xff\xff\xff"])
def test_nothing_behind_a_malformed_publish_is_delivered(body, closed_port):
    client, delivered = connected(paho.MQTTv5, closed_port)
    sound = packet(0x30, b"\0\1a\0x")
    client.pipe.incoming += sound + packet(0x32, body) + sound * 3
    assert client.read() == MQTTErrorCode.MQTT_ERR_PROTOCOL
    assert delivered == [Message("a", b"x", False, 0, 0)]
