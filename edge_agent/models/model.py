"""What every method looks like to a monitor."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import repeat
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct

from edge_agent.models.ops import NUMPY, Array, Ops, Tensor

Arrays = Mapping[str, Any]  # what was fitted, as NumPy arrays by name

# Features are in standard units, and held within this many: far enough to be past any limit, near enough to square.
FAR = 1e6


class Statistics(Struct, gc=False):
    """What a model says of feature vectors. Shapes are given for a batch; None is "this method does not say".

    For one row the batch axis goes, and what is then a single number is a Python float.
    """

    expected: Tensor  # (rows, outputs), in standard units
    spread: Tensor  # (rows,): the usual size of a residual here
    novelty: Tensor  # (rows,): a logarithm that grows with the distance from the training inputs
    tests: Tensor  # (rows, len(TESTS)): the statistics of the method's paper; never negative, and higher is worse
    carry: Tensor = None  # (rows, any): what a rule keeps in its window
    winner: Tensor = None  # (rows,): the nearest unit of a map

    def rows(self) -> Iterator["Statistics"]:
        expected = self.expected[:, 0].tolist() if self.expected.shape[1] == 1 else self.expected
        parts = (self.spread, self.novelty, self.tests, self.winner)
        *numbers, winner = (repeat(None) if part is None else part.tolist() for part in parts)
        return map(Statistics, expected, *numbers, repeat(None) if self.carry is None else self.carry, winner)


class Model(ABC):
    """A stateless function from a feature vector, which ends with the outputs as measured, to statistics."""

    TESTS: ClassVar[tuple[str, ...]] = ()

    def __init__(self, arrays: Arrays) -> None:  # noqa: B027
        """Everything that evaluation needs is made here, so memory is fixed from now on."""

    @abstractmethod
    def evaluate(self, x: Tensor, xp: Ops = NUMPY) -> Statistics:
        """`x` is (features,) or (rows, features)."""

    def row(self, features: list[float]) -> Statistics:
        found = self.evaluate(np.array(features))
        return Statistics(
            found.expected.item() if len(found.expected) == 1 else found.expected,
            None if found.spread is None else float(found.spread),
            None if found.novelty is None else float(found.novelty),
            None if found.tests is None else found.tests.tolist(),
            found.carry,
            found.winner,
        )


def floats(arrays: Arrays, *names: str) -> list[Array]:
    """Large tables are stored in single precision; all arithmetic is in double, where back ends agree."""
    return [np.asarray(arrays[name], dtype=np.float64) for name in names]
