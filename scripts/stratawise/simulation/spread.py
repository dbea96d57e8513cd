"""What a spread sample gains, as the survey report's variance estimator will see it."""

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.estimation.variance import VarianceEstimator, local_contrasts
from stratawise.parallel import in_threads
from stratawise.selection.pivotal import repeated_draws, stream
from stratawise.simulation.realisations import Realisations

# Sites simulated at each size, over all strata. A single known population needs more.
_SITES, _MORE_IF_KNOWN = 4000, 4
# Small samples are noisier and cheaper, so they get more draws.
_LEAST_DRAWS, _MOST_DRAWS = 3, 200
# The gain is smooth in the size, so it is simulated at these multiples and interpolated.
_STEP = 1.8


class SpreadCredit:
    """For a stratum with n sites: the expected reported variance over that of a random sample.

    It is simulated with real local pivotal draws at sizes a step apart, and interpolated.
    `neighbours` is None if the classical estimator is in force.
    """

    def __init__(
        self,
        realisations: Realisations,
        strata: list[Ints],
        sizes: Floats,
        over: list[str],
        neighbours: int | None,
        effort: float = 1,
    ) -> None:
        self._sites, self._most_draws = effort * _SITES / len(strata), effort * _MOST_DRAWS
        self._realisations, self._strata, self._neighbours = realisations, strata, neighbours
        self._points = realisations.population.spread_space(over, realisations.places)
        # A large part of a subset is more evenly spaced than the same number of the whole stratum.
        self._most = [
            len(units)
            if realisations.places.xy is None and len(units) >= round(size)
            else len(units) // 4
            for units, size in zip(strata, sizes, strict=True)
        ]
        self._known: dict[tuple[int, int], Floats] = {}

    def __call__(self, n: Floats) -> Floats:
        """Strata in rows and targets in columns."""

        def one(h: int) -> Floats:
            return self._between(h, min(n[h], self._most[h]))

        # The realisations are made once, and not by each thread.
        _ = self._realisations.for_sizing
        return np.array(in_threads(one, range(len(n))))

    def _between(self, stratum: int, n: float) -> Floats:
        if n < 2:
            return np.ones(len(self._realisations.for_sizing))
        below = 2
        while (above := min(round(below * _STEP), self._most[stratum])) < n:
            below = above
        if above == below or n == above:
            return self._at(stratum, above)
        share = np.log(n / below) / np.log(above / below)
        return np.asarray((1 - share) * self._at(stratum, below) + share * self._at(stratum, above))

    def _at(self, stratum: int, n: int) -> Floats:
        if (stratum, n) not in self._known:
            self._known[stratum, n] = self._simulate(self._strata[stratum], n)
        return self._known[stratum, n]

    def _simulate(self, units: Ints, n: int) -> Floats:
        populations = list(self._realisations.for_sizing.values())
        known = any(values.shape[1] == 1 for values in populations)
        draws = int(
            np.clip(
                self._sites * (_MORE_IF_KNOWN if known else 1) / n, _LEAST_DRAWS, self._most_draws
            )
        )
        state, points = stream(self._realisations.seed, "spread", n), self._points[units]
        sites = repeated_draws(state, points, n, draws).ravel()
        draw = np.repeat(np.arange(draws), n)
        contrasts = None
        if self._neighbours:
            contrasts = local_contrasts(points[sites], draw, self._neighbours)
        estimator = VarianceEstimator(draw, np.ones(draws), contrasts)
        ratios = []
        for values in populations:
            deviations = (values[units] - values[units].mean(axis=0))[sites]
            # Taking the plain variance from the same sites cancels most of the noise.
            plain = np.sum(deviations**2) * len(units) / (len(units) - 1)
            varies = plain > 1e-20 * np.sum(values[units[sites]] ** 2)
            ratios.append(estimator.components(deviations).sum() / plain if varies else 1.0)
        return np.array(ratios)
