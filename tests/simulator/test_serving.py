"""The plant behind real servers, read by the service's own sources."""

import asyncio
import csv
import shutil
import signal
import socket
import subprocess
import sys
from collections import defaultdict
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from asyncua import Client, ua

import servers
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.history.store.series import join
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.scenario import PumpTrip
from surgewatch.simulator.demo import FOLDER, demo_site, write_demo
from surgewatch.simulator.mqtt import Format, has_broker
from surgewatch.simulator.plant import Plant
from surgewatch.simulator.serving import open_publishers, serve_plant
from surgewatch.simulator.session import simulating
from surgewatch.site.connections import MqttSettings, OpcUaSettings
from surgewatch.site.file import Site, load_site
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag
from surgewatch.sources import open_source
from surgewatch.sources.payload import PayloadReader, decode

CONFIG = Path(__file__).resolve().parents[2] / "config"


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.02)


@asynccontextmanager
async def listening(site):
    """Yields what has come, by tag, once every source has subscribed."""
    received = defaultdict(list)

    async def handle_samples(batch):
        for samples in batch:
            received[samples.tag].append(samples)

    sources = [open_source(name, site, handle_samples) for name in site.sources]
    tasks = [asyncio.create_task(source.run()) for source in sources]
    try:
        await until(lambda: all(source.status.connected for source in sources))
        yield received
        assert [(source.status.bad_messages, source.status.refused) for source in sources] == [(0, {})] * len(sources)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


@pytest.mark.parametrize("mqtt", [True, False], ids=["embedded broker", "OPC UA alone"])
def test_clients_get_the_plants_samples_with_their_times(tmp_path, mqtt):
    if mqtt and not has_broker():
        servers.absent("amqtt")
    site = demo_site(tmp_path, mqtt=mqtt)
    model, start = load_model(site.model), datetime(2026, 3, 2, 9, tzinfo=UTC)
    trip = [PumpTrip(pumps=("P2",))]

    async def scene():
        async with serve_plant(site, Plant(site, model, start), broker=True, speed=10) as plant:
            await plant.sleep(1)
            async with listening(site) as received:
                tripped = await plant.operate(trip)
                await plant.sleep(10)
                end = plant.feed.now
                fast = ("PT101", "FT101")
                await until(
                    lambda: all(received[t] and received[t][-1].times_us[-1] / 1e6 > end.timestamp() for t in fast)
                )
            async with Client(site.sources["plc"].url) as client:
                with pytest.raises(ua.UaStatusCodeError, match=r"Bad(UserAccessDenied|NotWritable)"):
                    await client.get_node("ns=2;s=P2_RUN").write_value(True)
        return {tag: join(tag, parts) for tag, parts in received.items()}, tripped, end

    received, tripped, end = asyncio.run(scene())
    assert received.keys() == site.tags.keys()
    assert received["P2_RUN"].values.tolist() == [1, 0]
    assert 0 <= received["P2_RUN"].times_us[1] / 1e6 - tripped.timestamp() <= 1
    double = Plant(site, model, start)
    double.advance(tripped)
    double.operate(trip)
    expected = next(samples for samples in double.advance(end) if samples.tag == "PT101")
    wanted = np.isin(received["PT101"].times_us, expected.times_us)
    assert len(expected) >= 1000
    assert np.array_equal(received["PT101"].values[wanted], expected.values)


@pytest.mark.parametrize(
    "paths",
    [
        {},
        {"value_path": "d.p", "time_path": "d.t", "quality_path": "q"},
        {"value_path": "[id=A].v[1]", "time_path": "[id=A].t"},
    ],
)
def test_messages_have_the_shape_that_the_tag_expects(paths):
    tag = Tag(source="s", address="a/+/p", measures="pressure", element="J", unit="bar", **paths)
    form = Format("A", tag, MqttSettings(kind="mqtt", url="mqtt://127.0.0.1"))
    samples = Samples(
        "A", 1_800_000_000_000_001 + np.array([0, 2_000_000]), np.array([4.2, 4.3]), np.zeros(2, np.uint8)
    )
    reader = PayloadReader("A", tag, UTC)
    read = [found for text in form.messages(samples) for found in reader.read(decode(text.encode()), 0, {})]
    assert [(reading.time_us, timed) for reading, timed in read] == [(time, True) for time in samples.times_us]
    assert form.topic == "a/plant/p"


