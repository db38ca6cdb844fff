"""Pressure cycles and the damage that they do."""
