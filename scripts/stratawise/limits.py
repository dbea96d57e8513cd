"""Sizes beyond which input is refused before any memory is spent on it."""

CELLS = 200_000_000
PRIOR_POINTS = 200_000
# Kriging from all points inverts a matrix of all their pairs.
GLOBAL_KRIGING_POINTS = 3_000
LIST_UNITS = 5_000_000
TABLE_BYTES = 500_000_000
VECTOR_BYTES = 2_000_000_000
STRATA = 2_000
SITES = 99_999
