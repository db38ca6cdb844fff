"""The method-of-characteristics solver."""
