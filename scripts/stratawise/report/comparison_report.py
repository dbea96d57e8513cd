"""The comparison report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratawise.config.stages import ComparisonSettings
from stratawise.report import style
from stratawise.report.page import Page
from stratawise.report.wording import with_unit

_RUN = ["design", "strata", "n"]


def write_comparison_report(
    page: Page, settings: ComparisonSettings, table: pd.DataFrame, surveys: pd.DataFrame
) -> None:
    page.stamp = "Simulated surveys"
    surveys = surveys.assign(error=surveys["estimate"] - surveys["true_mean"])
    sections = []
    for (target, size), rows in table.groupby(["target", "size"], sort=False):
        own = surveys[(surveys["target"] == target) & (surveys["size"] == size)]
        unit = settings.targets[str(target)].unit
        blocks = rows.groupby("n") if size == "given" else [(size, rows)]
        images = [
            page.figure(f"{target}_{key}_size", _box_plots(own, block, unit))
            for key, block in blocks
        ]
        sections.append(
            {
                "target": target,
                "unit": unit,
                "size": size,
                "rows": rows.to_dict("records"),
                "images": images,
            }
        )
    page.write("comparison.html", settings=settings, sections=sections)


def _box_plots(surveys: pd.DataFrame, rows: pd.DataFrame, unit: str | None) -> Figure:
    """What the surveys reported, with the true values marked."""
    groups = dict(iter(surveys.groupby(_RUN)))
    parts = [groups[tuple(key)] for key in rows[_RUN].itertuples(index=False)]
    colour = dict(zip(rows["design"].unique(), style.SERIES * len(rows), strict=False))
    figure, axes = style.panels(3, height=0.9 + 0.32 * len(rows), columns=3)
    shown: list[tuple[str, str, Any]] = [
        ("error", with_unit("Error of the mean", unit), np.zeros(len(rows))),
        ("se", with_unit("Standard error", unit), rows["true_se"]),
        ("estimated_design_effect", "Design effect", rows["design_effect"]),
    ]
    places = np.arange(len(rows))
    for axis, (column, title, truth) in zip(axes, shown, strict=True):
        boxes = axis.boxplot(
            [part[column].dropna() for part in parts],
            positions=places,
            orientation="horizontal",
            widths=0.6,
            patch_artist=True,
            medianprops={"color": "black"},
            flierprops={"markersize": 1.5, "markeredgecolor": style.GREY},
        )
        for box, design in zip(boxes["boxes"], rows["design"], strict=True):
            box.set(facecolor=colour[design], alpha=0.6)
        axis.scatter(truth, places, 26, "white", marker="D", edgecolors="black", zorder=3)
        axis.set(xlabel=title, yticks=[], ylim=(len(rows) - 0.5, -0.5))
    names = [f"{d}, H = {h}, n = {n}" for d, h, n in rows[_RUN].itertuples(index=False)]
    axes[0].set_yticks(places, names)
    return figure
