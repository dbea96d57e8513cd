"""The record of what a round's field files say: each site's status and results."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stratawise.analysis import site_results
from stratawise.analysis.site_results import SiteResults, column_name
from stratawise.arrays import Flags, Floats
from stratawise.config.derivation import Measured, share_name, target_of
from stratawise.files.atomic import plain
from stratawise.measurements.ratio_units import RatioUnits
from stratawise.planning.plan import Plan
from stratawise.records.analyte_reading import AnalyteReading
from stratawise.records.field_facts import FieldFacts
from stratawise.records.site_columns import ASSAY

# Raised whenever a file that was read before would be read otherwise. The ledger records it.
READER_VERSION = 3
# What the field files add to the plan's sites.
_SITE_COLUMNS = {
    "site_id": str,
    "status": str,
    "actual_x": float,
    "actual_y": float,
    "moved_m": float,
    "flag": str,
}
VALUE_COLUMNS = {
    "site_id": str,
    "target": str,
    "value": float,
    "non_detect": bool,
    "replicate": str,
    "text": str,
    "file": str,
    "row": int,
    "top": float,
    "bottom": float,
    "used_for": str,
}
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
    facts: FieldFacts = field(default_factory=FieldFacts)
    readings: list[AnalyteReading] = field(default_factory=list)
    # These serve the checks of a new reading, and are not archived: the file or sheet of each
    # value, the first sampling date in each, and the files that speak of no site.
    batches: list[str] = field(default_factory=list)
    first_days: dict[str, str] = field(default_factory=dict)
    unread_files: list[str] = field(default_factory=list)

    @property
    def dated_sites(self) -> pd.DataFrame:
        """The sites, with a column of sampling dates if the files have any."""
        if not self.facts.dates:
            return self.sites
        dates = self.sites["site_id"].map(self.facts.dates)
        return self.sites.assign(**{site_results.SAMPLED_ON: dates})

    def site_values(self, target: str, rule: str) -> Floats:
        """Return each site's value: the mean of its replicates, with non-detects under a rule."""
        if target in self.derived_targets:
            by_site = self.derived[self.derived["target"] == target].set_index("site_id")[rule]
        else:
            results = self.values[self.values["target"] == target]
            counted = results["value"] * np.where(results["non_detect"], NON_DETECT_SHARES[rule], 1)
            by_site = counted.groupby(results["site_id"]).mean()
        return np.asarray(self.sites["site_id"].map(by_site), float)

    def site_results(self, plan: Plan) -> SiteResults:
        """Return the table that the estimators take."""
        sites = self.dated_sites
        names = (*site_results.PLAN_COLUMNS, "status", site_results.SAMPLED_ON)
        kept = [name for name in names if name in sites]
        columns = {}
        for target in plan.targets:
            for kind, cells in self._columns_of(target, plan).items():
                columns[column_name(kind, target)] = cells
        values = pd.DataFrame(columns, index=self.sites.index)
        return SiteResults(sites[kept].join(values))

    def _columns_of(self, target: str, plan: Plan) -> dict[str, Floats | Flags]:
        """Return a target's columns of the estimators' table, by their kind."""
        rule = plan.protocol.estimation.non_detects
        definition = plan.definitions[target]
        if definition.ratio:
            return self._columns_of_ratio(definition.ratio, rule, self.ratio_scale(plan, target))
        if definition.classes:
            return self._columns_of_share(target, definition)
        values = self.site_values(target, rule)
        # If the plan assays every site, the sensor has nothing to add.
        if definition.sensor and not self.sites[ASSAY].all():
            return self._columns_of_sensor(values, definition.sensor.analyte, plan)
        if np.isnan(values).all():
            return {}
        columns: dict[str, Floats | Flags] = {site_results.VALUE: values}
        uses_of_non_detects = self.values["used_for"][self.values["non_detect"]].unique()
        if not any(target in targets.split() for targets in uses_of_non_detects):
            return columns
        at_zero = self.site_values(target, "zero")
        at_limit = self.site_values(target, "limit")
        columns[site_results.AT_ZERO] = at_zero
        columns[site_results.AT_LIMIT] = at_limit
        if target not in self.derived_targets:
            columns[site_results.IS_NON_DETECT] = (at_zero == 0) & (at_limit > 0)
        return columns

    def site_labels(self, target: str, labels: list[str]) -> pd.Series:
        """Return each site's class, or NaN if it has none."""
        numbers = pd.Series(self.site_values(target, "half"), self.sites.index)
        return numbers.map(dict(enumerate(labels, 1))).astype(object)

    def _columns_of_share(self, share: str, definition: Measured) -> dict[str, Floats | Flags]:
        """Return the values of a class's share: 1 at the sites of that class, and 0 at others."""
        target = target_of(share)
        labels = self.site_labels(target, definition.labels)
        if labels.isna().all():
            return {}
        is_class = [share_name(target, label) == share for label in labels]
        return {site_results.VALUE: np.where(labels.isna(), np.nan, is_class)}

    def _columns_of_sensor(
        self, results: Floats, analyte: str, plan: Plan
    ) -> dict[str, Floats | Flags]:
        """Return a sensor's readings and marked assays or, without readings, the assays alone."""
        readings = self.site_values(analyte, plan.protocol.estimation.non_detects)
        assays = np.where(self.sites[ASSAY], results, np.nan)
        assert plan.methods.two_phase is not None
        fewest_assays = plan.methods.two_phase.functions.fewest_assays
        if np.sum(~np.isnan(readings + assays)) >= fewest_assays:
            return {site_results.VALUE: readings, site_results.ASSAYED: assays}
        assay_count = np.sum(~np.isnan(assays))
        # Results at most sites are not the lab's, but readings under the lab's name.
        are_assays = assay_count > np.sum(~np.isnan(results)) / 2
        if plan.methods.rests_on_assays and are_assays and assay_count >= fewest_assays:
            return {site_results.VALUE: assays}
        return {}

    def ratio_units(self, plan: Plan, target: str) -> RatioUnits:
        """Return the units of a ratio and of its parts."""
        return RatioUnits.of(plan.stated_targets[target], plan.measured, self.readings)

    def ratio_scale(self, plan: Plan, target: str) -> float:
        """Return the factor that takes the quotient of a ratio's parts into the ratio's unit."""
        assert plan.methods.ratio is not None
        return plan.methods.ratio.functions.scale(self.ratio_units(plan, target).factor)

    def _columns_of_ratio(
        self, parts: list[str], rule: str, scale: float
    ) -> dict[str, Floats | Flags]:
        """Return a ratio's numerators and divisors, at the sites that have both."""
        numerators, divisors = (self.site_values(name, rule) for name in parts)
        has_both = ~np.isnan(numerators + divisors)
        if not has_both.any():
            return {}
        return {
            site_results.VALUE: np.where(has_both, scale * numerators, np.nan),
            site_results.DIVISOR: np.where(has_both, divisors, np.nan),
        }

    def to_bytes(self) -> bytes:
        """Return the content of the archive's file: all that was read, less what the plan holds."""
        record = {
            "sites": self.sites.reindex(columns=list(_SITE_COLUMNS)).to_dict("records"),
            "values": self.values.to_dict("records"),
            "quality_control": self.quality_control,
            "warnings": self.warnings,
            "derived": self.derived.to_dict("records"),
            "derived_targets": self.derived_targets,
            "conversions": self.conversions,
            "facts": self.facts.to_json(),
            "readings": [reading.to_json() for reading in self.readings],
        }
        return (json.dumps(plain(record), indent=1) + "\n").encode()

    @classmethod
    def from_json(cls, plan: Plan, record: dict[str, Any]) -> "Observations":
        """Return the observations in an archived file. Format 1 has only the sites and values."""
        visits = pd.DataFrame(record["sites"], columns=list(_SITE_COLUMNS))
        visits["flag"] = visits["flag"].astype(object).fillna("")
        visits = visits.astype(_SITE_COLUMNS).set_index("site_id")
        values = pd.DataFrame(record["values"], columns=list(VALUE_COLUMNS)).astype(VALUE_COLUMNS)
        values["used_for"] = values["used_for"].fillna(values["target"])
        derived = pd.DataFrame(record.get("derived", []), columns=list(DERIVED_COLUMNS))
        return cls(
            sites=plan.entries.join(visits, on="site_id"),
            values=values,
            quality_control=record.get("quality_control", []),
            warnings=record.get("warnings", []),
            derived=derived.astype(DERIVED_COLUMNS),
            derived_targets=record.get("derived_targets", []),
            conversions=record.get("conversions", []),
            readings=[AnalyteReading(**reading) for reading in record.get("readings", [])],
            facts=FieldFacts.model_validate(record.get("facts", {})),
        )

    def with_sites_of(self, plan: Plan) -> "Observations":
        """Return these for a plan that has gained a wave, of which nothing is known yet."""
        visits = self.sites[list(_SITE_COLUMNS)].set_index("site_id")
        sites = plan.entries.join(visits, on="site_id").fillna({"flag": ""})
        return replace(self, sites=sites.fillna({"status": unreported_status(sites)}))


def unreported_status(sites: pd.DataFrame) -> pd.Series:
    """Return the status that each site has until a field file reports on it."""
    return pd.Series(np.where(sites["role"] == "reserve", "unused", "pending"))
