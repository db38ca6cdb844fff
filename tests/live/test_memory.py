import asyncio
import gc
import platform
import subprocess
import sys
import weakref
from contextlib import suppress

import pytest

from surgewatch.live.memory import freeze_once

# Prints the megabytes that stay resident after a job on each of four threads has used and freed 20.
JOBS = """
import mmap, pathlib, sys
from concurrent.futures import ThreadPoolExecutor
from surgewatch.live.memory import release_free_memory, share_one_heap

def resident():
    release_free_memory()
    return int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6

def job():
    for _ in range(2):  # The first is mapped by itself, and teaches malloc to take the next from the heap.
        b"x" * int(sys.argv[1])

share_one_heap()
before, threads = resident(), [ThreadPoolExecutor(1) for _ in range(4)]
for thread in threads:
    thread.submit(job).result()
print(resident() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc's malloc")
def test_what_a_job_has_freed_goes_back_to_the_system():
    assert float(subprocess.check_output([sys.executable, "-c", JOBS, "20_000_000"])) < 5


class Cycle:
    def __init__(self):
        self.itself = self


def test_what_is_loaded_is_left_out_of_collections_until_a_reload():
    async def scene():
        loaded = Cycle()
        alive, freezing = weakref.ref(loaded), asyncio.create_task(freeze_once(lambda: True))
        await asyncio.sleep(0)
        del loaded
        gc.collect()
        assert alive()
        freezing.cancel()
        with suppress(asyncio.CancelledError):
            await freezing
        gc.collect()
        assert not alive()

    try:
        asyncio.run(scene())
    finally:
        gc.freeze()  # As it was for the other tests.
