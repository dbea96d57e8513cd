"""What the design report shows of each fitted model. `design_models.html` renders it.

A model's `record` is the content of its file, as outlined in `models/model_record.py`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from stratawise.config.targets import Target
from stratawise.models.model_record import LeftOutPoint
from stratawise.report import charts, style
from stratawise.report.html_table import HtmlTable
from stratawise.report.page import Page
from stratawise.report.wording import DASH, rounded, with_unit

# The words for a learnt model's form, and for the scale that its transform gives.
FORM_NAMES = {
    "ordinary": "ordinary kriging",
    "kriging": "kriging with external drift, by PyKrige",
    "linear": "a shrunken linear trend",
    "smooth": "a smooth trend",
    "forest": "a random forest",
    "blend": "a blend of a forest and a smooth trend",
}
SCALE_NAMES = {"none": "measured values", "sqrt": "square roots", "log": "logarithms"}
# Why a candidate of `auto` won or lost, by its `outcome`.
_OUTCOMES = {
    "chosen": "Chosen",
    "error": "Its error is larger",
    "chance": "It is better by no more than chance explains",
    "variances": "Its errors are less well foreseen, at low or at high values",
    "variation": "The ground would vary {variation} times as much as the prior does",
}
# A covariate with a smaller share of a learnt model's importance is not named.
_LEAST_IMPORTANCE = 0.03
# The page lists so many points for each reason; the model's file holds them all.
_MOST_LISTED_POINTS = 500


@dataclass(frozen=True)
class LeftOutGroup:
    """The prior points that a model left out for the same reason."""

    reason: str
    count: int
    # The numbers of the listed points, by the words before them, such as "points.csv, row".
    numbers_by_file: dict[str, list[str]]
    has_unlisted: bool


@dataclass(frozen=True)
class ModelSection:
    """A target's fitted model, with the figure and the table of its checks, if it has them."""

    name: str
    target: Target
    record: Mapping[str, Any]
    image: str | None
    table: HtmlTable | None
    # The models that `auto` chose from.
    candidates: HtmlTable | None
    # Of a learnt model: the share of each covariate that matters.
    importance: dict[str, float]
    left_out: list[LeftOutGroup]


def model_sections(
    page: Page,
    targets: Mapping[str, Target],
    records: Mapping[str, Mapping[str, Any]],
    distance_unit: str,
) -> list[ModelSection]:
    """Return a section for each target that has a fitted model, and add its figure to the page."""
    sections: list[ModelSection] = []
    for name, target in targets.items():
        if name not in records or target.classes:
            continue
        record = records[name]
        image = None
        if record["source"] != "proxy" and len(sections) < style.MOST_FIGURES:
            arguments = (name, target.unit, record, distance_unit)
            image = page.add_lasting_figure(f"variogram_{name}", _check_figure, *arguments)
        table = None
        importance = {}
        if record["source"] == "kriging":
            table = _kriging_checks_table(record["diagnostics"])
        elif record["source"] == "learnt":
            shares = record["diagnostics"]["importance"]
            importance = {key: share for key, share in shares.items() if share >= _LEAST_IMPORTANCE}
        left_out = _left_out_groups(record["left_out"])
        candidates = _candidates_table(record, target)
        sections.append(
            ModelSection(name, target, record, image, table, candidates, importance, left_out)
        )
    return sections


def _check_figure(
    name: str, unit: str | None, record: Mapping[str, Any], distance_unit: str
) -> Figure:
    """Draw the checks of a kriged or learnt model, on the scale that it was fitted on."""
    transform = record["model"]["transform"]
    if transform["kind"] == "none":
        variable = with_unit(name, unit)
    elif transform["offset"]:
        variable = f"{transform['kind']}({name} + {transform['offset']:g})"
    else:
        variable = f"{transform['kind']}({name})"
    if record["source"] == "kriging":
        return charts.variogram_and_cross_validation(record, variable, distance_unit)
    return charts.cross_validation(record, variable)


def _kriging_checks_table(diagnostics: Mapping[str, Any]) -> HtmlTable:
    """Tabulate a kriging model's cross-validation, and the tests of its residuals."""
    table = HtmlTable(
        [
            "Cross-validation RMSE",
            "Mean squared z (1 is right)",
            "Moran's I (z)",
            "Breusch-Pagan (p)",
        ],
        text_columns=0,
    )
    breusch_pagan = DASH
    if "breusch_pagan" in diagnostics:
        statistic = rounded(diagnostics["breusch_pagan"], 2)
        breusch_pagan = f"{statistic} ({diagnostics['breusch_pagan_p']:.3f})"
    table.add_row(
        rounded(diagnostics["leave_one_out"]["rmse"]),
        f"{diagnostics['leave_one_out']['mean_squared_z']:.2f}",
        f"{rounded(diagnostics['moran_i'], 2)} ({rounded(diagnostics['moran_z'], 2)})",
        breusch_pagan,
    )
    return table


def _candidates_table(record: Mapping[str, Any], target: Target) -> HtmlTable | None:
    """Tabulate the candidates that `auto` chose from, and why each won or lost."""
    if target.model != "auto":
        return None
    diagnostics = record["diagnostics"]
    candidates = diagnostics.get("selection", diagnostics)["candidates"]
    headers = ["Candidate", "On", "Outcome", with_unit("Typical error", target.unit)]
    table = HtmlTable(headers, text_columns=3)
    for candidate in sorted(candidates, key=lambda row: (row["outcome"] != "chosen", row["rmse"])):
        variation = rounded(candidate.get("variation"), 2)
        table.add_row(
            FORM_NAMES[candidate["form"]],
            SCALE_NAMES[candidate["transform"]],
            _OUTCOMES[candidate["outcome"]].format(variation=variation),
            rounded(candidate["rmse"]),
        )
    return table


def _left_out_groups(points: Sequence[LeftOutPoint]) -> list[LeftOutGroup]:
    """Group the prior points that were left out by reason, and then by file, alphabetically."""
    places_by_reason = defaultdict(list)
    for point in points:
        places_by_reason[point["reason"]].append(point["place"])
    groups = []
    for reason in sorted(places_by_reason, key=str.lower):
        places = places_by_reason[reason]
        numbers = defaultdict(list)
        for place in places[:_MOST_LISTED_POINTS]:
            file, _, number = place.rpartition(" ")
            numbers[file].append(number)
        numbers_by_file = {file: numbers[file] for file in sorted(numbers, key=str.lower)}
        has_unlisted = len(places) > _MOST_LISTED_POINTS
        groups.append(LeftOutGroup(reason, len(places), numbers_by_file, has_unlisted))
    return groups
