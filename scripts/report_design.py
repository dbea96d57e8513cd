"""Write the design report and its figures."""

from pathlib import Path

import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.config.stages import DesignReportSettings
from stratawise.files.results import parquet_columns, read_csv
from stratawise.frame.unit_file import Units, open_units
from stratawise.frame.variables import PATCH, SHARE
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.sample_quality import quality_columns
from stratawise.report.design_report import write_design_report
from stratawise.report.page import Page
from stratawise.workflow import paths
from stratawise.workflow.script import Script
from stratawise.workflow.study import Study


def report_design(
    settings: DesignReportSettings,
    frame: list[Path],
    models: list[Path],
    maps: list[Path],
    units: Path,
    strata: Path,
    bounds: list[Path],
    summary: Path,
    sample: Path,
    report: Path,
    figures: Path,
    figure_cache: list[Path],
) -> None:
    """Write the HTML `report` of a design, and put its figures into the folder `figures`.

    `bounds` holds the file of the strata's bounds, or is empty if the method sets none.
    `figure_cache` may hold a folder, which keeps the models' figures for the next run.
    """
    saved = SavedMaps.open(frame, models, maps)
    write_design_report(
        Page(report, figures, cache=figure_cache[0] if figure_cache else None),
        settings,
        maps=saved,
        units=_read_units(units, is_grid=saved.frame.geometry.grid is not None),
        strata=StrataTable(read_csv(strata)),
        sites=read_csv(sample),
        summary=DesignSummary.read(summary),
        bounds=read_csv(bounds[0]) if bounds else pd.DataFrame(),
    )


def _read_units(path: Path, is_grid: bool) -> Units:
    """Read only those columns of the design's units that the report uses, to spare memory."""
    available = parquet_columns(path)
    area_columns = [name for name in (SHARE, PATCH) if name in available]
    columns = ["unit_id", "x", "y", "stratum", *area_columns, *quality_columns(available)]
    return open_units(path, is_grid, columns)


script = Script(
    report_design,
    "Writing the design report",
    {
        "frame": Study.frame,
        "models": Study.models,
        "maps": Study.maps,
        "units": paths.UNITS,
        "strata": paths.STRATA,
        "bounds": Study.bounds,
        "summary": paths.SUMMARY,
        "sample": paths.SAMPLE,
        **paths.report_files(paths.DESIGN),
        "figure_cache": lambda study: [],
    },
)

if __name__ == "__main__":
    script()
