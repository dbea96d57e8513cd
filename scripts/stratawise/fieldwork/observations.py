"""The record of what a round's field files say: each site's status and results."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stratawise.files.atomic import plain
from stratawise.planning.plan import Plan

# Raised whenever a file that was read before would be read otherwise. The ledger records it.
READER_VERSION = 2
_SITE_COLUMNS = {"site_id": str, "status": str, "actual_x": float, "actual_y": float}
_SITE_COLUMNS |= {"moved_m": float, "flag": str}
VALUE_COLUMNS = {"site_id": str, "target": str, "value": float, "non_detect": bool}
VALUE_COLUMNS |= {"replicate": str, "text": str, "file": str, "row": int}
VALUE_COLUMNS |= {"top": float, "bottom": float, "used_for": str}
# A non-detect counts as this share of its detection limit, under each rule.
NON_DETECT_SHARES = {"zero": 0.0, "half": 0.5, "limit": 1.0}
DERIVED_COLUMNS = {"site_id": str, "target": str, **dict.fromkeys(NON_DETECT_SHARES, float)}


@dataclass(frozen=True)
class Observations:
    """`sites` is the plan's sample with what became of each site; `values` traces every result.

    For composites, `sites` has a further row for each composite, which holds its results.
    The `target` of a value is its analyte. `derived` has the sites' values of the targets that
    are made from those, named in `derived_targets`, under each rule for non-detects.
    """

    sites: pd.DataFrame
    values: pd.DataFrame
    quality_control: list[str]
    warnings: list[str]
    derived: pd.DataFrame
    derived_targets: list[str]
    conversions: list[dict[str, object]]

    def non_detects(self, target: str) -> pd.DataFrame:
        """Those that a target rests on."""
        own = self.values[self.values["non_detect"]]
        return own[np.array([target in text.split() for text in own["used_for"]], bool)]

    def of(self, target: str, rule: str) -> pd.Series:
        """Each site's value: the mean of its replicates, with non-detects under a rule."""
        if target in self.derived_targets:
            made = self.derived[self.derived["target"] == target].set_index("site_id")[rule]
            return self.sites["site_id"].map(made).astype(float)
        own = self.values[self.values["target"] == target]
        counted = own["value"] * np.where(own["non_detect"], NON_DETECT_SHARES[rule], 1)
        return self.sites["site_id"].map(counted.groupby(own["site_id"]).mean()).astype(float)

    def to_bytes(self) -> bytes:
        """For the archive: all that was read, without what the plan holds."""
        record = {
            "sites": self.sites.reindex(columns=list(_SITE_COLUMNS)).to_dict("records"),
            "values": self.values.to_dict("records"),
            "quality_control": self.quality_control,
            "warnings": self.warnings,
            "derived": self.derived.to_dict("records"),
            "derived_targets": self.derived_targets,
            "conversions": self.conversions,
        }
        return (json.dumps(plain(record), indent=1) + "\n").encode()

    @classmethod
    def from_record(cls, plan: Plan, record: dict[str, Any]) -> "Observations":
        seen = pd.DataFrame(record["sites"], columns=list(_SITE_COLUMNS))
        seen["flag"] = seen["flag"].astype(object).fillna("")
        sites = plan.entries.join(seen.astype(_SITE_COLUMNS).set_index("site_id"), on="site_id")
        values = pd.DataFrame(record["values"], columns=list(VALUE_COLUMNS)).astype(VALUE_COLUMNS)
        values["used_for"] = values["used_for"].fillna(values["target"])
        derived = pd.DataFrame(record.get("derived", []), columns=list(DERIVED_COLUMNS)).astype(
            DERIVED_COLUMNS
        )
        rest = (record.get(name, []) for name in ("derived_targets", "conversions"))
        return cls(sites, values, record["quality_control"], record["warnings"], derived, *rest)

    def of_plan(self, plan: Plan) -> "Observations":
        """The same for a plan that has gained a wave, of which nothing is known yet."""
        known = self.sites.set_index("site_id")[list(_SITE_COLUMNS)[1:]]
        sites = plan.entries.join(known, on="site_id").fillna({"flag": ""})
        return replace(self, sites=sites.fillna({"status": unreported_status(sites)}))

    def agrees_with(self, other: "Observations") -> bool:
        """Whether the two would give the same estimates."""

        def rows(table: pd.DataFrame, names: list[str]) -> list[list[str]]:
            cells = table[names].to_numpy().tolist()
            return sorted(
                [f"{c:.11g}" if isinstance(c, float) else str(c) for c in row] for row in cells
            )

        return self.derived_targets == other.derived_targets and all(
            rows(a, names) == rows(b, names)
            for a, b, names in (
                (self.sites, other.sites, ["site_id", "status"]),
                (self.values, other.values, ["site_id", "target", "value", "non_detect"]),
                (self.derived, other.derived, list(DERIVED_COLUMNS)),
            )
        )


def unreported_status(sites: pd.DataFrame) -> pd.Series:
    """Return the status that each site has until a field file reports on it."""
    return pd.Series(np.where(sites["role"] == "reserve", "unused", "pending"))
