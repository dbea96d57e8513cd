"""What a spread sample gains, as the survey report's variance estimator will see it."""

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.estimation.protocol import CLASSICAL, LOCAL
from stratawise.methods.catalogue import newest
from stratawise.methods.variance import SiteSpread, VarianceEstimator, VarianceMethod
from stratawise.parallel import in_threads
from stratawise.selection.pivotal import repeated_draws, stream
from stratawise.simulation.realisations import Realisations

# The sites that are simulated at each size, over all strata.
_SITES = 4000
# A known population has one realisation, and so needs this many times more.
_MORE_IF_KNOWN = 4
# Small samples are noisier and cheaper, so they get more draws.
_FEWEST_DRAWS = 3
_MOST_DRAWS = 200
# The gain is smooth in the size, so it is simulated at sizes this factor apart and interpolated.
_STEP = 1.8
# Where a stratum is simulated on a subset of its units, at most one in so many is drawn. A larger
# part of a subset is more evenly spaced than the same number of the whole stratum.
_PLACES_PER_SITE = 4
# Squared deviations below this share of the squared values are rounding errors.
_ROUNDING = 1e-20


def estimator_of_draws(
    samples: Ints, points: Floats, neighbours: int | None, correction: float = 1.0
) -> VarianceEstimator:
    """Return one variance estimator for many samples of a stratum, with a group for each.

    The rows of `samples` hold rows of `points`. Without `neighbours` the estimator is classical.
    """
    draw_count, n = samples.shape
    method: VarianceMethod = newest("variance", LOCAL if neighbours else CLASSICAL).functions
    spread = SiteSpread(points[samples.ravel()], neighbours) if neighbours else None
    draw_of_site = np.repeat(np.arange(draw_count), n)
    return method.estimator(draw_of_site, np.full(draw_count, correction), spread)


class SpreadCredit:
    """For a stratum with n sites: the expected reported variance over that of a random sample.

    It is simulated with real local pivotal draws. `members` has each stratum's places, and `over`
    names the variables of the spread. `neighbours` is None if the classical estimator is in force.
    `effort` scales the number of draws.
    """

    def __init__(
        self,
        realisations: Realisations,
        members: list[Ints],
        sizes: Floats,
        over: list[str],
        neighbours: int | None,
        effort: float = 1,
    ) -> None:
        self._realisations = realisations
        self._members = members
        self._neighbours = neighbours
        self._sites_per_stratum = effort * _SITES / len(members)
        self._most_draws = effort * _MOST_DRAWS
        self._points = realisations.population.spread_space(over, realisations.places)
        self._largest_n = []
        for rows, size in zip(members, sizes, strict=True):
            has_all_units = realisations.places.xy is None and len(rows) >= round(size)
            self._largest_n.append(len(rows) if has_all_units else len(rows) // _PLACES_PER_SITE)
        self._simulated: dict[tuple[int, int], Floats] = {}

    def __call__(self, n: Floats) -> Floats:
        """Return the ratios for these sample sizes, with strata in rows and targets in columns."""

        def of_stratum(stratum: int) -> Floats:
            return self._interpolated(stratum, min(n[stratum], self._largest_n[stratum]))

        # The realisations are made once, and not by each thread.
        _ = self._realisations.for_sizing
        return np.array(in_threads(of_stratum, range(len(n))))

    def _interpolated(self, stratum: int, n: float) -> Floats:
        """Return the ratios for any n, from the simulated sizes below and above it."""
        if n < 2:
            return np.ones(len(self._realisations.for_sizing))
        below = 2
        above = self._next_size(stratum, below)
        while above < n:
            below = above
            above = self._next_size(stratum, below)
        if above in (below, n):
            return self._at(stratum, above)
        share = np.log(n / below) / np.log(above / below)
        return np.asarray((1 - share) * self._at(stratum, below) + share * self._at(stratum, above))

    def _next_size(self, stratum: int, n: int) -> int:
        return min(round(n * _STEP), self._largest_n[stratum])

    def _at(self, stratum: int, n: int) -> Floats:
        """Return the ratios for a size that is simulated, once."""
        if (stratum, n) not in self._simulated:
            self._simulated[stratum, n] = self._simulate(self._members[stratum], n)
        return self._simulated[stratum, n]

    def _simulate(self, rows: Ints, n: int) -> Floats:
        """Return each target's ratio for samples of n of these places."""
        populations = list(self._realisations.for_sizing.values())
        site_count = self._sites_per_stratum
        if any(values.shape[1] == 1 for values in populations):
            site_count *= _MORE_IF_KNOWN
        draw_count = int(np.clip(site_count / n, _FEWEST_DRAWS, self._most_draws))
        points = self._points[rows]
        state = stream(self._realisations.seed, "spread", n)
        samples = repeated_draws(state, points, n, draw_count)
        estimator = estimator_of_draws(samples, points, self._neighbours)

        sites = samples.ravel()
        ratios = []
        for values in populations:
            deviations = (values[rows] - values[rows].mean(axis=0))[sites]
            # Taking the plain variance from the same sites cancels most of the noise.
            plain = np.sum(deviations**2) * len(rows) / (len(rows) - 1)
            varies = plain > _ROUNDING * np.sum(values[rows[sites]] ** 2)
            ratios.append(estimator.components(deviations).sum() / plain if varies else 1.0)
        return np.array(ratios)
