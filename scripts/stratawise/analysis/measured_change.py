"""A round's changes since an earlier one, by which its limits and further waves are judged."""

import math
from dataclasses import dataclass
from typing import Self

import pandas as pd
import scipy

from stratawise.config.precision import Limit
from stratawise.estimation.parts import Part


@dataclass(frozen=True)
class MeasuredChange:
    """The standard error of a change, its degrees of freedom, and whether its sites are paired."""

    se: float
    df: float
    is_paired: bool

    def detectable(self, limit: Limit) -> float:
        """Return the least change that this error detects, at a limit's confidence and power."""
        two_sided = scipy.special.stdtrit(self.df, (1 + limit.confidence) / 2)
        return float(self.se * (two_sided + scipy.special.stdtrit(self.df, limit.wanted_power)))

    def later_round_ratio(self, limit: Limit, later_se: float) -> float:
        """Return the later round's standard error over the one that would meet a limit.

        The rounds are independent. It is infinite if the earlier round's error alone is too large.
        """
        allowed_variance = (self.se * limit.value / self.detectable(limit)) ** 2
        room = allowed_variance - (self.se**2 - later_se**2)
        return later_se / math.sqrt(room) if room > 0 else math.inf


@dataclass(frozen=True)
class ChangesSince:
    """The changes that a round's estimates hold, by target and part."""

    by_mean: dict[tuple[str, Part], MeasuredChange]

    @classmethod
    def of(cls, estimates: pd.DataFrame) -> Self:
        """Return the changes in a table with the columns of `estimates.csv`."""
        by_mean: dict[tuple[str, Part], MeasuredChange] = {}
        for row in estimates[estimates["statistic"] == "change"].to_dict("records"):
            change = MeasuredChange(row["se"], row["df"], row["method"] == "paired")
            by_mean.setdefault((row["target"], Part.parse(row["domain"])), change)
        return cls(by_mean)

    @property
    def are_paired(self) -> bool:
        """Whether the round shares sites with the earlier one."""
        return any(change.is_paired for change in self.by_mean.values())

    def under(self, limit: Limit, target: str, part: Part) -> MeasuredChange | None:
        """Return the change that a limit is judged by, if it limits one that was measured."""
        return self.by_mean.get((target, part)) if limit.change else None
