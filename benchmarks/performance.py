"""How long users wait for whole answers. It needs the extras `bench` and `demo`, Linux, git, and an idle machine.

python benchmarks/performance.py CTOWN.INP [PART...]

The parts are screen, advise, live, what_if, first_advice, kernel, load and memory. The last two need Mosquitto and
InfluxDB, as the tests do. Net6 comes with wntr. benchmarks/solver.py shows where the time goes.
"""

import argparse
import json
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import advice_times
import peer
import pump_stops
import service
import soak
from processes import command, row, unpack
from rig import systems

from surgewatch.network.model_file.loading import load_model
from surgewatch.risk.contingencies import running_pumps

FIRST_RELEASE = "c51d86f"
PUMPS_STOPPED = 7


@cache
def first_release(options):
    """Compiled, so that neither side pays for that."""
    environment = unpack(FIRST_RELEASE, options.folder)
    for version in (environment, {}):
        command("screen", options.c_town, "--duration", "0.1 s", **version)
    return environment


def screen(options):
    old, new = (command("screen", peer.NET6, "--json", **version) for version in (first_release(options), {}))
    counts = [len(json.loads(each.printed)["contingencies"]) for each in (old, new)]
    measured = f"{new.seconds:.0f} s for {counts[1]} contingencies; 0.1.0 takes {old.seconds:.0f} s for {counts[0]}"
    row("`screen` on Net6", measured, "no longer than 0.1.0", new.seconds <= old.seconds)


def advise(options):
    old = min(command("screen", options.c_town, "--json", **first_release(options)).seconds for _ in range(2))
    new = command("advise", options.c_town, "--json").seconds
    measured = f"{new:.0f} s, or {new / old:.1f} times 0.1.0's `screen` of it"
    row("`advise` on C-Town", measured, "6 times", new <= 6 * old)


def live(_):
    times = sorted(pump_stops.seconds_until_current(peer.NET6, PUMPS_STOPPED).values())
    measured = (
        f"{statistics.median(times):.1f} s at the median of {len(times)} pumps, {times[0]:.1f} to {times[-1]:.1f} s"
    )
    row("Net6, live: from a pump's stop until every verdict is current", measured, "5 s", times[-1] <= 5)


def what_if(_):
    seconds = advice_times.what_if(peer.NET6)
    row("Net6: a what-if", f"{seconds:.1f} s", "5 s", seconds <= 5)


def first_advice(options):
    seconds = advice_times.first_advice(options.c_town)
    row("First advice for a new alarm on C-Town", f"{seconds:.1f} s", "3 s", seconds <= 3)


def kernel(options):
    folder = Path(options.folder)
    closure = '[scenarios.shut]\nevents = [{ kind = "valve_move", valve = "V1", to = 0, over = "0 s" }]'
    main = systems.write_model(folder, *systems.gravity_main_files(closure, length=10_000, roughness=130, bore=500))
    beside_peer("a 10 km main", (main, "--scenario", "shut"), (36_600, 600), peer.main(1000, 600), 600, target=6)
    net6, model = folder / "net6.toml", load_model(peer.NET6)
    net6.write_text(f'network = {json.dumps(str(peer.NET6))}\n[pipes."*"]\nwave_speed = "{peer.WAVE_SPEED} m/s"')
    peer_run = peer.power_failure(peer.NET6, running_pumps(model, model.design_state), 60)
    beside_peer("Net6", (net6, "--trip", "all"), (125, 5), peer_run, 60, target=130)


def beside_peer(work, case, durations, peer_run, peer_seconds, target):
    """Processor time for each simulated second, the best of two taken in turns. Ours is a long run less a short."""
    timing, ours, theirs = ("--time-step", f"{peer.TIME_STEP} s", "--duration"), [], []
    for _ in range(2):
        ours.append([command("simulate", *case, *timing, f"{seconds} s").cpu_seconds for seconds in durations])
        began = time.process_time()
        peer_run()
        theirs.append((time.process_time() - began) / peer_seconds)
    long, short = map(min, zip(*ours, strict=True))
    speed = (durations[0] - durations[1]) / (long - short)
    ratio = speed * min(theirs)
    measured = f"{ratio:.3g} times rthym-moc; {speed:,.0f} times real time"
    row(f"Kernel on one core: {work}", measured, f"{target} times", ratio >= target)


def apart(function, *arguments):
    """In a fresh process, whose memory and clock are its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def load(_):
    found = apart(service.under_load, "city")
    backlog = " to ".join(f"{found.backlogs[third]:.1f}" for third in (0, -1))
    measured = f"backlog {backlog} s; loop lag {found.loop_lag * 1e3:.0f} ms at most"
    target = "no growing backlog; lag under 100 ms"
    row("5,000 tags and 100 loggers, with InfluxDB", measured, target, found.keeps_up and found.loop_lag < 0.1)


def memory(_):
    found = apart(soak.soak, 100)
    span = f"{found.least_megabytes:.0f} to {found.most_megabytes:.0f} MB in its second half"
    row(
        "Memory over a 100-day replay", f"{span}, {found.megabytes_a_day:+.2f} MB a day", "levels off", found.levels_off
    )


class Options:
    """Unlike argparse's own, it can be a key of a cache."""


def main():
    parts = {part.__name__: part for part in (screen, advise, live, what_if, first_advice, kernel, load, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("c_town", type=Path, metavar="CTOWN.INP")
    parser.add_argument("parts", nargs="*", metavar="PART")
    options = parser.parse_args(namespace=Options())
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {', '.join(unknown)}")
    print("| Work | Measured | Target | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as options.folder:
        for name in options.parts or parts:
            parts[name](options)


if __name__ == "__main__":
    main()
