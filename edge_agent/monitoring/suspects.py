"""Which tags are behind a verdict, and what was expected of them."""

from typing import NamedTuple

import numpy as np

from edge_agent.models.manifest import Manifest
from edge_agent.models.model import Arrays, Statistics
from edge_agent.models.ops import Array
from edge_agent.monitoring.explanation import Comparison, Excursion
from edge_agent.monitoring.features import Observation

MAX_SUSPECTS = 5
_RIVAL = 0.6  # a tag is suspect with at least this share of the first suspect's evidence


class Departures(NamedTuple):
    """How far each output is from where it should be. Every field is (outputs,)."""

    offsets: Array  # in standard units
    deviations: Array  # the usual size of these
    weights: Array  # the evidence against each

    def suspects(self) -> list[int]:
        return _leading(self.weights)

    def ranking(self) -> list[int]:
        order: list[int] = np.argsort(-self.weights, kind="stable").tolist()
        return order


class Suspects:
    def __init__(self, manifest: Manifest, arrays: Arrays) -> None:
        self._signals = manifest.signals
        places = {signal.name: place for place, signal in enumerate(manifest.signals)}
        self._outputs = [places[name] for name in manifest.outputs]
        self._features = np.array([places[feature.signal] for feature in manifest.features])
        self._precision = arrays["profile_precision"]
        self._given_others = self._precision.diagonal() ** -0.5  # each residual's standard deviation
        self._alone = np.sqrt(np.linalg.inv(self._precision).diagonal())
        self._landmarks = arrays["landmarks"]  # (few, leading features): points spread over the training inputs
        self._band = manifest.limits["band"]

    def departures(self, residual: Array, blame: Array | None) -> Departures:
        """Each output against the model and all the other outputs, which singles out one bad sensor.

        Outputs that have moved together vouch for each other in that view, so then each is held against the model
        alone. `blame` is the evidence gathered over time, where that tells more than this residual.
        """
        pull = residual.dot(self._precision) * self._given_others
        given_others, alone = np.abs(pull), np.abs(residual) / self._alone
        if alone.max() > max(self._band, given_others.max()):
            return Departures(residual, self._alone, alone)
        return Departures(pull * self._given_others, self._given_others, given_others if blame is None else blame)

    def compare(self, output: int, observation: Observation, found: Departures, statistics: Statistics) -> Comparison:
        features, raw, _ = observation
        signal = self._signals[self._outputs[output]]
        expected = signal.mean + (features[output - len(self._outputs)] - found.offsets.item(output)) * signal.scale
        band = self._band * found.deviations.item(output) * (statistics.spread or 1.0) * signal.scale
        return Comparison(signal.name, raw[self._outputs[output]], expected, band, signal.units)

    def excursions(self, observation: Observation) -> list[Excursion]:
        """The signals outside their trained range; failing that, those furthest from the nearest trained point."""
        features, raw, _ = observation
        offsets = np.abs(self._landmarks - features[: self._landmarks.shape[1]])
        places = self._features[: self._landmarks.shape[1]]
        away = np.zeros(len(self._signals))
        np.maximum.at(away, places, offsets[(offsets * offsets).sum(1).argmin()])
        outside = np.array([not each.low <= value <= each.high for each, value in zip(self._signals, raw, strict=True)])
        if (away * outside).any():
            away *= outside
        signals = [(self._signals[place], raw[place]) for place in _leading(away)]
        return [Excursion(each.name, value, each.low, each.high, each.units) for each, value in signals]


def _leading(weights: Array) -> list[int]:
    order: list[int] = np.argsort(-weights, kind="stable")[:MAX_SUSPECTS].tolist()
    return [place for place in order if weights[place] >= _RIVAL * weights[order[0]]]
