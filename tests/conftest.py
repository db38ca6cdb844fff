import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's networks and records, which is not part of the repository."""
    if not (SHARED / "networks").is_dir():
        pytest.skip("the shared networks and records are not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def cli():
    """Runs the command line in a process of its own."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "surgewatch", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=500, **options)

    return run
