"""Commands that run until they are told to stop."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Awaitable, Callable

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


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


def exit_now() -> None:
    """For when all is closed. Unloading the interpreter under a thread that is still in the compiler could crash."""
    logging.shutdown()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)
