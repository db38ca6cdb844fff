"""Contingencies, the limits that they are judged by, and advice."""
