"""One design of a comparison, surveyed again and again on populations whose truth is known."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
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

# A comparison holds a value for each place, realisation and target, so this bounds its memory.
_MOST_PLACES = 60_000
# So does this.
_REALISATIONS = 50


@dataclass(frozen=True)
class TrueValues:
    """The populations that all designs of a comparison are tried on."""

    places: Places
    by_target: dict[str, Floats]
    """The values, with a row for each place and a column for each population."""


def true_values(settings: RepetitionSettings, maps: SavedMaps) -> TrueValues:
    """Return the variables that `compare.truth` names, or else realisations of the models.

    They are the same for every design, and others than any design was optimised on.
    """
    if settings.truth:
        return _known_values(settings, maps)
    population = maps.population(settings.true_targets)
    places = _comparison_places(population, _MOST_PLACES, settings.seed)
    by_target = {}
    for name, surface in population.surfaces.items():
        rng = generator(settings.seed, "compare", name)
        by_target[name] = surface.realise(population.units, places, _REALISATIONS, rng)
    return TrueValues(places, by_target)


def _known_values(settings: RepetitionSettings, maps: SavedMaps) -> TrueValues:
    """Return the one population that the variables in `compare.truth` make."""
    keys = {name: f"compare.truth.{name}" for name in settings.truth}
    units = maps.frame.read((keys[name], variable) for name, variable in settings.truth.items())
    population = Population.of(units, {}, grid=maps.frame.geometry.grid)
    places = _comparison_places(population, len(units), settings.seed)
    by_target = {
        name: numeric(units, variable, keys[name])[places.rows, None]
        for name, variable in settings.truth.items()
    }
    return TrueValues(places, by_target)


def _comparison_places(population: Population, most: int, seed: int) -> Places:
    """Return places that each stand for an equal part of the population."""
    rng = generator(seed, "compare")
    if population.share is None:
        return population.simulated_places(max(most, _MOST_PLACES), rng)
    return population.some_places(np.arange(len(population)), most, rng, fewest=_MOST_PLACES)


@dataclass(frozen=True)
class TrialRun:
    """A design of the comparison at one number of strata."""

    name: str
    """The name of the run, such as `study-auto`."""
    settings: RepetitionSettings
    problem: DesignProblem
    stratification: Stratification
    own_n: Ints
    """The sites by stratum that the design's own settings lead to."""

    def surveys(self, size_label: str, n: int, truth: TrueValues) -> pd.DataFrame:
        """Return a row for each target in each simulated survey of about `n` sites.

        `size_label` says where that size comes from: it is the design's `own`, `equal` to that of
        the first design, or `given` in the config.
        """
        in_waves = size_label == "own" and self.problem.allocation.waves > 1
        try:
            if in_waves:
                design = size_design(self.problem, self.stratification, with_chances=False)
            else:
                design = self._design_at_size(n)
        except StratawiseError as error:
            place = f"compare, design {self.settings.design}"
            raise StratawiseError(str(error), place=place) from None
        surveys = self._simulate(design, truth)
        mean_sites = round(surveys.pop("sites").mean())
        return surveys.assign(
            design=self.settings.design, strata=len(self.own_n), size=size_label, n=mean_sites
        )

    def _design_at_size(self, n: int) -> Design:
        """Return the design in one wave of `n` sites, or of the nearest whole composites."""
        if self.problem.protocol.scheme.bulked:
            strata_count = len(self.stratification.table)
            composites = max(round(n / strata_count), 2)
            n = composites * strata_count
        problem = replace(self.problem, **fixed_size(self.problem, n))
        design = size_design(problem, self.stratification, with_chances=False)
        if design.n.sum() == self.own_n.sum():
            # At its own size, a design is tried with its own allocation.
            return replace(design, n=self.own_n)
        return design

    def _simulate(self, design: Design, truth: TrueValues) -> pd.DataFrame:
        """Draw the design's sample again and again, and return what each survey reports."""
        settings = self.settings
        protocol = design.problem.protocol
        stratum_places = members(design.labels[truth.places.rows], len(design.n))
        strata = design.strata.resized([len(places) for places in stratum_places])
        fewest_places = 1 if protocol.scheme.with_replacement else strata.n
        if (strata.size < fewest_places).any():
            raise StratawiseError(
                "a stratum is too small a part of this frame to be simulated. Name known values in "
                "`compare.truth`, or use a coarser `frame.resolution`.",
                key="compare",
            )

        state = stream(settings.seed, "compare", self.name, strata.n.sum())
        frame = design.problem.simulated_frame(truth.places, stratum_places)
        if design.waves:
            _require_truth_of_limited_targets(design, truth)
            simulation = design.wave_simulation(strata, frame, design.waves.chance)
            surveys = simulation.surveys(truth.by_target, state, settings.repeats)
        else:
            surveys = frame.surveys(protocol, strata, state, settings.repeats)
        in_waves = design.waves is not None
        return simulate(surveys, stratum_places, truth.by_target, settings.confidence, in_waves)


def _require_truth_of_limited_targets(design: Design, truth: TrueValues) -> None:
    for requirement in design.sizing.requirements:
        if requirement.target not in truth.by_target:
            raise StratawiseError(
                f"the second wave depends on the results for {requirement.target}. "
                "Name its true values.",
                key="compare.truth",
            )
