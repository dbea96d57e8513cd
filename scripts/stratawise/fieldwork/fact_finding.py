"""Gather what a round's tables say besides statuses and results."""

from dataclasses import replace

import pandas as pd

from stratawise.config.survey import FieldFiles
from stratawise.fieldwork.field_records import FieldRecords
from stratawise.fieldwork.lab_identity import lab_methods, lab_names
from stratawise.fieldwork.quality_control import QualityAssessor
from stratawise.fieldwork.sampling_dates import sampling_dates
from stratawise.lab.lab_table import LabTable
from stratawise.lab.sample_ids import SiteIds
from stratawise.measurements.target_derivation import TargetDerivation
from stratawise.planning.plan import Plan
from stratawise.records.field_facts import FieldFacts


def field_facts(
    plan: Plan,
    derivation: TargetDerivation,
    settings: FieldFiles,
    records: FieldRecords,
    values: pd.DataFrame,
) -> FieldFacts:
    """Return the dates, the labs and the quality control of tables that gave these `values`."""
    site_ids = SiteIds(plan.entries["site_id"])
    assessor = QualityAssessor(derivation, site_ids, values, settings.detection_limits)
    checks = []
    for lab in [*records.tables, *map(_as_quality_control, records.quality_sheets.values())]:
        checks += assessor.checks(lab)
    # The numbers of classes have no relative difference.
    labelled = {name for name, target in derivation.targets.items() if target.classes}
    checks = [check for check in checks if check.analyte not in labelled]
    dates, unclear_date = sampling_dates(records.tables)
    return FieldFacts(
        dates=dates,
        unclear_date=unclear_date,
        labs=lab_names(records.tables),
        lab_methods=lab_methods(records.tables, values, derivation),
        quality_checks=checks,
    )


def _as_quality_control(sheet: LabTable) -> LabTable:
    """Return a sheet of which no row is a sample. Its ids stand first, unless a header says so."""
    id_columns = [*sheet.columns("site_id"), *sheet.columns("lab_id"), 0]
    return replace(sheet, id_column=id_columns[0], sites=[None] * len(sheet))
