"""A site, the service as a process, and publishers for it."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
import threading
import time
import urllib.error

import paho.mqtt.client as paho
from prometheus_client.parser import text_string_to_metric_families

import forked
import servers
import systems
from servers import wait_until
from surgewatch.live.process import read_configuration
from surgewatch.live.service import Service

QUICK_ALARMS = '[alarms]\non_delay = "0 s"\nhealth_on_delay = "0 s"\noff_delay = "0 s"\nrepeat_off_delay = "0 s"\n'
# The main stands at 14.7 bar, and Joukowsky's swing after a trip is 7.1 bar.
TIGHT, AMPLE = "18 bar", "40 bar"


def write_model(folder, limit=TIGHT):
    pipes = f'[pipes."*"]\nwave_speed = "1000 m/s"\nmax_pressure = "{limit}"\n'
    pump = 'inertia = "0.01 kg m^2"\nstart_time = "60 s"'
    return systems.write_model(folder, *systems.rising_main_files(pipes + systems.no_slam("PU1"), pump=pump))


def source(name, url):
    return f'[sources.{name}]\nkind = "{"opcua" if url.startswith("opc") else "mqtt"}"\nurl = "{url}"\n'


def tag(name, origin, measures, element, unit="", more=""):
    address = f"ns=2;s={name}" if origin == "plc" else name
    keys = {"source": origin, "address": address, "measures": measures, "element": element, "unit": unit}
    return f"[tags.{name}]\n" + "".join(f'{key} = "{value}"\n' for key, value in keys.items()) + more


def influx_table(url):
    return f'[influxdb]\nurl = "{url}"\nbucket = "surge"\n'


class Client(servers.Server):
    """Writes a site file, and asks the service that runs it."""

    def __init__(self, folder, *tables, model="model.toml"):
        super().__init__(folder)
        self.path = folder / "site.toml"
        self.path.write_text("\n".join([f'model = "{model}"\n[http]\nlisten = "{servers.HOST}:{self.port}"', *tables]))

    def api(self, path, method="GET", **query):
        return self.request(f"/api/v1/{path}", method, **query)

    def code(self, path):
        try:
            self.request(path)
        except urllib.error.HTTPError as error:
            error.close()
            return error.code
        return 200

    def status(self):
        return self.api("contingencies")["status"]

    def wait_status(self, status, reason=""):
        def reached():
            found = self.api("contingencies")
            return found["status"] == status and reason in found["reason"] and found

        return self.wait(reached, f"the status {status} ({reason})")

    def active(self, kind=None):
        return [alert for alert in self.api("alerts")["alerts"] if alert["active"] and kind in (None, alert["kind"])]

    def wait_alert(self, kind, text=""):
        return self.wait(lambda: [alert for alert in self.active(kind) if text in alert["message"]], f"a {kind} alert")[
            0
        ]

    def wait_no_alert(self, kind=None):
        self.wait(lambda: not self.active(kind), f"the end of the {kind} alerts")

    def wait(self, condition, what=None, timeout=90):
        try:
            return wait_until(condition, timeout, 0.1, what)
        except BaseException:
            with contextlib.suppress(OSError):
                print(self.log())
                print(self.api("contingencies")["reason"], *(alert["message"] for alert in self.active()), sep="\n")
            raise

    def metric(self, name, **labels):
        samples = (
            sample for family in text_string_to_metric_families(self.request("/metrics")) for sample in family.samples
        )
        return next(
            (sample.value for sample in samples if sample.name == f"surgewatch_{name}" and sample.labels == labels),
            None,
        )


class Process(Client):
    """`surgewatch run`. Unless it is `cold`, it is forked from a process that has done the imports."""

    def launch(self, *, cold=False, **environment):
        log = self.folder / "server.log"
        if cold:
            with log.open("ab") as file:
                command = [sys.executable, "-m", "surgewatch", "run", self.path]
                self.process = subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | environment)
        else:
            self.process = forked.start(["run", self.path], log, log)
        return self

    def signal(self, number):
        os.kill(self.process.pid, number)

    def end(self, number=None):
        """Returns its exit status."""
        if number:
            self.signal(number)
        process, self.process = self.process, None
        if isinstance(process, subprocess.Popen):
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(60)
            process.kill()
            return process.wait()
        process.join(60)
        process.kill()
        process.join()
        return process.exitcode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process:
            self.process.kill()
            self.end()


@contextlib.contextmanager
def on_a_loop(work):
    """Runs `work(stop)` on a thread of its own. Yields a function that runs a coroutine there."""
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    task = loop.create_task(work(stop))
    thread = threading.Thread(target=loop.run_until_complete, args=(asyncio.wait([task]),), daemon=True)
    thread.start()
    try:
        yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result(60)
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(60)
    task.result()
    if left := asyncio.all_tasks(loop):
        for other in left:
            other.cancel()
        loop.run_until_complete(asyncio.wait(left, timeout=5))
    loop.close()


@contextlib.contextmanager
def in_this_process(client):
    """For faults that cannot be caused from outside."""
    with contextlib.closing(Service(*read_configuration(client.path))) as service, on_a_loop(service.run):
        yield service


class Logger:
    """An MQTT publisher that sends `values` five times a second, and whatever else it is given."""

    def __init__(self, broker, **values):
        self.values, self.clock_error, self._done = values, 0.0, threading.Event()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.max_inflight_messages = 0
        self._client.reconnect_delay_set(0.2, 0.2)
        self._client.connect(servers.HOST, broker.port)
        self._thread = threading.Thread(target=self._repeat, daemon=True)

    def __enter__(self):
        self._client.loop_start()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, payload, retain=False):
        return self._client.publish(topic, payload if isinstance(payload, str) else json.dumps(payload), 1, retain)

    def _repeat(self):
        while not self._done.wait(0.2):
            for topic, value in self.values.copy().items():
                self.send(topic, {"time": time.time() + self.clock_error, "value": value})


class Plc:
    """A plain asyncua server with a variable for each of `values`."""

    def __init__(self, **values):
        self.values, self.port = values, servers.free_port()
        self.url = f"opc.tcp://{servers.HOST}:{self.port}"
        self._stack = contextlib.ExitStack()

    def __enter__(self):
        self._run = self._stack.enter_context(on_a_loop(lambda stop: stop.wait()))
        self._run(self._build())
        self.start()
        self._stack.callback(self.stop)
        return self

    def __exit__(self, *_):
        self._stack.close()

    async def _build(self):
        from asyncua import Server, ua

        self._server = Server()
        await self._server.init()
        self._server.set_endpoint(self.url)
        self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        await self._server.register_namespace("urn:plant")
        for name, value in self.values.items():
            await self._server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", value)

    def start(self):
        self._run(self._server.start())

    def stop(self):
        self._run(self._server.stop())

    def write(self, name, value, time=None):
        from asyncua import ua

        content = ua.DataValue(ua.Variant(value), SourceTimestamp=time) if time else value
        self._run(self._server.get_node(f"ns=2;s={name}").write_value(content))
