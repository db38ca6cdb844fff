"""Transient events: detection, causes, location and the record of them."""
