"""The survey report's pictures: the distribution functions, and the results on the ground."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratawise.allocation.strata_table import StrataTable
from stratawise.records.survey_summary import SurveySummary
from stratawise.report import style
from stratawise.report.browser_map import BrowserMap, SiteGroup, browser_map, site_group
from stratawise.report.canvas import Canvas, MapLayer
from stratawise.report.map_figures import layer_beside_results, layers_figure
from stratawise.report.page import Page
from stratawise.report.reported_estimates import ReportedEstimates
from stratawise.report.wording import exact, with_unit

_MARKER_OF_STATUS: dict[str, dict[str, object]] = {
    "sampled": {"color": "white"},
    "unreachable": {"color": style.VERMILION, "symbol": "x", "size": 10},
    "outside": {"color": "black", "symbol": "square"},
    "pending": {"color": style.LIGHT_GREY, "symbol": "diamond"},
}


@dataclass(frozen=True)
class SurveyMaps:
    """The interactive map, and the images that go with it."""

    interactive: BrowserMap
    images: list[str]


def distribution_figure(table: pd.DataFrame, units: Mapping[str, str | None]) -> Figure:
    """Draw each target's distribution function with its band, from `distribution.csv`."""
    targets = list(table["target"].unique())[: style.MOST_FIGURES]
    figure, axes = style.panels(len(targets), height=2.6)
    for axis, target in zip(axes, targets, strict=True):
        steps = table[table["target"] == target]
        axis.fill_between(
            steps["value"],
            steps["lower"],
            steps["upper"],
            step="post",
            color=style.BLUE,
            alpha=0.2,
            linewidth=0,
        )
        axis.step(steps["value"], steps["estimate"], where="post", color=style.BLUE)
        label = with_unit(target, units[target])
        axis.set(xlabel=label, ylabel="Share at or below", ylim=(0, 1.02))
    return figure


def draw_survey_maps(
    page: Page,
    summary: SurveySummary,
    estimates: ReportedEstimates,
    canvas: Canvas,
    units: pd.DataFrame,
    colours: list[str],
    sites: pd.DataFrame,
    basemap: bool,
) -> SurveyMaps:
    """Draw the strata's means beside the sites' results, and add those figures to the page."""
    targets = [mean.target for mean in estimates.whole_means]
    strata = StrataTable(pd.DataFrame(summary.strata))
    stratum_of_unit = strata.rows_of(units["stratum"])

    layers = []
    images: list[str] = []
    for target in targets:
        rows = [row for row in estimates.stratum_means if row.target == target]
        if not rows:
            continue
        mean_of_stratum = {row.part.name: row.estimate for row in rows}
        means = np.array([mean_of_stratum.get(name, np.nan) for name in strata.names])
        title = with_unit(target, summary.units[target])
        layer = MapLayer(f"{title}, mean of each stratum", canvas.at_places(means[stratum_of_unit]))
        layers.append(layer)
        if len(images) < style.MOST_FIGURES:
            results = MapLayer(f"{title}, at the sites", sites[target].to_numpy())
            figure = layer_beside_results(canvas, layer, results, sites)
            images.append(page.add_figure(f"map_{target}", figure))

    names = list(map(summary.plan.class_names.stratum_label, strata.names))
    strata_layer = MapLayer("Strata", canvas.at_places(stratum_of_unit), names, colours=colours)
    if not images:
        figure = _strata_and_sampled_sites(canvas, strata_layer, sites)
        images.append(page.add_figure("strata_and_sites", figure))
    groups = _site_groups(sites, targets)
    return SurveyMaps(browser_map(canvas, [*layers, strata_layer], groups, basemap), images)


def _strata_and_sampled_sites(canvas: Canvas, strata: MapLayer, sites: pd.DataFrame) -> Figure:
    figure, (axis,) = layers_figure(canvas, [strata])
    sampled = sites[sites["status"] == "sampled"]
    axis.scatter(sampled["x"], sampled["y"], s=14, c="white", edgecolors="black")
    return figure


def _site_groups(sites: pd.DataFrame, targets: Sequence[str]) -> list[SiteGroup]:
    """Return the sites of each status for the interactive map, with their results to hover over."""
    groups = []
    for status, marker in _MARKER_OF_STATUS.items():
        with_status = sites[sites["status"] == status]
        texts = []
        for site in with_status.to_dict("records"):
            results = [f"{name} {exact(site[name])}" for name in targets if pd.notna(site[name])]
            texts.append(", ".join([site["site_id"], *results]))
        if texts:
            groups.append(site_group(status.capitalize(), with_status, texts, marker))
    return groups
