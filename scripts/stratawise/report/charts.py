"""The design report's charts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stratawise.arrays import Floats, Ints
from stratawise.models.variogram import Variogram
from stratawise.report import style
from stratawise.report.wording import with_unit


def model_check(record: dict[str, Any], scale: str, distance_unit: str) -> Figure:
    """The variogram, and predicted against observed in cross-validation."""
    figure, (left, right) = style.panels(2)
    sample, check = (
        record["diagnostics"]["sample_variogram"],
        record["diagnostics"]["leave_one_out"],
    )
    model = Variogram(**record["model"]["variogram"])
    distance = np.linspace(
        0, max(sample["distance"], default=model.distance_parameter) * 1.05, 200
    )[1:]
    sizes = 8 + 40 * np.array(sample["pairs"]) / max(sample["pairs"], default=1)
    left.scatter(
        sample["distance"], sample["semivariance"], sizes, style.BLUE, label="pairs of points"
    )
    left.plot(distance, model.semivariance(distance), color=style.VERMILION, label=model.model)
    left.set(xlabel=f"Distance ({distance_unit})", ylabel="Semivariance", xlim=0, ylim=0)
    left.set_title(f"Residuals of {scale}")
    left.legend(loc="lower right")
    _predicted_against_observed(right, check, scale)
    return figure


def cross_validation(record: dict[str, Any], scale: str) -> Figure:
    figure, (axis,) = style.panels(height=2.8)
    _predicted_against_observed(axis, record["diagnostics"]["leave_one_out"], scale)
    return figure


def _predicted_against_observed(axis: Any, check: dict[str, Any], scale: str) -> None:
    axis.scatter(check["predicted"], check["observed"], 9, style.BLUE, alpha=0.6, linewidths=0)
    axis.axline((check["observed"][0],) * 2, slope=1, color=style.GREY, linewidth=1)
    axis.set(xlabel=f"Predicted {scale}", ylabel="Observed", title="Each point from the others")


def strata_plot(variables: dict[str, Floats], labels: Ints, names: list[str]) -> Figure:
    """The strata in the plane of two variables, or along one."""
    figure, (axis,) = style.panels(height=3.6)
    colours, (first, *second) = style.class_colours(len(names)), variables
    for h, name in enumerate(names):
        own = labels == h
        heights = variables[second[0]][own] if second else np.full(own.sum(), h + 1)
        axis.scatter(variables[first][own], heights, 5, colours[h], linewidths=0, label=name)
    axis.set(xlabel=first, ylabel=second[0] if second else "Stratum, in the table's order")
    for scale, values in zip((axis.set_xscale, axis.set_yscale), variables.values(), strict=False):
        if values.min() > 0 and values.max() > 30 * np.median(values):
            scale("log")
    for ruler in (axis.xaxis, axis.yaxis):
        if ruler.get_scale() == "log":
            ruler.set_major_formatter("{x:,g}")
    if 1 < len(names) <= 12:
        axis.legend(
            axis.collections,
            names,
            title="Stratum",
            markerscale=3,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    return figure


def strata_curve(trace: list[dict[str, Any]], sites: pd.Series) -> Figure:
    """The traced sizes, scaled in each domain so that the chosen count has the design's sites."""
    figure, (axis,) = style.panels()
    domains = list(pd.DataFrame(trace).groupby("domain", sort=False))
    for k, (domain, curve) in enumerate(domains):
        chosen = curve[curve["chosen"]]
        n = curve["n"] * sites[domain] / chosen["n"].iloc[0]
        look = {"color": style.SERIES[k % 8], "marker": style.MARKERS[k % 8], "markersize": 4}
        axis.plot(curve["count"], n, label=f"domain {domain}", **look)
        axis.scatter(chosen["count"], sites[domain], 140, facecolors="none", edgecolors="black")
    axis.set(xlabel="Number of strata", ylabel="Sites", ylim=(0, axis.get_ylim()[1] * 1.05))
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 < len(domains) <= 8:
        axis.legend()
    return figure


def precision_curves(summary: dict[str, Any]) -> Figure:
    targets, curve = summary["targets"], summary["precision_curve"]
    figure, axes = style.panels(len(targets), height=2.6)
    n = [point["n"] for point in curve]
    for axis, (name, target) in zip(axes, targets.items(), strict=True):
        axis.plot(
            n,
            [p["simple_random_se"][name] for p in curve],
            "--",
            color=style.ORANGE,
            label="simple random",
        )
        axis.plot(n, [p["se"][name] for p in curve], color=style.BLUE, label="this design")
        axis.scatter(
            summary.get("waves", {}).get("expected_n", summary["n"]), target["se"], 30, style.BLUE
        )
        for entry in summary["limits"]:
            limit = entry["limit"]
            if (entry["target"], entry["domain"]) == (name, "all") and (
                "se" in limit or "cv" in limit
            ):
                allowed = limit.get("se") or limit["cv"] * abs(entry["mean"])
                axis.axhline(allowed, color=style.GREY, linewidth=1, linestyle=":", label="limit")
        unit = f" ({target['unit']})" if target["unit"] else ""
        axis.set(title=name, xlabel="Sites", ylabel=f"Standard error of the mean{unit}", ylim=0)
        axis.legend()
    return figure


def verdict_chances(
    decisions: list[dict[str, Any]], levels: dict[str, float], targets: dict[str, Any]
) -> Figure:
    """The chance of each verdict against the true mean, if its errors stay as they are."""
    figure, axes = style.panels(len(decisions), height=2.8)
    for axis, one in zip(axes, decisions, strict=True):
        name, level = one["target"], levels.get(one["target"], 0)
        reach = 1.1 * max(*np.abs(one["below"] + one["above"]), one["difference"] or 0)
        distance = np.linspace(-reach, reach, 300)
        below = np.interp(-distance, -np.array(one["below"]), one["chance"], 0, 1)
        above = np.interp(distance, one["above"], one["chance"], 0, 1)
        axis.plot(level + distance, below, color=style.BLUE, label="below")
        axis.plot(
            level + distance,
            np.maximum(1 - below - above, 0),
            ":",
            color=style.GREY,
            label="not shown",
        )
        axis.plot(level + distance, above, "--", color=style.VERMILION, label="above")
        axis.axvline(level, color="black", linewidth=0.6)
        label = with_unit(
            "True mean" if name in levels else "True mean less the action level",
            targets[name]["unit"],
        )
        title = name if one["domain"] == "all" else f"{name} in domain {one['domain']}"
        axis.set(title=title, xlabel=label, ylabel="Chance of the verdict", ylim=(0, 1.02))
        axis.legend(loc="center left")
    return figure
