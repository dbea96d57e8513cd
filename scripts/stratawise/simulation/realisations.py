"""Simulated populations, on which designs are sized and judged."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.frame.places import Places
from stratawise.models.population import Population
from stratawise.models.surface import Surface
from stratawise.parallel import in_threads
from stratawise.randomness import generator

# A target's realisations then take about 30 MB.
MOST_UNITS = 12_000
# A sample is sized on averages, which need fewer realisations than chances do.
_COUNT_FOR_SIZING = 96
# A sample is judged by chances.
_COUNT_FOR_ASSURANCE = 192


class _TargetRealisations(NamedTuple):
    """Three sets of realisations of one target, with places in rows."""

    as_fitted: Floats
    """Under the variogram as it was fitted."""
    for_sizing: Floats
    """With uncertain variograms, unless the config sizes the sample on less than the model."""
    for_assurance: Floats
    """Others with uncertain variograms."""


class Realisations:
    """True values that the models allow at some places, with a population in each column.

    They are simulated on first use. A target whose map has no errors has a single column.
    """

    def __init__(self, population: Population, places: Places, seed: int) -> None:
        self.population = population
        self.places = places
        self.rows = places.rows
        self.seed = seed

    @property
    def for_sizing(self) -> dict[str, Floats]:
        """Each target's populations that the sample is sized on. Their variograms vary."""
        return {name: sets.for_sizing for name, sets in self._by_target.items()}

    @property
    def for_assurance(self) -> dict[str, Floats]:
        """Other populations of the same kind, on which the sized sample is judged."""
        return {name: sets.for_assurance for name, sets in self._by_target.items()}

    def errors(self, target: str, places: Ints | slice = slice(None)) -> Floats:
        """Return the map's errors at these places, under the variogram as it was fitted."""
        expected = self.population.surfaces[target].expected(self.rows[places])
        return np.asarray(self._by_target[target].as_fitted[places] - expected[:, None])

    def variogram_allowance(self, target: str, places: Ints) -> float:
        """Return how much more these places vary if the variogram is not exactly the fitted one.

        Strata are made to suit the fitted model, so it flatters them. The mean is geometric,
        since the design is for a typical population and a lognormal one can outweigh all others.
        """
        sets = self._by_target[target]
        fitted_variances = sets.as_fitted[places].var(axis=0)
        uncertain_variances = sets.for_sizing[places].var(axis=0)
        if not (fitted_variances.all() and uncertain_variances.all()):
            return 1.0
        return float(np.exp(np.log(uncertain_variances / fitted_variances).mean()))

    @cached_property
    def _by_target(self) -> dict[str, _TargetRealisations]:
        targets = list(self.population.surfaces)
        return dict(zip(targets, in_threads(self._realise_target, targets), strict=True))

    def _realise_target(self, target: str) -> _TargetRealisations:
        """Simulate a target's three sets, which share their arrays where they can."""
        surface = self.population.surfaces[target]
        count = _COUNT_FOR_SIZING + _COUNT_FOR_ASSURANCE
        populations = self._realise(surface, target, count, uncertain=True)
        for_sizing = populations[:, :_COUNT_FOR_SIZING]
        for_assurance = populations[:, -_COUNT_FOR_ASSURANCE:]
        as_fitted = for_sizing
        if surface.basis != "model":
            simplified = surface.for_sizing()
            for_sizing = self._realise(simplified, target, _COUNT_FOR_SIZING, uncertain=False)
            as_fitted = for_sizing
        elif surface.errors.uncertain:
            as_fitted = self._realise(surface, target, _COUNT_FOR_SIZING, uncertain=False)
        return _TargetRealisations(as_fitted, for_sizing, for_assurance)

    def _realise(self, surface: Surface, target: str, count: int, uncertain: bool) -> Floats:
        """Simulate `count` populations. Every call for a target starts from the same seed."""
        if surface.variance is None:
            count = 1
        rng = generator(self.seed, "realisations", target)
        return surface.realise(self.population.units, self.places, count, rng, uncertain)
