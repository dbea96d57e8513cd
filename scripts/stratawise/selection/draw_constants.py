"""The tuned constants that the draws have built in.

Sealed plans are drawn again with them, so none may change. They stand apart from the compiled
loops, so that a plan can name them without loading numba.
"""

# --- The local pivotal method ---

# A denominator for any probability: exact in a float, with room for sums of numerators in 64 bits.
DENOMINATOR = 2**40
# Large frames are first thinned within small squares, until a unit holds at most one of so many
# parts of a site. Such steps are pivotal too, so the inclusion probabilities stay exact.
PARTS_OF_A_SITE = 24
# Up to so many units a site, a frame is small enough to go without thinning.
MOST_UNTHINNED_UNITS_PER_SITE = 3 * PARTS_OF_A_SITE
# The average square holds half of the probability that thinning may give to one unit.
SQUARES_PER_SITE = 2 * PARTS_OF_A_SITE

# --- The local cube method ---

# Where the units of a box hold no more than this share of a site, their order no longer matters.
SITES_PER_BOX = 0.5
# A probability this near to 0 or 1 is decided.
DECIDED_WITHIN = 1e-12
# A direction or a pivot this small is a rounding error.
NEGLIGIBLE = 1e-9
# A step starts with a neighbour for each balancing variable, and so many for each map's classes.
NEIGHBOURS_PER_MAP = 2
# A step takes more neighbours than it has constraints, so that it has a choice of directions.
SPARE_NEIGHBOURS = 6
# Two sites of different strata can be kept apart only if both strata have more units at hand.
SPARE_NEIGHBOURS_PER_STRATUM = 5
# Beyond so many, spread improved little for its time.
MOST_SPARE_NEIGHBOURS = 48
# Even a unit that is nearly decided keeps some weight in a step.
LEAST_MOBILITY = 1e-4
# A little noise leaves a direction to move in where the constraints forbid the duel itself.
DIRECTION_NOISE = 1e-3
NOISE_LEVELS = 1024
# Where less than this share of a squared length is left, rounding errors call for a second pass.
CANCELLED_SHARE = 1e-4
# While classes are rounded, a probability this near to 0 or 1 is a rounding error of their sums.
ROUNDING_TOLERANCE = 1e-9

# --- The places of sites within their cells ---

# Where a cell is due more than one site, random points compete in place of cells. So many of them
# spread almost as continuous ground would.
POINTS_PER_SITE = 64
# So many points are enough to hit the smallest part of a cell that a frame keeps.
MOST_ATTEMPTS = 2**27
# Points are tried in batches. Each is this many times all before it, so a sliver needs few.
BATCH_GROWTH = 4
# This bounds the memory of a batch.
LARGEST_BATCH = 2**18
# Round coordinates read better. They resolve at least a thousandth of a cell's side.
DIGITS_WITHIN_A_CELL = 3
FEWEST_DECIMALS = 2
# A sliver may hold no round point, so after `LARGEST_BATCH` attempts coordinates get more decimals.
SLIVER_DECIMALS = 4

# --- Reserves ---

# A share of the sites gives at least so many reserves, since one reserve may be unreachable too.
FEWEST_RESERVES = 2

# --- Later waves ---

# The real sample and the other draws of its design. No scaled weight can exceed this number.
HISTORIES = 12
# This is more than the greatest weight, so no candidate is due two sites.
CANDIDATES_PER_SITE = 24
# Weights are whole numbers up to this, so that the last digit of a distance decides nothing and
# every machine draws alike.
WEIGHT_LEVELS = 1024
# Even a place close to an earlier site has some weight.
LEAST_WEIGHT = 16
# The very place of an earlier site has next to none; a zero could leave nothing to scale.
WEIGHT_AT_A_SITE = 1e-6
# The number of scalings is fixed, so that no test of convergence can differ between machines.
SINKHORN_ITERATIONS = 40
# Sites of other strata stand for other ground, so only their nearest surroundings are shunned:
# at most this share of the stratum.
MOST_SHUNNED_SHARE = 0.25

# --- Large frames, from the second version on ---

# Areas are counted in so many parts of a cell. The sum over the largest frame fits in 63 bits.
PARTS_OF_A_CELL = 2**32

# Sealed plans hold these names, so a name stays even if its constant is renamed.
DRAW_CONSTANTS: dict[str, int | float] = {
    "denominator": DENOMINATOR,
    "parts_of_a_site": PARTS_OF_A_SITE,
    "most_unthinned_units_per_site": MOST_UNTHINNED_UNITS_PER_SITE,
    "squares_per_site": SQUARES_PER_SITE,
    "sites_per_box": SITES_PER_BOX,
    "decided_within": DECIDED_WITHIN,
    "negligible": NEGLIGIBLE,
    "neighbours_per_map": NEIGHBOURS_PER_MAP,
    "spare_neighbours": SPARE_NEIGHBOURS,
    "spare_neighbours_per_stratum": SPARE_NEIGHBOURS_PER_STRATUM,
    "most_spare_neighbours": MOST_SPARE_NEIGHBOURS,
    "least_mobility": LEAST_MOBILITY,
    "direction_noise": DIRECTION_NOISE,
    "noise_levels": NOISE_LEVELS,
    "cancelled_share": CANCELLED_SHARE,
    "rounding_tolerance": ROUNDING_TOLERANCE,
    "points_per_site": POINTS_PER_SITE,
    "most_attempts": MOST_ATTEMPTS,
    "batch_growth": BATCH_GROWTH,
    "largest_batch": LARGEST_BATCH,
    "digits_within_a_cell": DIGITS_WITHIN_A_CELL,
    "fewest_decimals": FEWEST_DECIMALS,
    "sliver_decimals": SLIVER_DECIMALS,
    "fewest_reserves": FEWEST_RESERVES,
    "histories": HISTORIES,
    "candidates_per_site": CANDIDATES_PER_SITE,
    "weight_levels": WEIGHT_LEVELS,
    "least_weight": LEAST_WEIGHT,
    "weight_at_a_site": WEIGHT_AT_A_SITE,
    "sinkhorn_iterations": SINKHORN_ITERATIONS,
    "most_shunned_share": MOST_SHUNNED_SHARE,
}
