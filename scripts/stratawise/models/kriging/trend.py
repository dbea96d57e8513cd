"""The external drift: trend terms as columns of a design matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Floats
from stratawise.errors import StratawiseError, listing
from stratawise.frame.variables import as_classes, is_categorical


@dataclass(frozen=True)
class Column:
    """A numeric term or, with a `level`, one class of a categorical term; as seen in the prior."""

    term: str
    level: str | None
    mean: float
    deviation: float
    low: float
    high: float


@dataclass(frozen=True)
class Trend:
    columns: list[Column]
    classes: dict[str, list[str]]

    def matrix(self, table: pd.DataFrame, key: str = "trend") -> Floats:
        """A column of ones and the standardised terms.

        A class that the prior lacks gets the prior's average. A value further from the prior's
        range than that range is wide is held there, since the model knows nothing of it.
        """
        result = np.ones((len(table), len(self.columns) + 1))
        classes = {term: _classes(table, term) for term in self.classes}
        for k, column in enumerate(self.columns, 1):
            if column.level is None:
                width = column.high - column.low
                values = _numbers(table, column.term, key, "units")
                values = np.clip(values, column.low - width, column.high + width)
            else:
                known = classes[column.term].isin(self.classes[column.term])
                values = np.where(known, classes[column.term].isin([column.level]), column.mean)
            result[:, k] = (values - column.mean) / column.deviation
        return result

    def outside_prior_range(self, table: pd.DataFrame, key: str) -> dict[str, int]:
        """How many units lie beyond the prior's experience, by what becomes of them."""
        counts = {}
        for term, known in self.classes.items():
            for name, count in pd.Series(_classes(table, term)).value_counts().items():
                if name not in known:
                    text = f'are in class "{name}" of {term}, which no prior point is in'
                    counts[f"{text}. They get the average effect of the other classes"] = count
        for column in self.columns:
            if column.level is None:
                values = _numbers(table, column.term, key, "units")
                beyond = abs(values - (column.low + column.high) / 2) / (column.high - column.low)
                text = (
                    f"have {column.term} far outside the prior's range ({column.low:.4g} to "
                    f"{column.high:.4g}). The map is extrapolated there, by at most that range's "
                    "width. That can put the sample size off, but not the estimate; prior points "
                    "there would help"
                )
                counts[text] = int((beyond > 1).sum())
        return {text: int(count) for text, count in counts.items() if count}


def _classes(table: pd.DataFrame, term: str) -> pd.Categorical:
    return as_classes(table[expressions.parse(term).variables[0]])


def _numbers(table: pd.DataFrame, term: str, key: str, what: str) -> Floats:
    expression = expressions.parse(term)
    values = np.asarray(expression.evaluate(table), np.float64)
    if not (finite := np.isfinite(values)).all():
        row = table.iloc[int(np.argmin(finite))]
        example = listing([f"{name} is {row[name]}" for name in expression.variables])
        raise StratawiseError(
            f"{term} has no value at {(~finite).sum():,} {what}, for example where "
            f"{example}. Add a constant inside the term, or use another.",
            key=key,
        )
    return values


def fit_trend(terms: Sequence[str], points: pd.DataFrame, key: str) -> tuple[Trend, list[str]]:
    """The terms' columns, less those that the earlier ones already explain; and warnings."""
    columns: list[Column] = []
    classes: dict[str, list[str]] = {}
    warnings = []
    basis = np.ones((len(points), 1))
    for term in terms:
        expression = expressions.parse(term)
        candidates: dict[str | None, Floats]
        if expression.is_variable and (
            expression.factor or is_categorical(points[expression.variables[0]])
        ):
            found = _classes(points, term).remove_unused_categories()
            classes[term] = list(found.categories)
            candidates = {name: found.isin([name]).astype(float) for name in classes[term][1:]}
            if not candidates:
                warnings.append(
                    f"{key}: all prior points share one class of {term}, so the map cannot use "
                    "it. Remove it."
                )
        else:
            candidates = {None: _numbers(points, term, key, "prior points")}
        for level, values in candidates.items():
            mean, deviation = float(values.mean()), float(values.std())
            varies = deviation > 1e-12 * abs(mean)
            scaled = (values - mean) / deviation if varies else np.zeros(len(values))
            if (scaled - basis @ np.linalg.lstsq(basis, scaled)[0]).std() < 1e-4:
                name = term if level is None else f'class "{level}" of {term}'
                cause = (
                    "is collinear with earlier terms (it only repeats them)"
                    if varies
                    else "is constant"
                )
                warnings.append(
                    f"{key}: {name} {cause} in the prior, so the map does without it. Remove it."
                )
                continue
            basis = np.column_stack([basis, scaled])
            columns.append(Column(term, level, mean, deviation, values.min(), values.max()))
    return Trend(columns, classes), warnings
