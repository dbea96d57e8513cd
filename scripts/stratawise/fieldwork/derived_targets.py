"""Compute the targets of a round that are made from layers or from other analytes."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from stratawise.errors import counted, listing, setting
from stratawise.fieldwork.field_records import FieldRecords
from stratawise.fieldwork.observations import DERIVED_COLUMNS, NON_DETECT_SHARES
from stratawise.fieldwork.round_derivation import cores_under
from stratawise.fieldwork.sensor_files import not_assayed
from stratawise.measurements.headings import Layer
from stratawise.measurements.profiles import IncompleteError, Profile
from stratawise.measurements.reference_mass import reference_masses, with_reference_masses
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.planning.plan import Plan

# These sites drop out of the estimate, so the note names far more of them than other notes do.
_MOST_INCOMPLETE_SITES_LISTED = 200


def derive_targets(
    derivation: TargetDerivation, values: pd.DataFrame, records: FieldRecords, plan: Plan
) -> tuple[pd.DataFrame, list[str]]:
    """Return the derived targets' values, and the targets that each row of `values` is used for.

    The first has a row for each site and derived target, and a column for each rule for
    non-detects. In the second, spaces separate the targets. Problems and notes go to `records`.
    """
    round_name = plan.name
    with_layer = values.dropna(subset="top")
    for target in derivation.targets:
        if target not in derivation.derived:
            _check_single_layer(target, with_layer, records, round_name)

    calculator = _TargetCalculator(derivation, values, records)
    derived_rows = []
    for target in derivation.derived:
        target_rows, incomplete_sites = calculator.at_all_sites(target, not_assayed(plan, target))
        derived_rows += target_rows
        if incomplete_sites and not target_rows:
            _refuse_if_all_cores_are_short(derivation, target, values, records, round_name)
        if incomplete_sites:
            records.notes.append(_incomplete_sites_note(target, incomplete_sites, round_name))
    calculator.report_assumptions()

    derived = pd.DataFrame(derived_rows, columns=list(DERIVED_COLUMNS)).astype(DERIVED_COLUMNS)
    return derived, [" ".join(targets) for targets in calculator.used_for]


class _TargetCalculator:
    """Derives targets site by site, and keeps track of the results and assumptions they rest on.

    `used_for` has, for each row of `values`, the targets that use it.
    """

    def __init__(
        self, derivation: TargetDerivation, values: pd.DataFrame, records: FieldRecords
    ) -> None:
        self._derivation = derivation
        self._values = values
        self._records = records
        self._non_detect = values["non_detect"].to_numpy()
        self._sites_by_assumption: dict[str, list[str]] = defaultdict(list)
        # For each analyte that states no layer, the depths that it was taken to have.
        self._assumed_layers: dict[str, set[Layer]] = defaultdict(set)

        measured_targets = set(derivation.targets) - set(derivation.derived)
        self.used_for: list[list[str]] = [
            [analyte] if analyte in measured_targets else [] for analyte in values["target"]
        ]
        # By rule for non-detects, then by site, then by analyte.
        self._results = {}
        if derivation.derived:
            self._results = {rule: cores_under(values, rule) for rule in NON_DETECT_SHARES}
            masses = reference_masses([(derivation, self._results["half"])])
            self._derivation = with_reference_masses(derivation, masses)

    def at_all_sites(
        self, target: str, excused: set[str]
    ) -> tuple[list[dict[str, object]], list[str]]:
        """Return a row for each site with a value, and the sites that lack one, each with why.

        The `excused` sites need have none.
        """
        rows = []
        incomplete_sites = []
        inputs = set(self._derivation.targets[target].inputs)
        for site, results in self._results["half"].items():
            try:
                by_rule = self._at_site(target, site)
            except IncompleteError as error:
                if error.kind == "conflict":
                    self._report_conflict(site, error)
                elif site not in excused and (error.kind == "gap" or results.keys() & inputs):
                    incomplete_sites.append(f"{site} ({error.text})")
            else:
                rows.append({"site_id": site, "target": target, **by_rule})
        return rows, incomplete_sites

    def report_assumptions(self) -> None:
        """Note what was taken for granted, and refuse a result that stood for different layers."""
        for assumption, sites in sorted(self._sites_by_assumption.items()):
            self._records.notes.append(f"At site {listing(dict.fromkeys(sites))}, {assumption}.")
        for analyte, layers in self._assumed_layers.items():
            if len(layers) > 1:
                first_result = self._values[self._values["target"] == analyte].iloc[0]
                self._records.add_problem(
                    first_result,
                    f"{analyte} states no layer, but is needed for different depths. Give its top "
                    "and bottom as the file's `depth` in `field.files`.",
                )

    def _at_site(self, target: str, site: object) -> dict[str, float]:
        """Return a site's value under each rule for non-detects, or raise `IncompleteError`."""
        profile = Profile(self._derivation, self._results["half"][site])
        by_rule = dict.fromkeys(NON_DETECT_SHARES, profile.value(target))
        # The rules differ only where the value rests on a non-detect.
        if self._non_detect[list(profile.used)].any():
            for rule in ("zero", "limit"):
                other_profile = Profile(self._derivation, self._results[rule][site])
                try:
                    by_rule[rule] = other_profile.value(target)
                except IncompleteError:
                    by_rule[rule] = np.nan
        for row in profile.used:
            self.used_for[row].append(target)
        for assumption in profile.assumed:
            self._sites_by_assumption[assumption].append(str(site))
        for analyte, layer in profile.spans:
            self._assumed_layers[analyte].add(layer)
        return by_rule

    def _report_conflict(self, site: object, error: IncompleteError) -> None:
        advice = "Choose the rows that hold with `field.keep`, or give their `field.depth`."
        result = self._values.iloc[error.row or 0]
        self._records.add_problem(result, f'at site "{site}", {error.text}. {advice}')


