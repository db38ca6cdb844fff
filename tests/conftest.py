import gc
import os
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest
import time_machine
from hypothesis import settings

import forked

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# The cores are taken by the tests, and OpenBLAS's idle threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)

SHARED = Path(__file__).resolve().parents[2] / "shared"
# In a new checkout the first compiles the solver, while those after it need none. Then the longest, so that all
# processes end together.
FIRST = (
    "tests/transient/test_pipes.py",
    "tests/sources/",
    "tests/sinks/",
    "tests/physics/",
    "tests/alarms/",
    "tests/release/",
    "tests/transient/test_shared_data.py",
    "tests/live/",
    "tests/transient/test_commands.py",
    "tests/deploy/",
    "tests/test_tutorial.py",
    "tests/web/",
    "tests/risk/",
    "tests/commissioning/",
    "tests/calibration/",
    "tests/simulator/",
    "tests/proving_ground/",
    "tests/closed_loop/",
    "tests/study/",
)


def pytest_collection_modifyitems(items):
    items.sort(
        key=lambda item: next((at for at, start in enumerate(FIRST) if item.nodeid.startswith(start)), len(FIRST))
    )
    gc.freeze()  # Or each full collection would look through all the libraries.


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """Tests that share fixtures go to one process, so that those are built once."""
    from xdist.scheduler import LoadFileScheduling

    class Scheduling(LoadFileScheduling):
        def _split_scope(self, nodeid):
            return "release" if nodeid.startswith("tests/release/") else super()._split_scope(nodeid)

    config.option.loadscopereorder = False
    return Scheduling(config, log)


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's networks and records, which is not part of the repository."""
    if not (SHARED / "networks").is_dir():
        pytest.skip("the shared networks and records are not beside this checkout")
    return SHARED


@pytest.fixture
def weekday_morning():
    """For a test that needs a running clock, but whose demands, controls or records go by the hour or the date."""
    with time_machine.travel(datetime(2027, 1, 12, 8, tzinfo=UTC).timestamp()):
        yield


@pytest.fixture(scope="session")
def cli():
    """Runs the command line in a process of its own. With `cold`, or options of `subprocess.run`, it starts afresh."""

    def run(*arguments, cold=False, **options):
        if not (cold or options):
            return forked.run(arguments, timeout=500)
        command = [sys.executable, "-m", "surgewatch", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=500, **options)

    return run
