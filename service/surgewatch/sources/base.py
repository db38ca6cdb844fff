"""What all sources share: the status, the loop that reconnects, and the way samples are handed over."""

import asyncio
import logging
import os
import random
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from surgewatch.core.backoff import Backoff
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.site.file import Site
from surgewatch.site.samples import Samples
from surgewatch.sources.batch import Batch

logger = logging.getLogger(__name__)

SampleHandler = Callable[[list[Samples]], Awaitable[None]]
"""Returns once the samples are durable, and raises if they cannot be made so. A tag occurs once in a call."""

LastStored = Callable[[], Mapping[str, int]]
"""Each tag's newest stored time, in microseconds since 1970. Called once, in a thread, before any sample is sent."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 5.0
_STABLE_SECONDS = 10.0
_LOG_LINES_A_MINUTE = 10


class SourceError(SurgewatchError):
    """The server cannot be used as it is."""


class Backfill(Samples):
    """Read from a server's history, or sent as past values: to be stored, but never the present value."""


@dataclass(frozen=True)
class SourceStatus:
    connected: bool
    """True only while subscribed."""
    last_error: str | None
    """Why the last connection failed or ended; None while connected."""
    samples: int
    bad_messages: int
    refused: Mapping[str, str]
    """Tags that the server will not send, each with the reason."""
    silence_means_unchanged: bool
    """True where only changes are sent: the newest sample of a tag is then current, unless the tag is stale."""
    stale_tags: frozenset[str]
    """Tags whose newest sample must not pass as current, whatever its age: refused ones, those whose last message
    was unreadable and, where only changes are sent, those that have died, may have missed a change or have not
    reported on this connection."""
    standing: Mapping[str, Samples] = field(default_factory=dict)
    """Elsewhere, the last word of each status that seems to be sent only when it changes. It may be a retained
    message without a time, which is not stored and bears the time of its arrival."""
    unheard: frozenset[str] = frozenset()
    """Tags that say `on_change` and have sent nothing on this connection, so that a change may have been missed."""
    standby_faults: Mapping[str, str] = field(default_factory=dict)
    """Redundant servers that could not take over, by URL, each with the reason."""


class Source(ABC):
    silence_means_unchanged = False

    def __init__(self, name: str, site: Site, handle_samples: SampleHandler) -> None:
        self.name = name
        self._tags = {key: tag for key, tag in site.tags.items() if tag.source == name}
        self._codings = {key: tag.coding for key, tag in self._tags.items()}
        self._handle_samples, self._handler_free = handle_samples, asyncio.Lock()
        self._connected = False
        self._last_error: str | None = None
        self._samples = self._bad_messages = 0
        self._refused: dict[str, str] = {}
        self._current: set[str] = set()
        self._log_minute, self._log_lines = 0, 0

    @property
    def status(self) -> SourceStatus:
        stale = frozenset(self._refused)
        if self.silence_means_unchanged:
            stale |= self._tags.keys() - (self._current if self._connected else set())
        counts = self._samples, self._bad_messages
        return SourceStatus(
            self._connected, self._last_error, *counts, dict(self._refused), self.silence_means_unchanged, stale
        )

    async def run(self) -> None:
        """Deliver samples until cancelled, connecting again whenever anything fails."""
        backoff = Backoff(_FIRST_PAUSE, _LONGEST_PAUSE)
        while True:
            began = time.monotonic()
            try:
                await self._session()
            except Exception as error:
                self._lost(error)
            finally:
                self._connected = False
            raise_if_cancelled()
            if time.monotonic() - began > _STABLE_SECONDS:
                backoff.reset()
            await asyncio.sleep(backoff.next_pause() * random.uniform(0.7, 1.0))

    @abstractmethod
    async def _session(self) -> None:
        """Connect, subscribe and deliver, until something raises."""

    def _subscribed(self) -> None:
        if not self._connected:
            self._connected, self._last_error = True, None
            count = len(self._tags) - len(self._refused)
            self._log(f"subscribed to {count} {'tag' if count == 1 else 'tags'}", logging.INFO)

    def _lost(self, error: Exception) -> None:
        cause = describe(error)
        if cause != self._last_error:
            self._log(f"{cause}; trying again")
        self._connected, self._last_error = False, cause

    async def _deliver(self, batch: Batch, kind: type[Samples] = Samples) -> None:
        if batch.size:
            async with self._handler_free:
                try:
                    await self._handle_samples(batch.samples(kind))
                except Exception as error:
                    raise SourceError(f"samples cannot be stored: {describe(error)}") from error
            self._samples += batch.size
        if batch.past:
            await self._deliver(batch.past, Backfill)

    def _refuse(self, tag: str, reason: str) -> None:
        if self._refused.get(tag) != reason:
            self._log(f"tag {tag}: {reason}")
        self._refused[tag] = reason

    def _bad_message(self, where: str, cause: object) -> None:
        self._bad_messages += 1
        self._log(f"bad message for {where[:200]!r}: {cause}")

    def _lost_message(self, text: str) -> None:
        self._bad_messages += 1
        self._log(text)

    def _log(self, text: str, level: int = logging.WARNING) -> None:
        minute = int(time.monotonic() // 60)
        self._log_lines = self._log_lines + 1 if minute == self._log_minute else 1
        self._log_minute = minute
        if self._log_lines <= _LOG_LINES_A_MINUTE:
            ending = " (further lines are left out for up to a minute)" * (self._log_lines == _LOG_LINES_A_MINUTE)
            logger.log(level, "source %s: %s%s", self.name, text, ending)


def raise_if_cancelled() -> None:
    """Libraries swallow a cancellation that meets their own clean-up."""
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError


def describe(error: BaseException) -> str:
    """One line for an operator about a failure."""
    if isinstance(error, TimeoutError):
        return "the server does not answer"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the server's certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {error.reason or error}"
    if isinstance(error, OSError) and error.errno:
        cause = os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
        return f"{error.filename}: {cause}" if error.filename else cause
    return " ".join(str(error).split())[:600] or type(error).__name__


@contextmanager
def tag_key(tag: str, key: str) -> Iterator[None]:
    """Give a ValueError about one of a tag's settings its place in the site file."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error), place=f"tags.{tag}.{key}") from None