def _refuse_if_all_cores_are_short(
    derivation: TargetDerivation,
    target: str,
    values: pd.DataFrame,
    records: FieldRecords,
    round_name: str,
) -> None:
    """Refuse cores that all end above a target's depth, unless at the border of a planned layer."""
    settings = derivation.targets[target]
    layered = values[values["target"].isin(settings.inputs or [target])].dropna(subset="bottom")
    if not settings.depth or layered.empty:
        return
    deepest = layered.loc[layered.groupby("target")["bottom"].idxmax()]
    shortest = deepest.sort_values("bottom").iloc[0]
    borders = {bottom for _, bottom in derivation.planned_layers}
    if shortest["bottom"] >= settings.depth[-1] or shortest["bottom"] in borders:
        return
    records.add_problem(
        shortest,
        f"{shortest['target']} ends at {shortest['bottom']:g} cm in every core, but {target} is "
        f"for {settings.depth[0]:g} to {settings.depth[-1]:g} cm. Add the deeper layers; until "
        "they come, `field.ignore` holds this file back. If its depths are in inches, set "
        "`field.depth_unit`, and if a title misstates them, `field.depth`. If all cores end on "
        f"rock, say so in `rounds.{round_name}.short_cores`.",
    )


def _incomplete_sites_note(target: str, incomplete_sites: list[str], round_name: str) -> str:
    """Return the note on sites that have no value, with advice if some have a short core."""
    listed = listing(incomplete_sites, _MOST_INCOMPLETE_SITES_LISTED)
    note = f"{target} cannot be derived at site {listed}."
    if any(" ends at " in reason or "holds only" in reason for reason in incomplete_sites):
        note += (
            " Leaving out short cores can bias the mean. Only if the crew says that they end on "
            f"rock, set `rounds.{round_name}.short_cores` to bedrock."
        )
    return note


def _check_single_layer(
    target: str, values: pd.DataFrame, records: FieldRecords, round_name: str
) -> None:
    """Require that a target with no depth is of one layer, the same at every site."""
    layered = values[values["target"] == target]
    layers = layered.drop_duplicates(["top", "bottom"])
    if len(layers) <= 1:
        return
    bounds = zip(layers["top"], layers["bottom"], strict=True)
    listed = listing((f"{top:g} to {bottom:g}" for top, bottom in bounds), 4)
    whole_depth = _without_needless_decimals([layers["top"].min(), layers["bottom"].max()])
    key = f"rounds.{round_name}.targets.{target}.depth"
    advice = f"Say which it is for in `{key}`."
    if layered.drop_duplicates(["site_id", "top"])["site_id"].duplicated().any():
        results = counted(len(layered), "result")
        advice = f"If it is for all: {setting(key, whole_depth)}, which joins {results} by site."
    records.add_problem(
        layers.iloc[1],
        f"{target} has different layers ({listed} cm), and its plan has no depth. {advice}",
    )


def _without_needless_decimals(depths: Iterable[float]) -> list[float]:
    return [int(depth) if depth % 1 == 0 else depth for depth in map(float, depths)]
