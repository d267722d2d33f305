"""History, once read: numbers in time order."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class History:
    tags: tuple[str, ...]
    values: NDArray[np.float64]  # (rows, tags); NaN where a value is missing
    times: NDArray[np.float64] | None = None  # (rows,) seconds since 1970 UTC, never decreasing
    period: float | None = None  # the usual seconds between rows; None without times
    # Rows that do not follow on from the one before although no time says so: the first of each further file.
    breaks: tuple[int, ...] = ()
    units: dict[str, str] = field(default_factory=dict)
    booleans: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()  # what was counted, assumed or set aside while reading, a sentence each
