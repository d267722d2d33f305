"""The reliable domain of a model that has no inputs, only tags watched together.

Healthy tags move together along a few directions. A sample that is far out along those directions, with the relations
between the tags intact, is a new operating point and not a fault.
"""

import numpy as np

from edge_agent.models.ops import Array

_BEND = 0.1  # no plant is linear: this share of a move along the plane may show up across it


class Plane:
    def __init__(self, directions: Array, precision: Array, limit: float) -> None:
        """`directions` is (tags, few); `limit` is that of the Mahalanobis distance under `precision`."""
        pulled = precision @ directions
        self._along = pulled @ np.linalg.inv(np.linalg.cholesky(directions.T @ pulled)).T
        self._precision, self._diagonal = precision, precision.diagonal().copy()
        self._limit = limit**2

    def reliability(self, residual: Array) -> float:
        scores = residual.dot(self._along)
        along = float(scores.dot(scores))
        if along <= self._limit:
            return self._limit / max(along, self._limit / 100)
        pull = residual.dot(self._precision)
        across = float(residual.dot(pull)) - along
        one_tag = float((pull * pull / self._diagonal).max())  # what an offset on the likeliest tag would explain
        return self._limit / along if across < max(self._limit, _BEND * along) and along > one_tag else 1.0
