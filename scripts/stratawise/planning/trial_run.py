"""One design of a comparison, surveyed again and again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
from stratawise.config.stages import RepetitionSettings
from stratawise.config.trials import fixed_size
from stratawise.errors import StratawiseError
from stratawise.frame.variables import numeric
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design import Design, size_design
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification
from stratawise.randomness import generator, some_of
from stratawise.selection.pivotal import stream
from stratawise.simulation.comparison import simulate
from stratawise.simulation.repetition import repeat_survey

_MOST_UNITS, _REALISATIONS = 60_000, 50


def true_values(settings: RepetitionSettings, maps: SavedMaps) -> tuple[Ints, dict[str, Floats]]:
    """The same populations for every design, and others than any was optimised on."""
    if known := settings.truth:
        keys = {name: f"compare.truth.{name}" for name in known}
        units = maps.frame.read((keys[name], variable) for name, variable in known.items())
        values = {name: numeric(units, known[name], keys[name])[:, None] for name in known}
        return np.arange(len(units)), values
    population, seed = maps.population(settings.true_targets), settings.seed
    rows = some_of(np.arange(len(population)), _MOST_UNITS, generator(seed, "compare"))
    return rows, {
        name: surface.realise(
            population.units, rows, _REALISATIONS, generator(seed, "compare", name)
        )
        for name, surface in population.surfaces.items()
    }


def at_size(problem: DesignProblem, strata: Stratification, n: int) -> Design:
    """The design with about so many sites; composites come whole."""
    if problem.protocol.scheme.bulked:
        n = max(round(n / len(strata.table)), 2) * len(strata.table)
    return size_design(replace(problem, **fixed_size(problem, n)), strata, with_chances=False)


def survey_trial(
    settings: RepetitionSettings, run: str, design: Design, rows: Ints, truths: dict[str, Floats]
) -> pd.DataFrame:
    """A row for each survey and target. `truths` has the values of these rows of the frame."""
    protocol, groups = design.problem.protocol, members(design.labels[rows], len(design.n))
    strata = design.strata.assign(size=[len(units) for units in groups])
    if (strata.size < (1 if protocol.scheme.with_replacement else strata.n)).any():
        raise StratawiseError(
            "a stratum is too small a part of this frame to be simulated. Name known values in "
            "`compare.truth`, or use a coarser `frame.resolution`.",
            key="compare",
        )
    state, points = (
        stream(settings.seed, "compare", run, strata.n.sum()),
        design.problem.places(rows),
    )
    surveys = repeat_survey(protocol, strata, groups, points, state, settings.repeats)
    return simulate(surveys, groups, truths, settings.confidence)
