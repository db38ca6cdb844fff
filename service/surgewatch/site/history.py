"""What is kept, how events are detected and when reports are written."""

from surgewatch.settings import Settings


class HistorySettings(Settings):
    """The `[history]` table."""
