"""A simulation study of designs, on populations whose truth is known."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from stratawise.arrays import Floats, Ints
from stratawise.methods.confidence_limits import LOWER, UPPER
from stratawise.simulation.repetition import SimulatedSurvey

# The columns that tell one row of the comparison from another.
_RUN_KEYS = ["target", "design", "strata", "size", "n"]
# An error under this share of the mean is rounding, so even an interval of no width covers it.
_ROUNDING = 1e-12


def simulate(
    surveys: Iterable[SimulatedSurvey],
    stratum_places: list[Ints],
    truths: Mapping[str, Floats],
    confidence: float,
    in_waves: bool = False,
) -> pd.DataFrame:
    """Return a row for each survey and target, with what the survey reports and what is true.

    `truths` has each target's values, with a row for each place and a column for each population.
    The surveys take the populations in turn. `stratum_places` lists each stratum's rows.

    The column `variance` is exact where a formula gives it. Elsewhere it is the survey's squared
    error, whose mean over the surveys estimates the variance.
    """
    records = []
    exact_by_target = {}
    for number, survey in enumerate(surveys):
        scheme = survey.protocol.scheme
        n = survey.strata.n
        for name, values in truths.items():
            column = number % values.shape[1]
            if in_waves:
                # The second wave gives each survey sample sizes of its own.
                population = values[:, [column]]
                exact = _exact_figures(population, stratum_places, n, scheme.with_replacement)[0]
            else:
                if name not in exact_by_target:
                    exact_by_target[name] = _exact_figures(
                        values, stratum_places, n, scheme.with_replacement
                    )
                exact = exact_by_target[name][column]

            reported = _reported(survey, name, values[:, column], exact["true_mean"], confidence)
            record = reported | exact
            if in_waves or scheme.spread or name in survey.auxiliary:
                record["variance"] = (record["estimate"] - record["true_mean"]) ** 2
            records.append({"target": name, **record})
    return pd.DataFrame(records)


def _reported(
    survey: SimulatedSurvey, name: str, values: Floats, true_mean: float, confidence: float
) -> dict[str, float]:
    """Return what a survey reports of the target `name`, on a population with these values.

    An interval can be skewed, so its `margin` is taken on the side where the true mean lies.
    """
    mean = survey.mean(name, values)
    design_effect = survey.estimator(name, values).design_effect(survey.protocol.finite, mean)
    side_of_truth = UPPER if mean.estimate < true_mean else LOWER
    return {
        "estimate": mean.estimate,
        "se": mean.se,
        "sites": len(survey.sites),
        "margin": mean.limit_distance((1 + confidence) / 2, side_of_truth),
        "estimated_design_effect": design_effect.estimate,
    }


def _exact_figures(
    values: Floats, stratum_places: list[Ints], n: Ints, with_replacement: bool
) -> list[dict[str, float]]:
    """Return the mean and the exact sampling variances of each population, a column of `values`.

    `variance` is that of the mean of a stratified random sample with `n` sites by stratum, and
    `random_variance` that of a simple random sample of the same size. `proportional_design_effect`
    is the variance within the strata as a share of the whole.
    """
    place_count = len(values)
    sizes = np.array([len(places) for places in stratum_places])[:, None]
    weights = sizes / place_count
    within = np.array([values[places].var(axis=0) for places in stratum_places])
    overall = values.var(axis=0)
    stratum_factors = 1 / n[:, None]
    overall_factor = 1 / n.sum()
    if not with_replacement:
        # The variance of a mean is then S² (1/n - 1/N), where S² has the divisor N - 1.
        within = within * sizes / np.maximum(sizes - 1, 1)
        overall = overall * place_count / (place_count - 1)
        stratum_factors = stratum_factors - 1 / sizes
        overall_factor = overall_factor - 1 / place_count

    true_means = values.mean(axis=0)
    variances = np.sum(weights**2 * within * stratum_factors, axis=0)
    random_variances = overall * overall_factor
    # A constant population has no design effect.
    design_effects = np.sum(weights * within, axis=0) / np.where(overall != 0, overall, np.nan)
    return [
        {
            "true_mean": true_means[column],
            "variance": variances[column],
            "random_variance": random_variances[column],
            "proportional_design_effect": design_effects[column],
        }
        for column in range(values.shape[1])
    ]


def comparison_table(surveys: pd.DataFrame, known: bool) -> pd.DataFrame:
    """Return how well each design did, with a row for each target, count of strata and size.

    `known` says that the surveys were of a known population, and not of simulated ones.
    """
    rows = []
    for keys, run_surveys in surveys.groupby(_RUN_KEYS, sort=False):
        run = dict(zip(_RUN_KEYS, keys, strict=True))
        rows.append(run | _performance(run_surveys))
    truth = "known population" if known else "simulated populations"
    return pd.DataFrame(rows).assign(truth=truth)


def _performance(surveys: pd.DataFrame) -> dict[str, float]:
    """Return the bias, standard errors, design effects and coverage of one design's surveys."""
    errors = surveys["estimate"] - surveys["true_mean"]
    true_mean = surveys["true_mean"].mean()
    true_se = np.sqrt(surveys["variance"].mean())
    random_variance = surveys["random_variance"].mean()
    is_covered = errors.abs() <= surveys["margin"] + _ROUNDING * surveys["true_mean"].abs()
    return {
        "true_mean": true_mean,
        "bias": errors.mean(),
        "bias_se": errors.std() / np.sqrt(len(errors)),
        "true_se": true_se,
        "estimated_se": np.sqrt(np.mean(surveys["se"] ** 2)),
        "true_cv": true_se / abs(true_mean),
        "design_effect": true_se**2 / random_variance if random_variance else np.nan,
        "proportional_design_effect": surveys["proportional_design_effect"].mean(),
        "coverage": np.mean(is_covered),
        "repeats": len(surveys),
    }
