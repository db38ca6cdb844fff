"""A real Dask scheduler and two worker processes on loopback."""

import subprocess
import sys
from contextlib import contextmanager

import pytest

from servers import free_port, wait_until
from surgewatch.risk.contingencies import derive_contingencies
from surgewatch.risk.screening import Screener, screen
from systems import rising_main, rising_main_files, write_model

distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")


@contextmanager
def cluster(folder):
    address = f"tcp://127.0.0.1:{free_port()}"
    # Each process opens a status page whatever the flags say, so that is given a loopback address too.
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = ["distributed.cli.dask_scheduler", "--port", address.rpartition(":")[2], *common]
    worker = ["distributed.cli.dask_worker", address, "--nthreads", "1", "--no-nanny", *common]
    processes = [
        subprocess.Popen([sys.executable, "-m", *command], cwd=folder, stderr=subprocess.DEVNULL)
        for command in (scheduler, worker, worker)
    ]
    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def margins(assessments):
    return {one.name: (one.severity, one.margin) for one in assessments}


def test_cluster_agrees_survives_a_worker_and_falls_back_when_lost(tmp_path):
    model = rising_main(pumps=9, pump='inertia = "0.2 kg m^2"', length=20_000)
    state = model.design_state
    contingencies = derive_contingencies(model, state, duration=300)
    local = margins(screen(model, duration=300))

    def round_killing(screener, victim=None):
        found = []
        for assessment in screener.assessments(model, state, contingencies):
            found.append(assessment)
            if victim:
                victim.kill()
        assert len(found) == len(contingencies)
        return margins(found)

    with cluster(tmp_path) as (address, client, (scheduler, worker, _)), Screener(1, address) as screener:

        def models():
            return client.run_on_scheduler(
                lambda dask_scheduler: [k for k in dask_scheduler.tasks if "Model" in str(k)]
            )

        def executed():
            return client.run(lambda dask_worker: dask_worker.state.executed_count).values()

        assert round_killing(screener) == local
        assert screener.cluster_fault is None
        wait_until(lambda: sum(executed()) >= len(contingencies))
        sent = models()

        assert round_killing(screener, worker) == local
        assert screener.cluster_fault is None
        assert len(sent) == 1
        assert models() == sent
        client.close()

        assert round_killing(screener, scheduler) == local
        assert f"The cluster at {address} is lost" in screener.cluster_fault


def test_absent_scheduler_falls_back_and_says_so(cli, tmp_path):
    done = cli("screen", write_model(tmp_path, *rising_main_files()), "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert done.returncode == 0
    assert "is lost" in done.stderr
    assert "trip:PU1" in done.stdout
