"""Stratify the frame and allocate the sites."""

from pathlib import Path

from stratawise.config.stages import DesignSettings
from stratawise.files.atomic import write_json
from stratawise.files.results import write_csv
from stratawise.frame.unit_file import write_units
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design_steps import design_units, pose, read_population
from stratawise.planning.draft import Draft
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify
from stratawise.workflow import paths
from stratawise.workflow.design_job import check_and_warn, stamped_summary, tell_sites
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def make_design(
    settings: DesignSettings,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    units: Path,
    strata: Path,
    ground: Path,
    bounds: list[Path],
    summary: Path,
) -> None:
    """Make the strata and their allocation, and write the design with its summary.

    `models` and `maps` are those of the targets. `bounds` is written for strata that have any.
    """
    saved = SavedMaps.open(frame, models, maps)
    problem = pose(read_population(saved, settings, settings.domain), saved, settings)
    size_warning = check_and_warn(problem)
    design = size_design(problem, stratify(problem))
    tell_sites(design)
    table = design_units(problem, design.stratification)
    draft = Draft.of(table, design.strata, saved.frame.ground())
    design_summary = stamped_summary(design, draft, saved, settings, size_warning)

    write_units(units, draft.units)
    write_csv(strata, draft.strata.table)
    write_json(ground, draft.ground.to_dict())
    for path in bounds:
        write_csv(path, design.stratification.bounds)
    write_json(summary, design_summary.to_dict())


script = Script(
    make_design,
    "Making the design",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "ground": paths.GROUND,
        "bounds": Study.bounds,
        "summary": paths.SUMMARY,
    },
)

if __name__ == "__main__":
    script()
