"""One design of a comparison, surveyed again and again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, members
from stratawise.config.stages import RepetitionSettings
from stratawise.config.trials import fixed_size
from stratawise.errors import StratawiseError
from stratawise.frame.places import Places
from stratawise.frame.variables import numeric
from stratawise.models.population import Population
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design import Design
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import Stratification
from stratawise.randomness import generator
from stratawise.selection.pivotal import stream
from stratawise.simulation.comparison import simulate

# They bound the memory of a comparison: their product is held for each target.
_MOST_UNITS, _REALISATIONS = 60_000, 50


def true_values(settings: RepetitionSettings, maps: SavedMaps) -> tuple[Places, dict[str, Floats]]:
    """The same populations for every design, and others than any was optimised on."""
    if known := settings.truth:
        keys = {name: f"compare.truth.{name}" for name in known}
        units = maps.frame.read((keys[name], variable) for name, variable in known.items())
        population = Population.of(units, {}, grid=maps.frame.geometry.grid)
        places = _places(population, len(units), settings.seed)
        return places, {
            name: numeric(units, known[name], keys[name])[places.rows, None] for name in known
        }
    population, seed = maps.population(settings.true_targets), settings.seed
    places = _places(population, _MOST_UNITS, seed)
    return places, {
        name: surface.realise(
            population.units, places, _REALISATIONS, generator(seed, "compare", name)
        )
        for name, surface in population.surfaces.items()
    }


def _places(population: Population, most: int, seed: int) -> Places:
    rng = generator(seed, "compare")
    if population.share is None:
        return population.simulated_places(max(most, _MOST_UNITS), rng)
    return population.some_places(np.arange(len(population)), most, rng, fewest=_MOST_UNITS)


def at_size(problem: DesignProblem, strata: Stratification, n: int) -> Design:
    """The design with about so many sites; composites come whole."""
    if problem.protocol.scheme.bulked:
        n = max(round(n / len(strata.table)), 2) * len(strata.table)
    return size_design(replace(problem, **fixed_size(problem, n)), strata, with_chances=False)


def survey_trial(
    settings: RepetitionSettings,
    run: str,
    design: Design,
    places: Places,
    truths: dict[str, Floats],
) -> pd.DataFrame:
    """A row for each survey and target. `truths` has the values at these places."""
    protocol, groups = design.problem.protocol, members(design.labels[places.rows], len(design.n))
    strata = design.strata.resized([len(units) for units in groups])
    if (strata.size < (1 if protocol.scheme.with_replacement else strata.n)).any():
        raise StratawiseError(
            "a stratum is too small a part of this frame to be simulated. Name known values in "
            "`compare.truth`, or use a coarser `frame.resolution`.",
            key="compare",
        )
    state = stream(settings.seed, "compare", run, strata.n.sum())
    frame = design.problem.simulated_frame(places, groups)
    if not design.waves:
        surveys = frame.surveys(protocol, strata, state, settings.repeats)
        return simulate(surveys, groups, truths, settings.confidence)
    for need in (need for need in design.sizing.requirements if need.target not in truths):
        raise StratawiseError(
            f"the second wave depends on the results for {need.target}. Name its true values.",
            key="compare.truth",
        )
    surveys = design.wave_simulation(strata, frame, design.waves.chance).surveys(
        truths, state, settings.repeats
    )
    return simulate(surveys, groups, truths, settings.confidence, in_waves=True)
