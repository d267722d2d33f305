"""From samples to feature vectors: checks, standard units, lags and gaps."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from edge_agent.models.manifest import Manifest
from edge_agent.models.model import FAR
from edge_agent.monitoring.condition import Condition
from edge_agent.monitoring.verdict import Reason

GAP = 2.5  # sample periods. One missing sample is bridged, because rounded times look the same; two are a gap
RESIDUAL_REACH = 4.0  # a lagged residual is held within this many of its usual size, so that a fault cannot feed itself

# The features; the signals in plant units; and how many samples were missed since the last observation.
Observation = tuple[list[float], list[float], float]


class FeatureWindow:
    """The recent past of a model's signals, in memory fixed by its longest lag."""

    def __init__(self, manifest: Manifest) -> None:
        names = [signal.name for signal in manifest.signals]
        self._signals = [(signal.name, signal.mean, 1 / signal.scale) for signal in manifest.signals]
        self._running = Condition.parse(manifest.running) if manifest.running else None
        self.tags = tuple(dict.fromkeys((*names, *(self._running.tags if self._running else ()))))
        self._period = manifest.sample_period or math.inf
        values = [feature for feature in manifest.features if not feature.residual_scale]
        residuals = [feature for feature in manifest.features if feature.residual_scale]
        self._picks = [(feature.lag, names.index(feature.signal)) for feature in values]
        self._depth = 1 + max(feature.lag for feature in values)
        self._plain = not residuals and self._picks == [(0, place) for place in range(len(names))]
        self._past: deque[list[float]] = deque(maxlen=self._depth)  # newest first
        # Lagged residuals, 1 to n samples old, stand just before the single output.
        self._residuals = deque([0.0] * len(residuals), maxlen=len(residuals))
        self.feeds_back = bool(residuals)
        if residuals:
            self._residual_gain = manifest.signal(residuals[0].signal).scale / (residuals[0].residual_scale or 1)
        self.reset()

    def reset(self) -> None:
        self._time = math.nan
        self._missed = 0.0
        self._break(math.inf)

    def push(self, values: Mapping[str, Any], time: float | None) -> Observation | Reason:
        if time is not None:
            periods = (time - self._time) / self._period
            self._time = time
            if periods > GAP or periods < 0:
                self._break(abs(periods))
        raw, standard = [], []
        try:
            if self._running and not self._is_running(self._running, values):
                self._break(math.inf)
                return Reason.MACHINE_OFF
            for name, mean, gain in self._signals:
                value = float(values[name])
                z = (value - mean) * gain
                raw.append(value)
                standard.append(z if -FAR < z < FAR else math.copysign(FAR, _finite(value) - mean))
        except (KeyError, TypeError, ValueError, OverflowError):
            self._break(1)
            return Reason.BAD_INPUT
        if not self._plain:
            past = self._past
            past.appendleft(standard)
            if len(past) < self._depth:
                return Reason.WARMING_UP
            standard = [past[lag][place] for lag, place in self._picks]
            standard[-1:-1] = self._residuals
        missed, self._missed = self._missed, 0.0
        return standard, raw, missed

    def feed_back(self, residual: float) -> None:
        """Remember the last observation's residual, given in standard units."""
        self._residuals.appendleft(max(-RESIDUAL_REACH, min(RESIDUAL_REACH, residual * self._residual_gain)))

    def _break(self, missed: float) -> None:
        self._missed += missed
        self._past.clear()
        self._residuals.extend([0.0] * len(self._residuals))

    @staticmethod
    def _is_running(running: Condition, values: Mapping[str, Any]) -> bool:
        return bool(running.holds({tag: _finite(float(values[tag])) for tag in running.tags}))


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    return value
