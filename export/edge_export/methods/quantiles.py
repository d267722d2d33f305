"""The limits that the papers read off the distribution of a training statistic."""

import numpy as np
from scipy import optimize, special, stats

from edge_agent.models.ops import Array

LEAST_LIMIT = 1e-9  # a statistic that never varied still needs a limit to divide by


def quantile_limit(values: Array, confidence: float) -> float:
    return max(float(np.quantile(values, confidence)), LEAST_LIMIT)


def kde_limit(values: Array, confidence: float) -> float:
    """Where the distribution of a Gaussian kernel density estimate reaches `confidence` (boiler paper, eq. 11, 12).

    The bandwidth is Silverman's, from a robust estimate of the spread.
    """
    width = stats.median_abs_deviation(values, scale="normal") * (4 / (3 * len(values))) ** 0.2
    if width <= 1e-12 * values.max():
        return quantile_limit(values, confidence)

    def shortfall(limit: float) -> float:
        return float(special.ndtr((limit - values) / width).mean()) - confidence

    return max(float(optimize.brentq(shortfall, values.min() - 9 * width, values.max() + 9 * width)), LEAST_LIMIT)


def hotelling_limit(components: int, rows: int, confidence: float) -> float:
    """The F limit of T^2 for a new observation (power plant paper, section II.C)."""
    factor = components * (rows - 1) * (rows + 1) / (rows * (rows - components))
    return factor * float(stats.f.ppf(confidence, components, rows - components))


def principal_components(centred: Array, share: float, count: int | None = None) -> tuple[Array, Array]:
    """Loadings (features, components) and variances: `count` components, or as many as hold `share` of the variance."""
    variances, loadings = np.linalg.eigh(centred.T @ centred / (len(centred) - 1))
    variances, loadings = np.maximum(variances[::-1], LEAST_LIMIT), loadings[:, ::-1]
    count = count or int(np.searchsorted(np.cumsum(variances) / variances.sum(), share)) + 1
    count = min(count, len(centred) - 2)
    return loadings[:, :count], variances[:count]
