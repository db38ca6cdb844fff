"""How and when contingencies are screened."""

from surgewatch.settings import Settings


class ScreeningSettings(Settings):
    """The `[screening]` table."""
