"""Stratify the frame and allocate the sites."""

from dataclasses import asdict
from pathlib import Path

from stratawise.config.stages import DesignSettings
from stratawise.files.atomic import write_json
from stratawise.files.results import write_csv, write_parquet
from stratawise.models.mapping import negative_predictions, unused_covariates
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.draft import Draft, unit_table
from stratawise.planning.problem import DesignProblem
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
    """`models` and `maps` are those of the targets. `bounds` is for strata that have any."""
    saved = SavedMaps.open(frame, models, maps)
    facts, population = (
        saved.frame.facts,
        saved.population(settings.targets, settings.variables, settings.domain),
    )
    problem = DesignProblem.of(population, settings)
    problem.check()
    design = size_design(problem, stratify(problem))
    tell(f"  {design.n.sum():,} sites" + " in the first wave" * bool(design.waves))
    table = unit_table(population, design.stratification, settings.selection.spread_over)
    draft = Draft.of(
        table.assign(**problem.auxiliary, **problem.balancing),
        design.strata,
        saved.frame.ground(),
    )

    records, figures = (
        [saved.records[name] for name in settings.modelled if name in saved.records],
        summarise(design),
    )
    cell_area = facts.geometry.cell_area
    warnings = list(
        filter(None, [facts.account.coverage_warning(cell_area), *facts.doubts, *facts.notes])
    )
    for record in records:
        name, least = record["target"], record.get("least_value", -1)
        mapped = population.surfaces[name].prediction, population.share
        warnings += record["warnings"] + negative_predictions(f"targets.{name}", least, *mapped)
        warnings += unused_covariates(name, settings.targets[name], saved.frame)
    figures |= {
        "warnings": list(dict.fromkeys(warnings + figures["warnings"])),
        "lack": facts.account.banner(cell_area),
        "geometry": asdict(facts.geometry),
        "frame": {"account": facts.account.by_reason(), "boundary_area": facts.boundary_area},
        "stamp": input_digest(settings, facts.stamp, sorted(record["stamp"] for record in records)),
    }
    write_parquet(units, draft.units)
    write_csv(strata, draft.strata.table)
    write_json(ground, draft.ground.to_dict())
    for path in bounds:
        write_csv(path, design.stratification.table.query("not take_all").drop(columns="take_all"))
    write_json(summary, {"fingerprint": draft.fingerprint(settings)} | figures)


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
