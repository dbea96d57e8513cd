"""The population to be sampled: its units, its domains, and what is known of the targets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.errors import StratawiseError
from stratawise.frame.variables import (
    WHOLE_AREA,
    as_classes,
    coordinates,
    is_categorical,
    numeric,
    variable,
)
from stratawise.models.surface import Surface


@dataclass(frozen=True)
class Population:
    """A `continuous` population is ground covered by cells; any other is a list of units."""

    units: pd.DataFrame
    surfaces: dict[str, Surface]
    domain: Ints
    domain_names: list[str]
    continuous: bool

    @classmethod
    def of(
        cls,
        units: pd.DataFrame,
        surfaces: dict[str, Surface],
        domain: str | None = None,
        continuous: bool = False,
    ) -> "Population":
        if domain is None:
            return cls(units, surfaces, np.zeros(len(units), np.int8), [WHOLE_AREA], continuous)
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
        return cls(units, surfaces, classes.codes, names, continuous)

    def __len__(self) -> int:
        return len(self.units)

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

    def spread_space(self, over: list[str], rows: Ints) -> Floats:
        """Where these units lie in the space that a local pivotal sample is spread over.

        The coordinates share one scale, and together weigh as much as each other variable.
        """
        key = "selection.method: local_pivotal"
        if not over:
            return coordinates(self.units, key, rows)
        some = np.linspace(0, len(self) - 1, min(len(self), 100_000)).astype(int)
        blocks = []
        if self.is_located:
            scale = np.sqrt(coordinates(self.units, key, some).var(axis=0).sum())
            blocks.append(coordinates(self.units, key, rows) / (scale or 1))
        for name in over:
            if self.is_numeric(name, "selection.spread_over"):
                values = self.values(name, "selection.spread_over")
                blocks.append(values[rows, None] / (values[some].std() or 1))
            else:
                classes = as_classes(self.units[name])
                blocks.append(np.eye(len(classes.categories))[classes.codes[rows]])
        return np.hstack(blocks)
