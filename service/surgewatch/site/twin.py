"""How the model follows the plant."""

from surgewatch.settings import Settings


class TwinSettings(Settings):
    """The `[twin]` table."""
