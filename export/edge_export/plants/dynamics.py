"""The few kinds of signal that the plants are built from. Time is counted in rows."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from edge_export.plants.plant import Column


def lag(signal: Column, rows: float) -> Column:
    """A first-order lag with a time constant of `rows`, at rest on the first value."""
    keep = np.exp(-1 / rows)
    return np.asarray(signal[0] + lfilter([1 - keep], [1, -keep], signal - signal[0]))


def wander(rng: np.random.Generator, count: int, rows: float) -> Column:
    """Stationary noise of unit variance that remembers for about `rows` (an Ornstein-Uhlenbeck process)."""
    keep = np.exp(-1 / rows)
    shocks = rng.standard_normal(count)
    shocks[1:] *= np.sqrt(1 - keep**2)
    return np.asarray(lfilter([1.0], [1, -keep], shocks))


def setpoints(levels: Sequence[float] | Column, holds: Sequence[float] | Column, ramp: float, count: int) -> Column:
    """Each level in turn for its `holds` rows, of which the last `ramp` lead to the next.

    >>> setpoints([0, 4], [3, 3], ramp=2, count=5)
    array([0., 0., 2., 4., 4.])
    """
    ends = np.cumsum(holds)
    corners = np.column_stack([ends - holds, ends - ramp]).ravel()
    return np.asarray(np.interp(np.arange(count), corners, np.repeat(levels, 2)))


def blend(usual: Column | float, other: Column | float, share: Column) -> Column:
    return usual + share * (other - usual)
