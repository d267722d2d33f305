"""Which tags are behind a verdict, and what was expected of them."""

import numpy as np

from edge_agent.models.manifest import Manifest
from edge_agent.models.model import Arrays, Statistics
from edge_agent.models.ops import Array
from edge_agent.monitoring.explanation import Comparison, Excursion
from edge_agent.monitoring.features import Observation

MAX_SUSPECTS = 5
_RIVAL = 0.6  # a tag is suspect with at least this share of the first suspect's evidence


class Suspects:
    def __init__(self, manifest: Manifest, arrays: Arrays) -> None:
        self._signals = manifest.signals
        places = {signal.name: place for place, signal in enumerate(manifest.signals)}
        self._outputs = [places[name] for name in manifest.outputs]
        self._features = np.array([places[feature.signal] for feature in manifest.features])
        self._precision = arrays["profile_precision"]
        self._deviations = self._precision.diagonal() ** -0.5  # of each residual, given the others
        self._landmarks = arrays["landmarks"]  # (few, leading features): points spread over the training inputs
        self._band = manifest.limits["band"]

    def of_fault(self, residual: Array, blame: Array | None) -> list[int]:
        """The outputs by place, likeliest first: those whose offset alone would best explain the residual."""
        return _leading(self._weights(residual, blame), MAX_SUSPECTS)

    def of_unknown(self, observation: Observation) -> list[Excursion]:
        """The signals outside their trained range; failing that, those furthest from the nearest trained point."""
        features, raw, _ = observation
        offsets = np.abs(self._landmarks - features[: self._landmarks.shape[1]])
        places = self._features[: self._landmarks.shape[1]]
        away = np.zeros(len(self._signals))
        np.maximum.at(away, places, offsets[(offsets * offsets).sum(1).argmin()])
        outside = np.array([not each.low <= value <= each.high for each, value in zip(self._signals, raw, strict=True)])
        if (away * outside).any():
            away *= outside
        signals = [(self._signals[place], raw[place]) for place in _leading(away, MAX_SUSPECTS)]
        return [Excursion(each.name, value, each.low, each.high, each.units) for each, value in signals]

    def compare(self, output: int, observation: Observation, residual: Array, statistics: Statistics) -> Comparison:
        """One output against what the model and all the other outputs say that it should be."""
        features, raw, _ = observation
        signal, deviation = self._signals[self._outputs[output]], self._deviations.item(output)
        departure = float(self._precision[output].dot(residual)) * deviation**2
        expected = signal.mean + (features[output - len(self._outputs)] - departure) * signal.scale
        band = self._band * deviation * (statistics.spread or 1.0) * signal.scale
        return Comparison(signal.name, raw[self._outputs[output]], expected, band, signal.units)

    def ranking(self, residual: Array, blame: Array | None) -> list[int]:
        """Every output by place, likeliest first."""
        order: list[int] = np.argsort(-self._weights(residual, blame), kind="stable").tolist()
        return order

    def _weights(self, residual: Array, blame: Array | None) -> Array:
        return np.abs(residual.dot(self._precision)) * self._deviations if blame is None else blame


def _leading(weights: Array, most: int) -> list[int]:
    order: list[int] = np.argsort(-weights, kind="stable")[:most].tolist()
    return [place for place in order if weights[place] >= _RIVAL * weights[order[0]]]
