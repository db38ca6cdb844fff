"""The command line in a process of its own, forked from one that has done the loading. That saves seconds each time."""

import multiprocessing
import multiprocessing.forkserver
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from unittest import mock

import time_machine


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["preloaded"])
    # The server takes no notice of this process's own path.
    paths = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=paths):
        multiprocessing.forkserver.ensure_running()
    return context


def _main(arguments, environment, ahead, *outputs):
    from surgewatch.cli import main

    for stream, path in enumerate(outputs, 1):
        with Path(path).open("ab") as file:
            os.dup2(file.fileno(), stream)
    os.environ.clear()
    os.environ.update(environment)
    if ahead:
        time_machine.travel(time.time() + ahead).start()
        time.time()  # The clock runs from the first look at it.
    sys.argv = ["surgewatch", *arguments]
    main()


def start(arguments, stdout, stderr):
    """Its output is added to these two files. If this process's clock has been moved, its own is moved alike."""
    hatch = time_machine.escape_hatch
    ahead = time.time() - hatch.time.time() if hatch.is_travelling() else 0.0
    process = _context().Process(target=_main, args=([*map(str, arguments)], dict(os.environ), ahead, stdout, stderr))
    process.start()
    return process


def run(arguments, timeout):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = start(arguments, *outputs)
        try:
            process.join(timeout)
            if process.exitcode is None:
                raise subprocess.TimeoutExpired(arguments, timeout)
        finally:
            process.kill()
            process.join()
        return subprocess.CompletedProcess(arguments, process.exitcode, *(path.read_text() for path in outputs))
