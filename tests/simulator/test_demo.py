"""The demonstration's scheme, its story and its command."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import urllib.request
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import servers
from surgewatch.errors import InputError
from surgewatch.network.epanet.hydraulics import Conditions, Hydraulics
from surgewatch.network.model_file.loading import load_model
from surgewatch.risk.screening import screen
from surgewatch.simulator.demo import FOLDER, write_demo
from surgewatch.simulator.demo.story import CYCLE, FULL_AIR, LEAST_AIR, STORY, tell
from surgewatch.simulator.plant import Plant
from surgewatch.simulator.serving import ServedPlant, running
from surgewatch.site.file import load_site


@pytest.fixture(scope="module")
def model():
    return load_model(FOLDER / "model.toml")


@pytest.mark.parametrize(("hour", "level"), [(3, 1.5), (7, 8.0)])
def test_the_story_holds_at_any_demand_and_level(model, hour, level):
    def ranking(air, second_pump):
        conditions = Conditions(
            speeds={"P2": second_pump}, levels={"RESERVOIR": level - 0.01}, time=hour * 3600, air_volumes={"AV1": air}
        )
        with Hydraulics(model) as hydraulics:
            return {assessment.name: assessment.severity for assessment in screen(model, hydraulics.solve(conditions))}

    normal, leaking = ranking(FULL_AIR, 1), ranking(LEAST_AIR, 1)
    assert normal.keys() >= {"trip:P1", "trip:P2", "trip:all", "close:V1"}
    assert set(normal.values()) == {"ok"}
    assert {name for name, severity in leaking.items() if severity != "ok"} == {"trip:all", "power-failure"}
    assert leaking["trip:all"] == "critical"
    assert set(ranking(LEAST_AIR, 0).values()) <= {"ok", "warning"}


def test_the_story_repeats(model):
    site, start = load_site(FOLDER / "site.toml"), datetime(2026, 3, 2, tzinfo=UTC)
    site = site.model_copy(update={"tags": {name: site.tags[name] for name in ("AV1_AIR", "P1_RUN", "P2_RUN")}})
    said, sent = [], {"AV1_AIR": [], "P1_RUN": [], "P2_RUN": []}

    class Notebook:
        async def send(self, samples):
            sent[samples.tag] += samples.values.tolist()

    async def scene():
        async with running(ServedPlant(Plant(site, model, start), dict.fromkeys(sent, Notebook())), 1e5) as plant:
            story = asyncio.create_task(tell(plant, said.append))
            await plant.sleep(2 * CYCLE - 30)
            story.cancel()
        assert plant.feed.now < start + timedelta(seconds=2 * CYCLE)

    asyncio.run(scene())
    assert [line.partition("  ")[2] for line in said] == [scene.words for scene in STORY] * 2
    for begin in (0, int(CYCLE)):
        air, *runs = (np.array(values)[begin + np.array([10, 75, 290, 900, 1000, 1100])] for values in sent.values())
        assert air[:3] == pytest.approx([FULL_AIR, LEAST_AIR, FULL_AIR], rel=0.04)
        assert np.array(runs).tolist() == [[1, 1, 1, 0, 1, 1], [1, 1, 1, 0, 0, 1]]


def test_written_files_stand_alone_and_edits_are_kept(tmp_path):
    path = write_demo(tmp_path / "new folder")
    assert load_model(load_site(path).model).network.path.parent == path.parent
    assert write_demo(path.parent) == path
    path.write_text("# mine")
    with pytest.raises(InputError, match="differs"):
        write_demo(path.parent)
    assert path.read_text() == "# mine"


def test_the_command_screens_the_plant_and_leaves_nothing_behind(tmp_path):
    listen = f"127.0.0.1:{servers.free_port()}"

    def contingencies():
        assert process.poll() is None, process.stdout.read()
        urllib.request.urlopen(f"http://{listen}/readyz", timeout=30).close()
        with urllib.request.urlopen(f"http://{listen}/api/v1/contingencies", timeout=30) as answer:
            return {contingency["name"] for contingency in json.load(answer)["contingencies"]}

    command = [sys.executable, "-m", "surgewatch", "demo", "--listen", listen]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            servers.wait_until(lambda: "trip:all" in contingencies(), timeout=300, interval=0.2)
            assert list(tmp_path.iterdir())
            process.send_signal(signal.SIGTERM)
            output = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert process.returncode == 0, output
    assert f"http://{listen}/" in output
    assert "Traceback" not in output
    assert not list(tmp_path.iterdir())
