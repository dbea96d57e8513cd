"""Simulated surveys: real draws and the real estimators, on simulated or known populations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from stratawise.arrays import Floats, Ints
from stratawise.estimation.variance import VarianceEstimator, local_contrasts
from stratawise.selection.draws import draw


@dataclass(frozen=True)
class Protocol:
    """How a survey is drawn and estimated. `neighbours` is None for the classical variance."""

    selection: str
    finite: bool
    neighbours: int | None
    satterthwaite: bool = False

    def degrees(self, n: Floats) -> float:
        """Roughly the degrees of freedom that strata of these sizes will have."""
        if self.selection == "composite":
            return float(n.min() - 1)
        free = float(np.sum(np.maximum(n - 1, 0.5)))
        return min(free, 0.5 * float(n.sum())) if self.neighbours else free


@dataclass(frozen=True)
class Outcome:
    """One survey's estimate of a mean, on each of the populations."""

    estimate: Floats
    se: Floats
    df: Floats

    def margin(self, confidence: float) -> Floats:
        return np.asarray(self.se * stdtrit(self.df, (1 + confidence) / 2))


@dataclass(frozen=True)
class Survey:
    """One drawn sample. `sites` are rows of the populations' values."""

    protocol: Protocol
    sites: Ints
    stratum: Ints
    weight: Floats
    estimator: VarianceEstimator

    def mean(self, values: Floats, strata: Ints, calibration: Floats | float = 1.0) -> Outcome:
        inside = np.isin(self.stratum, strata)
        weight = self.weight * inside / (self.weight @ inside)
        observed = values[self.sites]
        estimate = weight @ observed
        if self.protocol.selection == "composite":
            composites = observed.reshape(len(strata), -1, values.shape[1]).mean(axis=0)
            se = composites.std(axis=0, ddof=1) / np.sqrt(len(composites))
            return Outcome(composites.mean(axis=0), se, np.full(len(se), len(composites) - 1))
        parts = replace(self.estimator, calibration=calibration).components(
            weight[:, None] * (observed - estimate)
        )
        groups = self.estimator.group[inside]
        groups = groups[self.estimator.correction[groups] > 0]
        df = np.full(len(estimate), len(groups) - len(np.unique(groups)))
        if self.protocol.neighbours or self.protocol.satterthwaite:
            df = self.estimator.satterthwaite(parts)
        return Outcome(estimate, np.sqrt(parts.sum(axis=0)), np.maximum(df, 1))


def surveys(
    protocol: Protocol,
    state: Ints,
    points: Floats,
    strata: list[Ints],
    table: Mapping[str, Ints],
    count: int,
) -> Iterator[Survey]:
    """Samples from strata given as rows of `points`; `table` has their size, n and group."""
    size, n, group = table["size"], table["n"], table["group"]
    method = "random_with_replacement" if protocol.selection == "composite" else protocol.selection
    stratum = np.repeat(np.arange(len(n)), n)
    sampled = np.bincount(group, n, len(n)) / np.maximum(np.bincount(group, size, len(n)), 1)
    local_share = (np.bincount(group, minlength=len(n)) == 1).astype(float)
    places = [points[units] for units in strata]
    for _ in range(count):
        sites = np.concatenate(
            [units[draw(state, method, places[h], int(n[h]))] for h, units in enumerate(strata)]
        )
        contrasts = None
        if protocol.neighbours:
            contrasts = local_contrasts(points[sites], group[stratum], protocol.neighbours)
        correction = 1 - protocol.finite * sampled
        estimator = VarianceEstimator(group[stratum], correction, contrasts, local_share)
        yield Survey(protocol, sites, stratum, (size / n)[stratum], estimator)
