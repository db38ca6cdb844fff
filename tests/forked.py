"""The command line in a process of its own, forked from one that has done the loading. That saves seconds each time."""

import multiprocessing
import multiprocessing.forkserver
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["preloaded"])
    # The server takes no notice of this process's own path.
    paths = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=paths):
        multiprocessing.forkserver.ensure_running()
    return context


def _main(arguments, environment, *outputs):
    from surgewatch.cli import main

    for stream, path in enumerate(outputs, 1):
        with Path(path).open("ab") as file:
            os.dup2(file.fileno(), stream)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["surgewatch", *arguments]
    main()


def start(arguments, stdout, stderr):
    """Its output is added to these two files."""
    process = _context().Process(target=_main, args=([*map(str, arguments)], dict(os.environ), stdout, stderr))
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
