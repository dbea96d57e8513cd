"""Stratify the frame for one run of the comparison."""

from pathlib import Path

import pandas as pd

from stratawise.config.stages import TrialSettings
from stratawise.files.results import write_parquet
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify
from stratawise.planning.subsample import even_subsample
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def compare_strata(
    settings: TrialSettings,
    run: str,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    output: Path,
) -> None:
    """Write each unit's stratum for a run, with the strata's names and their sites.

    A run is a design at a number of strata, such as `study-auto`.
    """
    saved = even_subsample(SavedMaps.open(frame, models, maps))
    population = saved.population(settings.targets, settings.variables, settings.domain)
    problem = DesignProblem.of(population, settings)
    strata = stratify(problem)
    design = size_design(problem, strata, with_chances=False)
    table = strata.table[["domain", "stratum", "take_all"]]
    details = {"n": design.final_n, "table": table.to_dict("list")}
    write_parquet(output, pd.DataFrame({"label": strata.labels}), details)


script = Script(
    compare_strata,
    "Comparison: the strata of {run}",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "output": paths.COMPARE_STRATA,
    },
)

if __name__ == "__main__":
    script()
