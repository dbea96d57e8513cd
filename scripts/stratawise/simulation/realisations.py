"""Simulated populations, on which designs are judged."""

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
# Averages need fewer realisations than chances do.
_EXPECTED, _PLAUSIBLE = 96, 192


class _Sets(NamedTuple):
    fitted: Floats
    expected: Floats
    plausible: Floats


class Realisations:
    """True values that the models allow at some places, a population in each column."""

    def __init__(self, population: Population, places: Places, seed: int) -> None:
        self.population, self.places, self.rows, self.seed = population, places, places.rows, seed

    def _realise(self, surface: Surface, name: str, count: int, uncertain: bool) -> Floats:
        rng, units = generator(self.seed, "realisations", name), self.population.units
        return surface.realise(
            units, self.places, 1 if surface.variance is None else count, rng, uncertain
        )

    @cached_property
    def _drawn(self) -> dict[str, _Sets]:
        def one(name: str) -> _Sets:
            surface = self.population.surfaces[name]
            every = self._realise(surface, name, _EXPECTED + _PLAUSIBLE, True)
            fitted = expected = every[:, :_EXPECTED]
            if surface.basis != "model":
                fitted = expected = self._realise(surface.for_sizing(), name, _EXPECTED, False)
            elif surface.errors.uncertain:
                fitted = self._realise(surface, name, _EXPECTED, False)
            return _Sets(fitted, expected, every[:, -_PLAUSIBLE:])

        names = list(self.population.surfaces)
        return dict(zip(names, in_threads(one, names), strict=True))

    @property
    def for_sizing(self) -> dict[str, Floats]:
        """With uncertain variograms. The sample is sized on these."""
        return {name: sets.expected for name, sets in self._drawn.items()}

    @property
    def for_assurance(self) -> dict[str, Floats]:
        """Others of the same kind, on which the sized sample is judged."""
        return {name: sets.plausible for name, sets in self._drawn.items()}

    def errors(self, name: str, units: Ints | slice = slice(None)) -> Floats:
        """The map's errors under the variogram as it was fitted."""
        expected = self.population.surfaces[name].expected(self.rows[units])
        return np.asarray(self._drawn[name].fitted[units] - expected[:, None])

    def allowance(self, name: str, units: Ints) -> float:
        """How much more these units vary if the variogram is not exactly the fitted one.

        Strata are made to suit the fitted model, so it flatters them. The mean is geometric,
        since the design is for a typical population and a lognormal one can outweigh all others.
        """
        sets = self._drawn[name]
        fitted, expected = sets.fitted[units].var(axis=0), sets.expected[units].var(axis=0)
        if not (fitted.all() and expected.all()):
            return 1.0
        return float(np.exp(np.log(expected / fitted).mean()))
