"""How often the checks of values stop honest results, and how often they catch a slip of the unit.

Each trial draws a survey from a known population. Its results are held against a map from a prior
of 30 points, against an earlier round, and in two batches against each other. The batches are the
western and the eastern half, so they differ as real ground does.
"""

import argparse
from collections import Counter

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cases import SHARED
from stratawise.lab.unit_slips import discrepancy_between, discrepancy_from_map
from stratawise.lab.value_checks import odd_pattern

REAL = {
    "meuse/points.csv": ["cadmium", "copper", "lead", "zinc", "om"],
    "xuancheng/points.csv": ["som"],
    "amhara/points.csv": ["SOM"],
    "bci/soil.csv": ["Al", "B", "Ca", "Cu", "Fe", "K", "Mg", "Mn", "P", "Zn", "N"],
    "swiss/municipalities.csv": ["Surfacesbois", "Surfacescult", "Airbat", "Airind", "POPTOT"],
}
SURVEY_SIZES = (12, 30, 60)
PRIOR_POINTS = 30
NEIGHBOURS = 5


def real_populations():
    """Each real variable, as its coordinates and its values."""
    for name, variables in REAL.items():
        table = pd.read_csv(SHARED / "data" / name).rename(columns={"long": "x", "lat": "y"})
        for variable in variables:
            rows = table.dropna(subset=variable)
            yield rows[["x", "y"]].to_numpy(), rows[variable].to_numpy(float)
    layers = pd.read_csv(SHARED / "data/cores/layers.csv").query("sample_depth_min == 0")
    cores = layers.merge(pd.read_csv(SHARED / "data/cores/locations.csv")).dropna(subset="SOCc")
    yield cores[["X", "Y"]].to_numpy(), cores["SOCc"].to_numpy()


def lognormal_population(rng, spread):
    """Simulated: values whose logarithms have this standard deviation, and no pattern in space."""
    return rng.uniform(size=(5000, 2)), rng.lognormal(0, spread, 5000)


def comparisons(rng, xy, values, size, slip):
    """The three discrepancies of one survey, in which one batch or all is `slip` times too high."""
    order = rng.permutation(len(values))
    sites, earlier, prior = order[:size], order[size : 2 * size], order[-PRIOR_POINTS:]
    nearest = KDTree(xy[prior]).query(xy[sites], NEIGHBOURS)[1]
    west, east = np.array_split(values[sites[np.argsort(xy[sites, 0])]], 2)
    return {
        "map": discrepancy_from_map(slip * values[sites], values[prior][nearest].mean(axis=1)),
        "round": discrepancy_between(slip * values[sites], values[earlier]),
        "batch": discrepancy_between(slip * west, east),
    }


def rates(rng, populations, trials):
    """The shares of comparisons that stop or warn, for honest results and for slips."""
    counts = Counter()
    total = 0
    for xy, values in populations:
        for size in np.repeat(SURVEY_SIZES, trials):
            total += 3
            for witness, honest in comparisons(rng, xy, values, size, 1).items():
                if honest:
                    counts[f"stop: {witness}" if honest.is_sure else "warn"] += 1
            counts["warn"] += bool(odd_pattern(np.sort(rng.choice(values, size, replace=False))))
            for slip in (10, 1000):
                for found in comparisons(
                    rng, xy, values, size, slip ** rng.choice([-1.0, 1])
                ).values():
                    counts[f"x{slip} stop"] += bool(found and found.is_sure)
                    counts[f"x{slip} stop or warn"] += bool(found)
    stops = {name: count for name, count in counts.items() if name.startswith("stop")}
    shares = {name: f"{count / total:.2%}" for name, count in sorted(counts.items())}
    return {"comparisons": total, "false stops": sum(stops.values())} | shares


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40, help="for each population and size")
    trials = parser.parse_args().trials
    rng = np.random.default_rng(1)
    rows = {"real": rates(rng, real_populations(), trials)}
    for spread in (0.5, 1, 2):
        populations = [lognormal_population(rng, spread) for _ in range(10)]
        rows[f"lognormal {spread}"] = rates(rng, populations, trials)
    print(pd.DataFrame(rows).fillna("0").to_string())


if __name__ == "__main__":
    main()
