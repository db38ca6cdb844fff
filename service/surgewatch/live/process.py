"""The service as a process: started from a site file, and reloaded on SIGHUP."""

import asyncio
import logging
import signal
import time
from pathlib import Path

from surgewatch.live import systemd
from surgewatch.live.memory import freeze_once
from surgewatch.live.preflight import check_startable
from surgewatch.live.service import Service
from surgewatch.network.model import Model
from surgewatch.site.file import Site, load_site
from surgewatch.site.model import load_site_model

logger = logging.getLogger(__name__)

RELOAD = "reload"
Configuration = tuple[Site, Model]


def read_configuration(path: Path) -> Configuration:
    site = load_site(path)
    model = load_site_model(site, path)
    check_startable(site, path)
    return site, model


async def run_site(path: Path, configuration: Configuration, stop: asyncio.Event) -> None:
    """A new configuration that cannot be read, or cannot be started, leaves the old one running, with an alert."""
    hangup = asyncio.Event()
    if hasattr(signal, "SIGHUP"):
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
    previous: Configuration | None = None
    refusal: str | None = None
    while not stop.is_set():
        try:
            following = await _run(path, configuration, stop, hangup, refusal)
        except Exception as error:
            if previous is None:
                raise
            configuration, previous, refusal = previous, None, _kept(error)
        else:
            configuration, previous, refusal = following or configuration, configuration, None


def _kept(error: Exception) -> str:
    return f"{error}; the configuration from before is still in use"


async def _run(
    path: Path, configuration: Configuration, stop: asyncio.Event, hangup: asyncio.Event, refusal: str | None
) -> Configuration | None:
    """Returns the configuration that is to follow, if any."""
    service = await asyncio.to_thread(Service, *configuration)
    if refusal:
        service.faults.note(RELOAD, refusal)
    end = asyncio.Event()
    reloading, stopping = (
        asyncio.create_task(_next_configuration(path, hangup, service)),
        asyncio.create_task(stop.wait()),
    )
    for task in (reloading, stopping):
        task.add_done_callback(lambda _: end.set())
    # With the first screening the page and the solver have been loaded, which are most of all objects.
    freezing = asyncio.create_task(freeze_once(lambda: service.snapshot().screening))
    try:
        await service.run(end)
        systemd.notify("STOPPING=1" if stop.is_set() else f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
        return reloading.result() if reloading.done() else None
    finally:
        reloading.cancel()
        stopping.cancel()
        freezing.cancel()
        await asyncio.to_thread(service.close)


async def _next_configuration(path: Path, hangup: asyncio.Event, service: Service) -> Configuration:
    while True:
        await hangup.wait()
        hangup.clear()
        try:
            configuration = await asyncio.to_thread(read_configuration, path)
        except Exception as error:
            service.faults.note(RELOAD, _kept(error))
        else:
            logger.info("reloading %s", path)
            return configuration
