"""How well a prior covers the frame, beside a random sample of the same size."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from stratawise.arrays import Floats
from stratawise.randomness import generator

# A random prior leaves 5% of the frame beyond its usual reach.
_MUCH_BEYOND, _CHASING = 0.3, 0.25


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
        gaps, nearest = KDTree(points).query(frame)
        random = generator(0, "reach").permutation(frame)[
            : min(len(points), max(len(frame) // 4, 1))
        ]
        usual = float(np.quantile(KDTree(random).query(frame)[0], 0.95))
        means = float(values.mean()), float(values[nearest].mean())
        return cls(usual, float(np.mean(gaps > usual)), *means, float(values.std()))

    @property
    def is_clustered(self) -> bool:
        return self.beyond > _MUCH_BEYOND

    def warnings(self, key: str) -> list[str]:
        found = []
        if self.is_clustered:
            found.append(
                f"{key}: {self.beyond:.0%} of the frame lies far from any prior point. The map "
                "knows "
                "little there, and the survey may miss its limit. Consider `allocation.assurance`."
            )
        if (
            self.beyond > _MUCH_BEYOND / 2
            and abs(self.mean - self.mean_by_area) > _CHASING * self.deviation
        ):
            found.append(
                f"{key}: the prior's points crowd where values are "
                f"{'high' if self.mean > self.mean_by_area else 'low'}: "
                f"their mean is {self.mean:.3g}, but {self.mean_by_area:.3g} by area. The estimate "
                "will not be "
                "biased, but the survey may miss its limit. Consider `allocation.assurance`."
            )
        return found
