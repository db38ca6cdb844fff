"""Roughness, pump wear, valves, reservoir heads, leaks and sensor offsets, from steady history."""
