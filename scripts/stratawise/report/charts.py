"""The design report's charts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stratawise.arrays import Floats, Ints
from stratawise.config.precision import WHOLE_AREA
from stratawise.models.variogram import Variogram
from stratawise.palette import class_colours
from stratawise.planning.design_summary import (
    DecisionCurve,
    DesignSummary,
    StrataCurvePoint,
    TargetSummary,
)
from stratawise.report import style
from stratawise.report.wording import with_unit

# An axis is logarithmic if its largest value is more than so many times the median.
_SKEW_FOR_LOG_AXIS = 30


def variogram_and_cross_validation(
    record: Mapping[str, Any], variable: str, distance_unit: str
) -> Figure:
    """Draw a kriging model's variogram, and beside it the cross-validation.

    `record` is the fitted model's, and `variable` names what was modelled, such as "log(zinc)".
    """
    figure, (left, right) = style.panels(2)
    model = Variogram(**record["model"]["variogram"])
    _draw_variogram(left, model, record["diagnostics"]["sample_variogram"], distance_unit)
    left.set_title(f"Residuals of {variable}")
    _draw_cross_validation(right, record["diagnostics"]["leave_one_out"], variable)
    return figure


def cross_validation(record: Mapping[str, Any], variable: str) -> Figure:
    """Draw a fitted model's cross-validation. `variable` names what was modelled."""
    figure, (axis,) = style.panels(height=2.8)
    _draw_cross_validation(axis, record["diagnostics"]["leave_one_out"], variable)
    return figure


def _draw_variogram(
    axis: Axes, model: Variogram, sample: Mapping[str, list[float]], distance_unit: str
) -> None:
    """Draw the model's curve through the sample variogram, whose dots grow with their pairs."""
    dot_areas = 8 + 40 * np.array(sample["pairs"]) / max(sample["pairs"], default=1)
    axis.scatter(
        sample["distance"], sample["semivariance"], dot_areas, style.BLUE, label="pairs of points"
    )
    farthest = max(sample["distance"], default=model.distance_parameter)
    # Zero is left out, since a variogram jumps there from 0 to its nugget.
    distances = np.linspace(0, farthest * 1.05, 200)[1:]
    axis.plot(distances, model.semivariance(distances), color=style.VERMILION, label=model.model)
    axis.set(xlabel=f"Distance ({distance_unit})", ylabel="Semivariance", xlim=0, ylim=0)
    axis.legend(loc="lower right")


def _draw_cross_validation(axis: Axes, leave_one_out: Mapping[str, Any], variable: str) -> None:
    """Plot each prior point's value against its prediction from the others, with the 1:1 line."""
    observed = leave_one_out["observed"]
    axis.scatter(leave_one_out["predicted"], observed, s=9, c=style.BLUE, alpha=0.6, linewidths=0)
    axis.axline((observed[0], observed[0]), slope=1, color=style.GREY, linewidth=1)
    axis.set(xlabel=f"Predicted {variable}", ylabel="Observed", title="Each point from the others")


