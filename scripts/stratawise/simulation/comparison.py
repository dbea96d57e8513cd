"""A simulation study of one design on populations whose truth is known."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.simulation.repetition import SimulatedSurvey


def simulate(
    surveys: Iterable[SimulatedSurvey],
    members: list[Ints],
    truths: Mapping[str, Floats],
    confidence: float,
    in_waves: bool = False,
) -> pd.DataFrame:
    """A row for each survey and target. `truths` has a population in each column, and the surveys
    take them in turn.
    """
    records, facts = [], {}
    for k, survey in enumerate(surveys):
        protocol = survey.protocol
        for name, values in truths.items():
            column = k % values.shape[1]
            if in_waves or name not in facts:
                own = values[:, [column]] if in_waves else values
                facts[name] = _facts(
                    own, members, survey.strata.n, protocol.scheme.with_replacement
                )
            found = survey.mean(name, values[:, column])
            effect = survey.estimator(name, values[:, column]).design_effect(protocol.finite, found)
            record = {key: fact[0 if in_waves else column] for key, fact in facts[name].items()}
            if in_waves or protocol.scheme.spread or name in survey.auxiliary:
                record["variance"] = (found.estimate - record["true_mean"]) ** 2
            reported = {
                "estimate": found.estimate,
                "se": found.se,
                "sites": len(survey.sites),
                "margin": found.limit_distance(
                    (1 + confidence) / 2, 1 if found.estimate < record["true_mean"] else -1
                ),
            }
            records.append(
                {"target": name, **reported, "estimated_design_effect": effect.estimate} | record
            )
    return pd.DataFrame(records)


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


def _performance(surveys: pd.DataFrame) -> dict[str, float]:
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


def comparison_table(surveys: pd.DataFrame, known: bool) -> pd.DataFrame:
    keys = ["target", "design", "strata", "size", "n"]
    groups = surveys.groupby(keys, sort=False)
    rows = [dict(zip(keys, names, strict=True)) | _performance(own) for names, own in groups]
    return pd.DataFrame(rows).assign(truth="known population" if known else "simulated populations")
