"""Gather the simulated surveys into the comparison's table and report."""

from pathlib import Path

import pandas as pd

from stratawise.config.stages import ComparisonSettings
from stratawise.files.results import read_parquet, write_csv
from stratawise.report.comparison_report import write_comparison_report
from stratawise.report.page import Page
from stratawise.simulation.comparison import comparison_table
from stratawise.workflow import paths
from stratawise.workflow.script import Script


def report_comparison(
    settings: ComparisonSettings, surveys: list[Path], table: Path, report: Path, figures: Path
) -> None:
    """Sum up the files of simulated `surveys` in a CSV `table` and an HTML `report`.

    The report's figures also go into the folder `figures`.
    """
    all_surveys = pd.concat([read_parquet(path) for path in surveys], ignore_index=True)
    comparison = comparison_table(all_surveys, known=bool(settings.truth))
    write_csv(table, comparison)
    write_comparison_report(Page(report, figures), settings, comparison, all_surveys)


script = Script(
    report_comparison,
    "Writing the comparison report",
    {
        "surveys": lambda study: study.runs(paths.COMPARE_SURVEYS),
        "table": f"{paths.COMPARE}/comparison.csv",
        **paths.report_files(paths.COMPARE),
    },
)

if __name__ == "__main__":
    script()
