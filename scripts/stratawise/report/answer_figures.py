"""The pictures of the survey report's first page: the map of results, and the intervals."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Floats
from stratawise.estimation.parts import Part
from stratawise.files.calendar_dates import decimal_year
from stratawise.records.survey_summary import SeriesMean
from stratawise.report import style
from stratawise.report.canvas import Canvas, MapLayer
from stratawise.report.first_page import ChangeAnswer, FirstPage
from stratawise.report.map_figures import layers_figure
from stratawise.report.survey_tables import part_name
from stratawise.report.wording import exact, level, with_unit

# In inches: what the first page has room for.
_MOST_MAP_HEIGHT = 3.7
_PLOT_HEIGHT = 2.0
_COLOUR_BAR_WIDTH = 0.7
_MOST_VERDICT_PANELS = 3
# In square points: the sites' dots share this area, within these bounds for a single dot.
_AREA_OF_ALL_DOTS = 3000
_DOT_AREA_RANGE = (4, 34)
# A stratum's name is put at one of so many of its places, which keeps the search quick.
_MOST_LABEL_PLACES = 300
_COLOUR_OF_GROUND = {"all": style.BLUE, "project": style.BLUE, "control": style.ORANGE}
_COLOUR_OF_VERDICT = {"below": style.GREEN, "above": style.VERMILION, "not shown": style.GREY}


class CaptionedFigure(NamedTuple):
    """A figure, the stem of its file, and the words below it."""

    figure: Figure
    name: str
    caption: str


def results_map(
    page: FirstPage, canvas: Canvas, units: pd.DataFrame, sites: pd.DataFrame
) -> CaptionedFigure | None:
    """Draw the leading target: each stratum's change if it has one, or else means and results."""
    strata = StrataTable(pd.DataFrame(page.summary.strata))
    stratum_at = canvas.at_places(strata.rows_of(units["stratum"]))
    for statistic, draw in (("change", _change_map), ("mean", _mean_map)):
        rows = [
            page.estimates.find(page.target or "", Part(name, "stratum"), statistic)
            for name in strata.names
        ]
        if not any(rows):
            continue
        by_stratum = np.array([row.estimate if row else np.nan for row in rows])
        values = canvas.at_places(by_stratum[strata.rows_of(units["stratum"])])
        drawn = draw(page, canvas, values, sites[sites[page.target].notna()])
        if 1 < len(strata) <= style.MOST_LEGEND_ENTRIES:
            names = list(map(page.summary.plan.class_names.stratum_label, strata.names))
            _name_strata(drawn.figure.axes[0], canvas, stratum_at, names)
        _fit_to_page(drawn.figure, canvas)
        return drawn
    return None


def _fit_to_page(figure: Figure, canvas: Canvas) -> None:
    """Lower a map to the room that it has, and narrow it to its ground, so that it is centred."""
    edges = canvas.edges
    height = min(figure.get_figheight(), _MOST_MAP_HEIGHT)
    map_width = height * (edges.right - edges.left) / (edges.top - edges.bottom)
    width = float(np.clip(map_width + _COLOUR_BAR_WIDTH, style.WIDTH / 2, style.WIDTH))
    figure.set_size_inches(width, height)


def _dot_area(sites: pd.DataFrame) -> float:
    return float(np.clip(_AREA_OF_ALL_DOTS / len(sites), *_DOT_AREA_RANGE))


def _change_map(
    page: FirstPage, canvas: Canvas, changes: Floats, sites: pd.DataFrame
) -> CaptionedFigure:
    assert page.change is not None
    largest = float(np.nanmax(np.abs(changes))) or 1
    title = with_unit(f"Change of {page.target}", page.change.unit)
    layer = MapLayer(title, changes, colour_map="BrBG", fixed_span=(-largest, largest))
    figure, (axis,) = layers_figure(canvas, [layer])
    axis.scatter(sites["x"], sites["y"], s=_dot_area(sites) / 2, c="white", edgecolors="black")
    caption = f"Each stratum's mean change since round {page.summary.since}. Dots are the sites."
    return CaptionedFigure(figure, "results_map", caption)


def _mean_map(
    page: FirstPage, canvas: Canvas, means: Floats, sites: pd.DataFrame
) -> CaptionedFigure:
    results = sites[page.target].to_numpy(float)
    low, high = MapLayer("", results).span
    title = with_unit(page.target or "", page.summary.units[page.target or ""])
    figure, (axis,) = layers_figure(canvas, [MapLayer(title, means, fixed_span=(low, high))])
    caption = "The ground has the colour of its stratum's mean, and each site that of its result."
    levels = [verdict.level for verdict in page.verdicts if verdict.target == page.target]
    is_over = results > (levels[0] if levels else np.inf)
    if is_over.any():
        caption += " A red ring marks a result above the action level."
    axis.scatter(
        sites["x"],
        sites["y"],
        s=_dot_area(sites),
        c=results,
        vmin=low,
        vmax=high,
        edgecolors=np.where(is_over, "red", "white").tolist(),
        linewidths=np.where(is_over, 1.5, 0.7).tolist(),
    )
    return CaptionedFigure(figure, "results_map", caption)


