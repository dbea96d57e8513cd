"""How well a prior covers the frame, beside a random sample of the same size."""

from dataclasses import dataclass

import numpy as np
import scipy

from stratawise.arrays import Floats
from stratawise.randomness import generator

# A random prior leaves 5% of the frame beyond its usual reach.
_MUCH_BEYOND = 0.3
# In standard deviations: over twice what chance gives the mean of 100 random points.
_CHASING = 0.25


@dataclass(frozen=True)
class PriorReach:
    """`beyond` is the share of the frame that lies over `distance` from the nearest point."""

    distance: float
    beyond: float
    mean: float
    mean_by_area: float
    deviation: float

    @classmethod
    def of(cls, points: Floats, values: Floats, frame: Floats) -> "PriorReach":
        """`frame` is a sample of the units' places."""
        gaps, nearest = scipy.spatial.KDTree(points).query(frame)
        random = generator(0, "reach").permutation(frame)[
            : min(len(points), max(len(frame) // 4, 1))
        ]
        usual = float(np.quantile(scipy.spatial.KDTree(random).query(frame)[0], 0.95))
        means = float(values.mean()), float(values[nearest].mean())
        return cls(usual, float(np.mean(gaps > usual)), *means, float(values.std()))

    @property
    def is_clustered(self) -> bool:
        return self.beyond > _MUCH_BEYOND

    def warnings(self, key: str) -> list[str]:
        found = []
        if self.is_clustered:
            found.append(
                f"{key}: {self.beyond:.0%} of the area lies far from any prior point. The map "
                "knows little there, so the survey may need more sites than the design says. With "
                "`allocation.waves: 2`, its own results make up for that."
            )
        if (
            self.beyond > _MUCH_BEYOND / 2
            and abs(self.mean - self.mean_by_area) > _CHASING * self.deviation
        ):
            found.append(
                f"{key}: the prior's points crowd where values are "
                f"{'high' if self.mean > self.mean_by_area else 'low'}: their mean is "
                f"{self.mean:.3g}, but {self.mean_by_area:.3g} by area. The estimate will not be "
                "biased, but the survey may miss its limit. With `allocation.waves: 2`, its own "
                "results make up for that."
            )
        return found
