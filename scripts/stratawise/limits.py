"""Sizes beyond which input is refused, or is handled in another way, to spare memory."""

# Cells of a frame's grid.
CELLS = 200_000_000
# A grid of more units is large. It is worked on in pieces, so that no job holds all of it.
UNITS_IN_MEMORY = 2_000_000
# Rows of the prior's file.
PRIOR_POINTS = 200_000
# Points for kriging from all of them, which inverts a matrix of all their pairs.
GLOBAL_KRIGING_POINTS = 3_000
# Rows of a list of units, and of any other table.
LIST_UNITS = 5_000_000
# The size of a table's file.
TABLE_BYTES = 500_000_000
# The size of a vector file.
VECTOR_BYTES = 2_000_000_000
# Strata of a design, over all its domains.
STRATA = 2_000
# Sites of a sample.
SITES = 99_999
