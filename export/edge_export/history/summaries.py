"""Sums and averages below a table, where neither a label nor a missing time gives them away."""

from collections.abc import Callable
from functools import partial

import numpy as np

from edge_export.history.grid import Floats

Statistic = Callable[[Floats], float | np.floating]
_TELLING: tuple[Statistic, ...] = (np.sum, np.mean)
_BESIDE_THOSE: tuple[Statistic, ...] = (np.min, np.max, np.median, np.std, partial(np.std, ddof=1), len)
_MOST_ROWS = 6
_CHANCE = 1e-3  # that a row of data lies as near to the average of every column


def summary_rows(values: Floats) -> int:
    """How many of the last rows are statistics of the others.

    >>> data = np.random.default_rng(0).normal(50, 5, (100, 3))
    >>> summary_rows(data), summary_rows(np.vstack([data, data.mean(axis=0).round(2), data.max(axis=0)]))
    (0, 2)
    """
    for count in range(min(_MOST_ROWS, len(values) - 5), 0, -1):
        data, rows = values[:-count], values[-count:]
        telling = [any(_is(statistic, row, data) for statistic in _TELLING) for row in rows]
        if any(telling) and all(
            tells or any(_is(statistic, row, data) for statistic in _BESIDE_THOSE)
            for tells, row in zip(telling, rows, strict=True)
        ):
            return count
    return 0


def _is(statistic: Statistic, row: Floats, data: Floats) -> bool:
    chance, beyond = 1.0, False
    for value, column in zip(row.tolist(), data.T, strict=True):
        known = column[~np.isnan(column)]
        if np.isnan(value) or not len(known):
            continue
        slack = max(_rounding(value), 1e-6 * abs(value))
        if not abs(statistic(known) - value) <= slack:
            return False
        alike = np.count_nonzero(np.abs(known - value) <= slack)
        chance *= (alike + 1) / (len(known) + 1)
        beyond |= bool(not alike and np.count_nonzero(known) > 4 and abs(value) > np.abs(known).max())
    return chance < _CHANCE or (statistic is np.sum and beyond) or (statistic in _BESIDE_THOSE and chance < 1)


def _rounding(value: float) -> float:
    """Half of its last digit.

    >>> _rounding(412.0), _rounding(412.25)
    (0.5, 0.005)
    """
    return next((0.5 / 10.0**places for places in range(12) if round(value, places) == value), 0.0)
