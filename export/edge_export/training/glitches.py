"""Readings too wild to be healthy. One of them would set a tag's scale, and leave the model blind."""

from dataclasses import replace

import numpy as np

from edge_export.history import History
from edge_export.training.series import Mask

_TAIL = 200  # the usual range leaves out one row in this many at each end
_REACH = 10  # usual ranges beyond it


def without_glitches(history: History, running: Mask) -> tuple[History, dict[str, str]]:
    """The history with such readings missing, and by tag a sentence that says so."""
    values, notes = history.values, {}
    for place, tag in enumerate(history.tags):
        column = values[:, place]
        present = column[np.isfinite(column) & running]
        tail = max(1, len(present) // _TAIL)
        if len(present) < 10 * tail:
            continue
        low, high = np.partition(present, [tail, -1 - tail])[[tail, -1 - tail]].tolist()
        wild = running & ((column < low - _REACH * (high - low)) | (column > high + _REACH * (high - low)))
        if low < high and wild.any():
            example, count = column[wild][0], int(wild.sum())
            values = values.copy() if values is history.values else values
            values[wild, place] = np.nan
            notes[tag] = (
                f"Left out {count:,} reading{'s' * (count > 1)} of {tag} far beyond its usual {low:.4g} to {high:.4g}, "
                f"such as {example:.6g}."
            )
    return replace(history, values=values), notes
