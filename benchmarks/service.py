"""The real `surgewatch run` process under load, fed through Mosquitto at QoS 1. Linux only.

python benchmarks/service.py [loggers] [busy] [city] [--seconds 120] [--influxdb] [--network Net6.inp]

loggers  100 sensors at 100 Hz in blocks of a second, on the demonstration's scheme
busy     the same sensors on Net6, which is screened without a pause; the extra `bench` brings it, or give --network
city     that, and 5,000 tags at 1 Hz, a message each
"""

import argparse
import itertools
import json
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from rig import Publisher, cpu_seconds, resident_megabytes, servers

from surgewatch.history.store import Store
from surgewatch.network.model_file.loading import load_model
from surgewatch.network.scenario import Scenario
from surgewatch.network.topology import LinkKind, NodeKind
from surgewatch.simulator import demo
from surgewatch.simulator.instruments import Instrument
from surgewatch.site.file import load_site
from surgewatch.transient.simulation import simulate

LOGGERS, RATE, SLOW_TAGS, SLOW_PRESSURES, FLOWS = 100, 100, 5000, 200, 200
# Each tag has its own moment in the second, as independent devices have. Bursts would be cheaper to store.
MOMENTS = 100
RECORDED_SECONDS = 20
# The service's figure for the event loop looks a minute back.
LAG_WINDOW = 60
CASES = "loggers", "busy", "city"


@dataclass(frozen=True)
class Load:
    """Times are in seconds. A backlog is the median in each third of the run."""

    cores: float
    megabytes: float
    page_seconds: float
    loop_lag: float
    backlogs: tuple[float, float, float]
    """Of samples that were sent and are not stored yet. The metrics show them up to a second or two late."""
    outboxes: tuple[float, float, float]
    """Of points that wait for InfluxDB."""

    @property
    def keeps_up(self):
        return all(last < first + 1.0 and last < 5.0 for first, _, last in (self.backlogs, self.outboxes))


