"""What the server of `forked` loads once. Importing it anywhere else does nothing."""

import gc
import importlib
import sys

MODULES = "cli.commands.run", "live.process", "sources.mqtt", "sources.opcua"


def load():
    gc.disable()
    importlib.import_module("forked")
    for name in MODULES:
        importlib.import_module(f"surgewatch.{name}")
    import surgewatch
    from surgewatch.cli import build_app
    from surgewatch.simulator.demo import FOLDER

    build_app()
    # This reads the table of units, and loads the solver.
    surgewatch.simulate(surgewatch.load_model(FOLDER / "model.toml"), {"duration": "0.1 s"})
    gc.freeze()
    gc.enable()


if "multiprocessing.forkserver" in sys.orig_argv[-1]:
    load()
