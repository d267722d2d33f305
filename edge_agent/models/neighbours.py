"""The stored rows nearest to a query."""

import numpy as np

from edge_agent.models.ops import NUMPY, Array, Ops, Tensor

# Coarse sensors put many rows at exactly the same distance. Favouring earlier rows by far more than rounding, and far
# less than anything real, makes every back end choose the same ones.
_TIE_BREAK = 1e-12


class Neighbours:
    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self._columns = rows.T.copy()
        self._ones = np.ones(rows.shape[1])
        self._halves = 0.5 * (rows**2).sum(1) + _TIE_BREAK * np.arange(len(rows))

    def remoteness(self, x: Tensor) -> Tensor:
        """For each stored row, half its squared distance from x, less a term that is the same for all."""
        return self._halves - x @ self._columns

    def nearest(self, x: Tensor, count: int, xp: Ops = NUMPY) -> Tensor:
        """(..., count): the places of the nearest rows."""
        return xp.smallest(self.remoteness(x), count)

    def offsets(self, x: Tensor, places: Tensor, xp: Ops = NUMPY) -> tuple[Tensor, Tensor]:
        """x less each of the rows at `places` (..., count, features), and the lengths of these (..., count)."""
        offsets = x[..., None, :] - xp.take(self.rows, places)
        return offsets, xp.sqrt(xp.sum(offsets * offsets))

    def around(self, x: Array, count: int) -> tuple[Tensor, Array, Array]:
        """`nearest` and `offsets` for one row, in fewer calls to NumPy."""
        places = (self._halves - x.dot(self._columns)).argpartition(count - 1)[:count]
        offsets = x - self.rows.take(places, 0)
        return places, offsets, np.sqrt((offsets * offsets).dot(self._ones))
