"""Write the design report and its figures."""

from pathlib import Path

import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.config.stages import DesignReportSettings
from stratawise.files.results import parquet_columns, read_csv, read_parquet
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
) -> None:
    """`report` is an HTML file, and `figures` a folder."""
    names = parquet_columns(units)
    parts = [name for name in (SHARE, PATCH) if name in names]
    write_design_report(
        Page(report, figures),
        settings,
        SavedMaps.open(frame, models, maps),
        read_parquet(units, ["unit_id", "x", "y", "stratum", *parts, *quality_columns(names)]),
        StrataTable(read_csv(strata)),
        read_csv(sample),
        DesignSummary.read(summary),
        read_csv(bounds[0]) if bounds else pd.DataFrame(),
    )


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
    },
)

if __name__ == "__main__":
    script()
