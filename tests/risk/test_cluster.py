"""A real Dask scheduler and two workers on loopback. One worker shares the scheduler's process, to save a start."""

import json
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from advice_systems import DRIVE, short_main
from closed_loop.advice_episode import AdvisedService
from servers import free_port
from surgewatch.cli import build_app
from surgewatch.errors import InputError
from surgewatch.network.scenario import PumpTrip
from surgewatch.risk import cluster as cluster_module
from surgewatch.risk import resolution
from surgewatch.risk.advice.trials import operation
from surgewatch.risk.assessment import examine
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.risk.pool import Pool
from surgewatch.risk.screening import Screener, screen
from surgewatch.web.request_bodies import Question
from surgewatch.web.what_if import assess_what_if
from systems import no_slam, rising_main, rising_main_files, write_model

distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")

# Each opens a status page whatever it is told, so that is given a loopback address too.
SERVE = """
import asyncio, sys
from distributed import Scheduler, Worker

async def serve(port, with_scheduler):
    quiet = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if with_scheduler:
        await Scheduler(port=port, **quiet)
    await (await Worker(f"tcp://127.0.0.1:{port}", nthreads=1, **quiet)).finished()

asyncio.run(serve(int(sys.argv[1]), len(sys.argv) > 2))
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("cluster")
    address = f"tcp://127.0.0.1:{port}"
    processes = [
        subprocess.Popen([sys.executable, "-c", SERVE, str(port), *role], cwd=folder, stderr=subprocess.DEVNULL)
        for role in (["scheduler"], [])
    ]
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield SimpleNamespace(address=address, client=client, scheduler=processes[0], worker=processes[1])
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """A busy machine must not pass for a lost cluster."""
    monkeypatch.setattr(cluster_module, "ANSWER_SECONDS", 60.0)


def forbid_local_runs(monkeypatch):
    monkeypatch.setattr(resolution, "run_to_end", lambda *_, **__: pytest.fail("it was simulated on this machine"))


def printed(capsys, *arguments):
    build_app()([*map(str, arguments), "--json"], standalone_mode=False)
    return json.loads(capsys.readouterr().out)


def margins(assessments):
    return {one.name: (one.severity, one.margin) for one in assessments}


def test_ensembles_advice_and_studies_give_the_same_on_a_cluster(cluster, tmp_path, monkeypatch, capsys):
    limit = f'{no_slam("PU1")}[pipes."P?"]\nmax_pressure = "19 bar"'
    path = write_model(tmp_path, *rising_main_files(limit, pump=DRIVE, length=600.0))
    commands = ("screen", path, "--uncertainty"), ("advise", path), ("study", path, "--protect", "--effort", 0.01)
    bands, advice, study = local = [printed(capsys, *command) for command in commands]
    assert bands["contingencies"][0]["uncertainty"] and advice["advice"][0]["remedies"][0]["helps"]
    assert study["protection"]
    forbid_local_runs(monkeypatch)
    assert [printed(capsys, *command, "--scheduler", cluster.address) for command in commands] == local


def test_the_services_advice_and_what_if_give_the_same_on_a_cluster(cluster, tmp_path, monkeypatch):
    def told(folder, **screening):
        folder.mkdir()
        with AdvisedService(folder, model, screening=screening) as service, monkeypatch.context() as patch:
            service.show(model.design_state)
            if screening:
                forbid_local_runs(patch)
            answer = assess_what_if(service.snapshot, Question(events=[stop]), lambda _: None)
            return service.advise().advice["trip:all"].sentence, answer.message, margins(answer.afterwards.ranked)

    model, stop = short_main(20.5, pumps=2), {"kind": "pump_trip", "pumps": ["PU2"]}
    local = told(tmp_path / "local")
    assert local[0].startswith("Stop pump PU2.")
    assert told(tmp_path / "remote", scheduler=cluster.address) == local


def test_a_simulation_that_is_refused_is_no_fault_of_the_cluster(cluster):
    model = short_main(20)
    with closing(Pool(1, cluster.address)) as pool:
        with pytest.raises(InputError, match="would take too long"):
            pool.run(examine, model, model.design_state, operation([PumpTrip(pumps=("PU1",))]), most_work=1.0)
        assert (pool.fault, pool.width) == (None, 2)


def test_screening_survives_a_worker_and_falls_back_when_the_cluster_is_lost(cluster, monkeypatch):
    """It ends the cluster, so it comes last of those that use it."""
    model = rising_main(pumps=6, length=600.0)
    contingencies, local = derive_contingencies(model, model.design_state), margins(screen(model))

    def round_killing(victim=None):
        found = []
        for assessment in screener.assessments(model, model.design_state, contingencies):
            found.append(assessment)
            if victim:
                victim.kill()
        assert len(found) == len(contingencies)
        return margins(found)

    def networks():
        return set(cluster.client.run_on_scheduler(lambda dask_scheduler: list(map(str, dask_scheduler.tasks))))

    before = networks()
    with Screener(1, cluster.address) as screener:
        with monkeypatch.context() as patch:
            forbid_local_runs(patch)
            assert round_killing() == local
            (sent,) = (key for key in networks() - before if key.startswith("Network"))
            assert round_killing(cluster.worker) == local
            assert [key for key in networks() - before if key.startswith("Network")] == [sent]
        assert screener.cluster_fault is None
        cluster.client.close()
        monkeypatch.setattr(cluster_module, "ANSWER_SECONDS", 0.2)
        cluster.scheduler.kill()
        assert round_killing() == local
        assert f"The cluster at {cluster.address} is lost" in screener.cluster_fault


@pytest.mark.parametrize("command", ["screen", "advise"])
def test_an_absent_scheduler_falls_back_and_says_so(command, tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.setattr(cluster_module, "ANSWER_SECONDS", 0.2)
    path = write_model(tmp_path, *rising_main_files('[pipes."P?"]\nmax_pressure = "60 bar"', length=600.0))
    without = printed(capsys, command, path, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert "is lost" in caplog.text
    assert without == printed(capsys, command, path)
