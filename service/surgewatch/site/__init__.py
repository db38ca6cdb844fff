"""The site file, its tags, and the samples that arrive for them."""
