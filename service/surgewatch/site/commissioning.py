"""Surge tests on site."""

from surgewatch.settings import Settings


class CommissioningSettings(Settings):
    """The `[commissioning]` table."""
