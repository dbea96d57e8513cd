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
from stratawise.estimation.variance import VarianceEstimator, local_contrasts
from stratawise.parallel import in_threads
from stratawise.selection.pivotal import repeated_draws, stream
from stratawise.simulation.realisations import Realisations
from stratawise.simulation.repetition import SimulatedFrame

# The time goes with the sites simulated, so large samples get fewer draws.
_DRAWS, _FEWEST_DRAWS, _MOST_SITES = 200, 60, 60_000
# At this factor a 95% interval still covers 88%, even where nothing at all is correlated.
_FLOOR = 0.625


def calibration(
    names: list[str],
    realisations: Realisations,
    strata: list[Ints],
    points: Floats,
    sizing: Sizing,
    n: Ints,
    neighbours: int,
) -> Floats:
    """True variance over local estimate, by stratum and target; the same within a domain."""
    population, size, domain = realisations.population, sizing.moments.size, sizing.domain
    draws = int(np.clip(_MOST_SITES // n.sum(), _FEWEST_DRAWS, _DRAWS))
    populations = realisations.for_assurance

    def variances(h: int) -> Floats:
        units, count = strata[h], int(n[h])
        result = np.zeros((2, len(names), max(populations[name].shape[1] for name in names)))
        if not 2 <= count < len(units):
            return result
        state, places = stream(realisations.seed, "calibration", h), points[units]
        sites = repeated_draws(state, places, count, draws)
        # The estimator varies far less between draws than the squared error does.
        some = sites[: max(draws // 8, 2000 // count)]
        draw = np.repeat(np.arange(len(some)), count)
        contrasts = local_contrasts(places[some.ravel()], draw, neighbours)
        estimator = VarianceEstimator(draw, np.full(len(some), 1 - count / len(units)), contrasts)
        for j, name in enumerate(names):
            values = populations[name][units]
            errors = np.array([values[row].mean(axis=0) for row in sites]) - values.mean(axis=0)
            result[0, j] = np.mean(errors**2, axis=0)
            result[1, j] = estimator.components(values[some.ravel()] / count).mean(axis=0)
        return np.asarray(size[h] ** 2 * result)

    found = np.array(in_threads(variances, range(len(n))))
    factors = np.ones((len(n), len(population.surfaces)))
    columns = [list(population.surfaces).index(name) for name in names]
    for d in np.unique(domain):
        true, local = found[domain == d].sum(axis=0)
        ratios = np.divide(true, local, out=np.ones_like(true), where=local > 0)
        factor = np.maximum(np.median(ratios, axis=1), _FLOOR)
        factors[np.ix_((domain == d) & (n >= 2), columns)] = factor.round(3)
    return factors


def balanced_calibration(
    names: list[str],
    realisations: Realisations,
    protocol: SurveyProtocol,
    strata: StrataTable,
    frame: SimulatedFrame,
) -> Floats:
    """The same for a balanced sample, whose strata cannot be simulated one by one."""
    draws = int(np.clip(_MOST_SITES // 4 // strata.n.sum(), _FEWEST_DRAWS, _DRAWS))
    state, every = stream(realisations.seed, "calibration"), list(realisations.population.surfaces)
    surveys = list(replace(frame, auxiliary={}).surveys(protocol, strata, state, draws))
    factors = np.ones((len(strata), len(every)))
    for name, domain in product(names, dict.fromkeys(strata.domains)):
        values, within = realisations.for_assurance[name], strata.domains == domain
        found = [survey.mean(name, values, within) for survey in surveys]
        truth = frame.true_means(values, strata, within)
        true = np.mean([(one.estimate - truth) ** 2 for one in found], axis=0)
        local = np.mean([one.se**2 for one in found], axis=0)
        ratio = np.median(np.divide(true, local, out=np.ones_like(true), where=local > 0))
        factors[within & (strata.n >= 2), every.index(name)] = round(max(ratio, _FLOOR), 3)
    return factors
