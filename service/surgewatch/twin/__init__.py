"""The model that follows the plant: state, calibration and forecast."""