def opened(settings, **options):
    address = "ns=2;s=A" if settings.kind == "opcua" else "a"
    site = Site(
        model=FOLDER,
        sources={"s": settings},
        tags={"A": Tag(source="s", address=address, measures="running", element="P1")},
    )

    async def scene():
        async with open_publishers(site, **options):
            pass

    asyncio.run(scene())


def test_a_url_beyond_loopback_is_refused_before_anything_is_opened(monkeypatch):
    monkeypatch.setattr("surgewatch.simulator.serving.mqtt_publisher", None)
    with pytest.raises(InputError, match=r"sources\.s\.url: .* not on loopback"):
        opened(MqttSettings(kind="mqtt", url="mqtt://broker.invalid"))


def test_servers_that_cannot_be_had_are_named():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(SurgewatchError, match=r"Connection refused; .* --broker"):
            opened(MqttSettings(kind="mqtt", url=url))
        if has_broker():
            with pytest.raises(SurgewatchError, match="already in use"):
                opened(MqttSettings(kind="mqtt", url=url), broker=True)
        with pytest.raises(InputError, match="Sparkplug"):
            opened(MqttSettings(kind="sparkplug", url=url))
        with pytest.raises(InputError, match="without security"):
            opened(OpcUaSettings(kind="opcua", url=url.replace("mqtt", "opc.tcp"), security="Basic256Sha256"))


def test_the_command_plays_a_scenario_and_stops_on_sigterm(tmp_path):
    path = write_demo(tmp_path)
    with servers.mosquitto() as broker:
        text = path.read_text().replace("mqtt://127.0.0.1:1883", broker.url)
        path.write_text(text.replace(":4840", f":{servers.free_port()}"))
        command = [sys.executable, "-m", "surgewatch", "plant", path, "--play", "trip:P1@1s"]

        async def scene():
            async with listening(load_site(path)) as received:
                await until(lambda: received["PT101"] and received["P1_RUN"] and received["P1_RUN"][-1].values[-1] == 0)

        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                lines = [process.stderr.readline()]
                while lines[-1] and not lines[-1].startswith("Serving"):
                    lines.append(process.stderr.readline())
                assert lines[-1].startswith("Serving 16 tags"), lines
                asyncio.run(scene())
                process.send_signal(signal.SIGTERM)
                assert (process.communicate(timeout=60)[1], process.returncode) == ("", 0)
            finally:
                process.kill()


def test_a_scada_record_is_replayed_whole_and_stamped_now(shared, tmp_path, cli):
    lines = (shared / "telemetry" / "c-town" / "scada.csv").read_text().splitlines()[:49]
    (tmp_path / "scada.csv").write_text("\n".join(lines))
    path = Path(shutil.copy(CONFIG / "c-town.toml", tmp_path))
    began = datetime.now(UTC).timestamp()

    async def scene():
        async with listening(load_site(path)) as received:
            options = "--replay", tmp_path / "scada.csv", "--date-order", "dmy", "--speed", 360_000
            done = await asyncio.to_thread(cli, "plant", path, *options)
            assert done.returncode == 0, done.stderr
            await until(lambda: sum(len(part) for parts in received.values() for part in parts) >= 48 * 43)
        return {tag: join(tag, parts) for tag, parts in received.items()}

    with servers.mosquitto() as broker:
        path.write_text(path.read_text().replace("mqtt://127.0.0.1:1883", broker.url))
        received = asyncio.run(scene())
    for tag, samples in received.items():
        assert samples.values.tolist() == [float(row[tag]) for row in csv.DictReader(lines)]
        assert set(np.diff(samples.times_us)) == {10_000}
        assert began < samples.times_us[0] / 1e6 < datetime.now(UTC).timestamp()


@pytest.mark.parametrize(
    ("cue", "words"),
    [("power-faliure@5s", 'did you mean "power-failure"'), ("restore", "needs a time"), ("trip:P1@5", "needs a unit")],
)
def test_a_faulty_cue_is_explained(cue, words):
    with pytest.raises(InputError, match=f"^--play: .*{words}"):
        simulating(load_site(FOLDER / "site.toml"), None, [cue], time_step=None, noise=1, seed=0)
