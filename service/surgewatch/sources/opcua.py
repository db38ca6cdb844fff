"""Telemetry from OPC UA subscriptions, with gaps filled from the server's history."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict, deque
from collections.abc import Coroutine
from dataclasses import dataclass, replace

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaError

from surgewatch.core.formatting import some_of
from surgewatch.site.connections import OpcUaSettings
from surgewatch.site.file import Site
from surgewatch.site.samples import Quality
from surgewatch.sources.base import (
    Backfill,
    LastStored,
    SampleHandler,
    Source,
    SourceError,
    SourceStatus,
    describe,
    tag_key,
)
from surgewatch.sources.batch import BadValueError, Batch, Changes, Reading, now_us
from surgewatch.sources.opcua_client import Address, microseconds, opcua_session, read_values, to_reading
from surgewatch.sources.opcua_health import HEALTHY, best_server, service_level, unreachable
from surgewatch.sources.opcua_history import have_history, read_history
from surgewatch.sources.opcua_renewals import Renewals
from surgewatch.sources.opcua_subscriptions import VALUES_AN_ANSWER, Change, Item, Subscriptions
from surgewatch.sources.stamps import ending_at

_BLOCKS_A_PAGE = 100
_RETRY_REFUSED_SECONDS = 30.0
_HEALTH_SECONDS = 1.0
# The standby servers are tried after this many time-outs, since each try opens a session.
_STANDBY_PATIENCE = 6
_GAP_ATTEMPTS = 3
_OVERFLOW_BITS = 0x480


@dataclass
class _Gap:
    """What a tag may have missed: the times strictly between these two."""

    tag: str
    start_us: int
    end_us: int
    attempts: int = 0


class OpcUaSource(Source):
    silence_means_unchanged = True

    def __init__(
        self,
        name: str,
        site: Site,
        settings: OpcUaSettings,
        handle_samples: SampleHandler,
        last_stored: LastStored | None = None,
    ) -> None:
        super().__init__(name, site, handle_samples)
        self._settings, self._pki, self._last_stored = settings, site.data / "pki", last_stored
        self._addresses: dict[str, Address] = {}
        for key, tag in self._tags.items():
            with tag_key(key, "address"):
                self._addresses[key] = Address.parse(tag.address or "")
        self._urls = [settings.url, *settings.redundant_urls]
        """In the order in which they are tried. The one in use is last."""
        self._level = HEALTHY
        self._nodes: dict[str, ua.NodeId] = {}
        self._with_history: set[str] = set()
        self._changes, self._renewals = Changes(), Renewals(self._tags)
        self._stored_us: dict[str, int] = {}
        self._unbroken: set[str] = set()
        """Tags that have missed nothing since their newest stored sample."""
        self._gaps: deque[_Gap] = deque()
        self._standby_faults: dict[str, str] = {}

    @property
    def status(self) -> SourceStatus:
        faults = {url: cause for url, cause in self._standby_faults.items() if url != self._urls[-1]}
        return replace(super().status, standby_faults=faults)

    async def _session(self) -> None:
        if self._last_stored:
            self._stored_us, self._last_stored = dict(await asyncio.to_thread(self._last_stored)), None
        for state in (self._current, self._unbroken, self._nodes, self._with_history):
            state.clear()
        if self._settings.redundant_urls:
            url, _ = await best_server(self._settings, self._urls, self._pki)
            self._urls.sort(key=url.__eq__)
            self._log(f"reading {url}", logging.INFO)
        async with opcua_session(self._settings.model_copy(update={"url": self._urls[-1]}), self._pki) as client:
            try:
                await self._follow(client)
            finally:
                self._connected = False  # Before the goodbye, which may take a while.

    async def _follow(self, client: Client) -> None:
        async def read_again(tags: list[str], changes: list[Change]) -> None:
            self._lost_message("a notification was lost and cannot be had again, so its tags are read anew")
            self._current -= set(tags)
            self._unbroken -= set(tags)
            await self._take(changes)
            await self._take(await self._read(client, tags, cached=False))

        await self._check_health(client)
        subscriptions = Subscriptions(client, self._settings)
        jobs = subscriptions.receive(self._take, read_again), self._subscribe(client, subscriptions)
        await self._until_one_fails(
            *jobs, self._watch_health(client), self._seek_better_server(), self._watch_standby()
        )

    async def _check_health(self, client: Client) -> None:
        level = await service_level(client, self._settings)
        if level < HEALTHY <= self._level:
            self._log(f"the server is degraded, at service level {level}; each value's own status still counts")
        self._level = level

    async def _watch_health(self, client: Client) -> None:
        """Asked, not subscribed to: a server that is suspended may report no more changes."""
        while True:
            await asyncio.sleep(min(_HEALTH_SECONDS, self._settings.timeout / 4))
            await self._check_health(client)

    async def _seek_better_server(self) -> None:
        while others := self._urls[:-1]:
            await asyncio.sleep(self._settings.timeout / 2)
            url, level = "", 0
            if self._level < HEALTHY:
                with contextlib.suppress(SourceError):
                    url, level = await best_server(self._settings, others, self._pki)
            if level > self._level:
                raise SourceError(f"the server is degraded, and {url} serves better")

    async def _watch_standby(self) -> None:
        """Otherwise a standby that has failed is found out only when it is needed."""
        while others := self._urls[:-1]:
            await asyncio.sleep(self._settings.timeout)
            self._standby_faults = await unreachable(self._settings, others, self._pki)
            await asyncio.sleep((_STANDBY_PATIENCE - 1) * self._settings.timeout)

    async def _subscribe(self, client: Client, subscriptions: Subscriptions) -> None:
        await self._monitor(client, subscriptions)
        self._subscribed()
        jobs = self._fill_gaps(client), self._retry_refused(client, subscriptions), self._read_renewals(client)
        await self._until_one_fails(*jobs)

    async def _retry_refused(self, client: Client, subscriptions: Subscriptions) -> None:
        while self._refused:  # A server that is still starting adds its nodes later.
            await asyncio.sleep(_RETRY_REFUSED_SECONDS)
            await self._monitor(client, subscriptions)

    async def _monitor(self, client: Client, subscriptions: Subscriptions) -> None:
        """Subscribe to the tags that are not yet subscribed to."""
        namespaces = await client.get_namespace_array()
        wanted: list[Item] = []
        for tag, address in self._addresses.items():
            if tag in self._nodes:
                continue
            if (node := address.resolve(namespaces)) is not None:
                wanted.append(Item(tag, node, tag in self._renewals.steps))
            else:
                self._refuse(tag, f'the server has no namespace "{address.namespace}"')
        recorded = await have_history(client, [item.node for item in wanted])
        self._nodes |= {item.tag: item.node for item in wanted}  # Changes come in before the last answer.
        results = await subscriptions.monitor(wanted)
        for (tag, *_), has_history in zip(wanted, recorded, strict=True):
            if (status := results[tag].StatusCode).is_bad():
                self._refuse(tag, f"the server refused {self._tags[tag].address}: {status.name}")
                del self._nodes[tag], results[tag]
                continue
            self._refused.pop(tag, None)
            if has_history:
                self._with_history.add(tag)
        self._report_revisions(results, subscriptions.publishing_interval)

    def _report_revisions(self, results: dict[str, ua.MonitoredItemCreateResult], publishing: float) -> None:
        """A server may grant less than was asked for, and then skips values without any sign."""
        asked = max(self._settings.sampling_interval, self._settings.publishing_interval) * 1.1
        sampling = {tag: result.RevisedSamplingInterval / 1000 for tag, result in results.items()}
        if results and publishing > self._settings.publishing_interval * 1.1:
            self._log(f"the server publishes only every {publishing:g} s")
        if slow := [tag for tag, interval in sampling.items() if interval > asked]:
            self._log(f"the server samples only every {max(sampling.values()):g} s: {some_of(slow, 5)}")
        queues = {tag: max(1, result.RevisedQueueSize) for tag, result in results.items()}
        cut = (tag for tag, size in queues.items() if size < self._settings.queue_size)
        if short := [
            tag for tag in cut if queues[tag] * sampling[tag] < publishing and (sampling[tag] or queues[tag] == 1)
        ]:
            self._log(f"the server's queue is too short for all that it samples between sendings: {some_of(short, 5)}")

    async def _read(self, client: Client, tags: list[str], cached: bool) -> list[Change]:
        tags = list(tags)
        return list(zip(tags, await read_values(client, [self._nodes[tag] for tag in tags], cached), strict=True))

    async def _read_renewals(self, client: Client) -> None:
        while self._renewals.steps:
            await asyncio.sleep(max(min(self._renewals.steps.values()), self._settings.publishing_interval))
            silent = [tag for tag in self._renewals.due(time.monotonic()) if tag in self._current]
            read = await self._read(client, silent, cached=True)
            await self._take([change for change in read if self._renewals.renews(*change)])

    async def _take(self, changes: list[Change]) -> None:
        batch, received_us = Batch(), now_us()
        arrived: dict[str, list[tuple[Reading, ua.DataValue]]] = defaultdict(list)
        readable: dict[str, bool] = {}
        for tag, value in changes:
            try:
                found = to_reading(
                    value, self._tags[tag].rate, received_us, self._codings[tag], self._settings.timestamp
                )
            except BadValueError as error:
                self._bad_message(tag, error)
                self._renewals.forget([tag])
                readable[tag] = False
                continue
            readable[tag] = True
            if self._renewals.is_news(tag, value, time.monotonic()):
                arrived[tag].append((found, value))
        gaps = [gap for tag, values in arrived.items() for gap in self._add(tag, values, batch, received_us)]
        newest = {tag: self._changes.newest_us(tag) or 0 for tag in arrived}
        try:
            await self._deliver(batch)
        except BaseException:
            self._renewals.forget(arrived)
            raise
        self._stored_us |= newest
        self._unbroken.update(newest)
        # A history is kept by the source's stamps, so it fits no others.
        if self._settings.history and self._settings.timestamp == "source":
            self._gaps += [gap for gap in gaps if gap.start_us < gap.end_us]
        for tag, is_current in readable.items():
            (self._current.add if is_current else self._current.discard)(tag)

    def _add(self, tag: str, values: list[tuple[Reading, ua.DataValue]], batch: Batch, received_us: int) -> list[_Gap]:
        """Add one tag's values to the batch. Returns the gaps before them."""
        readings, gaps = [found for found, _ in values], []
        if self._settings.timestamp == "receipt":
            readings = ending_at(readings, received_us, self._changes.newest_us(tag))
        previous_us, unbroken = self._stored_us.get(tag), tag in self._unbroken
        for found, (_, value) in zip(readings, values, strict=True):
            stored_us = previous_us or 0
            if found.quality != Quality.GOOD and self._changes.newest_us(tag) is None and found.time_us <= stored_us:
                found = found._replace(time_us=max(received_us, stored_us + 1))  # It turned bad before this start.
            noticed_us = microseconds(value.ServerTimestamp) if self._settings.timestamp == "source" else None
            found = self._changes.distinct(tag, found, noticed_us or received_us)
            overflowed = value.StatusCode is not None and value.StatusCode.value & _OVERFLOW_BITS == _OVERFLOW_BITS
            if overflowed:
                self._log(f"tag {tag}: the server's queue overflowed; raise queue_size")
            if previous_us is not None and (overflowed or not unbroken):
                gaps.append(_Gap(tag, previous_us, found.time_us))
            batch.add_present(tag, found)
            previous_us, unbroken = found.end_us, True
        return gaps

    async def _until_one_fails(self, *jobs: Coroutine[object, None, None]) -> None:
        """Not a TaskGroup: in Python 3.11 a failure there can leave the caller marked as cancelled."""
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await asyncio.gather(*tasks)
        finally:
            self._connected = False
            # The library's waits can swallow a cancellation, so it is repeated.
            while running := [task for task in tasks if task.cancel()]:
                await asyncio.wait(running, timeout=1.0)

    async def _fill_gaps(self, client: Client) -> None:
        """Gaps outlive a connection, so one that is cut short is taken up again."""
        while True:
            await asyncio.sleep(self._settings.publishing_interval)
            while self._gaps:
                gap = self._gaps[0]
                gap.attempts += 1
                try:
                    if gap.tag in self._with_history and gap.attempts <= _GAP_ATTEMPTS:
                        await self._fill(client, gap)
                except (UaError, TimeoutError) as error:
                    self._log(f"tag {gap.tag}: the history cannot be read: {describe(error)}")
                    self._gaps.rotate(-1)
                    break
                self._gaps.popleft()

    async def _fill(self, client: Client, gap: _Gap) -> None:
        rate = self._tags[gap.tag].rate
        start_us = max(gap.start_us, gap.end_us - round(self._settings.history * 1e6))
        page_size = _BLOCKS_A_PAGE if rate else VALUES_AN_ANSWER
        async for page in read_history(client, self._nodes[gap.tag], start_us, gap.end_us, page_size):
            batch, reached_us = Batch(), gap.start_us
            for value in page:
                try:
                    found = to_reading(value, rate, gap.end_us, self._codings[gap.tag])
                except BadValueError as error:
                    self._bad_message(gap.tag, error)
                    continue
                if gap.start_us < found.time_us < gap.end_us:
                    batch.add(gap.tag, found)
                    reached_us = max(reached_us, found.time_us)
            await self._deliver(batch, Backfill)
            gap.start_us, gap.attempts = reached_us, 0 if batch.size else gap.attempts
