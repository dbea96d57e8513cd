"""Checks of a model against its prior."""

import numpy as np
import scipy

from stratawise.models.kriging.equations import Points

# As many as touch a cell of a grid.
_NEIGHBOURS = 8


def morans_i(points: Points) -> dict[str, float]:
    """Moran's I with equal weights on the 8 nearest points, tested under randomisation.

    The moments are those of Cliff and Ord (1981). The p-value is one-sided, for clustering.
    """
    n = len(points.xy)
    k = min(_NEIGHBOURS, n - 2)
    neighbours = points.tree.query(points.xy, k + 1)[1][:, 1:]
    weights = scipy.sparse.csr_array(
        (np.full(n * k, 1 / k), neighbours.ravel(), np.arange(0, n * k + 1, k)), shape=(n, n)
    )
    z = points.residuals - points.residuals.mean()
    statistic = z @ (weights @ z) / (z @ z)
    s1 = ((weights + weights.T) ** 2).sum() / 2
    s2 = ((1 + weights.sum(axis=0)) ** 2).sum()
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    moment = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * n * n)
    moment -= kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * n * n)
    variance = moment / ((n - 1) * (n - 2) * (n - 3) * n * n) - 1 / (n - 1) ** 2
    score = (statistic + 1 / (n - 1)) / np.sqrt(variance)
    return {
        "moran_i": float(statistic),
        "moran_z": float(score),
        "moran_p": float(scipy.special.ndtr(-score)),
    }


def breusch_pagan(points: Points) -> dict[str, float]:
    """Koenker's (1981) studentised test: n R² of the squared residuals on the trend's terms."""
    terms = points.design.shape[1] - 1
    squares = points.residuals**2
    if not terms or not squares.var():
        return {}
    fitted = points.design @ np.linalg.lstsq(points.design, squares)[0]
    statistic = float(len(squares) * fitted.var() / squares.var())
    return {
        "breusch_pagan": statistic,
        "breusch_pagan_p": float(scipy.special.chdtrc(terms, statistic)),
    }
