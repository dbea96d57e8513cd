"""How often limits hold on skewed ground, and whether designs reach their power."""

import argparse
import os
import warnings
from dataclasses import replace

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import stratawise
from populations import field, voorst
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import members
from stratawise.config.survey import Estimation
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.round_sums import CHANGE, conservative_change, independent_sum
from stratawise.selection.pivotal import stream
from stratawise.selection.schemes import SCHEMES
from stratawise.simulation.repetition import SimulatedFrame

SELECTIONS = ("random", "local_pivotal")


def simulated(rng, shape=(150, 150)):
    """Simulated: a standard normal variable, half of whose variance is spatially correlated."""
    xy = np.indices(shape).reshape(2, -1).T * 10.0
    return xy, (field(rng, shape, 12) + rng.normal(size=len(xy))) / np.sqrt(2)


def surveys(xy, labels, table, selection, options, **estimation):
    protocol = SurveyProtocol(SCHEMES[selection], True, Estimation(**estimation))
    state = stream(options.seed, selection, table["n"].sum())
    return SimulatedFrame(members(labels), xy).surveys(
        protocol, StrataTable(table), state, options.surveys
    )


def even(xy, n, count):
    """Bands of equal size from west to east."""
    labels = np.argsort(np.argsort(xy[:, 0], kind="stable")) * count // len(xy)
    table = pd.DataFrame({"stratum": list(map(str, range(count))), "size": np.bincount(labels)})
    return labels, table.assign(domain="all", n=n // count)


def coverage(options, rng):
    xy, z = simulated(rng)
    grid, som = voorst()
    rows = [
        ("Voorst", grid[["x", "y"]].to_numpy(float), som, [30]),
        ("Lognormal, log deviation 1", xy, np.exp(z), [30, 80]),
        ("Lognormal, log deviation 1.5", xy, np.exp(1.5 * z), [30, 80]),
        ("Normal", xy, 100 + 20 * z, [30]),
    ]
    print(
        "| Population | Sites | Selection | Upper limit | Student's | Interval | Student's | "
        "Distance |"
    )
    for name, places, values, sizes in rows:
        for n, selection in ((n, selection) for n in sizes for selection in SELECTIONS):
            found, truth = [], values.mean()
            for survey in surveys(places, *even(places, n, options.strata), selection, options):
                own = survey.mean("z", values)
                plain = type(own)(own.estimate, own.se, df=own.df)
                upper = [one.limit(0.95).estimate > truth for one in (own, plain)]
                inside = [
                    own.lower < truth < own.upper,
                    abs(own.estimate - truth) < plain.margin(0.95),
                ]
                found.append(
                    [*upper, *inside, own.limit_distance(0.95) / plain.limit_distance(0.95)]
                )
            *shares, distance = np.mean(found, axis=0)
            print(
                f"| {name} | {n} | {selection} |",
                *(f"{s:.1%} |" for s in shares),
                f"{distance:.2f} |",
                flush=True,
            )


def neighbours(options, rng):
    xy, z = simulated(rng)
    grid, som = voorst()
    print("| Population | Neighbours | Degrees of freedom | Width | Coverage |")
    for name, places, values in (
        ("Voorst", grid[["x", "y"]].to_numpy(float), som),
        ("Normal", xy, z),
    ):
        for k in (1, 2, 3, 5):
            drawn = surveys(
                places,
                *even(places, 50, 5),
                "local_pivotal",
                options,
                neighbours=k,
                interval="student",
            )
            found = [survey.mean("z", values) for survey in drawn]
            df, width, held = np.mean(
                [(f.df, f.upper - f.lower, f.lower < values.mean() < f.upper) for f in found],
                axis=0,
            )
            print(f"| {name} | {k} | {df:.0f} | {width:.3f} | {held:.1%} |", flush=True)


def power(options, rng):
    (xy, z), other = simulated(rng), simulated(rng)[1]
    labels = even(xy, 5, 5)[0]
    print("| Question | Selection | Sites | Power | Conservative change exceeded |")
    for selection in SELECTIONS:

        def sized(values, selection=selection, **limit):
            units, strata = (
                pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": values}),
                pd.Series(labels),
            )
            goal = {"z": "z"}, {"z": limit | {"power": 0.8}}
            table = stratawise.allocate(units, strata, *goal, continuous=True, selection=selection)
            return table["n"].sum(), surveys(xy, labels, table, selection, options)

        for name, values, difference in (
            ("normal", 100 + 20 * z, 7),
            ("lognormal", np.exp(0.8 * z), 0.5),
        ):
            n, drawn = sized(values, difference=difference)
            below = [
                one.mean("z", values).limit(0.95).estimate < values.mean() + difference
                for one in drawn
            ]
            print(
                f"| Below the action level, {name} | {selection} | {n} | {np.mean(below):.1%} | |",
                flush=True,
            )
        for correlation in (0, 0.7):
            before, after = 20 * z, 20 * (correlation * z + np.sqrt(1 - correlation**2) * other)
            after += 8 + before.mean() - after.mean()
            n, drawn = sized(100 + before, change=8, correlation=correlation)
            drawn = list(drawn)
            found = [
                replace(one.estimator("z", after - before), skewed=False).mean()
                if correlation
                else independent_sum(
                    [drawn[k - 1].mean("z", before), one.mean("z", after)],
                    CHANGE,
                    one.protocol.methods,
                    0.95,
                )
                for k, one in enumerate(drawn)
            ]
            seen, held = np.mean(
                [(f.lower > 0, conservative_change(f, 2 / 3).estimate < 8) for f in found], axis=0
            )
            print(
                f"| Change, correlation {correlation} | {selection} | {n} | {seen:.1%} | "
                f"{held:.1%} |",
                flush=True,
            )


def main():
    parts = {"coverage": coverage, "power": power, "neighbours": neighbours}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"of: {', '.join(parts)}")
    parser.add_argument("--surveys", type=int, default=2000)
    parser.add_argument("--strata", type=int, default=5)
    parser.add_argument("--seed", type=int, default=77)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in options.only or parts:
        parts[name](options, np.random.default_rng(options.seed))


if __name__ == "__main__":
    main()
