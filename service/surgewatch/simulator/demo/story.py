"""The repeating script of the demonstration at Alder Hill."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from surgewatch.network.model import Model
from surgewatch.network.scenario import PumpSpeed, PumpTrip
from surgewatch.simulator.plant import Plant
from surgewatch.simulator.serving import ServedPlant, open_publishers, raising_the_first, running
from surgewatch.site.file import Site

FULL_AIR, LEAST_AIR = 4.0, 0.55
CYCLE = 1380.0


class Scene(NamedTuple):
    begins: float
    """In seconds from the start of the cycle."""
    words: str
    act: Callable[[Plant], object]


STORY = (
    Scene(
        15.0,
        "A gland on air vessel AV1 has begun to leak. Soon a power failure would no longer be safe.",
        lambda plant: plant.set_air("AV1", LEAST_AIR, over=30.0),
    ),
    Scene(
        210.0,
        "The gland is mended, and the compressor recharges AV1.",
        lambda plant: plant.set_air("AV1", FULL_AIR, over=40.0),
    ),
    Scene(
        300.0,
        "The power fails, and both pumps stop. The vessel feeds the main, and the loggers see the surge.",
        lambda plant: plant.operate([PumpTrip(pumps=("P1", "P2"))]),
    ),
    Scene(
        930.0,
        "The power is back, and the main has come to rest. Pump P1 is started.",
        lambda plant: plant.operate([PumpSpeed(pump="P1", to=1.0, over=8.0)]),
    ),
    Scene(
        1020.0,
        "Pump P2 follows.",
        lambda plant: plant.operate([PumpSpeed(pump="P2", to=1.0, over=8.0)]),
    ),
)


async def tell(plant: ServedPlant, say: Callable[[str], None]) -> None:
    """Play the story until cancelled."""
    cycle_began = plant.feed.now
    while True:
        for scene in STORY:
            await plant.sleep((cycle_began - plant.feed.now).total_seconds() + scene.begins)
            await plant.do(scene.act)
            say(f"{plant.feed.now:%H:%M:%S} UTC  {scene.words}")
        cycle_began += timedelta(seconds=CYCLE)


async def run_demo(
    site: Site,
    model: Model,
    service: Callable[[Site, asyncio.Event], Awaitable[None]],
    stop: asyncio.Event,
    say: Callable[[str], None],
) -> None:
    """Run the plant, its story and the service until `stop` is set or one of them fails."""
    async with AsyncExitStack() as stack:
        publishers = await stack.enter_async_context(open_publishers(site, broker=True))
        # Only now, or its clock would stay behind by the time that the servers took to start.
        plant = await asyncio.to_thread(Plant, site, model, datetime.now(UTC))
        served = await stack.enter_async_context(running(ServedPlant(plant, publishers)))
        await served.sleep(1.0)  # Now every tag has a value.
        with raising_the_first():
            async with asyncio.TaskGroup() as tasks:
                story = tasks.create_task(tell(served, say))
                await service(site, stop)
                story.cancel()
