"""Stratify a subsample of a large frame and allocate the sites."""

from pathlib import Path

from stratawise.config.stages import DesignSettings
from stratawise.files.atomic import write_json
from stratawise.files.results import write_csv
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design_steps import design_units, pose, read_population
from stratawise.planning.draft import Draft
from stratawise.planning.frame_rule import FrameRule
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify
from stratawise.planning.subsample import subsample_for_design
from stratawise.workflow import paths
from stratawise.workflow.design_job import check_and_warn, stamped_summary, tell_sites
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def design_subsample(
    settings: DesignSettings,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    rule: Path,
    strata: Path,
    ground: Path,
    bounds: list[Path],
    summary: Path,
) -> None:
    """Do the work of make_design on a subsample, and write the `rule` that labels all tiles.

    `strata` and `summary` are those of the subsample. join_design makes them the frame's.
    """
    whole = SavedMaps.open(frame, models, maps)
    saved = subsample_for_design(whole, settings.targets, settings.variables)
    subsample = read_population(saved, settings, settings.domain)
    problem = pose(subsample, saved, settings)
    size_warning = check_and_warn(problem)
    frame_rule, stratification = FrameRule.fit(subsample, problem, stratify(problem))
    design = size_design(problem, stratification)
    tell_sites(design)
    draft = Draft.of(design_units(problem, stratification), design.strata, saved.frame.ground())
    design_summary = stamped_summary(design, draft, saved, settings, size_warning)

    frame_rule.write(rule)
    write_csv(strata, draft.strata.table)
    write_json(ground, draft.ground.to_dict())
    for path in bounds:
        write_csv(path, stratification.bounds)
    write_json(summary, design_summary.to_dict())


script = Script(
    design_subsample,
    "Making the design",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "rule": paths.FRAME_RULE,
        "strata": paths.SUBSAMPLE_STRATA,
        "ground": paths.GROUND,
        "bounds": Study.bounds,
        "summary": paths.SUBSAMPLE_SUMMARY,
    },
)

if __name__ == "__main__":
    script()