def _name_strata(axis: Axes, canvas: Canvas, stratum_at: Floats, names: Sequence[str]) -> None:
    """Write each stratum's name at that place of it which lies nearest to its others."""
    if not canvas.geometry.grid:
        return
    for number, name in enumerate(names):
        rows, columns = np.nonzero(stratum_at == number)
        if not len(rows):
            continue
        step = len(rows) // _MOST_LABEL_PLACES + 1
        places = canvas.x[columns[::step]] + 1j * canvas.y[rows[::step]]
        centre = places[np.abs(places - places[:, None]).sum(axis=1).argmin()]
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1.2}
        axis.text(centre.real, centre.imag, name, size=7, ha="center", va="center", bbox=box)


def interval_plot(page: FirstPage) -> CaptionedFigure | None:
    """Draw the change beside the series of means, or else the means against their action levels."""
    if page.change:
        figure, (change_axis, series_axis) = style.panels(2, _PLOT_HEIGHT)
        _draw_change(change_axis, page.change)
        _draw_series(series_axis, page.change)
        caption = "The change, and the mean of each round, with their intervals."
        return CaptionedFigure(figure, "change_and_series", caption)
    targets = list(dict.fromkeys(verdict.target for verdict in page.verdicts))
    targets = targets[:_MOST_VERDICT_PANELS]
    if not targets:
        return None
    figure, axes = style.panels(len(targets), _PLOT_HEIGHT * 0.8, _MOST_VERDICT_PANELS)
    for axis, target in zip(axes, targets, strict=True):
        _draw_verdicts(axis, page, target)
        axis.set_xlabel(with_unit(target, page.summary.units[target]))
    caption = (
        f"Each mean between its lower and upper {level(page.summary.confidence)} limit. A verdict "
        "needs both on one side of the action level."
    )
    return CaptionedFigure(figure, "means_and_action_levels", caption)


def _draw_verdicts(axis: Axes, page: FirstPage, target: str) -> None:
    verdicts = [verdict for verdict in page.verdicts if verdict.target == target]
    for position, verdict in enumerate(verdicts):
        colour = _COLOUR_OF_VERDICT[verdict.verdict]
        limits = np.array([verdict.lower_limit, verdict.upper_limit], float)
        axis.plot(limits, [position, position], color=colour, linewidth=3)
        axis.plot(verdict.mean, position, "o", color=colour, markersize=9, markeredgecolor="white")
    action_level = verdicts[0].level
    axis.axvline(action_level, color=style.RED, linestyle="--", linewidth=1)
    axis.set_title(f"Dashed: the action level, {exact(action_level)}", color=style.RED, size=8)
    names = [part_name(page.summary, Part.parse(verdict.domain)) for verdict in verdicts]
    axis.set_yticks(range(len(verdicts)), names)
    axis.set_ylim(len(verdicts) - 0.5, -0.5)
    axis.margins(x=0.12)


def _draw_change(axis: Axes, answer: ChangeAnswer) -> None:
    change = answer.change
    axis.axvline(0, color=style.GREY, linewidth=1)
    axis.plot([change.lower, change.upper], [0, 0], color=style.BLUE, linewidth=3)
    axis.plot(change.estimate, 0, "o", color=style.BLUE, markersize=9, markeredgecolor="white")
    names = ["Net change" if answer.is_net else "Change"]
    if answer.claim:
        axis.plot(answer.claim.estimate, 1, "D", color=style.GREEN)
        names.append("Claim")
    axis.set_yticks(range(len(names)), names)
    axis.set(xlabel=with_unit(change.target, answer.unit), ylim=(len(names) - 0.4, -0.6))
    axis.margins(x=0.1)


def _draw_series(axis: Axes, answer: ChangeAnswer) -> None:
    times = _times_of(answer.series)
    grounds = list(dict.fromkeys(mean.ground for mean in answer.series))
    # Side by side, so that neither interval hides the other.
    shift = np.ptp(list(times.values()) or [0]) / 60
    for number, ground in enumerate(grounds):
        means = [mean for mean in answer.series if mean.ground == ground]
        x = [times[mean.round] + number * shift for mean in means]
        limits = np.array([[mean.lower, mean.upper] for mean in means], float)
        colour = _COLOUR_OF_GROUND[ground]
        axis.vlines(x, limits[:, 0], limits[:, 1], color=colour, linewidth=1)
        axis.plot(x, [mean.mean for mean in means], "o-", color=colour, markersize=4, label=ground)
    axis.set_xticks(list(times.values()), list(times))
    axis.set(xlabel="Round", ylabel=answer.unit)
    axis.margins(x=0.1)
    if len(grounds) > 1:
        axis.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=len(grounds))


def _times_of(series: Sequence[SeriesMean]) -> dict[str, float]:
    """Return each round's place on the axis: its date, unless some have none or the same."""
    dates = {mean.round: mean.date for mean in series}
    if None in dates.values() or len(set(dates.values())) < len(dates):
        return {name: float(position) for position, name in enumerate(dates)}
    return {
        name: decimal_year(datetime.date.fromisoformat(str(date))) for name, date in dates.items()
    }
