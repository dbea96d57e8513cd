"""Transforms to the scale of kriging, and unbiased ways back to the measured scale."""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError


@dataclass(frozen=True)
class Transform:
    """The "log" or the "sqrt" of the measured values plus an `offset`, or "none"."""

    kind: str = "none"
    offset: float = 0.0

    @property
    def lowest_value(self) -> float:
        """Return the bound below which no back-transformed value can lie."""
        return -np.inf if self.kind == "none" else -self.offset

    def forward(self, values: Floats, key: str) -> Floats:
        """Return the transformed values. An error names the target by its config `key`."""
        if self.kind == "none":
            return values
        shifted = values + self.offset
        impossible = shifted <= 0 if self.kind == "log" else shifted < 0
        if impossible.any():
            raise self._impossible_values_error(values, int(impossible.sum()), key)
        return np.asarray(np.log(shifted) if self.kind == "log" else np.sqrt(shifted))

    def inverse(self, transformed: Floats) -> Floats:
        """Return the measured values that have these transformed ones."""
        if self.kind == "none":
            return transformed
        shifted = np.exp(transformed) if self.kind == "log" else transformed**2
        # Rounding must not turn a zero into a negative value.
        return np.where(np.isclose(shifted, self.offset, 1e-12, 0), 0, shifted - self.offset)

    def _impossible_values_error(self, values: Floats, count: int, key: str) -> StratawiseError:
        """Return the error for `count` values without a log or a root, with two remedies."""
        lowest = values.min()
        # The suggested offset lifts the lowest value well clear of zero, even after rounding.
        clearance = np.ptp(values) / 10 or 1
        suggested_offset = clearance - min(lowest, 0) * 1.1
        suggested_kind = "sqrt" if lowest >= 0 else "none"
        return StratawiseError(
            f"{count} prior values have no {self.kind}; the lowest is {lowest:g}. "
            f"Set `{key}.offset`, for example to {suggested_offset:.2g}, "
            f"or use `transform: {suggested_kind}`.",
            key=f"{key}.transform",
        )

    def derivative(self, values: Floats) -> Floats:
        """Return the slope of the transform at these measured values."""
        if self.kind == "none":
            return np.ones(len(values))
        # The floor keeps the slope finite at zero.
        shifted = np.maximum(values + self.offset, 1e-300)
        return np.asarray(1 / shifted if self.kind == "log" else 0.5 / np.sqrt(shifted))

    def back(self, prediction: Floats, variance: Floats, lagrange: Floats) -> tuple[Floats, Floats]:
        """Return the unbiased prediction and its error variance on the measured scale.

        Kriging predictions y vary less than the variable, by the kriging variance v plus twice the
        Lagrange term m. Adding that back removes the bias (Cressie 1993, section 3.2.2):

            log:   mean = exp(y + v / 2 + m),  variance = mean² (exp(v) - 1)
            sqrt:  mean = y² + v + 2 m,        variance = 4 y² v + 2 v²

        The offset is then taken off the mean.
        """
        if self.kind == "log":
            mean = np.exp(prediction + variance / 2 + lagrange)
            return mean - self.offset, mean**2 * np.expm1(variance)
        if self.kind == "sqrt":
            mean = np.maximum(prediction**2 + variance + 2 * lagrange, 0)
            return mean - self.offset, 4 * prediction**2 * variance + 2 * variance**2
        return prediction, variance

    def back_realisations(self, values: Floats, lagrange: Floats) -> Floats:
        """Return simulated values on the measured scale, whose mean is the prediction of `back`.

        `values` has a row for each place and a column for each realisation.
        """
        if self.kind == "log":
            return np.asarray(np.exp(values + lagrange[:, None]) - self.offset)
        if self.kind == "sqrt":
            return np.asarray(np.maximum(values**2 + 2 * lagrange[:, None], 0) - self.offset)
        return values
