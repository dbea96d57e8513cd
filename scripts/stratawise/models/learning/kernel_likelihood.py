"""The likelihood of one kernel after another, for the sampler.

A step changes one term of the kernel at most, or only the terms' shares. So the distances and
exponentials of the other terms are kept from the steps before.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy

from stratawise.arrays import Floats
from stratawise.models.learning.gaussian_process import Kernel

Value = TypeVar("Value")

# The sampler's present state, and a few proposals that it has turned down since it last used it.
_REMEMBERED = 6


class _Recent:
    """The values that were last asked for, each under the parameters that it depends on."""

    def __init__(self) -> None:
        self._values: dict[object, Any] = {}

    def get(self, key: object, compute: Callable[[], Value]) -> Value:
        """Return the value for a key, and compute it only if it is not among them."""
        value: Value = self._values.pop(key) if key in self._values else compute()
        self._values[key] = value
        if len(self._values) > _REMEMBERED:
            del self._values[next(iter(self._values))]
        return value


class KernelLikelihood:
    """The log likelihood of kernels, for `values` at points with these places and features."""

    def __init__(self, xy: Floats, features: Floats, values: Floats) -> None:
        self._xy = xy
        self._features = features
        self._values = values
        self._spatial_terms = _Recent()
        self._linear_terms = _Recent()
        self._smooth_terms = _Recent()

    def __call__(self, kernel: Kernel) -> float:
        """Return the log likelihood of a kernel, with the mean and the sill integrated out."""
        # The transpose is in Fortran's order, which LAPACK factorises without a copy.
        return _log_likelihood(self.covariances(kernel).T, self._values)

    def covariances(self, kernel: Kernel) -> Floats:
        """Return what `kernel.among` gives for the points."""
        key = (kernel.range, kernel.angle, kernel.ratio)
        covariances = kernel.spatial * self._spatial_terms.get(key, partial(self._spatial, kernel))
        relevance = kernel.relevance.tobytes()
        if kernel.linear:
            linear = self._linear_terms.get(relevance, partial(self._linear, kernel))
            covariances += kernel.linear * linear
        if kernel.smooth:
            smooth_key = (relevance, kernel.length)
            smooth = self._smooth_terms.get(smooth_key, partial(self._smooth, kernel))
            covariances += kernel.smooth * smooth
        covariances.flat[:: len(covariances) + 1] += kernel.nugget
        return covariances

    def _spatial(self, kernel: Kernel) -> Floats:
        return replace(kernel, spatial=1).in_space(self._xy, self._xy)

    def _linear(self, kernel: Kernel) -> Floats:
        return replace(kernel, linear=1, smooth=0).in_covariates(self._features, self._features)

    def _smooth(self, kernel: Kernel) -> Floats:
        return replace(kernel, linear=0, smooth=1).in_covariates(self._features, self._features)


def _log_likelihood(covariances: Floats, values: Floats) -> float:
    """Return the log likelihood with the mean and the sill integrated out.

    For n values and covariances C, it is -(log |C| + log(1' C^-1 1) + (n - 1) log S) / 2, where S
    is the generalised sum of squares around the mean. `covariances` is overwritten.
    """
    cholesky, failed = scipy.linalg.lapack.dpotrf(
        covariances, lower=True, clean=False, overwrite_a=True
    )
    if failed:
        return -np.inf
    values_and_ones = np.column_stack([values, np.ones(len(values))])
    whitened, _ = scipy.linalg.lapack.dtrtrs(cholesky, values_and_ones, lower=True)
    white_values, white_ones = whitened.T
    mean_precision = white_ones @ white_ones
    squares = white_values @ white_values - (white_values @ white_ones) ** 2 / mean_precision
    # The floor keeps the logarithm finite.
    squares = max(squares, 1e-300)
    half_log_determinant = np.log(np.diag(cholesky)).sum()
    return float(
        -half_log_determinant - (np.log(mean_precision) + (len(values) - 1) * np.log(squares)) / 2
    )
