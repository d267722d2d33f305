"""Principal component analysis, with Hotelling's T^2 and the squared prediction error (SPE).

    t = (x - centre) loadings        T^2 = sum t_i^2 / variance_i        SPE = |x - centre|^2 - |t|^2

Each region that `extend` adds has a centre of its own, and the nearest one counts. With lags, x holds past samples
too, and `dynamics` regresses the present on them.
"""

import numpy as np

from edge_agent.models.model import Arrays, Model, Statistics, floats
from edge_agent.models.neighbours import Neighbours
from edge_agent.models.ops import NUMPY, Ops, Tensor


class Pca(Model):
    TESTS = ("t_squared", "spe")

    def __init__(self, arrays: Arrays) -> None:
        self._centres, self._loadings, self._variances = floats(arrays, "centres", "loadings", "variances")
        self._dynamics, self._whitening = floats(arrays, "dynamics", "whitening")  # (past, present); (features, any)
        self._usual = self._centres[0] if len(self._centres) == 1 and not len(self._dynamics) else None
        self._regions = Neighbours(self._centres @ self._whitening)

    def evaluate(self, x: Tensor, xp: Ops = NUMPY) -> Statistics:
        past = len(self._dynamics)
        if len(self._centres) == 1:
            offset = x - self._centres[0]
        else:
            offset = x - xp.take(self._centres, self._regions.nearest(x @ self._whitening, 1, xp))[..., 0, :]
        scores = offset @ self._loadings
        rest = offset - scores @ self._loadings.T
        tests = xp.join([xp.sum(scores * scores / self._variances)[..., None], xp.sum(rest * rest)[..., None]])
        expected = (x - offset)[..., past:]
        return Statistics(expected + offset[..., :past] @ self._dynamics if past else expected, None, None, tests)

    def row(self, features: list[float]) -> Statistics:
        """As `evaluate`, in a third of the calls to NumPy, for the common case of one region and no lags."""
        if self._usual is None or len(features) == 1:
            return super().row(features)
        offset = np.array(features) - self._usual
        scores = offset.dot(self._loadings)
        rest = offset - self._loadings.dot(scores)
        return Statistics(self._usual, None, None, [float(scores.dot(scores / self._variances)), float(rest.dot(rest))])
