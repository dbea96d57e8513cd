"""Trial the designs of a comparison, and gather their figures."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.config.trials import Trial, trials, with_size
from stratawise.errors import StratawiseError, suggest
from stratawise.files.results import read_details, read_parquet, write_csv, write_parquet
from stratawise.frame.variables import numeric
from stratawise.planning.design import plan
from stratawise.planning.problem import DesignProblem
from stratawise.planning.stratification import Stratification, stratify
from stratawise.selection.draws import stream
from stratawise.simulation.comparison import performance, simulate
from stratawise.simulation.realisations import generator, some_of
from stratawise.study import layout
from stratawise.study.context import Study
from stratawise.study.designing import problem_of
from stratawise.study.population import load_population
from stratawise.study.stored import StoredFrame, existing

KEYS = ["target", "design", "strata", "size", "n"]
_MOST_UNITS, _REALISATIONS = 60_000, 50


def _open(study: Study, name: str) -> tuple[Trial, DesignProblem]:
    if name not in (every := trials(study.config)):
        raise StratawiseError(f'there is no run "{name}". {suggest(name, every)}', key="compare")
    run = every[name]
    population = load_population(study, StoredFrame.open(study), run.config, run.design)
    return run, problem_of(population, run.config)


def make_strata(study: Study, name: str) -> None:
    _, problem = _open(study, name)
    strata = stratify(problem)
    n = plan(problem, strata, with_chances=False).n
    details = {"n": n, "table": strata.table[["domain", "stratum", "take_all"]].to_dict("list")}
    write_parquet(
        study.path(layout.COMPARE_STRATA, run=name), pd.DataFrame({"label": strata.labels}), details
    )


def _truths(study: Study) -> tuple[Ints, dict[str, Floats]]:
    """The same populations for every design, and others than any was optimised on."""
    config, frame = study.config, StoredFrame.open(study)
    if known := config.compare.truth:
        keys = {name: f"compare.truth.{name}" for name in known}
        units = frame.read((keys[name], variable) for name, variable in known.items())
        values = {name: numeric(units, known[name], keys[name])[:, None] for name in known}
        return np.arange(len(units)), values
    population, seed = load_population(study, frame), config.study.seed
    rows = some_of(np.arange(len(population)), _MOST_UNITS, generator(seed, "compare"))
    return rows, {
        name: surface.realise(
            population.units, rows, _REALISATIONS, generator(seed, "compare", name)
        )
        for name, surface in population.surfaces.items()
    }


def simulate_run(study: Study, name: str) -> None:
    config, (run, problem) = study.config, _open(study, name)
    path = existing(study.path(layout.COMPARE_STRATA, run=name))
    details = read_details(path)
    strata = Stratification(
        read_parquet(path)["label"].to_numpy(), pd.DataFrame(details["table"]), []
    )
    first = read_details(
        existing(study.path(layout.COMPARE_STRATA, run=next(iter(trials(config)))))
    )
    sizes = [("given", n) for n in config.compare.sizes]
    sizes = sizes or [("own", sum(details["n"])), ("equal", sum(first["n"]))]
    rows, truths = _truths(study)
    parts = []
    for kind, n in sizes:
        if run.config.selection.method == "composite":
            n = max(round(n / len(strata.table)), 2) * len(strata.table)
        sized = with_size(run.config, n)
        try:
            design = plan(
                replace(problem, allocation=sized.allocation, selection=sized.selection),
                strata,
                False,
            )
        except StratawiseError as error:
            raise StratawiseError(f"compare, design {run.design}: {error}") from None
        if n == sum(details["n"]):
            design = replace(design, n=np.array(details["n"]))
        state = stream(config.study.seed, "compare", name, n)
        found = simulate(
            design, rows, truths, config.compare.repeats, config.reporting.confidence, state
        )
        parts.append(found.assign(design=run.design, strata=len(strata.table), size=kind, n=n))
    write_parquet(study.path(layout.COMPARE_SURVEYS, run=name), pd.concat(parts))


def all_surveys(study: Study) -> pd.DataFrame:
    paths = [study.path(layout.COMPARE_SURVEYS, run=name) for name in trials(study.config)]
    return pd.concat([read_parquet(existing(path)) for path in paths], ignore_index=True)


def write_comparison(study: Study) -> None:
    groups = all_surveys(study).groupby(KEYS, sort=False)
    rows = [dict(zip(KEYS, keys, strict=True)) | performance(surveys) for keys, surveys in groups]
    truth = "known population" if study.config.compare.truth else "simulated populations"
    write_csv(study.path(layout.COMPARISON), pd.DataFrame(rows).assign(truth=truth))
