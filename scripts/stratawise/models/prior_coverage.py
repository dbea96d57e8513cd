"""How well a prior covers the frame, compared with a random sample of the same size."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from stratawise.arrays import Floats
from stratawise.randomness import generator

# The usual distance to a prior is that within which a random sample has this share of the frame.
_USUALLY_COVERED = 0.95
# A prior is clustered if it leaves this share beyond the usual distance: six times the 5% that a
# random one leaves.
_CLUSTERED_SHARE = 0.3
# With half that share, points that crowd on high or low values are already worth a warning.
_UNEVEN_SHARE = _CLUSTERED_SHARE / 2
# The shift of the prior's mean, in standard deviations, that counts as preferential sampling. It is
# over twice what chance gives the mean of 100 random points.
_PREFERENTIAL_SHIFT = 0.25


@dataclass(frozen=True)
class PriorCoverage:
    """How evenly the prior's points lie over the frame.

    A random sample of the prior's size would have 95% of the frame within `usual_distance`. The
    prior leaves `share_beyond` of the frame further away than that. `mean` and `deviation` are
    those of its values, and `mean_by_area` weighs each point by the area that is nearest to it.
    """

    usual_distance: float
    share_beyond: float
    mean: float
    mean_by_area: float
    deviation: float

    @classmethod
    def of(cls, points: Floats, values: Floats, frame_xy: Floats) -> Self:
        """Measure how these points cover `frame_xy`, a sample of the units' coordinates."""
        distances, nearest = scipy.spatial.KDTree(points).query(frame_xy)
        usual_distance = _usual_distance(len(points), frame_xy)
        return cls(
            usual_distance=usual_distance,
            share_beyond=float(np.mean(distances > usual_distance)),
            mean=float(values.mean()),
            mean_by_area=float(values[nearest].mean()),
            deviation=float(values.std()),
        )

    @property
    def is_clustered(self) -> bool:
        """Whether much of the frame lies far from any point."""
        return self.share_beyond > _CLUSTERED_SHARE

    @property
    def is_preferential(self) -> bool:
        """Whether the points crowd where the values are high, or where they are low."""
        is_shifted = abs(self.mean - self.mean_by_area) > _PREFERENTIAL_SHIFT * self.deviation
        return self.share_beyond > _UNEVEN_SHARE and is_shifted

    def warnings(self, key: str) -> list[str]:
        """Return the warnings about a clustered or preferential prior, for the target at `key`."""
        warnings = []
        if self.is_clustered:
            warnings.append(
                f"{key}: {self.share_beyond:.0%} of the area lies far from any prior point. The "
                "map knows little there, so the survey may need more sites than the design says. "
                "With `allocation.waves: 2`, its own results make up for that."
            )
        if self.is_preferential:
            level = "high" if self.mean > self.mean_by_area else "low"
            warnings.append(
                f"{key}: the prior's points crowd where values are {level}: their mean is "
                f"{self.mean:.3g}, but {self.mean_by_area:.3g} by area. The estimate will not be "
                "biased, but the survey may miss its limit. With `allocation.waves: 2`, its own "
                "results make up for that."
            )
        return warnings


def _usual_distance(point_count: int, frame_xy: Floats) -> float:
    """Return the distance within which so many random points have 95% of the frame."""
    # The random points are drawn from the same places, so most places must be left to measure from.
    size = min(point_count, max(len(frame_xy) // 4, 1))
    random_points = generator(0, "reach").permutation(frame_xy)[:size]
    distances, _ = scipy.spatial.KDTree(random_points).query(frame_xy)
    return float(np.quantile(distances, _USUALLY_COVERED))