def strata_plot(variables: Mapping[str, Floats], labels: Ints, names: list[str]) -> Figure:
    """Plot units, coloured by stratum, in the plane of two variables or along a single one.

    `variables` go by their axes' titles, and `labels` are the units' positions in `names`.
    """
    figure, (axis,) = style.panels(height=3.6)
    titles = list(variables)
    has_second_variable = len(titles) > 1
    x = variables[titles[0]]
    y = variables[titles[1]] if has_second_variable else labels + 1
    y_title = titles[1] if has_second_variable else "Stratum, in the table's order"
    for label, colour in enumerate(class_colours(len(names))):
        in_stratum = labels == label
        axis.scatter(x[in_stratum], y[in_stratum], s=5, c=colour, linewidths=0)
    axis.set(xlabel=titles[0], ylabel=y_title)
    if _needs_log_axis(x):
        axis.set_xscale("log")
        axis.xaxis.set_major_formatter("{x:,g}")
    if has_second_variable and _needs_log_axis(variables[titles[1]]):
        axis.set_yscale("log")
        axis.yaxis.set_major_formatter("{x:,g}")
    if 1 < len(names) <= style.MOST_LEGEND_ENTRIES:
        axis.legend(
            axis.collections,
            names,
            title="Stratum",
            markerscale=3,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    return figure


def _needs_log_axis(values: Floats) -> bool:
    return bool(values.min() > 0 and values.max() > _SKEW_FOR_LOG_AXIS * np.median(values))


def sites_by_number_of_strata(
    points: Sequence[StrataCurvePoint], sites_by_domain: pd.Series
) -> Figure:
    """Draw, for each domain, the sample size against the numbers of strata that were tried.

    The sizes come from quick searches, so each curve is scaled to have the design's number of
    sites at the chosen count, which gets a ring.
    """
    figure, (axis,) = style.panels()
    domains = list(dict.fromkeys(point.domain for point in points))
    for position, domain in enumerate(domains):
        curve = [point for point in points if point.domain == domain]
        chosen = next(point for point in curve if point.chosen)
        sites = sites_by_domain[domain]
        series = position % len(style.SERIES)
        axis.plot(
            [point.count for point in curve],
            [point.n * sites / chosen.n for point in curve],
            label=f"domain {domain}",
            color=style.SERIES[series],
            marker=style.MARKERS[series],
            markersize=4,
        )
        axis.scatter(chosen.count, sites, s=140, facecolors="none", edgecolors="black")
    axis.set(xlabel="Number of strata", ylabel="Sites", ylim=(0, axis.get_ylim()[1] * 1.05))
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    # With more domains the colours repeat, so a legend could not tell them apart.
    if 1 < len(domains) <= len(style.SERIES):
        axis.legend()
    return figure


def precision_by_sample_size(summary: DesignSummary) -> Figure:
    """Draw each target's standard error against the sample size, with a dot for the design."""
    figure, axes = style.panels(len(summary.targets), height=2.6)
    curve = summary.precision_curve
    sizes = [point.n for point in curve]
    design_size = summary.waves.expected_n if summary.waves else summary.n
    for axis, (name, target) in zip(axes, summary.targets.items(), strict=True):
        simple_random_errors = [point.simple_random_se[name] for point in curve]
        axis.plot(sizes, simple_random_errors, "--", color=style.ORANGE, label="simple random")
        design_errors = [point.se[name] for point in curve]
        axis.plot(sizes, design_errors, color=style.BLUE, label="this design")
        axis.scatter(design_size, target.se, s=30, c=style.BLUE)
        for entry in summary.limits:
            is_of_this_curve = entry.target == name and entry.domain == WHOLE_AREA
            # The other forms allow a standard error that changes with the sample size.
            if is_of_this_curve and entry.limit.form in ("se", "cv"):
                allowed = entry.limit.se or entry.limit.value * abs(entry.mean)
                axis.axhline(allowed, color=style.GREY, linewidth=1, linestyle=":", label="limit")
        y_title = with_unit("Standard error of the mean", target.unit)
        axis.set(title=name, xlabel="Sites", ylabel=y_title, ylim=0)
        axis.legend()
    return figure


def verdict_chances(
    decisions: Sequence[DecisionCurve],
    action_levels: Mapping[str, float],
    targets: Mapping[str, TargetSummary],
) -> Figure:
    """Draw the chance of each verdict against the true mean, if its errors stay as they are."""
    figure, axes = style.panels(len(decisions), height=2.8)
    for axis, decision in zip(axes, decisions, strict=True):
        name = decision.target
        _draw_verdict_chances(axis, decision, action_levels.get(name, 0))
        x_title = "True mean" if name in action_levels else "True mean less the action level"
        axis.set(
            title=name if decision.domain == WHOLE_AREA else f"{name} in domain {decision.domain}",
            xlabel=with_unit(x_title, targets[name].unit),
            ylabel="Chance of the verdict",
            ylim=style.SHARE_RANGE,
        )
        axis.legend(loc="center left")
    return figure


def _draw_verdict_chances(axis: Axes, decision: DecisionCurve, action_level: float) -> None:
    """Draw the chances of "below", "not shown" and "above" on both sides of the action level."""
    tabulated_distances = np.abs([*decision.below, *decision.above])
    half_width = 1.1 * max(tabulated_distances.max(), decision.difference or 0)
    distances = np.linspace(-half_width, half_width, 300)
    # `below` descends as the chance rises, and `interp` needs it to ascend.
    below = np.interp(-distances, -np.array(decision.below), decision.chance, left=0, right=1)
    above = np.interp(distances, decision.above, decision.chance, left=0, right=1)
    not_shown = np.maximum(1 - below - above, 0)
    true_means = action_level + distances
    axis.plot(true_means, below, color=style.BLUE, label="below")
    axis.plot(true_means, not_shown, ":", color=style.GREY, label="not shown")
    axis.plot(true_means, above, "--", color=style.VERMILION, label="above")
    axis.axvline(action_level, color="black", linewidth=0.6)
