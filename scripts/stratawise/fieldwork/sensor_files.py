"""What the reader of field files must know about a target with a sensor."""

from collections.abc import Sequence

import pandas as pd

from stratawise.errors import setting
from stratawise.fieldwork.field_records import FieldRecords
from stratawise.planning.plan import Plan
from stratawise.records.site_columns import ASSAY


def not_assayed(plan: Plan, name: str) -> set[str]:
    """Return the sites at which the plan wants no result of the lab for a target."""
    if plan.measured[name].sensor is None:
        return set()
    return set(plan.sites["site_id"][~plan.sites[ASSAY]])


def naming_line(analyte: str, file: str = "FILE", column: str = "COLUMN") -> str:
    """Return the setting that takes a column of one file for a sensor's readings."""
    return setting("field.files", {file: {"analytes": {analyte: column}}})


def sensor_file_advice(
    plan: Plan, records: FieldRecords, name: str, sources: Sequence[int]
) -> str | None:
    """Return the advice on two tables that differ in a target, if just one looks like a sensor's.

    An XRF's export calls its readings by the lab's names. It has them at most of the sites that
    are not for the lab.
    """
    sensor = plan.measured[name].sensor if name in plan.measured else None
    if sensor is None:
        return None
    values = pd.concat(records.values)
    values = values[values["target"] == name]
    unmarked = plan.sites["site_id"][~plan.sites[ASSAY] & (plan.sites["role"] == "primary")]
    of_sensor = [
        source
        for source in sources
        if unmarked.isin(values["site_id"][values["source"] == source]).mean() > 0.5
    ]
    if len(of_sensor) != 1:
        return None
    file = records.tables[of_sensor[0]].name
    return f"If {file} has the sensor's readings: {naming_line(sensor.analyte, file, name)}."
