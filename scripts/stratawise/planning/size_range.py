"""How sure a sample size is: the sizes that the prior leaves open, and the price of being sure."""

import numpy as np

from stratawise.arrays import Floats
from stratawise.config.choices import USUAL_CHANCE
from stratawise.planning.design import Design
from stratawise.simulation.outcomes import error_ratios

# Eight in ten of the simulated populations need a size between these quantiles.
_RANGE = (0.1, 0.9)


def open_sizes(design: Design) -> tuple[int, int] | None:
    """Return the fewest and the most sites that the ground may turn out to need.

    Return None if the ground is known, so that there is only one simulated population.
    """
    populations = design.problem.realisations.for_assurance
    population_count = max(values.shape[1] for values in populations.values())
    if population_count == 1:
        return None
    ratios = error_ratios(design.sizing.requirements, design.outcomes)
    by_population = ratios.reshape(len(ratios), -1, population_count)
    typical_ratios = np.sqrt(np.mean(by_population**2, axis=1))
    totals = _needed_by_domain(design, typical_ratios).sum(axis=0)
    fewest, most = np.quantile(totals, _RANGE)
    n = int(design.n.sum())
    return min(round(fewest), n), max(round(most), n)


def sure_size(design: Design) -> int:
    """Return about how many sites meet all limits in nine surveys of ten."""
    needed = _needed_by_domain(design, error_ratios(design.sizing.requirements, design.outcomes))
    # Domains miss their limits independently, so each must be surer than all together.
    level = USUAL_CHANCE ** (1 / len(needed))
    return round(float(np.quantile(needed, level, axis=1).sum()))


def _needed_by_domain(design: Design, ratios: Floats) -> Floats:
    """Return the sites that each domain (rows) would need, for each column of these ratios.

    `ratios` has the error over its limit, with a row for each requirement.
    """
    sizing = design.sizing
    sites = np.bincount(sizing.domain, design.n)
    fewest = np.bincount(sizing.domain, np.minimum(sizing.low, design.n))
    needed = np.tile(fewest[:, None], ratios.shape[1])
    decays = sizing.decays(design.n)
    for requirement, row, decay in zip(sizing.requirements, ratios, decays, strict=True):
        strata = sizing.strata_of(requirement.domain)
        fraction = sizing.finite * design.n[strata].sum() / sizing.moments.size[strata].sum()
        variance_ratios = row ** (2 / decay)
        # From (1 - f) / n: a list needs no more sites than it has units.
        growth = variance_ratios / np.maximum(1 - fraction + fraction * variance_ratios, 1e-12)
        domains = np.unique(sizing.domain[strata])
        needed[domains] = np.maximum(needed[domains], sites[domains, None] * growth)
    return needed
