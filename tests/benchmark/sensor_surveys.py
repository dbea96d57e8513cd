"""Whether intervals hold with a biased and drifting sensor, and what the sensor saves.

The sensors, the second round and the skewed population are simulated.
"""

import argparse

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import stratawise
from populations import field, voorst
from stratawise.allocation.strata_table import StrataTable
from stratawise.config.choices import Allocation, Selection, Strata
from stratawise.config.survey import Estimation
from stratawise.config.targets import Target
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.round_sums import CHANGE, RoundInUnion, paired_sum
from stratawise.estimation.sensor_mean import sensor_sample
from stratawise.estimation.visits import Visits, realised_sample
from stratawise.models.population import Population
from stratawise.models.surface import Surface
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.planning.stratification import stratify
from stratawise.selection.schemes import SCHEMES

# The limits leave some tens of assays, which is where intervals are hardest to get right.
CV = {"Voorst": 0.05, "Lognormal": 0.1}
ASSAY_COST = 10


def populations(rng):
    units, som = voorst()
    yield "Voorst", units.assign(z=som)
    x, y = np.indices((80, 80)).reshape(2, -1).astype(float)
    logs = 0.6 * field(rng, (80, 80), 8).ravel() + 0.6 * rng.normal(size=len(x))
    stratum = pd.Categorical((2 * (x // 40) + y // 40).astype(int).astype(str))
    yield "Lognormal", pd.DataFrame({"x": x, "y": y, "stratum": stratum, "z": np.exp(logs)})


def designed(units, cv, correlation, selection):
    """The design for a population whose variation is known, and nothing of where it is."""
    by_stratum = units.groupby("stratum", observed=True)["z"]
    surface = Surface(*(by_stratum.transform(name).to_numpy() for name in ("mean", "var")))
    sensor = {"analyte": "x", "correlation": correlation, "assay_cost": ASSAY_COST}
    problem = DesignProblem(
        Population.of(units.assign(unit_id=units.index), {"z": surface}, continuous=True),
        {"z": Target(prediction="z", sensor=sensor, precision={"cv": cv})},
        Strata(method="given", by=["stratum"]),
        Allocation(),
        Selection(method=selection),
        Estimation(),
    )
    return size_design(problem, stratify(problem), with_chances=False)


def readings(values, stratum, correlation, gain, rng):
    """A sensor that is bent, off by another amount in each stratum, and drifts as it is used."""
    deviation = pd.Series(values).groupby(stratum).transform("std").to_numpy()
    noise = rng.normal(0, deviation * np.sqrt(1 / correlation**2 - 1))
    bent = values - 0.02 * (values - values.mean()) ** 2 / values.std() + noise
    drift = 0.3 * values.std() * np.linspace(0, 1, len(values))
    return gain * bent + drift + 0.1 * values.std() * (stratum % 3) + 0.5 * values.mean()


def survey(units, design, correlation, selection, seed):
    """The mean, and its change at a revisit for which the sensor reads a fifth higher."""
    rng = np.random.default_rng(seed)
    table = design.strata.table[["stratum", "size", "n", "assays"]]
    sites = stratawise.select(units, units["stratum"], table, method=selection, seed=seed)
    strata = StrataTable(table.assign(domain="all"))
    protocol = SurveyProtocol(SCHEMES[selection], True, Estimation(), kinds=["sensor"])
    points = sites[["x", "y"]].to_numpy(float) if protocol.neighbours else None
    visits = Visits.of(sites.assign(status="sampled"), strata, points)
    everywhere = np.ones(len(sites), bool)
    rounds = []
    for column, gain in (("z", 0.8), ("later", 0.96)):
        values = units[column].to_numpy()[sites["unit_id"]]
        read = readings(values, visits.stratum, correlation, gain, rng)
        assays = np.where(sites["assay"], values, np.nan)
        sample = sensor_sample(strata, visits, read, assays, protocol)
        estimator = DomainEstimator(sample, everywhere, protocol.estimators()[0], skewed=True)
        rounds.append(RoundInUnion(estimator.linearised_mean(), estimator, sample.sites))
    union = realised_sample(strata, visits, np.zeros(len(sites)), protocol)
    alone = rounds[0].estimator.sample.mean_rule.assays_alone
    error_alone = np.average(alone.values, weights=alone.weight) - units["z"].mean()
    return rounds[0].estimator.mean(), paired_sum(rounds, CHANGE, union), error_alone


def figures(units, cv, correlation, selection, count):
    design = designed(units, cv, correlation, selection)
    surveys = [survey(units, design, correlation, selection, seed) for seed in range(count)]
    means, changes, errors_alone = zip(*surveys, strict=True)
    truth = units["z"].mean()
    change = units["later"].mean() - truth
    errors = np.array([mean.estimate for mean in means]) - truth
    true_error = np.sqrt(np.mean(errors**2))
    return {
        "sites": design.n.sum(),
        "assays": design.assays.n.sum(),
        "lab alone": design.assays.lab_alone.n,
        "saved": 1 - design.n @ design.sizing.cost / design.assays.lab_alone.cost,
        "true CV / limit": true_error / truth / cv,
        "reported / true": np.sqrt(np.mean([mean.se**2 for mean in means])) / true_error,
        "error / assays alone": true_error / np.sqrt(np.mean(np.square(errors_alone))),
        "bias in se": errors.mean() / true_error,
        "mean covered": np.mean([mean.lower <= truth <= mean.upper for mean in means]),
        "change covered": np.mean([each.lower <= change <= each.upper for each in changes]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=int, default=1000)
    parser.add_argument("--selection", default="local_pivotal")
    options = parser.parse_args()
    threadpool_limits(1)
    rng = np.random.default_rng(1)
    rows = {}
    for name, units in populations(rng):
        units["later"] = units["z"] * rng.lognormal(0.03, 0.2, len(units))
        for correlation in (0.7, 0.9):
            case = (units, CV[name], correlation, options.selection)
            rows[name, correlation] = figures(*case, options.surveys)
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
