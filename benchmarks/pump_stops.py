"""Pumps stop one at a time, and the service's own jobs bring the verdicts up to date."""

import tempfile
import time
from pathlib import Path
from unittest import mock

import rig  # noqa: F401 (it puts the tests on the path)

from closed_loop import stepped
from closed_loop.plants import site_of
from surgewatch.network.model_file.loading import load_model
from surgewatch.risk.contingencies import running_pumps
from surgewatch.risk.screening import Screener


def telemetry(model):
    """The tags of the pumps and the tanks, and what they read in the model's own state."""
    nodes, state, tags, values = model.network.nodes, model.design_state, {}, {}
    for pump in model.pumps:
        tags[pump], values[pump] = {"measures": "running", "element": pump}, float(pump in running_pumps(model, state))
    for node, tank in nodes.tanks.items():
        name = nodes.ids[node]
        tags[name], values[name] = {"measures": "level", "element": name, "unit": "m"}, state.head[node] - tank.floor
    return {name: keys | {"source": "s"} for name, keys in tags.items()}, values


def seconds_until_current(path, count):
    """For so many of the running pumps: from the tag's change until no verdict is lacking or outdated."""
    model = load_model(path)
    (tags, values), running = telemetry(model), running_pumps(model, model.design_state)
    with (
        tempfile.TemporaryDirectory() as folder,
        Screener() as screener,
        mock.patch.object(stepped, "SCREENER", screener),
        stepped.SteppedService(site_of(Path(folder), tags, {"s": "mqtt"}), model) as service,
    ):

        def show(readings):
            service.time += 10
            for name, value in readings.items():
                service.deliver(name, value)
            service.step(stepped.ESTIMATION)

        def publish_until_current(request, screening):
            publish(request, screening)
            if not (screening.unscreened or screening.unassessed or any(each.outdated for each in screening.results)):
                times.setdefault(pump, time.perf_counter() - began)
                service.scheduler.abandon()

        show(values)
        service.step(stepped.SCREENING)
        before, times, publish = service.snapshot.screening, {}, service.scheduler._publish
        with mock.patch.object(service.scheduler, "_publish", publish_until_current):
            for pump in (running[number * len(running) // count] for number in range(count)):
                began = time.perf_counter()
                show(values | {pump: 0.0})
                assert service.snapshot.screening.unscreened, f"the stop of {pump} went unnoticed"
                service.step(stepped.SCREENING)
                show(values)
                service.snapshots.revise(lambda _: {"screening": before})
    return times
