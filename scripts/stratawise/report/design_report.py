"""The design report: how many sites to visit, what precision to expect, and what that rests on."""

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats, Ints
from stratawise.config.stages import DesignReportSettings
from stratawise.frame.unit_file import Units
from stratawise.frame.variables import SHARE, is_categorical
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.sample_quality import sample_quality
from stratawise.planning.strata_map import strata_colours
from stratawise.report import charts, design_tables, style
from stratawise.report.canvas import evenly_spaced_rows
from stratawise.report.definitions import map_codes
from stratawise.report.design_maps import draw_design_maps
from stratawise.report.model_sections import FORM_NAMES, SCALE_NAMES, model_sections
from stratawise.report.page import Page
from stratawise.report.readings_table import prior_readings_table
from stratawise.report.shown_units import shown_units
from stratawise.report.wording import typeset, with_unit
from stratawise.selection.schemes import SCHEMES

# The workflow reruns a report when a template changes that its code names, so these are named.
INCLUDED_TEMPLATES = ("design_answer.html", "design_models.html")
# This keeps the plot of the strata quick to draw and to read.
_MOST_PLOTTED_UNITS = 6000


def write_design_report(
    page: Page,
    settings: DesignReportSettings,
    maps: SavedMaps,
    units: Units,
    strata: StrataTable,
    sites: pd.DataFrame,
    summary: DesignSummary,
    bounds: pd.DataFrame,
) -> None:
    """Write the design report and its figures.

    `units` is the frame with each unit's stratum, and `sites` the draft sample. `bounds` is empty
    unless the strata were made by bounds.
    """
    summary = _with_typeset_units(summary)
    geometry = maps.frame.geometry
    has_domains = strata.table["domain"].nunique() > 1
    quality = sample_quality(units, strata, sites)
    shown = shown_units(units, geometry.grid, ["unit_id", "x", "y", "stratum", SHARE])
    shown_maps = maps if len(shown) == len(units) else maps.at(shown.index.to_numpy())
    tables = {
        "precision": design_tables.precision_table(summary, has_domains),
        "detectable_change": design_tables.detectable_change_table(summary.targets),
        "variable_balance": design_tables.variable_balance_table(quality["variables"]),
        "class_balance": design_tables.class_balance_table(quality["classes"]),
        "allocation": design_tables.allocation_table(
            strata, summary, bool(geometry.grid), has_domains
        ),
        "bounds": design_tables.bounds_table(bounds),
        "frame": design_tables.frame_table(
            maps.frame.facts.account, geometry, summary.frame.boundary_area
        ),
    }
    images = {
        "strata": _strata_image(page, settings, shown_maps, shown, strata),
        "strata_count": _strata_count_image(page, summary, strata),
        "precision": _precision_image(page, summary),
        "verdicts": _verdicts_image(page, summary, settings.action_levels),
    }
    drawn_maps = None
    if geometry.extent:
        colours = strata_colours(units, strata, geometry.grid)
        drawn_maps = draw_design_maps(
            page, settings, shown_maps, shown, strata, colours, sites, summary.class_names
        )
    page.write(
        "design.html",
        settings=settings,
        map_codes=[line for target in settings.targets.values() for line in map_codes(target)],
        summary=summary,
        geometry=geometry,
        has_domains=has_domains,
        # Each composite takes one site from each stratum.
        composite_count=strata.table["n"].iloc[0] if SCHEMES[settings.method].bulked else None,
        reserve_count=int((sites["role"] == "reserve").sum()),
        closest=quality["closest"],
        models=model_sections(page, settings.targets, maps.records, geometry.length_unit),
        readings=prior_readings_table(maps.records.values()),
        form_names=FORM_NAMES,
        scale_names=SCALE_NAMES,
        tables=tables,
        images=images,
        maps=drawn_maps,
    )


def _with_typeset_units(summary: DesignSummary) -> DesignSummary:
    """Return a copy of the summary with the targets' units as they are printed."""
    targets = {
        name: target.model_copy(update={"unit": typeset(target.unit)})
        for name, target in summary.targets.items()
    }
    return summary.model_copy(update={"targets": targets})


def _strata_image(
    page: Page,
    settings: DesignReportSettings,
    maps: SavedMaps,
    units: pd.DataFrame,
    strata: StrataTable,
) -> str | None:
    """Add a plot of the units by stratum, if there are several strata and a numeric variable."""
    names = list(strata.names)
    if len(names) < 2:
        return None
    rows = evenly_spaced_rows(len(units), _MOST_PLOTTED_UNITS)
    variables = _stratifying_variables(settings, maps, rows)
    if not variables:
        return None
    labels = strata.rows_of(units["stratum"])[rows]
    return page.add_figure("strata_plot", charts.strata_plot(variables, labels, names))


def _stratifying_variables(
    settings: DesignReportSettings, maps: SavedMaps, rows: Ints
) -> dict[str, Floats]:
    """Return up to two numeric variables that the strata were made from, by title, at these rows.

    Strata that were made from a single target's map get its prediction and its standard error.
    """
    variables = {}
    maps_of_classes = {target.map for target in settings.targets.values()}
    for name in settings.strata.by or settings.modelled:
        if name in settings.modelled:
            target = settings.targets[name]
            prediction = np.asarray(maps.values(name, target, "prediction"))
            variables[with_unit(f"Predicted {name}", target.unit)] = prediction[rows]
        elif name not in maps_of_classes:
            values = maps.frame.column(name, "strata.by")
            if not is_categorical(values):
                variables[name] = values.to_numpy()[rows]
        if len(variables) == 2:
            return variables
    if not settings.strata.by:
        for name, target in settings.modelled.items():
            variance = maps.values(name, target, "variance")
            if variance is not None:
                standard_error = np.sqrt(np.maximum(variance[rows], 0))
                variables[with_unit("Its standard error", target.unit)] = standard_error
    return variables


def _strata_count_image(page: Page, summary: DesignSummary, strata: StrataTable) -> str | None:
    """Add the chart of the sample size by the number of strata, if several numbers were tried."""
    if not summary.strata_curve:
        return None
    sites_by_domain = strata.table.groupby("domain")["n"].sum()
    figure = charts.sites_by_number_of_strata(summary.strata_curve, sites_by_domain)
    return page.add_figure("sites_by_number_of_strata", figure)


def _precision_image(page: Page, summary: DesignSummary) -> str | None:
    """Add the chart of the precision by sample size, if any target has a model."""
    if not summary.targets:
        return None
    return page.add_figure("precision_by_sample_size", charts.precision_by_sample_size(summary))


def _verdicts_image(
    page: Page, summary: DesignSummary, action_levels: dict[str, float]
) -> str | None:
    """Add the chart of the verdicts' chances, for targets with an action level or `difference`."""
    decisions = [
        decision
        for decision in summary.decisions
        if decision.difference or decision.target in action_levels
    ]
    if not decisions:
        return None
    figure = charts.verdict_chances(decisions[: style.MOST_FIGURES], action_levels, summary.targets)
    return page.add_figure("chance_of_each_verdict", figure)
