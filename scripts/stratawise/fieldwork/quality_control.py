"""Assess the rows that were set aside as quality control. No estimate rests on them.

A duplicate is held against its site's result, by their difference over their mean. A blank is held
against the detection limit.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError, listing
from stratawise.lab.lab_results import ResultReader
from stratawise.lab.lab_table import LabTable, ParsedId
from stratawise.lab.result_layout import ResultLayout
from stratawise.lab.result_units import UnitConverter
from stratawise.lab.sample_ids import SiteIds
from stratawise.measurements.headings import squeezed
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.records.field_facts import MOST_RELATIVE_DIFFERENCE, QualityCheck

# What an id or a sample type says of a row. A spiked sample is neither blank nor duplicate.
_SPIKE = re.compile(r"(?i)spike|(?<![a-z])(lcs|msd|crm)")
_KINDS = {
    "blank": re.compile(r"(?i)blank|blk|rinsate|^([lfetrm]b|trip_b)(?![a-z])"),
    "duplicate": re.compile(r"(?i)dup|^(fd|lr|(field|lab|interlab)_d)$"),
}
_DUPLICATE_MARK = re.compile(r"(?i)[\W_]*((field|lab)[\W_]*)?dup(licate)?( of)?[\W_]*")
_PARENT_HEADER = re.compile(r"parent(sample)?(id|code)?|dup(licate)?of")

_Result = Mapping[str, Any]


@dataclass(frozen=True)
class QualityAssessor:
    """Holds blanks and duplicates against a round's `values` and its declared detection limits."""

    derivation: TargetDerivation
    site_ids: SiteIds
    values: pd.DataFrame
    declared_limits: Mapping[str, float]

    def checks(self, lab: LabTable) -> list[QualityCheck]:
        """Return a check for each result of a table's blanks and duplicates that can be read."""
        if None not in lab.sites:
            return []
        checks: list[QualityCheck] = []
        for (kind, _unit), rows in _rows_by_kind_and_unit(lab).items():
            # A row that cannot be read stays unassessed, and the report counts it as such.
            with suppress(StratawiseError):
                view = self._view_of(lab, rows)
                checks += self._blanks(view) if kind == "blank" else self._duplicates(view)
        return checks

    def _view_of(self, lab: LabTable, rows: list[int]) -> LabTable:
        """Return the table with these rows as its only samples, each under the id it repeats."""
        ids = lab.table.labels(lab.id_column)
        parents = lab.cells(_parent_column(lab))
        sites: list[str | None] = [None] * len(lab)
        parsed_ids = [ParsedId()] * len(lab)
        for row in rows:
            repeated = parents[row] or _DUPLICATE_MARK.sub("", ids[row])
            parsed_ids[row] = self.site_ids.parse(repeated, lab.settings)
            sites[row] = ids[row]
        return replace(lab, used=set(lab.used), sites=sites, parsed_ids=parsed_ids)

    def _results(self, view: LabTable) -> list[_Result]:
        layout = ResultLayout(view, self.derivation)
        return list(ResultReader(layout, self.derivation.conversions()).read().to_dict("records"))

    def _blanks(self, view: LabTable) -> Iterator[QualityCheck]:
        stated_limits = self._stated_limits(view)
        for result in self._results(view):
            limit = float(stated_limits[result["target"]][int(result["position"])])
            if math.isnan(limit):
                limit = self._usual_limit(result["target"])
            passed = None if math.isnan(limit) else bool(result["value"] <= limit)
            if result["non_detect"] or result["value"] <= 0:
                passed = True
            yield QualityCheck(
                kind="blank", **_described(view, result), limit=_known(limit), passed=passed
            )

    def _stated_limits(self, view: LabTable) -> dict[str, Floats]:
        """Return, by analyte, the detection limit that the table gives each row, or NaN."""
        layout = ResultLayout(view, self.derivation)
        limits: dict[str, Floats] = defaultdict(lambda: np.full(len(view), np.nan))
        for results in layout.analyte_columns:
            table = view.table.only(results.rows)
            converter = UnitConverter(layout, results, table, {}, self.derivation.conversions())
            every_row = np.ones(len(table), bool)
            limits[results.analyte][results.rows] = converter.detection_limits(every_row, [])
        return limits

    def _usual_limit(self, analyte: str) -> float:
        """Return the declared detection limit, or else the lowest among the samples, or NaN."""
        values = self.values
        of_samples = values["value"][values["non_detect"] & (values["target"] == analyte)]
        return float(self.declared_limits.get(analyte, of_samples.min()))

    def _duplicates(self, view: LabTable) -> Iterator[QualityCheck]:
        sites = {parsed.site for parsed in view.parsed_ids}
        of_sites = self.values[self.values["site_id"].isin(sites)]
        by_site_and_analyte = dict(list(of_sites.groupby(["site_id", "target"])))
        for result in self._results(view):
            site = view.parsed_ids[result["position"]].site
            candidates = by_site_and_analyte.get((site, result["target"]), of_sites[:0])
            comparison = _comparison(result, _of_same_layer(candidates, result))
            yield QualityCheck(
                kind="duplicate", **_described(view, result), site=site or None, **comparison
            )


