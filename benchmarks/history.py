"""Speed, memory and disk use of the sample store and of `import`, in CPU time.

python benchmarks/history.py [--rows 5000000]
"""

import argparse
import itertools
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from surgewatch.history.importing import Log, LogOptions, import_logs
from surgewatch.history.store import Store
from surgewatch.site.file import Site
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag

START = datetime(2024, 1, 1, tzinfo=UTC)
START_US = int(START.timestamp()) * 10**6
RANDOM = np.random.default_rng(1)


def site_with(count, folder):
    tag = Tag(measures="pressure", element="N1", unit="bar")
    tags = {f"PT{number}": tag for number in range(count)}
    return Site(model=Path("unused.inp"), data=Path(folder, "data"), timezone="Europe/Prague", tags=tags)


def logger_values(seconds):
    """A 16-bit converter over 16 bar: a swing of 2 bar each hour, and noise of 50 counts."""
    counts = 24_000 + 8_192 * np.sin(seconds * 2 * np.pi / 3600) + RANDOM.normal(0, 50, seconds.shape)
    return (counts.round() * 16 / 65_536).round(4)


def write_log(path, rows):
    with path.open("w") as file:
        file.write("time,PT0\n")
        for first in range(0, rows, 100_000):
            steps = np.arange(first, min(rows, first + 100_000))
            times = np.datetime_as_string((START_US // 1000 + steps * 10).astype("M8[ms]")).tolist()
            file.writelines(map("{},{}\n".format, times, logger_values(steps / 100).tolist()))


def import_file(folder):
    site = site_with(1, folder)
    began = time.process_time()
    with Store(site) as store:
        import_logs(store, [Log(Path(folder, "log.csv"), site.tags, LogOptions(timezone=site.zone))])
        store.maintain(START + timedelta(days=400))
    seconds = time.process_time() - began
    size = sum(path.stat().st_size for path in site.data.rglob("*") if path.is_file())
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, size


def measure_import(rows):
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        write_log(Path(folder, "log.csv"), rows)
        seconds, megabytes, size = fresh.submit(import_file, folder).result()
    print(
        f"import of {rows:,} rows, as far as Parquet: {seconds:.2f} s, {rows / seconds:,.0f} samples/s,"
        f" peak {megabytes:.0f} MB, {size / rows:.2f} bytes a sample"
    )
    return seconds


def write_fast_log(path, rows):
    """At 10 kHz. After two minutes a pulsation of 1 bar sets in, so that one event lasts for many minutes."""
    with path.open("w") as file:
        file.write("time,PT0\n")
        for first in range(0, rows, 100_000):
            seconds = np.arange(first, min(rows, first + 100_000)) / 1e4
            values = (logger_values(seconds) + (seconds > 120) * np.sin(seconds * 2 * np.pi / 40)).round(4)
            file.writelines(map("{},{}\n".format, seconds.tolist(), values.tolist()))


def measure_command(rows, write=write_log, flags=()):
    """The whole process: start-up, import, events, fatigue and Parquet."""
    model = Path(__file__).resolve().parents[1] / "models" / "rising-main" / "model.toml"
    with TemporaryDirectory() as folder:
        write(Path(folder, "log.csv"), rows)
        tag = 'tags.PT0 = {measures = "pressure", element = "HEADWORKS", unit = "bar"}'
        Path(folder, "site.toml").write_text(f"model = '{model}'\ntimezone = 'Europe/Prague'\n{tag}\n")
        command = [sys.executable, "-m", "surgewatch", "import", "site.toml", "log.csv", *flags]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
    seconds = usage.ru_utime + usage.ru_stime
    print(
        f"the import command on {rows:,} rows from {write.__name__}: {seconds:.2f} s, {rows / seconds:,.0f} samples/s,"
        f" peak {usage.ru_maxrss / 1024:.0f} MB{', but it failed' * bool(status)}"
    )


def measure_trend():
    """A year at 1 Hz, of which the last 90 days are still raw."""
    hours = 365 * 24
    with TemporaryDirectory() as folder, Store(site_with(1, folder)) as store:
        for first in range(0, hours, 219):
            seconds = np.arange(first * 3600, (first + 219) * 3600)
            good = np.zeros(len(seconds), np.uint8)
            store.append([Samples("PT0", START_US + seconds * 10**6, logger_values(seconds), good)])
            store.mark_analysed(store.pending())
            store.maintain(START + timedelta(hours=first + 219))
        began = time.process_time()
        trend = store.trend("PT0", START, START + timedelta(hours=hours), 2000)
        print(f"a year's trend over {trend.count.sum():,} samples: {time.process_time() - began:.2f} s")


def measure_append(tags, rate, seconds, batches_a_second):
    with TemporaryDirectory() as folder, Store(site_with(tags, folder)) as store:
        names, spent, good = list(store.site.tags), 0.0, np.zeros(rate, np.uint8)
        store.append([Samples.single(names[0], START.timestamp() - 1, 0.0)])
        store.maintain(START)  # loads DuckDB, which a service does once
        for second, share in itertools.product(range(seconds), range(batches_a_second)):
            times, due = second + np.arange(rate) / rate, names[share::batches_a_second]
            times_us, values = (
                START_US + np.rint(times * 1e6).astype(np.int64),
                logger_values(np.tile(times, (len(due), 1))),
            )
            batch = [Samples(name, times_us, row, good) for name, row in zip(due, values, strict=True)]
            began = time.process_time()
            store.append(batch)
            spent += time.process_time() - began
        began = time.process_time()
        store.maintain(START + timedelta(days=1))
        spent += time.process_time() - began
    print(f"{tags:,} tags at {rate} Hz in {batches_a_second} batches a second: {spent / seconds:.1%} of a core")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    rows = parser.parse_args().rows
    small, large = measure_import(rows // 10), measure_import(rows)
    print(f"ten times the rows took {large / small:.1f} times as long")
    measure_command(rows)
    for minutes in (2, 20):
        measure_command(minutes * 600_000, write_fast_log, ("--start", "2024-01-01"))
    measure_trend()
    measure_append(tags=100, rate=100, seconds=300, batches_a_second=10)
    measure_append(tags=5000, rate=1, seconds=300, batches_a_second=10)
