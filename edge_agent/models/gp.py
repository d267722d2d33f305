"""Gaussian process regression (Juričić, Ettler and Kocijan 2011, the rolling mill paper).

    C(x, x') = v exp(-|(x - x') / lengths|^2 / 2), plus the noise variance where x is x'      (eq. 2)
    mean = k(x) . weights            variance = v - |k(x) basis|^2 + noise                    (eq. 3, 4)

`basis` is a thin factor of the inverse covariance of the stored points. The validity distance (eq. 12) is the share
of v that the stored points leave unexplained; the noise on the diagonal is what regularises it.
"""

from edge_agent.models.model import Arrays, Model, Statistics, floats
from edge_agent.models.ops import NUMPY, Ops, Tensor

_RESOLUTION = 1e-10  # of the validity distance, which is a difference of two numbers near 1


class Gp(Model):
    def __init__(self, arrays: Arrays) -> None:
        points, self._lengths, weights, basis = floats(arrays, "points", "lengths", "weights", "basis")
        self._variance, self._noise = float(arrays["variance"]), float(arrays["noise"])
        self._points = (points / self._lengths).T.copy()  # (inputs, points)
        self._halves = 0.5 * (self._points**2).sum(0)
        self._weights, self._basis = self._variance * weights, self._variance * basis

    def evaluate(self, x: Tensor, xp: Ops = NUMPY) -> Statistics:
        x = x[..., :-1] / self._lengths
        k = xp.exp(xp.minimum(x @ self._points - self._halves - 0.5 * xp.sum(x * x)[..., None], 0.0))
        explained = k @ self._basis
        latent = xp.maximum(self._variance - xp.sum(explained * explained), self._variance * _RESOLUTION)
        spread, novelty = xp.sqrt(latent + self._noise), xp.log(latent / self._variance)
        return Statistics(k @ self._weights, spread, novelty, None, xp.join([x, explained]))
