"""Whether intervals hold for a rare class, and for a ratio whose divisor is mostly zero.

All sites are simulated.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
import scipy
from threadpoolctl import threadpool_limits

import stratawise

SAMPLING = {"selection": "random", "continuous": True}
# The map gives the rare class this share of the area, and is right on this much of that.
MAPPED_SHARE = 0.02
USERS_ACCURACY = 0.8
MAP_STRATA = pd.DataFrame({"stratum": ["rare", "other"], "size": [MAPPED_SHARE, 1 - MAPPED_SHARE]})
SITES_IN_MAP_STRATA = [50, 100]
CROP_STRATA = pd.DataFrame({"stratum": ["a", "b", "c"], "size": [1, 2, 3]})
MEAN_YIELDS = np.array([4.0, 5.0, 7.0])
SITES_IN_CROP_STRATUM = 20


def coverage(row, truth):
    """Whether our interval holds the truth, and whether the symmetric one does."""
    margin = scipy.stats.norm.ppf(0.975) * row["se"]
    return {
        "has interval": np.isfinite(row["upper"]),
        "covers": row["lower"] <= truth <= row["upper"],
        "symmetric covers": abs(row["estimate"] - truth) <= margin,
    }


def class_survey(hidden_share, rng):
    """`hidden_share` of the ground that is mapped as other is really of the rare class."""
    chances = np.array([USERS_ACCURACY, hidden_share])
    mapped = np.repeat(MAP_STRATA["stratum"].to_numpy(), SITES_IN_MAP_STRATA)
    is_rare = rng.random(len(mapped)) < np.repeat(chances, SITES_IN_MAP_STRATA)
    sample = pd.DataFrame({"stratum": mapped, "found": np.where(is_rare, "rare", "other")})
    rows = stratawise.estimate(
        sample, MAP_STRATA, "found", classes=["rare", "other"], map="stratum", **SAMPLING
    ).set_index("statistic")
    share = MAP_STRATA["size"] @ chances
    truths = {
        "share_of_rare": share,
        "users_accuracy_of_rare": USERS_ACCURACY,
        "producers_accuracy_of_rare": MAPPED_SHARE * USERS_ACCURACY / share,
    }
    return {name: coverage(rows.loc[name], truth) for name, truth in truths.items()}


def ratio_survey(cropped_share, rng):
    stratum = np.repeat(np.arange(len(CROP_STRATA)), SITES_IN_CROP_STRATUM)
    count = len(stratum)
    cropped = rng.gamma(2, 2, count) * (rng.random(count) < cropped_share)
    yields = MEAN_YIELDS[stratum] * rng.gamma(10, 0.1, count)
    sample = pd.DataFrame(
        {
            "stratum": CROP_STRATA["stratum"].to_numpy()[stratum],
            "harvest": cropped * yields,
            "cropped": cropped,
        }
    )
    if not cropped.any():
        return {"ratio": {"has interval": False}}
    rows = stratawise.estimate(sample, CROP_STRATA, "harvest", per="cropped", **SAMPLING)
    return {"ratio": coverage(rows.iloc[0], np.average(MEAN_YIELDS, weights=CROP_STRATA["size"]))}


def figures(survey, seeds):
    """Coverage is counted among the surveys that gave an interval."""
    outcomes = pd.DataFrame(
        {"statistic": statistic, **outcome}
        for seed in seeds
        for statistic, outcome in survey(np.random.default_rng(seed)).items()
    )
    table = outcomes[outcomes["has interval"]].groupby("statistic", sort=False).mean()
    table["has interval"] = outcomes.groupby("statistic")["has interval"].mean()
    return table.astype(float)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=1)
    options = parser.parse_args()
    threadpool_limits(1)
    warnings.simplefilter("ignore", UserWarning)
    seeds = range(options.first_seed, options.first_seed + options.surveys)
    surveys = {f"{share:.1%} hidden": partial(class_survey, share) for share in (0.002, 0.01, 0.03)}
    surveys |= {f"{share:.0%} cropped": partial(ratio_survey, share) for share in (0.1, 0.25, 0.8)}
    tables = {name: figures(survey, seeds) for name, survey in surveys.items()}
    print(pd.concat(tables).round(3).to_string())


if __name__ == "__main__":
    main()
