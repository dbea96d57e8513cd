"""The tuned constants that decide which sites are drawn, for a plan to record.

Each is defined, with its reason, in the module that uses it. Importing this module loads numba.
"""

from collections.abc import Mapping
from types import MappingProxyType

from stratawise.selection import (
    balance,
    box_thinning,
    cube,
    gaps,
    in_stratum,
    pivotal,
    placement,
    sites,
)

# Sealed plans hold these names, so a name stays even if its constant is renamed.
DRAW_CONSTANTS: Mapping[str, int | float] = MappingProxyType(
    {
        # The local pivotal method.
        "denominator": pivotal.DENOMINATOR,
        "parts_of_a_site": pivotal.PARTS_OF_A_SITE,
        "most_unthinned_units_per_site": pivotal.MOST_UNTHINNED_UNITS_PER_SITE,
        "squares_per_site": pivotal.SQUARES_PER_SITE,
        # The local cube method.
        "sites_per_box": box_thinning.SITES_PER_BOX,
        "decided_within": cube.DECIDED_WITHIN,
        "negligible": cube.NEGLIGIBLE,
        "neighbours_per_map": cube.NEIGHBOURS_PER_MAP,
        "spare_neighbours": cube.SPARE_NEIGHBOURS,
        "spare_neighbours_per_stratum": cube.SPARE_NEIGHBOURS_PER_STRATUM,
        "most_spare_neighbours": cube.MOST_SPARE_NEIGHBOURS,
        "least_mobility": cube.LEAST_MOBILITY,
        "direction_noise": cube.DIRECTION_NOISE,
        "noise_levels": cube.NOISE_LEVELS,
        "cancelled_share": cube.CANCELLED_SHARE,
        "rounding_tolerance": balance.ROUNDING_TOLERANCE,
        # The places of sites within their cells.
        "points_per_site": in_stratum.POINTS_PER_SITE,
        "most_attempts": placement.MOST_ATTEMPTS,
        "batch_growth": placement.BATCH_GROWTH,
        "largest_batch": placement.LARGEST_BATCH,
        "digits_within_a_cell": placement.DIGITS_WITHIN_A_CELL,
        "fewest_decimals": placement.FEWEST_DECIMALS,
        "sliver_decimals": placement.SLIVER_DECIMALS,
        # Reserves.
        "fewest_reserves": sites.FEWEST_RESERVES,
        # Later waves.
        "histories": gaps.HISTORIES,
        "candidates_per_site": gaps.CANDIDATES_PER_SITE,
        "weight_levels": gaps.WEIGHT_LEVELS,
        "least_weight": gaps.LEAST_WEIGHT,
        "weight_at_a_site": gaps.WEIGHT_AT_A_SITE,
        "sinkhorn_iterations": gaps.SINKHORN_ITERATIONS,
        "most_shunned_share": gaps.MOST_SHUNNED_SHARE,
    }
)
