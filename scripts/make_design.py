"""Stratify the frame and allocate the sites."""

from pathlib import Path

from stratawise.config.stages import DesignSettings
from stratawise.files.atomic import write_json
from stratawise.files.results import write_csv, write_parquet
from stratawise.models.class_map import mapped_class_columns
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.class_design import with_class_shares
from stratawise.planning.draft import Draft, unit_table
from stratawise.planning.problem import DesignProblem
from stratawise.planning.rough_size import large_sample_warning
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify
from stratawise.planning.summary import summarise
from stratawise.workflow import paths
from stratawise.workflow.console import tell
from stratawise.workflow.input_digests import input_digest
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
    population = saved.population(settings.targets, settings.variables, settings.domain)

    mapped_classes = mapped_class_columns(settings.targets, saved.frame)
    problem = with_class_shares(DesignProblem.of(population, settings), saved, mapped_classes)
    problem.check()
    size_warning = large_sample_warning(problem)
    if size_warning:
        tell(f"  Warning: {size_warning} Designing it takes minutes.")
    design = size_design(problem, stratify(problem))
    which_wave = " in the first wave" if design.waves else ""
    tell(f"  {design.n.sum():,} sites{which_wave}")

    table = unit_table(problem.population, design.stratification, settings.selection.spread_over)
    table = table.assign(**problem.auxiliary, **problem.balancing, **mapped_classes)
    draft = Draft.of(table, design.strata, saved.frame.ground())
    fitted = [name for name in settings.targets if name in saved.records]
    model_stamps = sorted(saved.records[name]["stamp"] for name in fitted)
    stamp = input_digest(settings, saved.frame.facts.stamp, model_stamps)
    design_summary = summarise(design, saved, draft.fingerprint(settings), stamp, size_warning)
    if saved.frame.facts.class_names:
        class_names = draft.class_names(settings, saved.frame)
        design_summary = design_summary.model_copy(update={"class_names": class_names})

    write_parquet(units, draft.units)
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
