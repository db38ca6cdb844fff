"""A whole test of a rising main, against the simulated plant over OPC UA and MQTT."""

import asyncio
import hashlib
from datetime import UTC, datetime, timedelta

import pytest

from servers import free_port
from surgewatch.cli import commissioning as work
from surgewatch.commissioning.run.surge_test import NotReadyError
from surgewatch.live.surge_test_feed import feeding
from surgewatch.reports.protocol import protocol_html
from surgewatch.simulator.plant import Plant
from surgewatch.simulator.serving import open_publishers
from systems import write_model

AIR, LOW_AIR = 0.8, 0.04
NETWORK = """[JUNCTIONS]|N1 0 0|TOP 22 0|[RESERVOIRS]|R1 2|R2 45|[PIPES]|P1 N1 TOP 300 250 120|P2 TOP R2 300 250 120
    [PUMPS]|PU1 R1 N1 HEAD C|PU2 R1 N1 HEAD C|[CURVES]|C 25 46"""
MODEL = f"""
nodes.R2.elevation = "20 m"
pumps."*" = {{ speed = "1500 rpm", efficiency = 0.8, inertia = "0.1 kg m^2" }}
scenarios.all = {{ time_step = "0.03 s", events = [{{ kind = "pump_trip", pumps = ["PU1", "PU2"] }}] }}
scenarios.one = {{ time_step = "0.03 s", events = [{{ kind = "pump_trip", pumps = ["PU2"] }}] }}
scenarios.slower.time_step = "0.03 s"
scenarios.slower.events = [{{ kind = "pump_speed", pump = "PU2", to = 0.92, over = "1 s" }}]
[air_vessels.AV1]
node = "N1"
volume = "2 m^3"
air_volume = "{AIR} m^3"
connection_diameter = "100 mm"
inflow_loss = 10
"""


def write_site(folder):
    """No tag shows the vessel's air."""
    write_model(folder, NETWORK, MODEL)
    (folder / "site.toml").write_text(f"""
        model = "model.toml"
        sources.plc = {{ kind = "opcua", url = "opc.tcp://127.0.0.1:{free_port()}" }}
        sources.loggers = {{ kind = "mqtt", url = "mqtt://127.0.0.1:{free_port()}" }}
        [tags]
        PT1 = {{ source = "loggers", address = "pt1", measures = "pressure", element = "N1", unit = "bar" }}
        FT1 = {{ source = "plc", address = "ns=2;s=FT1", measures = "flow", element = "P1", unit = "l/s" }}
        S1 = {{ source = "plc", address = "ns=2;s=S1", measures = "speed", element = "PU1", unit = "rpm" }}
        S2 = {{ source = "plc", address = "ns=2;s=S2", measures = "speed", element = "PU2", unit = "rpm" }}
    """)
    return folder / "site.toml"


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.02)


class Day:
    """The plant's clock moves on only when its last samples are in the store, so a loaded machine changes nothing."""

    def __init__(self, test_run, plant, publishers):
        self.test_run, self.plant, self.publishers = test_run, plant, publishers

    def has(self, tag):
        last = self.test_run.store.latest(tag)
        return last is not None and last.times[0] > self.plant.now.timestamp() - 3

    async def send(self, seconds):
        for samples in self.plant.advance(self.plant.now + timedelta(seconds=seconds)):
            await self.publishers[samples.tag].send(samples)

    async def run(self, seconds):
        await self.send(seconds)
        await until(lambda: self.has("PT1") and self.has("FT1"))
        self.test_run.poll(self.plant.now)

    async def carry_out(self, number):
        await self.run(30)
        self.test_run.arm(number, self.plant.now)
        began = self.plant.operate(self.test_run.progress().step(number).scenario.events)
        while self.test_run.log.active():
            await self.run(30)
        judgement = (await asyncio.to_thread(self.test_run.judge, number)).judgement
        assert abs(judgement.start - began) < timedelta(seconds=0.5)
        return judgement

    def settle(self):
        self.plant.restore()
        self.plant.advance(self.plant.calm_at)


async def hidden_fault_and_repair(test_run):
    plant = Plant(test_run.site, test_run.model, datetime.now(UTC) - timedelta(hours=2), rates={"PT1": 25})
    plant.set_air("AV1", LOW_AIR)
    steps = test_run.plan([], plant.now).steps
    assert [(step.name, step.planned.safe) for step in steps] == [("slower", True), ("one", True), ("all", True)]
    async with open_publishers(test_run.site, broker=True) as publishers:
        day, feed = Day(test_run, plant, publishers), feeding(test_run.store)
        await day.send(2)
        sources = feed.__enter__()
        try:
            await until(lambda: all(source.status.connected for source in sources))

            mild = await day.carry_out(1)
            air = next(measurement for measurement in mild.measurements if measurement.quantity == "air_volume")
            assert (mild.verdict, air.value) == ("fail", pytest.approx(LOW_AIR, rel=0.1))
            day.settle()
            await day.run(30)
            with pytest.raises(NotReadyError, match=r"Predicted safe: no.*drop the pressure"):
                test_run.arm(3, plant.now)
            assert test_run.progress().status(test_run.progress().step(3)) == "held"

            plant.set_air("AV1", AIR)
            for number in (1, 2, 3):
                assert (await day.carry_out(number)).verdict == "pass"
                day.settle()
        finally:
            await asyncio.to_thread(feed.__exit__, None, None, None)


def test_the_mild_step_reveals_too_little_air_and_the_severe_one_waits_for_the_repair(tmp_path):
    pytest.importorskip("amqtt")
    with work.open_test_run(write_site(tmp_path)) as test_run:
        asyncio.run(hidden_fault_and_repair(test_run))
        html = protocol_html(test_run, test_run.progress(), datetime.now(UTC))
    assert "Verdict: PASS" in html
    assert "Attempt 1, before it: fail." in html
    assert "Too little air" in html.split("Signatures")[0], "the first page says why the earlier attempt failed"
    files = [tmp_path / "model.toml", tmp_path / "network.inp", *tmp_path.glob("data/commissioning/*/*/*.csv")]
    assert len(files) == 2 + 4 * 4
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() in html for path in files)
