"""Continuous water-hammer advice for pipelines and water networks."""
