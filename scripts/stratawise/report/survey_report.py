"""The survey report, of a round or of the rehearsal."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.audit.trail import edited_tables
from stratawise.config.stages import SurveyReportSettings
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv
from stratawise.frame.geometry import Geometry
from stratawise.frame.unit_file import open_units
from stratawise.planning.strata_map import strata_colours
from stratawise.records.field_facts import MOST_RELATIVE_DIFFERENCE
from stratawise.records.survey_summary import SurveySummary
from stratawise.report import fieldwork_tables, survey_tables
from stratawise.report.answer_figures import CaptionedFigure, interval_plot, results_map
from stratawise.report.canvas import Canvas
from stratawise.report.definitions import definitions
from stratawise.report.first_page import FirstPage
from stratawise.report.methods_text import methods_paragraph
from stratawise.report.own_estimators import target_sections
from stratawise.report.page import Page
from stratawise.report.readings_table import readings_table
from stratawise.report.reported_estimates import ReportedEstimates
from stratawise.report.shown_units import shown_units
from stratawise.report.survey_figures import distribution_figure, draw_survey_maps

# The workflow reruns a report when a template changes that its code names, so this is named.
INCLUDED_TEMPLATES = ("survey_answer.html", "survey_done.html")
# A revision lists so many figures and results. `summary.json` has them all.
_MOST_LISTED = 40


def write_survey_report(
    page: Page,
    summary: SurveySummary,
    tables: Mapping[str, Path],
    frame: Path,
    settings: SurveyReportSettings,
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
    sections = target_sections(page, summary, estimates, sites)
    own_methods = dict.fromkeys(section.method for section in sections)
    first_page = FirstPage(summary, estimates)
    maps = None
    answer_figures = [interval_plot(first_page)]
    if geometry.extent and sites["x"].notna().any():
        columns = ["unit_id", "x", "y", "stratum"]
        units = open_units(frame, geometry.grid is not None, columns)
        colours = strata_colours(units, StrataTable(pd.DataFrame(summary.strata)), geometry.grid)
        shown = shown_units(units, geometry.grid, columns)
        canvas = Canvas.of(shown, geometry, 1 + len(estimates.whole_means))
        maps = draw_survey_maps(
            page, summary, estimates, canvas, shown, colours, sites, settings.basemap
        )
        answer_figures.insert(0, results_map(first_page, canvas, shown, sites))

    page.write(
        "survey.html",
        summary=summary,
        plan=summary.plan,
        page_note=page.figure_note,
        geometry=geometry,
        estimates=estimates,
        sites=sites,
        tables=survey_tables,
        methods=" ".join([methods_paragraph(summary), *own_methods]),
        sections=sections,
        distribution_image=distribution_image,
        maps=maps,
        settings=settings,
        first_page=first_page,
        answer_images=_added(page, answer_figures),
        definitions=definitions(summary, estimates),
        fieldwork=fieldwork_tables,
        readings=readings_table(summary.readings),
        most_listed=_MOST_LISTED,
        most_relative_difference=MOST_RELATIVE_DIFFERENCE,
    )


def _added(page: Page, figures: list[CaptionedFigure | None]) -> list[tuple[str, str]]:
    """Add the figures that there are to the page, and return each one's image and caption."""
    return [(page.add_figure(each.name, each.figure), each.caption) for each in figures if each]
