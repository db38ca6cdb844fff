"""Whole runs of the command line, of this version or of an earlier one. Linux only."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
# The figure that a parent gets for its child includes the parent's own memory at the fork.
REPORTING_ITSELF = """
import atexit, sys, time, surgewatch.cli
atexit.register(lambda: print("USED", time.process_time(), open("/proc/self/status").read(), file=sys.stderr))
surgewatch.cli.main()
"""


class Process(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    printed: str
    said: str


def command(*arguments, **environment):
    began = time.perf_counter()
    line = [sys.executable, "-c", REPORTING_ITSELF, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | environment, check=True)
    seconds, (said, _, used) = time.perf_counter() - began, done.stderr.rpartition("USED ")
    return Process(seconds, float(used.split()[0]), int(used.split("VmHWM:")[1].split()[0]) / 1e3, done.stdout, said)


def unpack(commit, folder):
    """The environment in which `command` runs that commit."""
    archive = subprocess.run(["git", "archive", commit, "service"], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return {"PYTHONPATH": str(Path(folder, "service"))}


def row(work, measured, target="", met=None):
    print(f"| {work} | {measured} | {target} | {'' if met is None else 'met' if met else 'MISSED'} |", flush=True)
