"""The table that the estimators take: each site of a round, with its status and its values."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.arrays import Flags, Floats
from stratawise.estimation.rows import NonDetects
from stratawise.records.site_columns import ASSAY

# What the table repeats of the plan. `wave` and `assay` are there only if the plan has them.
PLAN_COLUMNS = (
    "site_id",
    "domain",
    "stratum",
    "role",
    "wave",
    "order",
    "inclusion_probability",
    "x",
    "y",
    ASSAY,
)
# The column of sampling dates in ISO form, which is absent if the field files have none.
SAMPLED_ON = "sampled_on"
# A target's columns are named KIND:TARGET. The values under the plan's rule for non-detects:
VALUE = "value"
# If it rests on non-detects, the values with those at zero, and at their detection limits:
AT_ZERO = "non_detects_zero"
AT_LIMIT = "non_detects_limit"
# If it is also measured directly, whether all of a site's results are non-detects:
IS_NON_DETECT = "is_non_detect"
# If it is a ratio, its values are the numerators, and these are the divisors:
DIVISOR = "divisor"
# If it has a sensor, its values are the readings, and these are the assays that the plan marked:
ASSAYED = "assayed"


def column_name(kind: str, target: str) -> str:
    """Return the name of one of a target's columns."""
    return f"{kind}:{target}"


@dataclass(frozen=True)
class SiteResults:
    """A row for each site of the plan and then for each composite, in the plan's order.

    The `table` has the `PLAN_COLUMNS`, a `status`, and the columns of each target with a result.
    """

    table: pd.DataFrame

    @property
    def dates(self) -> list[datetime.date]:
        """The dates of the sampled sites that have one, from the first to the last."""
        if SAMPLED_ON not in self.table:
            return []
        texts = self.table[SAMPLED_ON][self.table["status"] == "sampled"].dropna()
        return sorted(map(datetime.date.fromisoformat, texts))

    def _has(self, kind: str, target: str) -> bool:
        return column_name(kind, target) in self.table

    def _numbers(self, kind: str, target: str) -> Floats:
        return np.asarray(self.table[column_name(kind, target)], float)

    def has_values(self, target: str) -> bool:
        """Return whether any site has a value of the target."""
        return self._has(VALUE, target)

    def values(self, target: str) -> Floats:
        """Return each site's value, or NaN if it has none."""
        return self._numbers(VALUE, target)

    def assays(self, target: str) -> Floats | None:
        """Return the assays that correct a target's values, if those are a sensor's readings."""
        return self._numbers(ASSAYED, target) if self._has(ASSAYED, target) else None

    def divisors(self, target: str) -> Floats:
        """Return each site's divisor of a ratio, or NaN if it lacks either part."""
        return self._numbers(DIVISOR, target)

    def bracketing_values(self, target: str) -> dict[str, Floats]:
        """Return the values with non-detects at either extreme, by the name of their mean."""
        is_absent = np.isnan(self.values(target))
        brackets = {}
        for kind in (AT_ZERO, AT_LIMIT):
            if not self._has(kind, target):
                continue
            values = self._numbers(kind, target)
            # A ratio has no value where its divisor counts as zero.
            if np.array_equal(np.isnan(values), is_absent):
                brackets[f"mean_{kind}"] = values
        return brackets

    def non_detects(self, target: str) -> NonDetects | None:
        """Return the non-detects of a target that is measured directly, if it has any."""
        if not self._has(IS_NON_DETECT, target):
            return None
        is_non_detect: Flags = np.asarray(self.table[column_name(IS_NON_DETECT, target)], bool)
        values = np.where(is_non_detect, self._numbers(AT_LIMIT, target), self.values(target))
        return NonDetects(is_non_detect, values)
