"""The sample store.

A sample is first made durable in the journal, then sorted into a block of its tag, then moved to Parquet. When its
time is up, only the block's roll-up and its kept waveforms remain.
"""

from surgewatch.history.store.corrections import Correction
from surgewatch.history.store.ledger import Entry, Tally
from surgewatch.history.store.pending import Pending
from surgewatch.history.store.record import Record
from surgewatch.history.store.rollups import Trend
from surgewatch.history.store.store import Store
from surgewatch.history.store.tables import has_history

__all__ = ["Correction", "Entry", "Pending", "Record", "Store", "Tally", "Trend", "has_history"]
