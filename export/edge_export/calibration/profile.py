"""How healthy residuals behave: their covariance, their memory, and how far they may yet wander."""

import numpy as np
from scipy import signal

from edge_agent.models.ops import Array
from edge_agent.monitoring.evidence import FAST, INNOVATION_REACH, SLOW, UNREST_FLOOR, Profile
from edge_export.training.series import Mask

# A residual is never taken as surer than this share of its tag's variance: a live reading is rounded differently from
# the historian's, and tags that agreed to the last digit would otherwise raise a fault over it.
RESOLUTION = 1e-5
# An average may be off by this share of the residual's variance, however steady the history was.
ALLOWANCE = 0.01
# With this many independent samples of a tag, its wander is doubled; with fewer, by the square of the shortfall.
DOUBLED_AT = 25
DOUBLED_AT_AVERAGED = 10  # the same, counted after averaging, for a slow wander that hides under noise
# A trend has no independent samples at all. No more is allowed for than a random walk would add over this many rows.
HORIZON = 100_000
LEAST_BOUND = 2.0
_MEAN_SIZE, _SIZE_VARIANCE = np.sqrt(2 / np.pi), 1 - 2 / np.pi  # of the absolute value of a standard normal


def smoothed(values: Array, weight: float) -> Array:
    """The exponentially weighted average along the rows, from zero."""
    return np.asarray(signal.lfilter([weight], [1, weight - 1], values, axis=0))


def correlation_time(values: Array) -> Array:
    """For each column, how many rows make one independent sample: the autocorrelation summed up to its first zero."""
    rows = len(values)
    spectrum = np.fft.rfft(values - values.mean(0), 2 * rows, axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[:rows]
    correlation = covariance / np.maximum(covariance[0], 1e-300)
    result: Array = np.maximum(2 * (correlation * np.cumprod(correlation > 0, axis=0)).sum(0) - 1, 1)
    return result


def _white_share(weight: float) -> float:
    """What an average keeps of the variance of white noise."""
    return weight / (2 - weight)


def _moments(values: Array) -> Array:
    """About zero, so that a steady error of the model counts as well."""
    result: Array = values.T @ values / max(len(values), 1)
    return result


def _precision(covariance: Array, rows: int, floor: float) -> Array:
    """The inverse, with the correlations shrunk where the rows are too few to trust them."""
    shrinkage = 0.1 * max(0, 1 - rows / (6 * len(covariance))) * (len(covariance) > 1)
    return np.asarray(np.linalg.inv(covariance + np.diag(covariance.diagonal() * (shrinkage + 1e-9) + floor)))


def wander(residuals: Array, floor: float) -> tuple[Array, Array]:
    """The variance to add to each tag for slow movement that the history was too short to show in full, and by what
    factor that widens its limit.

    It is judged on what the other tags do not explain, so tags that move slowly but together lose nothing.
    """
    rows = len(residuals)
    precision = _precision(_moments(residuals), rows, floor)
    own = residuals @ precision / precision.diagonal()
    averaged = smoothed(own, FAST)
    slow = np.maximum(averaged.var(0) - _white_share(FAST) * own.var(0), 0) / (1 - _white_share(FAST))
    factor = 1 + (DOUBLED_AT * correlation_time(own) / rows) ** 2
    factor *= 1 + (DOUBLED_AT_AVERAGED * correlation_time(averaged) / rows) ** 2
    factor = np.minimum(factor, max(np.sqrt(HORIZON / rows), LEAST_BOUND))
    added = slow * (factor**2 - 1)
    return added, np.sqrt(1 + added * precision.diagonal())


def fit_profile(residuals: Array, follows: Mask, own: Array | None, floor: float) -> Profile:
    """From held-out residuals (rows, outputs) in time order. `floor` is the least variance of any of them."""
    rows, outputs = residuals.shape
    covariance, added = _moments(residuals), np.diag(wander(residuals, floor)[0])
    precision = _precision(covariance + added, rows, floor)
    averaged = _moments(smoothed(residuals, FAST)) + ALLOWANCE * (covariance + floor * np.eye(outputs)) + added

    before, after = residuals[:-1][follows[1:]], residuals[1:][follows[1:]]
    memory = np.zeros((outputs, outputs))
    if len(before) >= 4 * outputs:
        memory[:] = np.linalg.solve(before.T @ before + np.diag(covariance.diagonal() + floor), before.T @ after)
    innovations = after - before @ memory if len(before) >= 4 * outputs else residuals
    leak = np.eye(outputs) - memory
    leaked = leak.T @ added @ leak  # what of the wander gets through to the innovations
    innovation_precision = _precision(_moments(innovations) + leaked, rows, floor)
    gain = innovation_precision.diagonal() ** -0.5
    pulls = innovations @ innovation_precision
    each = np.clip(pulls * gain, -INNOVATION_REACH, INNOVATION_REACH)
    sizes = np.abs(each)

    drift = np.maximum((smoothed(each, SLOW) ** 2).mean(0), _white_share(SLOW))
    drift += gain**2 * (innovation_precision @ leaked @ innovation_precision).diagonal() + 1 / rows
    scatter = np.maximum(smoothed(sizes - sizes.mean(0), SLOW).var(0), _white_share(SLOW) * _SIZE_VARIANCE)
    unrest = np.log((innovations * pulls).mean(1) + UNREST_FLOOR).mean()
    return Profile(
        precision=precision,
        shift_gain=(precision @ averaged @ precision).diagonal() ** -0.5,
        memory=memory,
        innovation_precision=innovation_precision,
        innovation_gain=gain,
        drift_gain=drift**-0.5,
        scatter_centre=np.maximum(sizes.mean(0), _MEAN_SIZE),
        scatter_gain=scatter**-0.5,
        centres=np.array([unrest, 0 if own is None else np.sqrt(own).mean()]),
    )
