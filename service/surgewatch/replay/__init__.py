"""Stored events played again on the model: its record of accuracy, and its calibration from them."""
