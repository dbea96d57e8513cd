"""Transforms to the scale of kriging, and unbiased ways back."""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats
from stratawise.errors import StratawiseError


@dataclass(frozen=True)
class Transform:
    kind: str = "none"
    offset: float = 0.0

    def forward(self, values: Floats, key: str) -> Floats:
        if self.kind == "none":
            return values
        shifted = values + self.offset
        impossible = shifted <= 0 if self.kind == "log" else shifted < 0
        if impossible.any():
            step = np.ptp(values) / 10 or 1
            raise StratawiseError(
                f"{impossible.sum()} prior values have no {self.kind}; the "
                f"lowest is {values.min():g}. Set `{key}.offset`, for example to "
                f"{step - min(values.min(), 0) * 1.1:.2g}, or use `transform: "
                f"{'sqrt' if values.min() >= 0 else 'none'}`.",
                key=f"{key}.transform",
            )
        return np.asarray(np.log(shifted) if self.kind == "log" else np.sqrt(shifted))

    def back(self, prediction: Floats, variance: Floats, lagrange: Floats) -> tuple[Floats, Floats]:
        """Unbiased prediction, and its error variance, on the measured scale.

        Kriging predictions vary less than the variable, by the kriging variance plus twice the
        Lagrange term. Adding that back removes the bias (Cressie 1993, section 3.2.2).
        """
        if self.kind == "log":
            mean = np.exp(prediction + variance / 2 + lagrange)
            return mean - self.offset, mean**2 * np.expm1(variance)
        if self.kind == "sqrt":
            mean = np.maximum(prediction**2 + variance + 2 * lagrange, 0)
            return mean - self.offset, 4 * prediction**2 * variance + 2 * variance**2
        return prediction, variance

    def back_realisations(self, values: Floats, lagrange: Floats) -> Floats:
        """Simulated values on the measured scale, whose mean is the prediction of `back`."""
        if self.kind == "log":
            return np.asarray(np.exp(values + lagrange[:, None]) - self.offset)
        if self.kind == "sqrt":
            return np.asarray(np.maximum(values**2 + 2 * lagrange[:, None], 0) - self.offset)
        return values
