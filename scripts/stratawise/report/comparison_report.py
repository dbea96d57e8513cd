"""The report that compares designs by their simulated surveys."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stratawise.config.stages import ComparisonSettings
from stratawise.report import style
from stratawise.report.html_table import HtmlTable
from stratawise.report.page import Page
from stratawise.report.wording import percent, rounded, with_error, with_unit

# The columns that tell one run of simulated surveys from another.
_RUN_KEYS = ["design", "strata", "n"]


@dataclass(frozen=True)
class _ComparisonSection:
    """The runs of one target whose sample sizes were set in the same way."""

    target: str
    unit: str | None
    # The way: `own`, `equal` or `given`.
    size: str
    # The comparison's row for the most precise of the runs with the most sites.
    best_run: dict[str, object]
    table: HtmlTable
    images: list[str]


def write_comparison_report(
    page: Page, settings: ComparisonSettings, comparison: pd.DataFrame, surveys: pd.DataFrame
) -> None:
    """Write the report. `comparison` has a row for each run, and `surveys` for each survey."""
    page.figure_note = "Simulated surveys"
    surveys = surveys.assign(error=surveys["estimate"] - surveys["true_mean"])
    sections = []
    for (target, size), runs in comparison.groupby(["target", "size"], sort=False):
        unit = settings.targets[str(target)].unit
        their_surveys = surveys[(surveys["target"] == target) & (surveys["size"] == size)]
        # Each of the sizes that the user gave gets a figure of its own.
        runs_by_figure = runs.groupby("n") if size == "given" else [(size, runs)]
        images = []
        for label, figure_runs in runs_by_figure:
            figure = _box_plots(their_surveys, figure_runs, unit)
            images.append(page.add_figure(f"{target}_{label}_size", figure))
        sections.append(
            _ComparisonSection(target, unit, size, _best_run(runs), _runs_table(runs), images)
        )
    confidence = settings.confidence
    page.write(
        "comparison.html",
        settings=settings,
        sections=sections,
        coverage_se=math.sqrt(confidence * (1 - confidence) / settings.repeats),
    )


def _best_run(runs: pd.DataFrame) -> dict[str, object]:
    """Return the run with the smallest standard error among those with the most sites."""
    largest_runs = runs[runs["n"] == runs["n"].max()]
    return dict(min(largest_runs.to_dict("records"), key=lambda run: run["true_se"]))


def _runs_table(runs: pd.DataFrame) -> HtmlTable:
    """Tabulate how accurate each run's estimates were, and how well they stated their errors."""
    table = HtmlTable(
        [
            "Design",
            "Strata",
            "Sites",
            "Bias",
            "True SE",
            "Estimated SE",
            "True CV",
            "Design effect",
            "Coverage",
        ]
    )
    for run in runs.itertuples():
        # The bias ends at the place of its error's first digit, and that digit alone is shown.
        bias = f"{with_error(run.bias, 10 * run.bias_se)} ± {rounded(run.bias_se, 1)}"
        table.add_row(
            run.design,
            run.strata,
            run.n,
            bias,
            rounded(run.true_se),
            rounded(run.estimated_se),
            percent(run.true_cv),
            rounded(run.design_effect, 2),
            percent(run.coverage),
        )
    return table


def _box_plots(surveys: pd.DataFrame, runs: pd.DataFrame, unit: str | None) -> Figure:
    """Draw what the surveys of each run reported, with a diamond at the true value."""
    run_keys = list(runs[_RUN_KEYS].itertuples(index=False, name=None))
    surveys_by_run = surveys.groupby(_RUN_KEYS)
    run_surveys = [surveys_by_run.get_group(key) for key in run_keys]
    design_colours = dict(zip(runs["design"].unique(), itertools.cycle(style.SERIES)))
    colours = [design_colours[design] for design in runs["design"]]
    # Each panel's column of the surveys, its title, and the true values.
    panels = [
        ("error", with_unit("Error of the mean", unit), np.zeros(len(runs))),
        ("se", with_unit("Standard error", unit), runs["true_se"]),
        ("estimated_design_effect", "Design effect", runs["design_effect"]),
    ]
    figure, axes = style.panels(3, height=0.9 + 0.32 * len(runs), columns=3)
    positions = np.arange(len(runs))
    for axis, (column, title, true_values) in zip(axes, panels, strict=True):
        _draw_boxes(axis, [reported[column].dropna() for reported in run_surveys], colours)
        axis.scatter(
            true_values, positions, s=26, c="white", marker="D", edgecolors="black", zorder=3
        )
        # The axis runs downwards, so that the runs come in the table's order.
        axis.set(xlabel=title, yticks=[], ylim=(len(runs) - 0.5, -0.5))
    run_names = [f"{design}, H = {strata}, n = {n}" for design, strata, n in run_keys]
    axes[0].set_yticks(positions, run_names)
    return figure


def _draw_boxes(axis: Axes, samples: list[pd.Series], colours: list[str]) -> None:
    """Draw a horizontal box plot of each sample, at the heights 0, 1, 2 and so on."""
    artists = axis.boxplot(
        samples,
        positions=np.arange(len(samples)),
        orientation="horizontal",
        widths=0.6,
        patch_artist=True,
        medianprops={"color": "black"},
        flierprops={"markersize": 1.5, "markeredgecolor": style.GREY},
    )
    for box, colour in zip(artists["boxes"], colours, strict=True):
        box.set(facecolor=colour, alpha=0.6)
