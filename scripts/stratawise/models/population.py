"""The population to be sampled: its units, its domains, and what is known of the targets."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.targets import WHOLE_AREA
from stratawise.errors import StratawiseError
from stratawise.frame.grid import Grid
from stratawise.frame.places import Places
from stratawise.frame.variables import (
    SHARE,
    as_classes,
    coordinates,
    is_categorical,
    numeric,
    variable,
)
from stratawise.models.surface import Surface
from stratawise.randomness import Rng, subsample

# Fewer cells are split into points, so that simulated ground varies within them.
_FEWEST_PLACES = 3000


@dataclass(frozen=True)
class Population:
    """A `continuous` population is ground; any other is a list of units.

    Areas are counted in cells. With a `grid`, a unit can hold any number of sites.
    """

    units: pd.DataFrame
    surfaces: dict[str, Surface]
    domain: Ints
    domain_names: list[str]
    continuous: bool
    grid: Grid | None = None

    @classmethod
    def of(
        cls,
        units: pd.DataFrame,
        surfaces: dict[str, Surface],
        domain: str | None = None,
        continuous: bool = False,
        grid: Grid | None = None,
    ) -> "Population":
        ground = continuous or grid is not None, grid
        if domain is None:
            return cls(units, surfaces, np.zeros(len(units), np.int8), [WHOLE_AREA], *ground)
        classes = as_classes(variable(units, domain, "frame.domain"))
        names = list(classes.categories)
        if WHOLE_AREA in names:
            raise StratawiseError(
                f'"{WHOLE_AREA}" stands for the whole area. Rename that class.', key="frame.domain"
            )
        if len(names) > max(len(units) // 2, 50):
            raise StratawiseError(
                f'"{domain}" has {len(names):,} values. Name a variable of classes.',
                key="frame.domain",
            )
        return cls(units, surfaces, classes.codes, names, *ground)

    def __len__(self) -> int:
        return len(self.units)

    @cached_property
    def share(self) -> Floats | None:
        """How much of its cell each unit covers, unless all are whole."""
        return self.units[SHARE].to_numpy() if self.continuous and SHARE in self.units else None

    def weights(self, rows: Ints | slice = slice(None)) -> Floats | None:
        return None if self.share is None else self.share[rows].astype(float)

    def area(self, rows: Ints) -> float:
        return len(rows) if self.share is None else float(self.share[rows].sum(dtype=float))

    def mean(self, values: Floats, rows: Ints | slice = slice(None)) -> float:
        """Of the values of these rows, by area."""
        return float(np.average(values, weights=self.weights(rows)))

    def some_places(self, rows: Ints, most: int, rng: Rng, fewest: int = 0) -> Places:
        """Places that stand for these rows. On ground there are `fewest` at least."""
        if self.share is None and (self.grid is None or not fewest):
            return Places(subsample(rows, most, rng))
        count = min(len(rows) * max(math.ceil(fewest / len(rows)), 1), max(most, fewest))
        edges = np.arange(1, len(rows) + 1) if self.share is None else self.share[rows]
        edges = edges if self.share is None else np.cumsum(edges, dtype=float)
        # One from each of so many equal slices of the area.
        slices = (np.arange(count) + rng.random(count)) * (edges[-1] / count)
        chosen = rows[np.minimum(np.searchsorted(edges, slices), len(rows) - 1)]
        if self.grid is None:
            return Places(chosen)
        reach = np.sqrt(1 if self.share is None else self.share[chosen, None]) * np.array(
            self.grid.cell
        )
        offsets = (rng.random((count, 2)) - 0.5) * reach
        return Places(chosen, coordinates(self.units, "frame", chosen) + offsets)

    def simulated_places(self, most: int, rng: Rng) -> Places:
        """The units themselves where they can be; but few cells do not show how ground varies."""
        fewest = _FEWEST_PLACES if len(self) < _FEWEST_PLACES else 0
        return self.some_places(np.arange(len(self)), most, rng, fewest)

    def xy(self, places: Places, key: str) -> Floats:
        return coordinates(self.units, key, places.rows) if places.xy is None else places.xy

    @property
    def is_located(self) -> bool:
        return "x" in self.units and not self.units["x"].iloc[:1].isna().any()

    def is_numeric(self, name: str, key: str) -> bool:
        return name in self.surfaces or not is_categorical(variable(self.units, name, key))

    def values(self, name: str, key: str) -> Floats:
        """A target's predictions, or else the numeric variable of that name."""
        if name in self.surfaces:
            return self.surfaces[name].prediction
        return numeric(self.units, name, key)

    def spread_space(self, over: list[str], places: Places) -> Floats:
        """Where these places lie in the space that a sample is spread over.

        The coordinates share one scale, and together weigh as much as each other variable.
        """
        key, rows = "selection.method", places.rows
        if not over:
            return self.xy(places, key)
        some = np.linspace(0, len(self) - 1, min(len(self), 100_000)).astype(int)
        blocks = []
        if self.is_located:
            scale = np.sqrt(coordinates(self.units, key, some).var(axis=0).sum())
            blocks.append(self.xy(places, key) / (scale or 1))
        for name in over:
            if self.is_numeric(name, "selection.spread_over"):
                values = self.values(name, "selection.spread_over")
                blocks.append(values[rows, None] / (values[some].std() or 1))
            else:
                classes = as_classes(self.units[name])
                blocks.append(np.eye(len(classes.categories))[classes.codes[rows]])
        return np.hstack(blocks)
