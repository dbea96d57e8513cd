"""The external drift: trend terms as columns of a design matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from stratawise import expressions
from stratawise.arrays import Floats
from stratawise.errors import StratawiseError, listing
from stratawise.frame.variables import as_classes, is_categorical

# A term whose deviation is a smaller share of its mean varies by rounding alone.
_LEAST_VARIATION = 1e-12
# If earlier terms leave a smaller share of a term's deviation, the equations are nearly singular.
_LEAST_UNEXPLAINED = 1e-4


@dataclass(frozen=True)
class Column:
    """A numeric term or, with a `level`, the indicator of one class of a categorical term.

    Its mean, standard deviation and range are those in the prior.
    """

    term: str
    level: str | None
    mean: float
    deviation: float
    low: float
    high: float


@dataclass(frozen=True)
class Trend:
    """The `columns` of a design matrix, and the `classes` that the prior has of each factor."""

    columns: list[Column]
    classes: dict[str, list[str]]

    @classmethod
    def load(cls, record: dict[str, Any]) -> Self:
        """Return the trend that `dataclasses.asdict` made this record from."""
        return cls([Column(**column) for column in record["columns"]], record["classes"])

    @property
    def terms(self) -> list[str]:
        """Return each term once, the categorical ones first."""
        column_terms = [column.term for column in self.columns]
        return list(dict.fromkeys([*self.classes, *column_terms]))

    def matrix(self, table: pd.DataFrame, key: str = "trend") -> Floats:
        """Return the design matrix of these units: a column of ones, and the standardised terms.

        A class that the prior lacks gets the prior's average. A value further from the prior's
        range than that range is wide is held there, since the model knows nothing of it.
        """
        design = np.ones((len(table), len(self.columns) + 1))
        classes_by_term = {term: _classes(table, term) for term in self.classes}
        for position, column in enumerate(self.columns, 1):
            if column.level is None:
                width = column.high - column.low
                values = _numbers(table, column.term, key, "units")
                values = np.clip(values, column.low - width, column.high + width)
            else:
                classes = classes_by_term[column.term]
                is_known = classes.isin(self.classes[column.term])
                values = np.where(is_known, classes.isin([column.level]), column.mean)
            design[:, position] = (values - column.mean) / column.deviation
        return design

    def outside_prior_range(self, table: pd.DataFrame, key: str) -> dict[str, int]:
        """Return how many units lie beyond the prior's classes or range, by what becomes of them.

        Each key ends a sentence that starts "So many units".
        """
        counts = self._in_unknown_classes(table) | self._far_outside_range(table, key)
        return {text: int(count) for text, count in counts.items() if count}

    def _in_unknown_classes(self, table: pd.DataFrame) -> dict[str, int]:
        """Count the units of each class that no prior point is in."""
        counts = {}
        for term, known_classes in self.classes.items():
            for name, count in pd.Series(_classes(table, term)).value_counts().items():
                if name not in known_classes:
                    text = (
                        f'are in class "{name}" of {term}, which no prior point is in. '
                        "They get the average effect of the other classes"
                    )
                    counts[text] = count
        return counts

    def _far_outside_range(self, table: pd.DataFrame, key: str) -> dict[str, int]:
        """Count the units that are outside each term's prior range by over half of its width."""
        counts = {}
        for column in self.columns:
            if column.level is not None:
                continue
            values = _numbers(table, column.term, key, "units")
            middle = (column.low + column.high) / 2
            widths_from_middle = abs(values - middle) / (column.high - column.low)
            text = (
                f"have {column.term} far outside the prior's range ({column.low:.4g} to "
                f"{column.high:.4g}). The map is extrapolated there, by at most that range's "
                "width. That can put the sample size off, but not the estimate; prior points "
                "there would help"
            )
            counts[text] = int((widths_from_middle > 1).sum())
        return counts


def _classes(table: pd.DataFrame, term: str) -> pd.Categorical:
    """Return each row's class of a categorical term."""
    return as_classes(table[expressions.parse(term).variables[0]])


def _numbers(table: pd.DataFrame, term: str, key: str, rows_are: str) -> Floats:
    """Return each row's value of a numeric term. `rows_are` names the rows in an error."""
    expression = expressions.parse(term)
    values = np.asarray(expression.evaluate(table), np.float64)
    is_missing = ~np.isfinite(values)
    if is_missing.any():
        row = table.iloc[int(np.argmax(is_missing))]
        example = listing([f"{name} is {row[name]}" for name in expression.variables])
        raise StratawiseError(
            f"{term} has no value at {is_missing.sum():,} {rows_are}, for example where "
            f"{example}. Add a constant inside the term, or use another.",
            key=key,
        )
    return values


def _is_factor(term: str, points: pd.DataFrame) -> bool:
    """Return whether the term is `factor(name)`, or the name of a categorical variable."""
    expression = expressions.parse(term)
    if not expression.is_variable:
        return False
    return expression.factor or is_categorical(points[expression.variables[0]])


class _TrendBuilder:
    """A trend that grows term by term, and leaves out what earlier columns already explain."""

    def __init__(self, points: pd.DataFrame, key: str) -> None:
        self._points = points
        self._key = key
        self._design = np.ones((len(points), 1))
        self.columns: list[Column] = []
        self.classes: dict[str, list[str]] = {}
        self.warnings: list[str] = []

    def add_numeric(self, term: str) -> None:
        """Add the column of a numeric term."""
        self._add_column(term, None, _numbers(self._points, term, self._key, "prior points"))

    def add_factor(self, term: str) -> None:
        """Add an indicator for each class but the first, which the constant stands for."""
        classes = _classes(self._points, term).remove_unused_categories()
        levels = list(classes.categories)
        self.classes[term] = levels
        if len(levels) < 2:
            self.warnings.append(
                f"{self._key}: all prior points share one class of {term}, so the map cannot use "
                "it. Remove it."
            )
        for level in levels[1:]:
            self._add_column(term, level, classes.isin([level]).astype(float))

    def _add_column(self, term: str, level: str | None, values: Floats) -> None:
        """Add a column with these values at the points, or a warning if it says nothing new."""
        mean = float(values.mean())
        deviation = float(values.std())
        if not deviation > _LEAST_VARIATION * abs(mean):
            self._warn_of_unused(term, level, "is constant")
            return
        standardised = (values - mean) / deviation
        explained = self._design @ np.linalg.lstsq(self._design, standardised)[0]
        if (standardised - explained).std() < _LEAST_UNEXPLAINED:
            cause = "is collinear with earlier terms (it only repeats them)"
            self._warn_of_unused(term, level, cause)
            return
        self._design = np.column_stack([self._design, standardised])
        self.columns.append(Column(term, level, mean, deviation, values.min(), values.max()))

    def _warn_of_unused(self, term: str, level: str | None, cause: str) -> None:
        name = term if level is None else f'class "{level}" of {term}'
        self.warnings.append(
            f"{self._key}: {name} {cause} in the prior, so the map does without it. Remove it."
        )


def fit_trend(terms: Sequence[str], points: pd.DataFrame, key: str) -> tuple[Trend, list[str]]:
    """Return the trend of these terms in the prior, and a warning for each column left out."""
    builder = _TrendBuilder(points, key)
    for term in terms:
        if _is_factor(term, points):
            builder.add_factor(term)
        else:
            builder.add_numeric(term)
    return Trend(builder.columns, builder.classes), builder.warnings
