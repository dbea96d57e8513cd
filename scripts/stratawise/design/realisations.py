"""Simulated populations, on which designs are judged."""

from functools import cached_property

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.design.population import Population
from stratawise.parallel import in_threads

MOST_UNITS = 12_000
_EXPECTED, _PLAUSIBLE = 96, 192


def generator(seed: int, *purpose: object) -> np.random.Generator:
    """Random numbers that depend on the seed and their purpose, and on nothing else."""
    return np.random.default_rng(list(repr((seed, *purpose)).encode()))


def some_of(rows: Ints, most: int, rng: np.random.Generator) -> Ints:
    return rows if len(rows) <= most else np.sort(rng.choice(rows, most, replace=False))


class Realisations:
    """True values that the models allow in some of the units, a population in each column."""

    def __init__(self, population: Population, rows: Ints, seed: int) -> None:
        self.population, self.rows, self.seed = population, rows, seed

    def _realise(self, count: int, for_sizing: bool) -> dict[str, Floats]:
        def one(name: str) -> Floats:
            surface = self.population.surfaces[name]
            surface = surface.for_sizing() if for_sizing else surface
            rng = generator(self.seed, "realisations", name, for_sizing)
            columns = 1 if surface.is_known else count
            return surface.realise(self.population.units, self.rows, columns, rng, not for_sizing)

        names = list(self.population.surfaces)
        return dict(zip(names, in_threads(one, names), strict=True))

    @cached_property
    def expected(self) -> dict[str, Floats]:
        """From the models as fitted. The sample is sized on these."""
        return self._realise(_EXPECTED, for_sizing=True)

    @cached_property
    def plausible(self) -> dict[str, Floats]:
        """Others, with uncertain variograms. They give the chance of meeting the limits."""
        return self._realise(_PLAUSIBLE, for_sizing=False)

    def errors(self, name: str) -> Floats:
        prediction = self.population.surfaces[name].prediction
        return np.asarray(self.expected[name] - prediction[self.rows, None])
