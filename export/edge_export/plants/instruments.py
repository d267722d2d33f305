"""The instruments of a simulated plant: true values in, a historian's table out."""

import zlib

import numpy as np
from numpy.typing import NDArray

from edge_export.history.table import History
from edge_export.plants.plant import Column

START = 1_736_121_600.0  # healthy history begins on Monday 6 January 2025, 00:00 UTC


class Instruments:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._columns: dict[str, Column] = {}
        self._units: dict[str, str] = {}
        self._booleans: set[str] = set()

    def measure(self, tag: str, truth: Column, units: str, *, noise: float, decimals: int = 2) -> None:
        self._columns[tag] = np.round(truth + self._rng.normal(0, noise, len(truth)), decimals)
        self._units[tag] = units

    def several(self, name: str, count: int, truth: Column, units: str, *, noise: float) -> None:
        """Sensors NAME_1, NAME_2... on one true value (rows,) or on one each (count, rows).

        Each has a calibration error that is the same in every run.
        """
        for number, values in enumerate(np.broadcast_to(truth, (count, truth.shape[-1])), start=1):
            tag = f"{name}_{number}"
            error = 2 * noise * (zlib.crc32(tag.encode()) / 2**31 - 1)
            self.measure(tag, values + error, units, noise=noise)

    def switch(self, tag: str, on: NDArray[np.bool_]) -> None:
        self._columns[tag] = on.astype(float)
        self._booleans.add(tag)

    def history(self, period: float) -> History:
        return timed(self._columns, period, self._units, frozenset(self._booleans))


def timed(
    columns: dict[str, Column], period: float, units: dict[str, str], booleans: frozenset[str] = frozenset()
) -> History:
    values = np.column_stack(list(columns.values()))
    times = START + period * np.arange(len(values), dtype=float)
    return History(tuple(columns), values, times, float(period), units=units, booleans=booleans)
