"""Serves a simulated plant, or a replayed log, at the URLs of a site's sources."""

import asyncio
import ipaddress
import math
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any, Generic, Protocol, TypeVar
from urllib.parse import urlsplit

from surgewatch.errors import InputError
from surgewatch.network.scenario import Event
from surgewatch.simulator.mqtt import embedded_broker, mqtt_publisher
from surgewatch.simulator.packed_words import PackedWords
from surgewatch.simulator.plant import Plant
from surgewatch.site.file import Site
from surgewatch.site.samples import Samples

TICK = 0.5
# A clock that runs fast, or has fallen behind, is followed in steps no longer than this, in the plant's seconds.
LONGEST_STEP = 10.0


class Feed(Protocol):
    @property
    def now(self) -> datetime: ...
    def advance(self, until: datetime) -> list[Samples]: ...


class Publisher(Protocol):
    async def send(self, samples: Samples) -> None: ...


class _Packing:
    def __init__(self, publisher: Publisher, words: PackedWords) -> None:
        self._publisher, self._words = publisher, words

    async def send(self, samples: Samples) -> None:
        await self._publisher.send(self._words.whole(samples))


FeedT = TypeVar("FeedT", bound=Feed)
ResultT = TypeVar("ResultT")


class Served(Generic[FeedT]):
    """A feed whose samples go out as its clock runs. All its work is done in a thread, one piece at a time."""

    def __init__(self, feed: FeedT, publishers: Mapping[str, Publisher]) -> None:
        self.feed, self._publishers = feed, publishers
        self._ticked = asyncio.Condition()

    async def sleep(self, seconds: float) -> None:
        """Wait until the samples of this much of the feed's time have gone out."""
        until = self.feed.now + timedelta(seconds=seconds)
        async with self._ticked:
            await self._ticked.wait_for(lambda: self.feed.now >= until)

    async def do(self, work: Callable[[FeedT], ResultT]) -> ResultT:
        """Call a function with the feed, between two ticks of its clock."""
        async with self._ticked:
            return await asyncio.to_thread(work, self.feed)

    async def _run(self, speed: float) -> None:
        clock, origin = asyncio.get_running_loop().time, self.feed.now
        began = clock()
        while True:
            due = origin + timedelta(seconds=speed * (clock() - began))
            until = min(due, self.feed.now + timedelta(seconds=LONGEST_STEP))
            async with self._ticked:
                for samples in await asyncio.to_thread(self.feed.advance, until):
                    if samples.tag in self._publishers:
                        await self._publishers[samples.tag].send(samples)
                self._ticked.notify_all()
            await asyncio.sleep(TICK / math.sqrt(max(speed, 1)) if until == due else 0)


class ServedPlant(Served[Plant]):
    async def operate(self, events: Sequence[Event]) -> datetime:
        """Operate the plant now. Returns the time from which the events' starts count."""
        return await self.do(lambda plant: plant.operate(events))

    async def set_air(self, vessel: str, volume: float, over: float = 0.0) -> None:
        await self.do(lambda plant: plant.set_air(vessel, volume, over=over))

    async def restore(self) -> None:
        await self.do(Plant.restore)

    async def calm(self) -> None:
        """Wait until nothing swings any longer."""
        await self.sleep(await self.do(lambda plant: (plant.calm_at - plant.now).total_seconds()))


ServedT = TypeVar("ServedT", bound=Served[Any])


@asynccontextmanager
async def running(served: ServedT, speed: float = 1.0) -> AsyncIterator[ServedT]:
    """Run the clock. If the feed fails, the block is ended and the error is raised from it."""
    with raising_the_first():
        async with asyncio.TaskGroup() as tasks:
            clock = tasks.create_task(served._run(speed))
            yield served
            clock.cancel()


@contextmanager
def raising_the_first() -> Iterator[None]:
    """A task group's first error as it is, so that the command line can explain it."""
    try:
        yield
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


@asynccontextmanager
async def serve_plant(
    site: Site, plant: Plant, *, broker: bool = False, speed: float = 1.0, allow_remote: bool = False
) -> AsyncIterator[ServedPlant]:
    """Serve a plant for as long as the block lasts. Its clock goes on from `plant.now`, `speed` times as fast."""
    async with (
        open_publishers(site, broker=broker, allow_remote=allow_remote) as publishers,
        running(ServedPlant(plant, publishers), speed) as served,
    ):
        yield served


@asynccontextmanager
async def open_publishers(
    site: Site, *, broker: bool = False, allow_remote: bool = False
) -> AsyncIterator[dict[str, Publisher]]:
    """Where each tag's samples go. `broker` starts one at each MQTT URL."""
    sources = {name: site.sources[name] for name in dict.fromkeys(tag.source for tag in site.tags.values()) if name}
    if not sources:
        raise InputError("no tag has a source, so there is nothing to serve", place="tags")
    for name, settings in sources.items():
        if not (allow_remote or _is_loopback(settings.url)):
            cause = f"{settings.url} is not on loopback, where simulated values could pass for real ones"
            raise InputError(f"{cause}; add --allow-remote if you mean it", place=f"sources.{name}.url")
    # Sources at one port share one server.
    servers = {
        name: (urlsplit(settings.url).hostname, urlsplit(settings.url).port) for name, settings in sources.items()
    }
    publishers: dict[str, Publisher] = {}
    words = PackedWords(site.tags)
    async with AsyncExitStack() as stack:
        for name, settings in sources.items():
            sharing = [other for other in sources if servers[other] == servers[name]]
            publisher: Publisher
            if settings.kind != "opcua":
                if broker and name == sharing[0]:
                    await stack.enter_async_context(embedded_broker(name, settings))
                tags = {key: tag for key, tag in site.tags.items() if tag.source == name}
                publisher = await stack.enter_async_context(mqtt_publisher(name, settings, tags))
            elif name == sharing[0]:
                from surgewatch.simulator.opcua import opcua_publisher

                tags = {key: tag for key, tag in site.tags.items() if tag.source in sharing}
                publisher = await stack.enter_async_context(opcua_publisher(name, settings, tags))
            else:
                continue
            publishers |= dict.fromkeys(tags, _Packing(publisher, words))
        yield publishers


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
