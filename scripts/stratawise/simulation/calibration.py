"""How far the local variance estimator overstates, for this design on this kind of ground.

The sites of a spread sample keep their distance, so neighbours differ more than the points of
the patch that one site stands for. The estimator is then too high by a factor that depends on the
variogram, which one sample cannot show but the prior can.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from stratawise.allocation.requirements import Sizing
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.parallel import in_threads
from stratawise.selection.pivotal import repeated_draws, stream
from stratawise.simulation.realisations import Realisations
from stratawise.simulation.repetition import SimulatedFrame
from stratawise.simulation.spread import estimator_of_draws

# The time goes with the sites simulated, so large samples get fewer draws.
_MOST_DRAWS = 200
_FEWEST_DRAWS = 60
_MOST_SITES = 60_000
# A balanced draw takes about four times as long.
_MOST_BALANCED_SITES = _MOST_SITES // 4
# The estimator varies far less between draws than the squared error does. So it is worked out
# for one draw in so many, and for so many sites at least.
_DRAWS_PER_ESTIMATE = 8
_FEWEST_ESTIMATED_SITES = 2000
# At this factor a 95% interval still covers 88%, even where nothing at all is correlated.
_LEAST_FACTOR = 0.625


def calibration(
    targets: list[str],
    realisations: Realisations,
    members: list[Ints],
    points: Floats,
    sizing: Sizing,
    n: Ints,
    neighbours: int,
) -> Floats:
    """Return the true variance over its local estimate, by stratum (rows) and modelled target.

    All strata of a domain share a factor, and it is 1 but for these `targets`. `members` has each
    stratum's rows of `points`.
    """
    draw_count = int(np.clip(_MOST_SITES // n.sum(), _FEWEST_DRAWS, _MOST_DRAWS))
    populations = [realisations.for_assurance[target] for target in targets]

    def variances_of_total(stratum: int) -> Floats:
        state = stream(realisations.seed, "calibration", stratum)
        variances = _true_and_local_variances(
            state, populations, members[stratum], points, int(n[stratum]), draw_count, neighbours
        )
        return np.asarray(sizing.moments.size[stratum] ** 2 * variances)

    by_stratum = np.array(in_threads(variances_of_total, range(len(n))))
    all_targets = list(realisations.population.surfaces)
    columns = [all_targets.index(target) for target in targets]
    factors = np.ones((len(n), len(all_targets)))
    for domain in np.unique(sizing.domain):
        in_domain = sizing.domain == domain
        true, local = by_stratum[in_domain].sum(axis=0)
        factor = np.maximum(np.median(_ratios(true, local), axis=1), _LEAST_FACTOR)
        factors[np.ix_(in_domain & (n >= 2), columns)] = factor.round(3)
    return factors


def _true_and_local_variances(
    state: Ints,
    populations: list[Floats],
    rows: Ints,
    points: Floats,
    n: int,
    draw_count: int,
    neighbours: int,
) -> Floats:
    """Return the variance of a stratum's mean from n sites, and then its mean local estimate.

    Each has a row for each target and a column for each realisation.
    """
    realisation_count = max(values.shape[1] for values in populations)
    true = np.zeros((len(populations), realisation_count))
    local = np.zeros_like(true)
    if not 2 <= n < len(rows):
        return np.array([true, local])

    places = points[rows]
    samples = repeated_draws(state, places, n, draw_count)
    estimated = samples[: max(draw_count // _DRAWS_PER_ESTIMATE, _FEWEST_ESTIMATED_SITES // n)]
    estimator = estimator_of_draws(estimated, places, neighbours, correction=1 - n / len(rows))
    for target, population in enumerate(populations):
        values = population[rows]
        sample_means = np.array([values[sites].mean(axis=0) for sites in samples])
        true[target] = np.mean((sample_means - values.mean(axis=0)) ** 2, axis=0)
        local[target] = estimator.components(values[estimated.ravel()] / n).mean(axis=0)
    return np.array([true, local])


def _ratios(true: Floats, local: Floats) -> Floats:
    """Return the true variances over their estimates, or 1 where nothing varies."""
    return np.asarray(np.divide(true, local, out=np.ones_like(true), where=local > 0))


def balanced_calibration(
    targets: list[str],
    realisations: Realisations,
    protocol: SurveyProtocol,
    strata: StrataTable,
    frame: SimulatedFrame,
) -> Floats:
    """Return the `calibration` of a balanced sample, whose strata must be simulated together."""
    draw_count = int(np.clip(_MOST_BALANCED_SITES // strata.n.sum(), _FEWEST_DRAWS, _MOST_DRAWS))
    state = stream(realisations.seed, "calibration")
    plain_frame = replace(frame, auxiliary={})
    surveys = list(plain_frame.surveys(protocol, strata, state, draw_count))
    all_targets = list(realisations.population.surfaces)
    factors = np.ones((len(strata), len(all_targets)))
    for target, domain in product(targets, dict.fromkeys(strata.domains)):
        values = realisations.for_assurance[target]
        within = strata.domains == domain
        means = [survey.mean(target, values, within) for survey in surveys]
        truth = frame.true_means(values, strata, within)
        true = np.mean([(mean.estimate - truth) ** 2 for mean in means], axis=0)
        local = np.mean([mean.se**2 for mean in means], axis=0)
        factor = max(np.median(_ratios(true, local)), _LEAST_FACTOR)
        factors[within & (strata.n >= 2), all_targets.index(target)] = round(factor, 3)
    return factors