def spread(names, count):
    return [names[index * len(names) // count] for index in range(count)]


def tag_rows(model, slow_tags):
    """Pumps, tanks and vessels first, since there is no state without them; temperatures fill up the number."""
    nodes, links = model.network.nodes, model.network.links
    junctions = [name for name, kind in zip(nodes.ids, nodes.kind, strict=True) if kind == NodeKind.JUNCTION]
    rows = [("pressure", name, "bar", RATE) for name in spread(junctions, LOGGERS)]
    slow = [("running", links.ids[link], "", 1) for link in np.flatnonzero(links.kind == LinkKind.PUMP)]
    slow += [("level", nodes.ids[node], "m", 1) for node in nodes.tanks]
    slow += [("air_volume", name, "m^3", 1) for name in model.devices.air_vessels]
    if slow_tags:
        slow += [("pressure", name, "bar", 1) for name in spread(junctions[1:], SLOW_PRESSURES)]
        slow += [("demand", nodes.ids[node], "l/s", 1) for node in np.flatnonzero(model.design_state.demand > 0)]
        pipes = [links.ids[link] for link in np.flatnonzero(links.is_pipe)]
        slow += [("flow", name, "l/s", 1) for name in spread(pipes, FLOWS)]
        slow += [("temperature", name, "degC", 1) for name in spread(junctions, slow_tags - len(slow))]
    return rows + slow


def write_site(folder, model_file, slow_tags, tables):
    lines = ["name,source,address,measures,element,unit,rate"]
    for number, (measures, element, unit, rate) in enumerate(tag_rows(load_model(model_file), slow_tags)):
        lines.append(f"T{number},plant,plant/T{number},{measures},{element},{unit},{rate} Hz")
    (folder / "tags.csv").write_text("\n".join(lines))
    (folder / "site.toml").write_text(f'model = {json.dumps(str(model_file))}\ntags_file = "tags.csv"\n{tables}')
    return load_site(folder / "site.toml")


def record(site):
    """For each second and tag, its message from after the time stamp: a steady state, and the instruments' noise."""
    model, seconds = load_model(site.model), [[] for _ in range(RECORDED_SECONDS)]
    for name, tag in site.tags.items():
        instrument = Instrument(name, tag, model, tag.rate, noise=1.0, seed=0)
        times = instrument.times_us(0, RECORDED_SECONDS * 10**6)
        samples = instrument.read(times, np.full(len(times), instrument.steady(model, model.design_state)))
        for second, values in zip(seconds, samples.values.reshape(RECORDED_SECONDS, -1).tolist(), strict=True):
            rest = f'"rate_hz":{RATE},"values":{json.dumps(values)}' if len(values) > 1 else f'"value":{values[0]}'
            second.append((tag.address, rest, len(values)))
    return seconds


class Feed(threading.Thread):
    """Plays the recording over and over, in real time."""

    def __init__(self, broker, recording):
        super().__init__(daemon=True)
        self._publisher, self._recording, self._stopping = Publisher(broker), recording, threading.Event()
        self.sent = 0
        self.samples_a_second = sum(count for *_, count in recording[0])

    def run(self):
        for second, messages in zip(itertools.count(int(time.time()) + 1), itertools.cycle(self._recording)):
            for moment in range(MOMENTS):
                due, share = second + moment / MOMENTS, messages[moment::MOMENTS]
                if self._stopping.wait(due - time.time()):
                    return
                self._publisher.send(
                    (topic, f'{{"time":{due - (count - 1) / RATE:.2f},{rest}}}') for topic, rest, count in share
                )
                self.sent += sum(count for *_, count in share)

    def stop(self):
        self._stopping.set()
        self.join()
        self._publisher.close()


def metrics(service):
    """Each metric's samples."""
    found = {}
    for family in text_string_to_metric_families(service.request("/metrics")):
        found[family.name.removeprefix("surgewatch_")] = [sample.value for sample in family.samples]
    return found


@contextmanager
def running(model_file, slow_tags, screening, with_influxdb):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker = stack.enter_context(servers.mosquitto())
        service = stack.enter_context(servers.prepared(ready_path="/healthz"))
        tables = f'[http]\nlisten = "{servers.HOST}:{service.port}"\n[screening]\n{screening}\n'
        tables += f'[sources.plant]\nkind = "mqtt"\nurl = "{broker.url}"\n'
        if influxdb := with_influxdb and stack.enter_context(servers.influxdb()):
            tables += f'[influxdb]\nurl = "{influxdb.url}"\nbucket = "surge"\n'
        site = write_site(folder, model_file, slow_tags, tables)
        # In a new checkout the solver is compiled here, and not in the service while the backlog grows.
        simulate(load_model(demo.FOLDER / "model.toml"), Scenario(duration=0.1))
        feed = Feed(broker, record(site))
        service.command = [
            "env",
            "OPENBLAS_NUM_THREADS=1",
            sys.executable,
            "-m",
            "surgewatch",
            "run",
            folder / "site.toml",
        ]
        service.start()
        servers.wait_until(lambda: metrics(service)["source_connected"] == [1], interval=0.5)
        feed.start()
        print(f"  process {service.process.pid}, port {service.port}", flush=True)
        servers.wait_until(lambda: metrics(service).get("contingency_severity"), 600, 1.0, "the first contingency")
        yield site, service, feed, influxdb


def sample_load(service, feed, seconds):
    """Asks for the overview twice a second, as a few open pages do, and for the metrics every 5 s."""
    pid, latencies, scrapes = service.process.pid, [], []
    began, cpu = time.monotonic(), cpu_seconds(pid)
    while (asked := time.monotonic()) < began + seconds:
        service.request("/api/v1/overview")
        latencies.append(time.monotonic() - asked)
        if asked - began > 5 * len(scrapes):
            found = metrics(service)
            behind = (feed.sent - found["source_samples"][0]) / feed.samples_a_second
            outbox = sum(found["output_backlog"]) / feed.samples_a_second
            scrapes.append(found | {"after": asked - began, "behind": behind, "outbox": outbox})
        time.sleep(max(0.0, asked + 0.5 - time.monotonic()))
    share = (cpu_seconds(pid) - cpu) / (time.monotonic() - began)
    megabytes = resident_megabytes(pid)
    print(f"  CPU: {share:.1%} of a core; resident: {megabytes:.0f} MB")
    middle, high, worst = np.percentile(latencies, [50, 99, 100]) * 1000
    print(f"  page: {middle:.0f} ms at the median, {high:.0f} ms at the 99th percentile, {worst:.0f} ms at worst")
    settled = [scrape for scrape in scrapes if scrape["after"] > LAG_WINDOW] or scrapes[-1:]
    lag = max(scrape["event_loop_lag_seconds"][0] for scrape in settled)
    load = Load(share, megabytes, float(high) / 1000, lag, thirds(scrapes, "behind"), thirds(scrapes, "outbox"))
    report(load, scrapes)
    return load


def thirds(scrapes, key):
    return tuple(float(np.median(third)) for third in np.array_split([scrape[key] for scrape in scrapes], 3))


def report(load, scrapes):
    print(f"  longest event-loop lag: {load.loop_lag * 1000:.0f} ms")
    print("  backlog in each third of the run: {:.1f}, {:.1f} and {:.1f} s".format(*load.backlogs))
    last = scrapes[-1]
    screening = f"{last['screening_duration_seconds'][0]:.1f} s" if last["screening_duration_seconds"] else "unfinished"
    print(f"  contingencies: {len(last['contingency_severity'])}; last screening: {screening}")
    print(f"  ready at {np.mean([scrape['ready'] for scrape in scrapes]):.0%} of the scrapes")
    if last["output_backlog"]:
        print("  InfluxDB outbox in each third: {:.1f}, {:.1f} and {:.1f} s".format(*load.outboxes))


def measure(model_file, slow_tags, screening, *, with_influxdb, seconds, warm_up):
    with running(model_file, slow_tags, screening, with_influxdb) as (site, service, feed, influxdb):
        time.sleep(warm_up)
        load = sample_load(service, feed, seconds)
        feed.stop()
        servers.wait_until(lambda: metrics(service)["source_samples"][0] >= feed.sent, 300, 0.5, "the backlog")
        time.sleep(1.0)  # The outbox's figure is renewed twice a second.
        servers.wait_until(lambda: not any(metrics(service)["output_backlog"]), 300, 0.2, "the outbox")
        service.stop()
        with Store(site) as store:
            counts = {"the store": sum(len(samples) for tag in site.tags for samples in store.read(tag))}
        if influxdb:
            counts["InfluxDB"] = influxdb.query("SELECT count(good) FROM telemetry")[0]["count"]
        print(f"  samples: {feed.sent:,} sent", *(f"{count:,} in {place}" for place, count in counts.items()), sep=", ")
        print(*(f"  log: {line}\n" for line in service.log().splitlines() if " INFO " not in line), sep="", end="")
        if set(counts.values()) != {feed.sent}:
            raise RuntimeError("Samples were lost or doubled.")
        return load


def under_load(case="city", *, network=None, with_influxdb=True, seconds=120, warm_up=20):
    """Runs one case, and returns its `Load`. `network` is Net6's file, by default the one that comes with wntr."""
    options = {"with_influxdb": with_influxdb, "seconds": seconds, "warm_up": warm_up}
    if case == "loggers":
        return measure(demo.FOLDER / "model.toml", 0, "", **options)
    if network is None:
        if (wntr := find_spec("wntr")) is None:
            sys.exit("Net6 comes with wntr: install the extra `bench`, or give --network.")
        network = Path(wntr.origin).parent / "library" / "networks" / "Net6.inp"
    screening = 'every = "1 s"\nduration = "60 s"\ntime_step = "0.01 s"'
    return measure(Path(network).resolve(), SLOW_TAGS if case == "city" else 0, screening, **options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="loggers, busy or city; by default all")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--warm-up", type=float, default=20, help="seconds from the first screened contingency")
    parser.add_argument("--influxdb", action="store_true", dest="with_influxdb", help="send every sample there too")
    parser.add_argument("--network", type=Path, help="Net6.inp")
    arguments = vars(parser.parse_args())
    cases = arguments.pop("cases") or CASES
    if unknown := set(cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}")
    for case in cases:
        print(case, flush=True)
        under_load(case, **arguments)
