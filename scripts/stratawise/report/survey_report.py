"""The survey report, of a round or of the rehearsal."""

from collections.abc import Mapping
from pathlib import Path

from stratawise.audit.trail import edited_tables
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv, read_parquet
from stratawise.frame.geometry import Geometry
from stratawise.records.survey_summary import SurveySummary
from stratawise.report import survey_tables
from stratawise.report.methods_text import methods_paragraph
from stratawise.report.page import Page
from stratawise.report.reported_estimates import ReportedEstimates
from stratawise.report.survey_figures import distribution_figure, draw_survey_maps

# The workflow reruns a report when a template changes that its code names, so this is named.
INCLUDED_TEMPLATES = ("survey_answer.html",)


def write_survey_report(
    page: Page,
    summary: SurveySummary,
    tables: Mapping[str, Path],
    frame: Path,
    basemap: bool,
) -> None:
    """Write the report on a survey, unless one of its tables was edited.

    `tables` has the estimates, the observations and the distribution, and `frame` the units.
    """
    edited = edited_tables(summary, tables)
    if edited:
        text = "was edited after it was written. `stratawise run` writes it again."
        raise StratawiseError(text, edited[0])
    estimates = ReportedEstimates.of(read_csv(tables["estimates"]))
    sites = read_csv(tables["observations"])
    distribution = read_csv(tables["distribution"])
    geometry = Geometry.from_dict(summary.plan.geometry)
    if summary.simulated:
        page.figure_note = "Simulated data"
    elif summary.provisional:
        page.figure_note = "Provisional"

    distribution_image = None
    if len(distribution):
        figure = distribution_figure(distribution, summary.units)
        distribution_image = page.add_figure("distribution_function", figure)
    maps = None
    if geometry.extent and sites["x"].notna().any():
        units = read_parquet(frame, ["unit_id", "x", "y", "stratum"])
        maps = draw_survey_maps(page, summary, estimates, units, sites, basemap)

    page.write(
        "survey.html",
        summary=summary,
        plan=summary.plan,
        page_note=page.figure_note,
        geometry=geometry,
        estimates=estimates,
        sites=sites,
        tables=survey_tables,
        methods=methods_paragraph(summary),
        distribution_image=distribution_image,
        maps=maps,
    )
