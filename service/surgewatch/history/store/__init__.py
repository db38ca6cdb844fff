"""The sample store.

A sample is first made durable in the journal, then sorted into a block of its tag, then moved to Parquet. When its
time is up, only the block's roll-up and its kept waveforms remain.
"""

from surgewatch.history.store.blocks import Tally
from surgewatch.history.store.pending import Pending
from surgewatch.history.store.rollups import Trend
from surgewatch.history.store.store import Store

__all__ = ["Pending", "Store", "Tally", "Trend"]
