"""A target's value at each of the prior's points: a result, or what a profile of layers gives."""

import numpy as np
import pandas as pd

from stratawise.config.stages import FitSettings
from stratawise.measurements.layer_results import profiles_of
from stratawise.measurements.profiles import IncompleteError, Profile
from stratawise.measurements.reference_mass import reference_masses, with_reference_masses
from stratawise.models.prior_checks import check_single_layer
from stratawise.models.prior_results import PriorResults


def points_with_values(
    prior: PriorResults, settings: FitSettings, notes: list[str]
) -> pd.DataFrame:
    """Return the rows that stand for points, each with its `value` or the `reason` for none.

    A non-detect counts as half its limit. What was assumed is added to `notes`.
    """
    name = settings.name
    results = prior.results
    non_detects = results[results["non_detect"]].groupby(["source", "target"]).size()
    for (source, analyte), count in non_detects.items():
        notes.append(
            f"{prior.tables[source].table.cite()}: {count} non-detects of {analyte} count as half "
            "their limit."
        )
    results = results.assign(value=results["value"] / (1 + results["non_detect"]))
    if name not in prior.derivation.derived:
        check_single_layer(results, prior.tables, name)
    if settings.measured:
        return _points_of_profiles(prior, results, name, notes)
    keys = ["source", "position"]
    return prior.rows.merge(results[[*keys, "value"]], "left", keys).assign(reason="")


def _points_of_profiles(
    prior: PriorResults, results: pd.DataFrame, name: str, notes: list[str]
) -> pd.DataFrame:
    """Derive the target at each location, for which its first row stands."""
    results_at = profiles_of(results, results["value"].to_numpy())
    masses = reference_masses([(prior.derivation, results_at)])
    derivation = with_reference_masses(prior.derivation, masses)
    points = prior.rows.drop_duplicates("site_id")
    values = np.full(len(points), np.nan)
    reasons = [""] * len(points)
    assumptions: set[str] = set()
    for point, location in enumerate(points["site_id"]):
        profile = Profile(derivation, results_at.get(location, {}))
        try:
            values[point] = profile.value(name)
        except IncompleteError as error:
            reasons[point] = error.text
        else:
            assumptions |= profile.assumed
    for assumption in sorted(assumptions):
        notes.append(f"{prior.tables[0].table.cite()}: at some points, {assumption}.")
    return points.assign(value=values, reason=reasons)
