"""The strata of a large frame: found on a subsample, and then given to its units tile by tile.

A tile's units are labelled together with the subsample, which comes first. That has every class of
the frame and sets the scale of every variable, so a unit gets the same columns in any tile.
"""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, consecutive, members
from stratawise.config.schema import STRATA_LAYER
from stratawise.estimation.protocol import COVARIATE, MAP
from stratawise.files.results import read_details, read_parquet, write_parquet
from stratawise.frame.variables import PATCH, SHARE, as_classes, joined_tables
from stratawise.models.population import Population
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification
from stratawise.selection.balance import BALANCE
from stratawise.strata.tree_rule import TreeRule, as_tree_features

# How the subsample's columns begin that hold a target's map.
_PREDICTION = "prediction of "
_VARIANCE = "variance of "
# The units' auxiliary variables are rounded to about this share of a standard deviation. They serve
# the draw and the estimators just as well, and a sealed plan takes a fraction of the room.
_ROUNDING_STEP = 2.0**-7


@dataclass(frozen=True)
class FrameRule:
    """All that labelling a tile takes, besides the tile and the settings."""

    subsample: pd.DataFrame
    """The subsample's variables and maps."""
    trees: list[TreeRule]
    """The tree of each domain, which gives a row of `strata`."""
    strata: list[str]

    @classmethod
    def fit(
        cls, subsample: Population, problem: DesignProblem, strata: Stratification
    ) -> tuple["FrameRule", Stratification]:
        """Return the rule for the strata that a `problem` on this subsample has led to.

        The strata are returned too, as the rule has them. It cannot part units that are alike.
        """
        features = _features(problem)
        rows_by_domain = members(subsample.domain, len(subsample.domain_names))
        labels = strata.labels.copy()
        distinct_rows = []
        for rows in rows_by_domain:
            _, firsts, kind = np.unique(
                features[rows], axis=0, return_index=True, return_inverse=True
            )
            labels[rows] = _commonest_labels(kind.ravel(), labels[rows])
            distinct_rows.append(rows[firsts])
        table = strata.table.iloc[np.unique(labels)].reset_index(drop=True)
        labels = consecutive(labels)
        trees = [TreeRule.fit(features[rows], labels[rows]) for rows in distinct_rows]
        rule = cls(_as_table(subsample), trees, list(table["stratum"]))
        return rule, replace(strata, labels=labels, table=table)

    def write(self, path: Path) -> None:
        """Write the rule as a Parquet file."""
        details = {"trees": [asdict(tree) for tree in self.trees], "strata": self.strata}
        write_parquet(path, self.subsample, details)

    @classmethod
    def read(cls, path: Path) -> "FrameRule":
        """Read what `write` wrote."""
        details = read_details(path)
        trees = [TreeRule(**tree) for tree in details["trees"]]
        return cls(read_parquet(path), trees, details["strata"])

    def with_subsample(self, tile: Population, domain: str | None) -> Population:
        """Return the subsample followed by a tile's units. `domain` names the domains' variable."""
        of_tile = _as_table(tile)
        if SHARE not in of_tile:
            of_tile[SHARE] = 1.0
        table = joined_tables([self.subsample, of_tile])
        surfaces = {}
        for name, surface in tile.surfaces.items():
            prediction = table.pop(_PREDICTION + name).to_numpy()
            variance = None if surface.variance is None else table.pop(_VARIANCE + name).to_numpy()
            surfaces[name] = replace(surface, prediction=prediction, variance=variance)
        population = Population.of(table, surfaces, domain, grid=tile.grid)
        return replace(population, typical=slice(len(self.subsample)))

    def stratification(self, problem: DesignProblem) -> Stratification:
        """Return the stratum of each unit of a problem on `with_subsample`."""
        population = problem.population
        features = _features(problem)
        labels = np.zeros(len(population), np.int32)
        rows_by_domain = members(population.domain, len(self.trees))
        for tree, rows in zip(self.trees, rows_by_domain, strict=True):
            labels[rows] = tree(features[rows])
        return Stratification(labels, pd.DataFrame({"stratum": self.strata}), curve=[])

    def without_subsample(self, units: pd.DataFrame) -> pd.DataFrame:
        """Return the tile's rows of a table of units that was made for `with_subsample`."""
        of_subsample = units.iloc[: len(self.subsample)]
        of_tile = units.iloc[len(self.subsample) :]
        rounded = {
            name: _rounded(of_tile[name].to_numpy(), of_subsample[name].to_numpy())
            for name in units
            if name.startswith((MAP, COVARIATE, BALANCE))
        }
        of_tile = of_tile.assign(**rounded)
        if PATCH not in of_tile:
            # The frame has only whole cells.
            return of_tile.drop(columns=SHARE)
        return of_tile.astype({SHARE: np.float32})


def _as_table(population: Population) -> pd.DataFrame:
    """Return the units with a column for each prediction and variance."""
    maps = {}
    for name, surface in population.surfaces.items():
        maps[_PREDICTION + name] = surface.prediction
        if surface.variance is not None:
            maps[_VARIANCE + name] = surface.variance
    return population.units.assign(**maps)


def _features(problem: DesignProblem) -> Floats:
    """Return the variables that the strata depend on, standardised, with a column for each."""
    typical = problem.population.typical
    scores = []
    for column in _stratifying_columns(problem):
        values = column.astype(float)
        scores.append((values - values[typical].mean()) / (values[typical].std() or 1))
    return as_tree_features(np.column_stack(scores))


def _stratifying_columns(problem: DesignProblem) -> list[Floats]:
    """Return what the method of stratifying looks at, with classes by their numbers.

    Nothing else may be among them, or a tree could find a rare class by where it lies.
    """
    population = problem.population
    settings = problem.strata
    coordinates = [population.units[axis].to_numpy() for axis in ("x", "y")]
    if settings.method == "none":
        return [np.zeros(len(population))]
    if settings.method == "geographic":
        return coordinates
    if settings.method == "given":
        name = STRATA_LAYER if settings.path else settings.by[0]
        return [as_classes(population.units[name]).codes]

    columns = []
    for name in settings.by or population.surfaces:
        if population.is_numeric(name, "strata.by"):
            columns.append(population.values(name, "strata.by"))
        else:
            columns.append(as_classes(population.units[name]).codes)
        surface = population.surfaces.get(name)
        if settings.method == "optimal" and surface and surface.variance is not None:
            columns.append(surface.variance)
    if settings.method == "optimal":
        if problem.unit_cost is not None:
            columns.append(problem.unit_cost)
        if not problem.has_spread_credit:
            # Errors that are correlated then make the strata compact.
            columns += coordinates
    return columns


def _commonest_labels(kind: Ints, labels: Ints) -> Ints:
    """Return for each unit the label that is commonest among the units of its kind."""
    pairs, counts = np.unique(np.column_stack([kind, labels]), axis=0, return_counts=True)
    by_count = pairs[np.lexsort((-counts, pairs[:, 0]))]
    _, firsts = np.unique(by_count[:, 0], return_index=True)
    return np.asarray(by_count[firsts, 1][kind])


def _rounded(values: Floats, typical: Floats) -> Floats:
    """Return the values rounded to a power of two that is small beside the `typical` spread."""
    deviation = typical.astype(float).std()
    if not deviation:
        return values
    step = _ROUNDING_STEP * 2.0 ** np.floor(np.log2(deviation))
    return np.asarray(np.rint(values.astype(float) / step) * step, values.dtype)
