"""What to do about a risk, found by search with the solver."""
