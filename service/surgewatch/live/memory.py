"""Hands freed memory back to the system, and keeps the pauses of the garbage collector short."""

import asyncio
import ctypes
import gc
import sys
from collections.abc import Callable

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Call it before any thread starts.

    glibc gives threads heaps of their own, and `malloc_trim` leaves the end of each as it is. So every job would keep
    much of the most that it ever needed. Threads seldom wait for the one heap, since the solver allocates nothing.
    """
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_ARENA_MAX, 1)


def release_free_memory() -> None:
    """glibc keeps what has been freed, so without this the process creeps up by tens of megabytes."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


async def freeze_once(is_loaded: Callable[[], object]) -> None:
    """A full collection stops every thread while it looks at every object, so what is there to stay is set aside.

    Cancelling it hands them back, for after a reload the old service is garbage.
    """
    while not is_loaded():
        await asyncio.sleep(0.5)
    gc.collect()
    gc.freeze()
    try:
        await asyncio.Event().wait()
    finally:
        gc.unfreeze()
