"""Physical constants."""

GRAVITY = 9.80665
ATMOSPHERE = 101_325.0
