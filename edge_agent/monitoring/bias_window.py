"""The rolling mill paper's test for a constant offset over the last M residuals e of a Gaussian process.

    bias = 1' S^-1 e / 1' S^-1 1        (eq. 10)                test = |1' S^-1 e| / sqrt(1' S^-1 1)        (eq. 11)

S is the full covariance of those residuals (eq. 7): the model's own error is alike at like inputs, and does not
average out as noise does.
"""

from math import exp, sqrt

import numpy as np

from edge_agent.models.model import Arrays, Statistics


class BiasWindow:
    def __init__(self, arrays: Arrays) -> None:
        self._size, self._inputs = int(arrays["window"]), len(arrays["lengths"])
        self._variance = float(arrays["variance"])
        self._points = np.zeros((self._size, self._inputs))
        self._explained = np.zeros((self._size, arrays["basis"].shape[1]))
        self._covariance = np.zeros((self._size, self._size))
        self._residuals, self._distances = np.zeros(self._size), [0.0] * self._size
        self._ones, self._halves = np.ones(self._size), np.full(self._inputs, -0.5)
        self.restart()

    def restart(self) -> None:
        self._seen = 0

    def add(self, residual: float, statistics: Statistics) -> tuple[float, float]:
        """The bias and the test, over the samples so far while there are fewer than M."""
        slot = self._seen % self._size  # the order of the samples does not matter, so the oldest is overwritten
        self._seen += 1
        filled = min(self._seen, self._size)
        point, explained = statistics.carry[: self._inputs], statistics.carry[self._inputs :]
        self._points[slot], self._explained[slot] = point, explained
        self._residuals[slot], self._distances[slot] = residual, exp(statistics.novelty)
        offsets = self._points - point
        row = self._variance * np.exp((offsets * offsets).dot(self._halves)) - self._explained.dot(explained)
        row[slot] = statistics.spread**2
        self._covariance[slot] = self._covariance[:, slot] = row
        ones = self._ones[:filled]
        weights = np.linalg.solve(self._covariance[:filled, :filled], ones)
        total, weighted = abs(float(weights.dot(ones))), float(weights.dot(self._residuals[:filled]))
        return weighted / total, abs(weighted) / sqrt(total)

    def validity(self) -> float:
        """The validity index (eq. 14), per sample of the window."""
        filled = min(self._seen, self._size)
        return sum(self._distances[:filled]) / filled
