"""Commands that run until they are told to stop."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Awaitable, Callable

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
LONGEST_STOP = 20.0


def exit_on_signals() -> None:
    """For the time before anything needs closing. An exception could get lost inside the compiler."""
    for number in _SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))


def run_until_stopped(work: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """`work` is given an event, which SIGINT and SIGTERM set."""

    async def main() -> None:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in _SIGNALS:
            signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop.set))
        await work(stop)

    asyncio.run(main())


async def exit_if_stuck(stop: asyncio.Event) -> None:
    """A hung thread must not keep the process. Whatever was acknowledged is on disk already."""
    await stop.wait()
    await asyncio.sleep(LONGEST_STOP)
    logging.getLogger(__name__).error("not all tasks have ended after %g s; stopping without them", LONGEST_STOP)
    exit_now(1)


def exit_now(status: int = 0) -> None:
    """For when all is closed. Unloading the interpreter under a thread that is still in the compiler could crash."""
    logging.shutdown()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
