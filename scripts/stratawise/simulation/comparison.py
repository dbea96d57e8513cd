"""A simulation study of one design on populations whose truth is known."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints, members
from stratawise.errors import StratawiseError
from stratawise.estimation.collapsing import planned_groups
from stratawise.planning.design import Design
from stratawise.simulation.repetition import surveys


def simulate(
    design: Design,
    rows: Ints,
    truths: Mapping[str, Floats],
    repeats: int,
    confidence: float,
    state: Ints,
) -> pd.DataFrame:
    """A row for each survey and target. `truths` has the rows' values, a population a column;
    the surveys take the populations in turn.
    """
    problem, n = design.problem, design.n
    protocol, strata = problem.protocol, members(design.labels[rows], len(n))
    size = np.array([len(units) for units in strata])
    replaced = protocol.selection in ("random_with_replacement", "composite")
    if (size < (1 if replaced else n)).any():
        raise StratawiseError(
            "a stratum is too small a part of this frame to be simulated. Name known "
            "values in `compare.truth`, or use a coarser `frame.resolution`.",
            key="compare",
        )
    points = np.zeros((len(rows), 1))
    if protocol.selection == "local_pivotal":
        points = problem.population.spread_space(problem.selection.spread_over, rows)
    table = {"size": size, "n": n, "group": planned_groups(design.table, protocol.finite)}
    facts = {name: _facts(values, strata, n, replaced) for name, values in truths.items()}
    factors = {name: design.table.get(f"{name}_calibration", 1.0) for name in truths}
    records = []
    for k, survey in enumerate(surveys(protocol, state, points, strata, table, repeats)):
        for name, values in truths.items():
            column = k % values.shape[1]
            outcome = survey.mean(
                values[:, column : column + 1], np.arange(len(n)), np.asarray(factors[name])
            )
            deviations = values[survey.sites, column] - outcome.estimate[0]
            random = np.average(deviations**2, weights=survey.weight) / (n.sum() - 1)
            random *= 1 - protocol.finite * n.sum() / len(rows)
            records.append(
                {
                    "target": name,
                    "estimate": outcome.estimate[0],
                    "se": outcome.se[0],
                    "margin": outcome.margin(confidence)[0],
                    "estimated_design_effect": outcome.se[0] ** 2 / random if random else np.nan,
                    **{key: fact[column] for key, fact in facts[name].items()},
                }
            )
    result = pd.DataFrame(records)
    if protocol.selection == "local_pivotal":
        result["variance"] = (result["estimate"] - result["true_mean"]) ** 2
    return result


def _facts(values: Floats, strata: list[Ints], n: Ints, replaced: bool) -> dict[str, Floats]:
    """Each population's mean, and the exact variances of random samples from it."""
    size = np.array([len(units) for units in strata])[:, None]
    within = np.array([values[units].var(axis=0) for units in strata])
    whole, count = values.var(axis=0), len(values)
    if not replaced:
        within, whole = within * size / np.maximum(size - 1, 1), whole * count / (count - 1)
    correction = not replaced
    return {
        "true_mean": values.mean(axis=0),
        "variance": np.sum(
            (size / count) ** 2 * within * (1 / n[:, None] - correction / size), axis=0
        ),
        "random_variance": whole * (1 / n.sum() - correction / count),
        "proportional_design_effect": np.sum(size / count * within, axis=0)
        / np.where(whole, whole, np.nan),
    }


def performance(surveys: pd.DataFrame) -> dict[str, float]:
    """Bias, true and estimated standard error, design effect and coverage of one set of surveys."""
    error = surveys["estimate"] - surveys["true_mean"]
    true_se, random = np.sqrt(surveys["variance"].mean()), surveys["random_variance"].mean()
    return {
        "true_mean": surveys["true_mean"].mean(),
        "bias": error.mean(),
        "bias_se": error.std() / np.sqrt(len(error)),
        "true_se": true_se,
        "estimated_se": np.sqrt(np.mean(surveys["se"] ** 2)),
        "true_cv": true_se / abs(surveys["true_mean"].mean()),
        "design_effect": true_se**2 / random if random else np.nan,
        "proportional_design_effect": surveys["proportional_design_effect"].mean(),
        "coverage": np.mean(error.abs() <= surveys["margin"] + 1e-12 * surveys["true_mean"].abs()),
        "repeats": len(surveys),
    }
