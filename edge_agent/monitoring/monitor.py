"""A model and its stream state: sample in, verdict out."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from math import inf
from os import PathLike

import numpy as np

from edge_agent.errors import InputError
from edge_agent.models.artefact import Artefact
from edge_agent.models.model import Statistics
from edge_agent.monitoring.evidence import Vector
from edge_agent.monitoring.explanation import Explanation
from edge_agent.monitoring.features import FeatureWindow, Observation
from edge_agent.monitoring.rules import RULES
from edge_agent.monitoring.suspects import Suspects
from edge_agent.monitoring.verdict import Reason, State, Verdict

Values = Mapping[str, float | None]

_BATCH = 512
_NO_DATA = {reason: Verdict(State.NO_DATA, reason=reason) for reason in Reason}
_NORMAL, _FAULT, _UNKNOWN = State.NORMAL, State.FAULT, State.UNKNOWN  # looking up an enum's member is slow


class Monitor:
    """Judges one machine, sample by sample, in memory that is fixed at load. Use it from one thread."""

    def __init__(self, artefact: Artefact) -> None:
        self.manifest = manifest = artefact.manifest
        self.digest = artefact.digest
        self._model = artefact.model
        self._window = FeatureWindow(manifest)
        self._rule = RULES[manifest.rule](manifest, artefact.arrays)
        self._suspects = Suspects(manifest, artefact.arrays)
        self.tags = self._window.tags  # every name that `step` reads
        self._outputs = len(manifest.outputs)
        self._target = manifest.outputs.index(manifest.target) if manifest.target else None
        last = manifest.signal(manifest.outputs[-1])
        band = manifest.limits["band"] * float(artefact.arrays["profile_precision"][-1, -1]) ** -0.5
        self._single = (manifest.signals.index(last), last.mean, last.scale, band * last.scale)
        self.reset()

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Monitor":
        """Open an `.npz` or `.onnx` artefact. Raises InputError for one that cannot be trusted."""
        artefact = Artefact.load(path)
        try:
            monitor = cls(artefact)
            monitor.step({signal.name: signal.mean for signal in artefact.manifest.signals})
        except Exception as error:  # a checksum is no signature, so the parts may be anything
            raise InputError(f"{path}: its limits do not fit its model ({error!r}). Train it again.") from None
        monitor.reset()
        return monitor

    def reset(self) -> None:
        """Forget all past samples."""
        self._window.reset()
        self._rule.interrupt(inf)
        self._last: tuple[State, Observation, Vector, Statistics] | None = None

    def step(self, values: Values, time: float | None = None) -> Verdict:
        """Judge one sample, given in plant units by tag name.

        A value that is missing, None or not finite gives `no_data`, and is not remembered. Call once per sample period
        of the model. `time`, in seconds from any origin, serves only to notice gaps.
        """
        observation = self._window.push(values, time)
        if isinstance(observation, tuple):
            return self._judge(observation, self._model.row(observation[0]))
        self._last = None
        return _NO_DATA[observation]

    def steps(self, samples: Iterable[tuple[Values, float | None]]) -> Iterator[Verdict]:
        """`step` for each (values, time), but faster, because the model evaluates many rows at once."""
        if self._window.feeds_back:  # each row's features need the residual of the row before
            yield from (self.step(values, time) for values, time in samples)
            return
        samples, push = iter(samples), self._window.push
        while batch := [push(values, time) for values, time in islice(samples, _BATCH)]:
            features = [each[0] for each in batch if isinstance(each, tuple)]
            statistics = self._model.evaluate(np.array(features)).rows() if features else iter(())
            for each in batch:
                if isinstance(each, tuple):
                    yield self._judge(each, next(statistics))
                else:
                    self._last = None
                    yield _NO_DATA[each]

    def explain(self) -> Explanation:
        """The evidence behind the last verdict."""
        if self._last is None:
            return Explanation()
        state, observation, residual, statistics = self._last
        blame = self._rule.blame() if state is _FAULT and self._outputs > 1 else None
        found = self._suspects.departures(np.atleast_1d(residual), blame)
        return Explanation(
            tuple(self._suspects.compare(output, observation, found, statistics) for output in found.ranking()),
            tuple(self._suspects.excursions(observation)) if state is _UNKNOWN else (),
        )

    def _judge(self, observation: Observation, statistics: Statistics) -> Verdict:
        features, raw, missed = observation
        rule, single = self._rule, self._outputs == 1
        if missed:
            rule.interrupt(missed)
        residual = (features[-1] if single else np.array(features[-self._outputs :])) - statistics.expected
        score, reliability = rule.judge(residual, statistics)
        state = _UNKNOWN if reliability is not None and reliability < 1 else _FAULT if score > 1 else _NORMAL
        self._last = (state, observation, residual, statistics)
        suspects = tuple(each.tag for each in self._suspects.excursions(observation)) if state is _UNKNOWN else ()
        winner = None if statistics.winner is None else int(statistics.winner)
        if single:
            if self._window.feeds_back:
                self._window.feed_back(residual)
            place, mean, scale, band = self._single
            expected, band = mean + statistics.expected * scale, band * (statistics.spread or 1.0)
            bias = None if rule.bias is None else rule.bias * scale
            suspects = self.manifest.outputs if state is _FAULT else suspects
            return Verdict(state, score, reliability, expected, raw[place], band, suspects, bias, winner)
        if state is not _FAULT and self._target is None:
            return Verdict(state, score, reliability, suspects=suspects, winner=winner)
        found = self._suspects.departures(residual, rule.blame() if state is _FAULT else None)
        places = found.suspects()
        if state is _FAULT:
            suspects = tuple(self.manifest.outputs[place] for place in places)
        shown = places[0] if self._target is None else self._target
        one = self._suspects.compare(shown, observation, found, statistics)
        return Verdict(state, score, reliability, one.expected, one.measured, one.band, suspects, winner=winner)
