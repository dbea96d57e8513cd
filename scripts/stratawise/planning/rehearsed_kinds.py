"""What a rehearsal's lab file has for targets that are classes or ratios."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from stratawise.arrays import Ints
from stratawise.config.derivation import share_name
from stratawise.config.targets import Target
from stratawise.frame.variables import MAPPED_CLASS, unit_rows
from stratawise.models.class_map import mapped_class_columns
from stratawise.models.population import Population
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.class_design import expected_chances
from stratawise.randomness import generator


class SimulatedClasses(NamedTuple):
    """A population in which each unit has drawn its class by itself, by the design's chances.

    `found` has, for each target, the position of each unit's class in its `labels`.
    """

    population: Population
    found: dict[str, Ints]
    labels: dict[str, list[str]]

    @classmethod
    def draw(
        cls, population: Population, saved: SavedMaps, targets: Mapping[str, Target], seed: int
    ) -> "SimulatedClasses":
        """Draw the classes of every target that has a map, or a prior with labels."""
        of_classes = {
            name: target
            for name, target in targets.items()
            if target.classes and target.is_rehearsed
        }
        on_maps = mapped_class_columns(of_classes, saved.frame)
        found = {}
        for name, target in of_classes.items():
            mapped = on_maps.get(MAPPED_CLASS + name, np.zeros(len(population), np.int8))
            chances = expected_chances(population, saved, name, target, mapped)
            thresholds = np.cumsum(chances, axis=1)[mapped, :-1]
            draws = generator(seed, "rehearsal", name).random((len(population), 1))
            found[name] = np.sum(draws >= thresholds, axis=1)
        return cls(population, found, {name: each.labels for name, each in of_classes.items()})

    def true_shares(self) -> dict[str, float]:
        """Return each class's share of the population, under the name of that share."""
        return {
            share_name(name, label): self.population.mean(found == position)
            for name, found in self.found.items()
            for position, label in enumerate(self.labels[name])
        }

    def added_to(self, lab_file: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
        """Return the lab file with the labels of its sites."""
        for name, found in self.found.items():
            of_rows = sites.set_index("site_id").loc[lab_file["site_id"]]
            positions = found[unit_rows(self.population.units, of_rows)]
            lab_file = lab_file.assign(**{name: np.array(self.labels[name])[positions]})
        return lab_file


def rehearsed_parts(ratio: str) -> list[str]:
    """Return the columns that stand for a ratio's two parts, of which the design has no maps."""
    return [f"{ratio}_numerator", f"{ratio}_divisor"]


def with_ratio_parts(lab_file: pd.DataFrame, targets: Mapping[str, Target]) -> pd.DataFrame:
    """Return the lab file with each ratio's simulated values as numerators, over divisors of 1."""
    for name, target in targets.items():
        if target.ratio and name in lab_file:
            numerator, divisor = rehearsed_parts(name)
            lab_file = lab_file.rename(columns={name: numerator}).assign(**{divisor: 1.0})
    return lab_file
