"""Pure formulas, in SI."""
