"""The draft for an adopted sample in given strata, which need no model and no allocation."""

from pathlib import Path

from stratawise import limits
from stratawise.allocation.strata_table import StrataTable
from stratawise.config.stages import DesignChoices
from stratawise.files.results import write_parquet
from stratawise.frame.stored import StoredFrame
from stratawise.frame.unit_file import UnitFile, join_unit_files
from stratawise.models.class_map import mapped_class_columns
from stratawise.models.population import Population
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design import describe_strata
from stratawise.planning.draft import Draft, unit_table
from stratawise.planning.frame_rule import FrameRule
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import stratify
from stratawise.planning.subsample import subsample_for_design

# The config keys whose variables make such strata.
_KEYS_OF_GIVEN_STRATA = ("strata.by", "strata.take_all", "frame.domain")


def draft_of_given_strata(frame: StoredFrame, choices: DesignChoices, scratch: Path) -> Draft:
    """Return the frame's units in their strata. Those of a large frame are put into `scratch`."""
    if frame.geometry.grid and len(frame) > limits.UNITS_IN_MEMORY:
        return _draft_by_tiles(frame, choices, scratch)
    problem = DesignProblem.of(_population(frame, choices, choices.domain), choices)
    strata = stratify(problem)
    units = unit_table(problem.population, strata, over=[])
    units = units.assign(**mapped_class_columns(choices.targets, frame))
    return Draft.of(units, StrataTable(describe_strata(problem, strata)), frame.ground())


def _draft_by_tiles(frame: StoredFrame, choices: DesignChoices, scratch: Path) -> Draft:
    """Find the strata on a subsample that has every class, and then label each tile."""
    picked = subsample_for_design(SavedMaps(frame, {}, {}), {}, _uses(choices))
    subsample = _population(picked.frame, choices, choices.domain)
    problem = DesignProblem.of(subsample, choices)
    rule, strata = FrameRule.fit(subsample, problem, stratify(problem))
    table = StrataTable(describe_strata(problem, strata))

    tiles = [scratch / f"units-{number}" for number in range(len(frame.tiles))]
    for number, path in enumerate(tiles):
        tile = frame.of_tile(number)
        population = rule.with_subsample(_population(tile, choices, None), choices.domain)
        labelled = rule.stratification(DesignProblem.of(population, choices))
        units = rule.without_subsample(unit_table(population, labelled, over=[]))
        write_parquet(path, units.assign(**mapped_class_columns(choices.targets, tile)))
    all_units = UnitFile(scratch / "units")
    join_unit_files(all_units.path, tiles)
    return Draft.of(all_units, table.measured_on(all_units), frame.ground())


def _uses(choices: DesignChoices) -> list[tuple[str, str]]:
    return [use for use in choices.variables if use[0] in _KEYS_OF_GIVEN_STRATA]


def _population(frame: StoredFrame, choices: DesignChoices, domain: str | None) -> Population:
    return Population.of(frame.read(_uses(choices)), {}, domain, grid=frame.geometry.grid)
