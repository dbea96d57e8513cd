"""What was read of each analyte in each file, in a few figures that a person can judge."""

import logging
from collections.abc import Iterable, Mapping

import pandas as pd

from stratawise.errors import counted, listing
from stratawise.lab.lab_table import LabTable
from stratawise.records.analyte_reading import AnalyteReading

log = logging.getLogger(__name__)

# The console shows so many lines, and leaves the rest to the report.
_MOST_LINES = 24
# A core has few layers. More are horizons, which differ from site to site.
_MOST_LAYERS_NAMED = 4


def analyte_readings(
    values: pd.DataFrame, tables: list[LabTable], units: Mapping[str, str | None]
) -> list[AnalyteReading]:
    """Return a summary of each analyte in each file or sheet. `units` are those of the values."""
    names = pd.Series([lab.name for lab in tables], dtype=object)
    readings = []
    for (name, analyte), results in values.groupby([values["source"].map(names), "target"]):
        reading = AnalyteReading(
            file=name,
            analyte=analyte,
            results=len(results),
            non_detects=int(results["non_detect"].sum()),
            stated_unit=_stated(results["unit"]),
            unit=units.get(analyte),
            basis=_stated(results["basis"]),
            depth=_depth_in_words(results),
            least=results["value"].min(),
            median=results["value"].median(),
            largest=results["value"].max(),
        )
        readings.append(reading)
    return readings


def _stated(cells: pd.Series) -> str | None:
    """Return the distinct texts in a column, or None if all are empty."""
    return listing(filter(None, cells.unique())) or None


def _depth_in_words(results: pd.DataFrame) -> str | None:
    """Return the layers of these results, such as "0-10, 10-30 cm", or None if they state none."""
    if results["top"].isna().all():
        return None
    layers = results[["top", "bottom"]].dropna().drop_duplicates().sort_values(["top", "bottom"])
    if len(layers) > _MOST_LAYERS_NAMED:
        return f"{len(layers)} layers in {layers['top'].min():g}-{layers['bottom'].max():g} cm"
    return listing(f"{top:g}-{bottom:g}" for top, bottom in layers.to_numpy()) + " cm"


def show_readings(readings: Iterable[AnalyteReading]) -> None:
    """Write a line for each reading to the console and the job's log."""
    lines = [_line_of(reading) for reading in readings]
    # At this level the console always shows it.
    for line in lines[:_MOST_LINES]:
        log.warning("  %s", line)
    if len(lines) > _MOST_LINES:
        log.warning("  The report has %d more.", len(lines) - _MOST_LINES)


def _line_of(reading: AnalyteReading) -> str:
    """Return one reading as a line of text."""
    facts = [counted(reading.results, "result"), reading.unit_in_words]
    facts += filter(None, [reading.basis_in_words, reading.depth])
    figures = (
        f"least {reading.least:.6g}, median {reading.median:.6g}, largest {reading.largest:.6g}"
    )
    return f"Read {reading.analyte} from {reading.file}: {', '.join(facts)}; {figures}"
