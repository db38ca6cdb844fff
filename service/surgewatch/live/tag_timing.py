"""What the times of a tag's samples show: how often it is polled, and whether its clock is wrong or it is just late."""

import statistics
from typing import NamedTuple

import numpy as np

from surgewatch.site.samples import Signal

# A source whose time stamps are off by more than this, in seconds, for longer than the second figure, has a bad clock.
CLOCK_TOLERANCE = 60.0
CLOCK_PATIENCE = 5.0
LONGEST_POLL = 16 * 60.0
GAPS_KEPT = 8
# Stamps of a wrong clock keep step with their arrival to within this many seconds, or this share of the time between.
_JITTER, _JITTER_SHARE = 2.0, 0.2


class Newest(NamedTuple):
    value: float
    good: bool
    stamped: float
    arrived: float
    changed: float
    """The stamp of the first sample with this value."""
    off_since: float | None = None
    """Since when its stamps have kept coming, equally far from the time of their arrival."""
    gaps: tuple[float, ...] = ()
    """Between its latest arrivals."""

    @property
    def offset(self) -> float:
        return self.stamped - self.arrived

    @property
    def keeps_its_offset(self) -> bool:
        """As a wrong clock does, and a buffer that is played back does not."""
        return self.off_since is not None and self.arrived - self.off_since > CLOCK_PATIENCE

    @property
    def cadence(self) -> float:
        """The seconds between polls, once three have been seen; zero until then. A dead band only leaves some out."""
        return least if len(self.gaps) >= 2 and (least := min(self.gaps)) <= LONGEST_POLL else 0.0

    @property
    def usual_gap(self) -> float:
        """As `cadence`, but a sample between two polls, such as the first on a connection, does not shorten it."""
        usual = statistics.median_low(self.gaps) if self.cadence else 0.0
        return usual if usual <= LONGEST_POLL else self.cadence


def newest_of(signal: Signal, arrived: float) -> Newest:
    last = int(signal.times.argmax()) if len(signal.times) > 1 else 0
    stamped = signal.times.item(last)
    return Newest(float(signal.values.item(last)), signal.good.item(last), stamped, arrived, stamped)


def recalled(signal: Signal) -> Newest:
    """From stored samples in time order, whose stamps show how often the tag is polled."""
    return newest_of(signal, float(signal.times[-1]))._replace(gaps=tuple(np.diff(signal.times)[-GAPS_KEPT:].tolist()))


def following(old: Newest | None, new: Newest, patience: float) -> Newest:
    """`new`, with what the two samples show together. A stamp that is up to `patience` behind is in order."""
    if old is None:
        return new if _is_timely(new, patience) else new._replace(off_since=new.arrived)
    waited, off_since = new.arrived - old.arrived, None
    if not _is_timely(new, patience):
        is_in_step = abs(new.offset - old.offset) <= max(_JITTER, _JITTER_SHARE * waited)
        goes_on = old.stamped != new.stamped and 0 <= waited < patience and is_in_step
        off_since = old.off_since if goes_on and old.off_since else new.arrived
    # The samples of one poll, or of one upload, arrive together and are stamped apart.
    is_another_poll = (
        waited > 0 and abs(new.stamped - old.stamped) < 2 * waited + _JITTER and new.stamped != old.stamped
    )
    gaps = (*old.gaps[1 - GAPS_KEPT :], waited) if is_another_poll else old.gaps
    changed = min(old.changed, new.stamped) if (old.value, old.good) == (new.value, new.good) else new.stamped
    return Newest(new.value, new.good, new.stamped, new.arrived, changed, off_since, gaps)


def _is_timely(sample: Newest, patience: float) -> bool:
    offset = sample.stamped - sample.arrived
    return offset < CLOCK_TOLERANCE and (offset > -CLOCK_TOLERANCE or offset > -patience)
