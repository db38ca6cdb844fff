"""The immutable model, its files and its steady state."""
