"""The population to be sampled: its units, its domains, and what is known of the targets."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.precision import WHOLE_AREA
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
# Any frame may have so many domains. With more, and under two units in each, the variable is more
# likely an id or a measurement than a map of classes.
_PLAUSIBLE_DOMAINS = 50
# A variable's scale is taken from at most so many units, which spares a pass over a large frame.
_SCALING_UNITS = 100_000


@dataclass(frozen=True)
class Population:
    """The units of a frame, with each target's map in `surfaces`.

    `domain` has each unit's position in `domain_names`. A `continuous` population is ground, whose
    areas are counted in cells; any other is a list of units. With a `grid`, a unit can hold any
    number of sites.
    """

    units: pd.DataFrame
    surfaces: dict[str, Surface]
    domain: Ints
    domain_names: list[str]
    continuous: bool
    grid: Grid | None = None
    is_subsample: bool = False
    """Whether the units were picked from a large frame, with the area each stands for as share."""
    typical: slice = field(default_factory=lambda: slice(None))
    """The first units, if these alone stand for the frame and so set its variables' scales."""

    @classmethod
    def of(
        cls,
        units: pd.DataFrame,
        surfaces: dict[str, Surface],
        domain: str | None = None,
        continuous: bool = False,
        grid: Grid | None = None,
    ) -> "Population":
        """Make a population whose domains are the classes of the variable `domain`, if any."""
        domain_codes, domain_names = _domains(units, domain)
        is_ground = continuous or grid is not None
        return cls(units, surfaces, domain_codes, domain_names, is_ground, grid)

    def __len__(self) -> int:
        return len(self.units)

    @cached_property
    def share(self) -> Floats | None:
        """How much of its cell each unit covers, or None if all units are whole."""
        return self.units[SHARE].to_numpy() if self.continuous and SHARE in self.units else None

    def weights(self, rows: Ints | slice = slice(None)) -> Floats | None:
        """Return the areas of these units, or None if all units weigh the same."""
        return None if self.share is None else self.share[rows].astype(float)

    def area(self, rows: Ints) -> float:
        """Return the area of these units in cells; in a list, their number."""
        return len(rows) if self.share is None else float(self.share[rows].sum(dtype=float))

    def mean(self, values: Floats, rows: Ints | slice = slice(None)) -> float:
        """Return the mean by area of `values`, which has a value for each of these rows."""
        return float(np.average(values, weights=self.weights(rows)))

    def some_places(self, rows: Ints, most: int, rng: Rng, fewest: int = 0) -> Places:
        """Draw at most `most` places, each of which stands for an equal part of these units.

        On ground there are `fewest` at least, so that a unit may hold several.
        """
        may_split_cells = self.grid is not None and fewest != 0
        if self.share is None and not may_split_cells:
            return Places(subsample(rows, most, rng))
        places_per_unit = max(math.ceil(fewest / len(rows)), 1)
        count = min(len(rows) * places_per_unit, max(most, fewest))
        chosen = self._draw_by_area(rows, count, rng)
        if self.grid is None:
            return Places(chosen)
        # A part of a cell is taken for a smaller cell of the same area.
        relative_side = np.sqrt(1 if self.share is None else self.share[chosen, None].clip(max=1))
        sides = relative_side * np.array(self.grid.cell)
        offsets = (rng.random((count, 2)) - 0.5) * sides
        return Places(chosen, coordinates(self.units, "frame", chosen) + offsets)

    def _draw_by_area(self, rows: Ints, count: int, rng: Rng) -> Ints:
        """Lay the units' areas end to end, and draw a unit from each of `count` equal slices."""
        ends: Floats
        if self.share is None:
            ends = np.arange(1, len(rows) + 1)
        else:
            ends = np.cumsum(self.share[rows], dtype=float)
        positions = (np.arange(count) + rng.random(count)) * (ends[-1] / count)
        drawn: Ints = np.minimum(np.searchsorted(ends, positions), len(rows) - 1)
        return rows[drawn]

    def simulated_places(self, most: int, rng: Rng) -> Places:
        """Return the places at which the whole population is simulated.

        These are the units themselves where they can be, but a few cells are split into points.
        """
        fewest = _FEWEST_PLACES if len(self) < _FEWEST_PLACES else 0
        return self.some_places(np.arange(len(self)), most, rng, fewest)

    def xy(self, places: Places, key: str) -> Floats:
        """Return the coordinates of these places. `key` is the setting that needs them."""
        return coordinates(self.units, key, places.rows) if places.xy is None else places.xy

    @property
    def is_located(self) -> bool:
        """Whether the units have coordinates, judged by the first unit."""
        return "x" in self.units and not self.units["x"].iloc[:1].isna().any()

    def is_numeric(self, name: str, key: str) -> bool:
        """Return whether this is a modelled target or a variable of numbers, not of classes."""
        return name in self.surfaces or not is_categorical(variable(self.units, name, key))

    def values(self, name: str, key: str) -> Floats:
        """Return a target's predictions, or else the numeric variable of that name."""
        if name in self.surfaces:
            return self.surfaces[name].prediction
        return numeric(self.units, name, key)

    def spread_space(self, over: list[str], places: Places) -> Floats:
        """Return where these places lie in the space that a sample is spread over.

        That space has the coordinates and the variables named in `over`. The coordinates share one
        scale, and together weigh as much as each other variable. Each class gets a column.
        """
        key = "selection.method"
        if not over:
            return self.xy(places, key)
        typical_count = self.typical.stop or len(self)
        scaling_count = min(typical_count, _SCALING_UNITS)
        scaling_rows = np.linspace(0, typical_count - 1, scaling_count).astype(int)
        blocks = []
        if self.is_located:
            scale = np.sqrt(coordinates(self.units, key, scaling_rows).var(axis=0).sum())
            blocks.append(self.xy(places, key) / (scale or 1))
        for name in over:
            if self.is_numeric(name, "selection.spread_over"):
                values = self.values(name, "selection.spread_over")
                scale = values[scaling_rows].std()
                blocks.append(values[places.rows, None] / (scale or 1))
            else:
                classes = as_classes(self.units[name])
                indicators = np.eye(len(classes.categories))
                blocks.append(indicators[classes.codes[places.rows]])
        return np.hstack(blocks)


def _domains(units: pd.DataFrame, domain_variable: str | None) -> tuple[Ints, list[str]]:
    """Return the number of each unit's domain, and the domains' names."""
    if domain_variable is None:
        return np.zeros(len(units), np.int8), [WHOLE_AREA]
    classes = as_classes(variable(units, domain_variable, "frame.domain"))
    names = list(classes.categories)
    if WHOLE_AREA in names:
        raise StratawiseError(
            f'"{WHOLE_AREA}" stands for the whole area. Rename that class.', key="frame.domain"
        )
    if len(names) > max(len(units) // 2, _PLAUSIBLE_DOMAINS):
        raise StratawiseError(
            f'"{domain_variable}" has {len(names):,} values. Name a variable of classes.',
            key="frame.domain",
        )
    return classes.codes, names
