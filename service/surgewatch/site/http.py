"""Where the page and the API listen, and who may use them."""

from surgewatch.settings import Settings


class HttpSettings(Settings):
    """The `[http]` table."""
