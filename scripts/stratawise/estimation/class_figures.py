"""The shares and areas of classes, and the accuracy of a map of them (Stehman 2014).

Each is the share of some sites that meet a condition, so the strata need not be the map's classes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratawise.arrays import Flags, Floats
from stratawise.estimation.domain_estimator import DomainEstimator
from stratawise.estimation.linearisation import linearised_mean
from stratawise.estimation.parts import Part
from stratawise.estimation.protocol import CLASSICAL
from stratawise.estimation.rows import NamedEstimate, Request
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate

# The column `method` of a figure that is counted from the map, and has no error.
COUNTED = "counted"


@dataclass(frozen=True)
class ClassFigures:
    """A target's classes at the sites of the table that its sample came from.

    `found` has each site's position in `labels` on the ground, and `mapped` that by the map under
    test. `mapped_sizes` has the cells or units that the map gives each class, by domain.
    """

    labels: Sequence[str]
    found: Floats
    mapped: Floats | None = None
    mapped_sizes: Mapping[Part, Floats] | None = None

    def __call__(
        self, estimator: DomainEstimator, request: Request, part: Part
    ) -> Iterator[NamedEstimate]:
        """Yield all figures of one part. A stratum gets only the shares and the areas."""
        figures = dict(self._extents(estimator, request.size_factor))
        if self.mapped is not None and part.kind != "stratum":
            figures |= self._accuracies(estimator, self.mapped[estimator.sample.sites])
        for statistic, figure in figures.items():
            yield NamedEstimate(statistic, figure, estimator.variance_estimator)
        for label, size in zip(self.labels, (self.mapped_sizes or {}).get(part, []), strict=False):
            yield NamedEstimate(
                f"mapped_area_of_{label}", Estimate(size * request.size_factor), COUNTED
            )

    def _extents(
        self, estimator: DomainEstimator, size_factor: float
    ) -> Iterator[tuple[str, Estimate]]:
        """Yield each class's share of the part, and its area."""
        sample = estimator.sample
        within = estimator.within
        found = self.found[sample.sites]
        # Only the size of whole strata is known, so an area is a share of those.
        in_strata = np.isin(sample.stratum, sample.stratum[estimator.part])
        size = float(sample.weight[in_strata].sum()) * size_factor
        for position, label in enumerate(self.labels):
            is_class = within & (found == position)
            yield f"share_of_{label}", _share(estimator, is_class, within, within, within)
            of_strata = _share(estimator, is_class, in_strata, in_strata, in_strata)
            yield f"area_of_{label}", of_strata.times(size)

    def _accuracies(self, estimator: DomainEstimator, mapped: Floats) -> dict[str, Estimate]:
        """Return the map's accuracies, and the cells of the error matrix in shares of the area."""
        within = estimator.within
        found = self.found[estimator.sample.sites]
        is_right = found == mapped
        figures = {"overall_accuracy": _share(estimator, is_right, within, within, within)}
        for position, label in enumerate(self.labels):
            as_mapped = within & (mapped == position)
            as_found = within & (found == position)
            users = _share(estimator, is_right, as_mapped, as_mapped, as_mapped)
            # What the map has missed of a class can lie anywhere else.
            producers = _share(estimator, is_right, as_found, within & ~as_mapped, as_mapped)
            figures[f"users_accuracy_of_{label}"] = users
            figures[f"producers_accuracy_of_{label}"] = producers
            could_be_mapped = as_mapped if as_mapped.any() else within
            for other_position, other in enumerate(self.labels):
                in_cell = as_mapped & (found == other_position)
                cell = _share(estimator, in_cell, within, could_be_mapped, could_be_mapped)
                figures[matrix_cell_name(label, other)] = cell
        return figures


def matrix_cell_name(mapped: str, found: str) -> str:
    """Return the statistic for the share of the area that is mapped as one class and is another."""
    return f"share_mapped_{mapped}_found_{found}"


def heaviest_weight(sample: Sample, among: Flags) -> float:
    """Return the largest weight among these sites. Those of a census hide nothing."""
    groups = sample.estimators[CLASSICAL]
    is_sampled = groups.correction[groups.group] > 0
    return float(sample.weight[among & is_sampled].max(initial=0))


def _share(
    estimator: DomainEstimator, is_hit: Flags, among: Flags, may_miss: Flags, may_hit: Flags
) -> Estimate:
    """Return the share of hits `among` some sites, with an interval that allows for unseen cases.

    `may_miss` and `may_hit` mark the sites on whose kind of ground such cases could lie.
    """
    sample = estimator.sample
    if not among.any():
        return Estimate(np.nan, lower=0.0, upper=1.0)
    statistic = linearised_mean(is_hit.astype(float), sample.weight, among)
    share = replace(estimator, skewed=False).estimate(statistic)
    method = sample.protocol.methods.class_limits
    assert method is not None
    total_weight = float(sample.weight[among].sum())
    # Rounding may take a sum of weights just beyond 1.
    value = float(np.clip(share.estimate, 0, 1))
    lower, upper = method.functions.interval(
        value,
        float(np.nan_to_num(share.se)),
        heaviest_weight(sample, may_miss if may_miss.any() else among) / total_weight,
        heaviest_weight(sample, may_hit if may_hit.any() else among) / total_weight,
        estimator.confidence,
    )
    return replace(share, estimate=value, lower=lower, upper=upper)
