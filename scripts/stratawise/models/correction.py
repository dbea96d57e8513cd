"""What a fitted model gets wrong on the measured scale, as cross-validation shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.transform import Transform

# Enough to give a median to a few percent.
_REPEATS = 400
# An inverse chi-square with four degrees or fewer has no finite variance.
_FEWEST_DEGREES = 6.0
# Enough for one bend at each end, and few enough to fit on a small prior.
_KNOTS = 6


@dataclass(frozen=True)
class Correction:
    """`mean` is that of the values over that of their predictions, the offset included.

    Predictions at the `knots` move by `shifts` error deviations, so what is known exactly stays.
    `variance` multiplies the error variances, with a doubt of `degrees` beyond that of the sill.
    """

    mean: float = 1.0
    knots: Sequence[float] = (0.0,)
    shifts: Sequence[float] = (0.0,)
    variance: float = 1.0
    degrees: float | None = None

    @property
    def is_neutral(self) -> bool:
        return self.variance == 1 and not any(self.shifts)

    def shifted(self, prediction: Floats, variance: Floats) -> Floats:
        return prediction + np.interp(prediction, self.knots, self.shifts) * np.sqrt(variance)


def degrees_of(squares: Floats, free: int) -> float:
    """A variance from n errors of kurtosis k has 2 n / (k - 1) degrees of freedom, not n."""
    kurtosis = max(float(np.mean(squares**2) / np.mean(squares) ** 2), 3)
    return max(2 * free / (kurtosis - 1), _FEWEST_DEGREES)


def transform_correction(
    transform: Transform, predicted: Floats, variance: Floats, z: Floats, free: int
) -> Correction:
    """From leave-one-out predictions, variances and z-scores on the scale of kriging.

    The back-transformation of a log or a root is unbiased only for normal errors of equal variance.
    With many zeros it can miss the mean by a fifth, and the error variance by a factor of three.

    Squared errors are weighted as sites are allocated: partly by 1 / deviation, partly evenly.
    Their sum is skewed, so it is set against its median under the model.
    """

    def measured(scores: Floats) -> Floats:
        values = predicted[:, None] + np.sqrt(variance)[:, None] * scores
        return transform.back_realisations(values, np.zeros(len(values))) + transform.offset

    mean, expected = transform.back(predicted, variance, np.zeros(len(z)))
    mean, observed = mean + transform.offset, measured(z[:, None])[:, 0]
    # A point far out on a covariate is predicted wildly when left out, and would outweigh the rest.
    if (usual := mean <= observed.max()).mean() > 0.5:
        columns = predicted, variance, z, mean, expected, observed
        predicted, variance, z, mean, expected, observed = (column[usual] for column in columns)
    deviation = np.sqrt(expected)
    shift, weights = (observed - mean).sum() / deviation.sum(), 1 / (deviation + deviation.mean())
    squares = weights * (observed - mean - shift * deviation) ** 2
    scores = np.random.default_rng(0).standard_normal((len(z), _REPEATS))
    scores *= np.sqrt(np.mean(z**2) / np.mean(scores**2, axis=0))
    if_right = weights @ (measured(scores) - mean[:, None]) ** 2
    doubt = 1 / degrees_of(squares, free) - 1 / degrees_of(z**2, free)
    return Correction(
        mean=float(observed.sum() / mean.sum()),
        shifts=[float(shift)],
        variance=float(squares.sum() / np.median(if_right)),
        degrees=1 / doubt if doubt > 0 else None,
    )


def trend_correction(predicted: Floats, z: Floats) -> Correction:
    """The part of the errors that follows the prediction, as it does if the true trend is curved.

    The model takes that part for noise, but strata remove it. A broken line is fitted to the
    z-scores, and shrunk by James and Stein's rule as far as chance explains it.
    """
    # Predictions of one class may differ by rounding alone.
    step = 1e-6 * np.abs(predicted).max() or 1
    predicted = np.round(predicted / step) * step
    # Closer at the ends, where a straight trend is furthest off.
    knots = np.unique(np.quantile(predicted, (1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2))
    basis = np.column_stack([np.interp(predicted, knots, unit) for unit in np.eye(len(knots))])
    shifts, _, terms, _ = np.linalg.lstsq(basis, z, rcond=1e-6)
    explained, total = np.sum((basis @ shifts) ** 2), z @ z
    noise = (total - explained) / max(len(z) - terms, 1)
    if len(z) < 5 * terms or (real := explained - terms * noise) <= 0:
        return Correction()
    # The variance of a noncentral chi-square, relative to the errors that are left.
    doubt = noise * (4 * real + 2 * terms * noise) / (total - real) ** 2
    return Correction(
        knots=knots.tolist(),
        shifts=(shifts * real / explained).tolist(),
        variance=float(1 - real / total),
        degrees=max(float(2 / doubt), _FEWEST_DEGREES),
    )


def posterior_factors(degrees: float, columns: Ints, step: float) -> Floats:
    """A true variance over its estimate, at quantiles so even that a few columns represent it."""
    return np.asarray(degrees / scipy.special.chdtri(degrees, (0.5 + columns * step) % 1))
