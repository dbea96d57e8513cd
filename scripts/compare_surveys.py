"""Simulate the surveys of one run of the comparison."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise.config.stages import RepetitionSettings
from stratawise.errors import StratawiseError
from stratawise.files.results import read_details, read_parquet, write_parquet
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import Stratification
from stratawise.planning.trial_run import at_size, survey_trial, true_values
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def compare_surveys(
    settings: RepetitionSettings,
    run: str,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    true_models: list[Path],
    true_maps: list[Path],
    strata: Path,
    first: list[Path],
    output: Path,
) -> None:
    """The populations come from the study's own models, `true_models`. `first` has the strata of
    the run whose size all are compared at.
    """
    population = SavedMaps.open(frame, models, maps).population(
        settings.targets, settings.variables, settings.domain
    )
    problem, details = DesignProblem.of(population, settings), read_details(strata)
    labels = read_parquet(strata)["label"].to_numpy()
    stratification, own = (
        Stratification(labels, pd.DataFrame(details["table"]), []),
        np.array(details["n"]),
    )
    sizes = [("given", n) for n in settings.sizes]
    sizes = sizes or [("own", int(own.sum())), ("equal", sum(read_details(first[0])["n"]))]
    places, truths = true_values(settings, SavedMaps.open(frame, true_models, true_maps))
    parts = []
    for kind, n in sizes:
        try:
            in_waves = kind == "own" and problem.allocation.waves > 1
            design = (
                size_design(problem, stratification, with_chances=False)
                if in_waves
                else at_size(problem, stratification, n)
            )
        except StratawiseError as error:
            raise StratawiseError(str(error), place=f"compare, design {settings.design}") from None
        design = replace(design, n=own) if design.n.sum() == own.sum() and not in_waves else design
        found = survey_trial(settings, run, design, places, truths)
        n = round(found.pop("sites").mean())
        parts.append(found.assign(design=settings.design, strata=len(own), size=kind, n=n))
    write_parquet(output, pd.concat(parts))


script = Script(
    compare_surveys,
    "Comparison: the surveys of {run}",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "true_models": lambda study: study.models(),
        "true_maps": lambda study: study.maps(),
        "strata": paths.COMPARE_STRATA,
        "first": lambda study: study.runs(paths.COMPARE_STRATA)[:1],
        "output": paths.COMPARE_SURVEYS,
    },
)

if __name__ == "__main__":
    script()
