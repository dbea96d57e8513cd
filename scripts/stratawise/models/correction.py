"""What a fitted model gets wrong on the measured scale, as cross-validation shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.transform import Transform

# Steps through the quantiles for `posterior_factors`. Multiples of the golden and of the silver
# ratio spread evenly over the unit interval. The two differ so that their factors are unrelated.
SILL_QUANTILE_STEP = (5**0.5 - 1) / 2
CORRECTION_QUANTILE_STEP = 2**0.5 - 1

# So many simulated cross-validations give a median to a few percent.
_SIMULATIONS = 400
# An inverse chi-square with four degrees of freedom or fewer has no finite variance.
_FEWEST_DEGREES = 6.0
# No errors are taken to fix a variance better than normal ones do.
_NORMAL_KURTOSIS = 3
# These are enough for one bend at each end, and few enough to fit on a small prior.
_KNOTS = 6
# With fewer points for each of its coefficients, a broken line would mostly follow noise.
_FEWEST_POINTS_PER_KNOT = 5


@dataclass(frozen=True)
class Correction:
    """How the design adjusts a model's predictions and error variances.

    `mean` is the mean of the values over that of their predictions, the offset included.
    Predictions at the `knots` move by `shifts` error deviations, so what is known exactly stays.
    `variance` multiplies the error variances. Its uncertainty, beyond that of the sill, has
    `degrees` degrees of freedom.
    """

    mean: float = 1.0
    knots: Sequence[float] = (0.0,)
    shifts: Sequence[float] = (0.0,)
    variance: float = 1.0
    degrees: float | None = None

    @property
    def is_neutral(self) -> bool:
        """Return whether the correction leaves both predictions and variances as they are."""
        return self.variance == 1 and not any(self.shifts)

    def shifted(self, prediction: Floats, variance: Floats) -> Floats:
        """Return the predictions without their bias, given their uncorrected error variances."""
        return prediction + np.interp(prediction, self.knots, self.shifts) * np.sqrt(variance)


def variance_degrees(squared_errors: Floats, residual_degrees: int) -> float:
    """Return the degrees of freedom of a variance that is estimated from these errors.

    With n residual degrees of freedom and errors of kurtosis k, they are 2 n / (k - 1), not n.
    """
    kurtosis = float(np.mean(squared_errors**2) / np.mean(squared_errors) ** 2)
    kurtosis = max(kurtosis, _NORMAL_KURTOSIS)
    return max(2 * residual_degrees / (kurtosis - 1), _FEWEST_DEGREES)


def transform_correction(
    transform: Transform, predicted: Floats, variance: Floats, z: Floats, residual_degrees: int
) -> Correction:
    """Return the correction for what a back-transformation gets wrong.

    `predicted`, `variance` and the z-scores `z` are leave-one-out, on the scale of kriging.

    The back-transformation of a log or a root is unbiased only for normal errors of equal variance.
    With many zeros it can miss the mean by a fifth, and the error variance by a factor of three.

    Squared errors are weighted as sites are allocated: partly by 1 / deviation, partly evenly.
    Their sum is skewed, so it is set against its median under the model.
    """
    mean, error_variance = transform.back(predicted, variance, np.zeros(len(z)))
    mean = mean + transform.offset
    observed = _values_at_scores(transform, predicted, variance, z[:, None])[:, 0]

    # A point far out on a covariate is predicted wildly when left out, and would outweigh the rest.
    plausible = mean <= observed.max()
    if plausible.mean() > 0.5:
        predicted = predicted[plausible]
        variance = variance[plausible]
        z = z[plausible]
        mean = mean[plausible]
        error_variance = error_variance[plausible]
        observed = observed[plausible]

    deviation = np.sqrt(error_variance)
    shift = (observed - mean).sum() / deviation.sum()
    weights = 1 / (deviation + deviation.mean())
    squares = weights * (observed - mean - shift * deviation) ** 2

    simulated = _values_at_scores(transform, predicted, variance, _normal_scores_like(z))
    sums_under_model = weights @ (simulated - mean[:, None]) ** 2

    # Reciprocal degrees of freedom add up, and the sill's part is allowed for elsewhere.
    total_degrees = variance_degrees(squares, residual_degrees)
    sill_degrees = variance_degrees(z**2, residual_degrees)
    added_uncertainty = 1 / total_degrees - 1 / sill_degrees
    return Correction(
        mean=float(observed.sum() / mean.sum()),
        shifts=[float(shift)],
        variance=float(squares.sum() / np.median(sums_under_model)),
        degrees=1 / added_uncertainty if added_uncertainty > 0 else None,
    )


def _values_at_scores(
    transform: Transform, predicted: Floats, variance: Floats, scores: Floats
) -> Floats:
    """Return the measured values, plus the offset, that each column of z-scores stands for."""
    values = predicted[:, None] + np.sqrt(variance)[:, None] * scores
    return transform.back_realisations(values, np.zeros(len(values))) + transform.offset


def _normal_scores_like(z: Floats) -> Floats:
    """Return columns of normal scores, each with the length and the mean square of `z`."""
    scores = np.random.default_rng(0).standard_normal((len(z), _SIMULATIONS))
    scores *= np.sqrt(np.mean(z**2) / np.mean(scores**2, axis=0))
    return scores


def trend_correction(predicted: Floats, z: Floats) -> Correction:
    """Return the correction for errors that follow the prediction, as under a curved trend.

    The model takes that part of the errors for noise, but strata remove it. A broken line of the
    leave-one-out predictions is fitted to their z-scores, and shrunk by the rule of James and
    Stein (1961) as far as chance explains it.
    """
    knots, basis = _broken_line_basis(predicted)
    shifts, _, rank, _ = np.linalg.lstsq(basis, z, rcond=1e-6)
    explained = np.sum((basis @ shifts) ** 2)
    total = z @ z
    noise_variance = (total - explained) / max(len(z) - rank, 1)
    beyond_chance = explained - rank * noise_variance
    if len(z) < _FEWEST_POINTS_PER_KNOT * rank or beyond_chance <= 0:
        return Correction()
    # The explained sum of squares has the variance of a noncentral chi-square.
    variance_of_explained = noise_variance * (4 * beyond_chance + 2 * rank * noise_variance)
    relative_variance = variance_of_explained / (total - beyond_chance) ** 2
    return Correction(
        knots=knots.tolist(),
        shifts=(shifts * beyond_chance / explained).tolist(),
        variance=float(1 - beyond_chance / total),
        degrees=max(float(2 / relative_variance), _FEWEST_DEGREES),
    )


def _broken_line_basis(predicted: Floats) -> tuple[Floats, Floats]:
    """Return knots among the predictions, and a column with each knot's hat function."""
    # Predictions of one class may differ by rounding alone.
    resolution = 1e-6 * np.abs(predicted).max() or 1
    predicted = np.round(predicted / resolution) * resolution
    # The knots are closer at the ends, where a straight trend is furthest off.
    levels = (1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2
    knots = np.unique(np.quantile(predicted, levels))
    hats = [np.interp(predicted, knots, heights) for heights in np.eye(len(knots))]
    return knots, np.column_stack(hats)


def posterior_factors(degrees: float, columns: Ints, step: float) -> Floats:
    """Return a true variance over its estimate, for each of these columns of realisations.

    The factor is a scaled inverse chi-square. Column c takes it at the tail probability
    (0.5 + c step) mod 1, which is so even that a few columns represent the distribution.
    """
    probabilities = (0.5 + columns * step) % 1
    return np.asarray(degrees / scipy.special.chdtri(degrees, probabilities))
