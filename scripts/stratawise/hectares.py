"""The unit in which areas are reported."""

SQUARE_METRES_PER_HECTARE = 1e4
