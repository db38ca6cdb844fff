"""Points for InfluxDB: put into the outbox at once, and sent from there when the server takes them."""

import asyncio
import logging
import math
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from surgewatch.core.backoff import Backoff
from surgewatch.sinks.influx_api import Answer, InfluxApi
from surgewatch.sinks.outbox import LINES_A_CHUNK, Outbox
from surgewatch.sinks.points import Point, point_line, signal_lines, telemetry_series
from surgewatch.site.connections import InfluxSettings
from surgewatch.site.samples import Signal
from surgewatch.site.tags import Tag

__all__ = ["InfluxSink", "InfluxStatus", "Point"]

logger = logging.getLogger(__name__)

_GATHER_SECONDS = 0.25
_PING_SECONDS = 5.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
_LOG_SECONDS = 60.0
# Enough to single out some forty bad points in a full chunk; a chunk of nothing but bad ones would take 10,000.
_REFUSALS_A_BATCH = 400


@dataclass(frozen=True)
class InfluxStatus:
    """Counts are of points; all but the backlog start at zero with the process."""

    connected: bool
    last_error: str | None
    backlog: int
    written: int
    dropped: int
    """Pushed out of a full outbox."""
    rejected: int
    """Refused by the server as bad."""


class _NotNowError(Exception):
    def __init__(self, answer: Answer) -> None:
        super().__init__(str(answer))
        self.retry_after = answer.retry_after


class InfluxSink:
    """`put` and `put_signals` block on the disk, may be called from any thread, and raise `StorageError`."""

    def __init__(self, settings: InfluxSettings, outbox_file: Path, site_name: str) -> None:
        self._site_name = site_name
        self._outbox = Outbox(outbox_file, round(settings.outbox_megabytes * 1e6))
        self._api = InfluxApi(settings)
        self._connected = False
        self._last_error: str | None = None
        self._written = self._rejected = 0
        self._lines_a_request = 2 * LINES_A_CHUNK
        self._answered_at = -math.inf
        self._logged_at: dict[str, float] = {}
        self._series: tuple[Mapping[str, Tag], dict[str, str]] = {}, {}

    @property
    def status(self) -> InfluxStatus:
        backlog, dropped = self._outbox.backlog, self._outbox.dropped
        return InfluxStatus(self._connected, self._last_error, backlog, self._written, dropped, self._rejected)

    def put(self, points: Iterable[Point]) -> None:
        """These overtake telemetry, so that an alert does not wait behind the backlog of an outage."""
        self._queue([line for point in points if (line := point_line(point, self._site_name))], urgent=True)

    def put_signals(self, signals: Iterable[Signal], tags: Mapping[str, Tag]) -> None:
        """Write to the measurement `telemetry`, in SI."""
        signals = list(signals)
        if tags is not self._series[0]:
            self._series = tags, {name: telemetry_series(name, tag, self._site_name) for name, tag in tags.items()}
        known = self._series[1]
        series = [known.get(signal.tag) or telemetry_series(signal.tag, None, self._site_name) for signal in signals]
        self._queue(signal_lines(signals, series), urgent=False)

    async def run(self) -> None:
        """Drain the outbox until cancelled. What is left is sent after the next start."""
        backoff = Backoff(_FIRST_PAUSE, _LONGEST_PAUSE)
        while True:
            try:
                await self._step()
            except Exception as error:
                self._connected, self._last_error = False, _describe(error)
                self._warn("failure", f"{self._last_error}; points wait in the outbox")
                await asyncio.sleep(max(backoff.next_pause(), getattr(error, "retry_after", 0.0)))
                continue
            if not self._connected:
                logger.info("InfluxDB: connected")
            self._connected, self._last_error = True, None
            backoff.reset()
            if self._outbox.backlog < LINES_A_CHUNK:
                await asyncio.sleep(_GATHER_SECONDS)

    def close(self) -> None:
        self._outbox.close()
        self._api.close()

    def _queue(self, lines: list[str], urgent: bool) -> None:
        dropped = self._outbox.dropped
        self._outbox.put(lines, urgent=urgent)
        if self._outbox.dropped > dropped:
            self._warn("full", "the outbox is full and its oldest points are being dropped; see outbox_megabytes")

    async def _step(self) -> None:
        if self._outbox.backlog:
            batch = await asyncio.to_thread(self._outbox.peek)
            rejected = await self._send(batch.lines)
            await asyncio.to_thread(self._outbox.remove, batch)
            self._written += len(batch.lines) - rejected
            self._rejected += rejected
        elif self._connected and time.monotonic() - self._answered_at < _PING_SECONDS:
            return
        elif (answer := await self._api.ping()).status >= 300:
            raise _NotNowError(answer)
        self._answered_at = time.monotonic()

    async def _send(self, lines: list[bytes]) -> int:
        """Returns how many the server will never take. Sending a point twice does no harm: it replaces itself."""
        pieces, rejected, refusals = [lines] if lines else [], 0, 0
        while pieces:
            piece = pieces.pop()
            if len(piece) <= self._lines_a_request:
                answer = await self._api.write(piece)
                if answer.accepted:
                    continue
                if answer.status != 413 and not answer.blames_points:
                    raise _NotNowError(answer)
                refusals += answer.blames_points
                if answer.dropped or len(piece) == 1 or (answer.blames_points and refusals > _REFUSALS_A_BATCH):
                    rejected += min(answer.dropped, len(piece)) or len(piece)
                    self._warn("rejected", f"points were rejected: {answer}")
                    continue
                if answer.status == 413 and len(piece) > 100:  # Below that, one long line is the likelier cause.
                    self._lines_a_request = len(piece) - len(piece) // 2
            pieces += piece[len(piece) // 2 :], piece[: len(piece) // 2]
        return rejected

    def _warn(self, kind: str, text: str) -> None:
        if time.monotonic() - self._logged_at.get(kind, -math.inf) > _LOG_SECONDS:
            self._logged_at[kind] = time.monotonic()
            logger.warning("InfluxDB: %s", text)


def _describe(error: Exception) -> str:
    """urllib3 puts the repr of a connection in front of the cause."""
    return re.sub(r"^(?:<[^>]*>|\w+\(host=[^)]*\)): ", "", str(error))[:400] or type(error).__name__
