"""The kernels that a prior supports, by Metropolis sampling.

Their average shrinks a doubtful covariate towards no effect, where a best fit would seize on it.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy

from stratawise.arrays import Floats, Ints
from stratawise.models.learning.process import Kernel, Process
from stratawise.randomness import Rng

Form = Literal["ordinary", "linear", "smooth"]
# Weak normal priors, as means and deviations. On a log scale: the linear, smooth and spatial shares
# over the nugget's, the Matérn length in standard deviations, and the reach over the area's size.
# Last come the two components of the anisotropy.
_CENTRE = np.array([-0.7, -0.7, 0, 0.5, -2.2, 0, 0])
_SPREAD = np.array([1.8, 1.8, 1.6, 0.6, 1.0, 0.3, 0.3])
_WEIGHTS = np.array([0, 0.1, 1.0])
# Each kept draw costs a factorisation, and each relevant covariate time at every cell.
_KEPT, _LEAST_RELEVANCE = 24, 0.004


@dataclass(frozen=True)
class Posterior:
    """`kernel` is the average of the `draws`."""

    kernel: Kernel
    draws: list[Kernel]

    def honest_errors(self, process: Process) -> Floats:
        """Leave-one-out errors as if the kernel too had been fitted without each point.

        The draws are reweighted by how poorly they foresee it (Gelfand, Dey and Chang 1992).
        """
        errors, variances = np.transpose(
            [replace(process, kernel=k).leave_one_out() for k in self.draws], (1, 0, 2)
        )
        surprise = (np.log(variances) + errors**2 / variances) / 2
        weights = np.exp(surprise - surprise.max(axis=0))
        weights = np.minimum(weights, np.sqrt(len(weights)) * weights.mean(axis=0))
        return np.asarray(np.average(errors, axis=0, weights=weights))


def _kernel(theta: Floats, weights: Floats, form: Form, size: float) -> Kernel:
    used = bool(weights.any())
    shares = np.exp([*theta[:3], 0]) * [
        used and form != "ordinary",
        used and form == "smooth",
        1,
        1,
    ]
    stretch = float(np.hypot(*theta[5:]))
    linear, smooth, spatial, nugget = shares / shares.sum()
    angle, reach = (
        np.degrees(np.arctan2(theta[6], theta[5])) / 2 % 180,
        size * np.exp(theta[4] + stretch / 2),
    )
    relevance = weights / (weights.sum() or 1)
    return Kernel(
        linear, smooth, spatial, nugget, np.exp(theta[3]), reach, angle, np.exp(-stretch), relevance
    )


def _log_likelihood(matrix: Floats, values: Floats) -> float:
    """With the mean and the sill integrated out."""
    root, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
    if failed:
        return -np.inf
    y, ones = scipy.linalg.lapack.dtrtrs(
        root, np.column_stack([values, np.ones(len(values))]), lower=True
    )[0].T
    squares = max(y @ y - (y @ ones) ** 2 / (ones @ ones), 1e-300)
    return float(
        -np.log(np.diag(root)).sum() - (np.log(ones @ ones) + (len(y) - 1) * np.log(squares)) / 2
    )


def sample_kernels(
    xy: Floats, features: Floats, covariate: Ints, values: Floats, form: Form, steps: int, rng: Rng
) -> Posterior:
    """`covariate` numbers the columns of `features`, so that the classes of a map go together."""
    count = 0 if form == "ordinary" else int(covariate.max(initial=-1)) + 1
    size, values = float(np.hypot(*np.ptp(xy, axis=0))), (values - values.mean()) / values.std()
    columns = np.bincount(covariate)[covariate]

    def weights_of(levels: Ints) -> Floats:
        return _WEIGHTS[levels][covariate] / columns if count else np.zeros(len(covariate))

    def log_density(theta: Floats, levels: Ints) -> float:
        used = np.count_nonzero(levels)
        # A beta-binomial on the covariates in use, which expects about three of any number.
        prior = scipy.special.betaln(1 + used, max(count / 3, 1) + count - used) - used * np.log(2)
        matrix = _kernel(theta, weights_of(levels), form, size).among(xy, features)
        return float(
            prior
            - np.sum(((theta - _CENTRE) / _SPREAD) ** 2) / 2
            + _log_likelihood(matrix.T, values)
        )

    strength = np.bincount(covariate, (values @ features) ** 2, count)[:count]
    theta, levels = _CENTRE.copy(), 2 * (np.argsort(np.argsort(-strength)) < 3)
    density, states = log_density(theta, levels), []
    for step in range(steps):
        moved, changed = theta.copy(), levels.copy()
        if count and rng.random() < min(0.25 + count / 50, 0.7):
            j, other = rng.integers(count, size=2)
            if rng.random() < 0.25:
                changed[[j, other]] = levels[[other, j]]
            else:
                changed[j] = (levels[j] + rng.integers(1, 3)) % 3
        else:
            moving = [[0], [1], [2], [3], [4], [0, 1, 2], [5, 6]][rng.integers(7)]
            jump = rng.standard_normal(1 if len(moving) == 3 else len(moving))
            moved[moving] += jump * np.minimum(_SPREAD[moving].min(), 0.9) * 0.9
        if np.log(rng.random()) < (proposed := log_density(moved, changed)) - density:
            theta, levels, density = moved, changed, proposed
        if step >= steps // 4:
            states.append((theta, _kernel(theta, weights_of(levels), form, size)))
    draws = [kernel for _, kernel in states]
    shares = np.mean([(k.linear, k.smooth, k.spatial, k.nugget) for k in draws], axis=0)
    relevance = np.mean([k.relevance * (k.linear + k.smooth) for k in draws], axis=0)
    relevance *= relevance > _LEAST_RELEVANCE * relevance.sum()
    usual = _kernel(np.mean([theta for theta, _ in states], axis=0), relevance, form, size)
    kernel = replace(
        usual, **dict(zip(("linear", "smooth", "spatial", "nugget"), shares, strict=True))
    )
    return Posterior(kernel, draws[:: max(len(draws) // _KEPT, 1)])
