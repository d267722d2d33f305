"""The healthy, complete rows of a history, in standard units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_agent.models.manifest import Signal
from edge_agent.models.model import FAR
from edge_agent.models.ops import Array
from edge_agent.monitoring.condition import Condition
from edge_agent.monitoring.features import GAP
from edge_export.history import History

Mask = NDArray[np.bool_]
Places = NDArray[np.intp]

_BRIDGED = 3  # rows


@dataclass(frozen=True)
class Series:
    values: Array  # (rows, signals)
    follows: Mask  # the row comes one sample period after the row before
    regions: Places  # 0 for the first history, and one more for each that `extend` added
    origins: Places  # the row's place in its history

    def __len__(self) -> int:
        return len(self.values)

    def take(self, places: Places) -> "Series":
        return Series(self.values[places], following(self.follows, places), self.regions[places], self.origins[places])

    def then(self, other: "Series") -> "Series":
        return Series(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def in_region(self, region: int) -> "Series":
        return replace(self, regions=np.full(len(self), region))


def following(follows: Mask, places: Places) -> Mask:
    """Which of the rows at `places` still follow on from the one before."""
    result: Mask = follows[places] & (np.diff(places, prepend=-2) == 1)
    return result


def running_rows(history: History, running: str | None) -> Mask:
    if running is None:
        return np.ones(len(history), dtype=bool)
    condition = Condition.parse(running)
    columns = {tag: history.column(tag) for tag in condition.tags}
    mask: Mask = condition.holds(columns) & np.isfinite(list(columns.values())).all(0)
    return mask


def columns(history: History, names: list[str]) -> Array:
    return history.values[:, [history.tags.index(history.resolve(name)) for name in names]]


def bridged(history: History, tags: tuple[str, ...]) -> History:
    """With these tags' short gaps filled from the value before."""
    values, rows = history.values.copy(), np.arange(len(history))
    for place in map(history.tags.index, tags):
        latest = np.maximum.accumulate(np.where(np.isfinite(values[:, place]), rows, 0))
        values[:, place] = np.where(rows - latest <= _BRIDGED, values[latest, place], np.nan)
    return replace(history, values=values)


def healthy_series(history: History, signals: tuple[Signal, ...], running: str | None) -> Series:
    values = columns(history, [signal.name for signal in signals])
    follows = np.ones(len(history), dtype=bool)
    if history.times is not None and history.period:
        follows[1:] = np.diff(history.times) <= GAP * history.period
    follows[[0, *history.breaks]] = False
    means, scales = [signal.mean for signal in signals], [signal.scale for signal in signals]
    standard = np.clip((values - means) / scales, -FAR, FAR)
    whole = Series(standard, follows, np.zeros(len(history), dtype=np.intp), np.arange(len(history)))
    return whole.take(np.flatnonzero(np.isfinite(values).all(1) & running_rows(history, running)))


def evenly(count: int, most: int) -> Places:
    """At most `most` of `count` places, spread evenly."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def in_blocks(count: int, most: int, blocks: int = 25) -> Places:
    """At most `most` of `count` places, in unbroken blocks that are spread evenly."""
    if count <= most:
        return np.arange(count)
    starts: Any = np.linspace(0, count - most // blocks, blocks).astype(np.intp)
    places: Places = (starts[:, None] + np.arange(most // blocks)).ravel()
    return places
