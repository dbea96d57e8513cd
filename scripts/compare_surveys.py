"""Simulate the surveys of one run of the comparison."""

from pathlib import Path

import numpy as np
import pandas as pd

from stratawise.config.stages import RepetitionSettings
from stratawise.files.results import read_details, read_parquet, write_parquet
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification
from stratawise.planning.subsample import even_subsample
from stratawise.planning.trial_run import TrialRun, true_values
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
    """Write a row for each target in each simulated survey of a run, at each sample size.

    The populations come from the study's own models, `true_models`. `first` has the strata of the
    run whose size all are compared at.
    """
    saved = even_subsample(SavedMaps.open(frame, models, maps))
    population = saved.population(settings.targets, settings.variables, settings.domain)
    problem = DesignProblem.of(population, settings)
    details = read_details(strata)
    labels = read_parquet(strata)["label"].to_numpy()
    stratification = Stratification(labels, pd.DataFrame(details["table"]), curve=[])
    trial = TrialRun(run, settings, problem, stratification, own_n=np.array(details["n"]))

    if settings.sizes:
        sizes = [("given", n) for n in settings.sizes]
    else:
        sites_of_first_run = sum(read_details(first[0])["n"])
        sizes = [("own", sum(details["n"])), ("equal", sites_of_first_run)]
    truth = true_values(settings, even_subsample(SavedMaps.open(frame, true_models, true_maps)))
    surveys = [trial.surveys(size_label, n, truth) for size_label, n in sizes]
    write_parquet(output, pd.concat(surveys))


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
