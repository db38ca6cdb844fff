"""The document of a surge study."""
