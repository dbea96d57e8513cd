"""What a transform gets wrong on the measured scale, as cross-validation shows it.

The way back from a log or a root is unbiased only for normal errors of equal variance. With many
zeros it can miss the mean by a fifth, and the error variance by a factor of three.
"""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats
from stratawise.mapping.transform import Transform

_REPEATS = 400
_FEWEST_DEGREES = 6.0


@dataclass(frozen=True)
class Correction:
    """`mean` is that of the values over that of their predictions, the offset included.

    `shift` mends it, in error deviations, and so leaves alone what is known exactly. `variance`
    multiplies the error variances, and `degrees` say how much less it is known than the sill.
    """

    mean: float = 1.0
    shift: float = 0.0
    variance: float = 1.0
    degrees: float | None = None


def degrees_of(squares: Floats, free: int) -> float:
    """A variance from n errors of kurtosis k has 2 n / (k - 1) degrees of freedom, not n."""
    kurtosis = max(float(np.mean(squares**2) / np.mean(squares) ** 2), 3)
    return max(2 * free / (kurtosis - 1), _FEWEST_DEGREES)


def measured_correction(
    transform: Transform, predicted: Floats, variance: Floats, z: Floats, free: int
) -> Correction:
    """From leave-one-out predictions, variances and z-scores on the scale of kriging.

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
        shift=float(shift),
        variance=float(squares.sum() / np.median(if_right)),
        degrees=1 / doubt if doubt > 0 else None,
    )