def _rows_by_kind_and_unit(lab: LabTable) -> dict[tuple[str, str], list[int]]:
    """Return the rows of blanks and of duplicates. One in mg/L must not spoil those in mg/kg."""
    descriptions = [lab.cells(column) for column in (lab.id_column, *lab.columns("qc"))]
    units = lab.cells(next(iter(lab.columns("unit")), None))
    rows = defaultdict(list)
    for row, site in enumerate(lab.sites):
        kind = _kind_of([cells[row] for cells in descriptions]) if site is None else None
        if kind:
            rows[kind, units[row]].append(row)
    return rows


def _kind_of(texts: list[str]) -> str | None:
    """Return "blank" or "duplicate", if a row's id or its sample types say so."""
    if any(map(_SPIKE.search, texts)):
        return None
    for kind, pattern in _KINDS.items():
        if any(map(pattern.search, texts)):
            return kind
    return None


def _parent_column(lab: LabTable) -> int | None:
    """Return the column that names the sample which a duplicate repeats, if there is one."""
    for column, header in enumerate(lab.table.headers):
        if _PARENT_HEADER.fullmatch(squeezed(header)):
            return column
    return None


def _known(number: float) -> float | None:
    return None if math.isnan(number) else float(number)


def _described(view: LabTable, result: _Result) -> dict[str, Any]:
    """Return the keys of a check that say which result it is."""
    row = result["position"]
    return {
        "sample": view.sites[row],
        "source": replace(view.table, file=view.file_name).cite(row),
        "analyte": result["target"],
        "value": _known(result["value"]),
        "non_detect": result["non_detect"],
    }


def _of_same_layer(candidates: pd.DataFrame, duplicate: _Result) -> pd.DataFrame:
    """Return the results in a duplicate's layer. If it states none, the site must have only one."""
    if math.isnan(duplicate["top"]):
        is_single_layer = len(candidates.drop_duplicates(["top", "bottom"])) == 1
        return candidates if is_single_layer else candidates[:0]
    has_same_top = candidates["top"] == duplicate["top"]
    return candidates[has_same_top & (candidates["bottom"] == duplicate["bottom"])]


def _comparison(duplicate: _Result, originals: pd.DataFrame) -> dict[str, Any]:
    """Return the keys of a check that compare. A non-detect gives the least difference possible."""
    if originals.empty:
        return {"passed": None}
    original = float(originals["value"].mean())
    repeated = duplicate["value"]
    may_be_equal = duplicate["non_detect"] and not repeated < original
    may_be_equal |= originals["non_detect"].all() and (
        duplicate["non_detect"] or repeated < original
    )
    if may_be_equal:
        return {"original": original, "passed": True}
    mean = (abs(original) + abs(repeated)) / 2
    difference = abs(original - repeated) / mean if mean else 0.0
    passed = difference <= MOST_RELATIVE_DIFFERENCE
    return {"original": original, "relative_difference": difference, "passed": passed}


def quality_warnings(checks: Sequence[QualityCheck]) -> list[str]:
    """Return a warning about the blanks that failed, and one about the duplicates."""
    blanks = []
    duplicates = []
    for check in checks:
        if check.passed is not False:
            continue
        subject = f"{check.analyte} in {check.sample} ({check.source})"
        if check.kind == "blank":
            blanks.append(f"{subject} is {check.value:g}, over {check.limit:g}")
        else:
            duplicates.append(f"{subject} by {check.relative_difference:.0%}")
    warnings = []
    if blanks:
        warnings.append(
            f"A blank lies above the detection limit: {listing(blanks)}. The results may be too "
            "high; ask the lab about contamination."
        )
    if duplicates:
        warnings.append(
            f"A duplicate differs from its sample by more than {MOST_RELATIVE_DIFFERENCE:.0%}: "
            f"{listing(duplicates)}. Ask the lab whether the samples were well mixed."
        )
    return warnings
