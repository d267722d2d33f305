"""The limit of each chart, and of the reliable domain, for an asked share of false alarms."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import stats

from edge_agent.models.ops import Array
from edge_agent.monitoring.evidence import CHARTS, FAST, SLOW, Evidence, Profile, spike_base
from edge_export.calibration.profile import correlation_time
from edge_export.training.series import Mask

# The shares of the asked rate. An average that passes its limit stays there for many rows and so raises an alarm,
# where a lone spike does not; so the averages get little.
SPIKE_SHARE = 0.4
AVERAGE_SHARE = 0.1
HEADROOM = 1.2  # of an average's limit over all but a twentieth of the asked rate
SLOW_CHARTS_FROM = round(15 / SLOW)  # rows: a chart cannot be calibrated on fewer than 15 of its own memories
_PASSES = 4


@dataclass(frozen=True)
class Stretch:
    """Held-out residuals, and a profile that was fitted without them."""

    profile: Profile
    residuals: Array  # (rows, outputs)
    follows: Mask
    own: Array | None

    def charts(self, limits: Mapping[str, float]) -> Array:
        """(rows, charts), in the units of the limits."""
        evidence, found = Evidence(self.profile, limits, ceilings=False), []
        residuals = self.residuals[:, 0].tolist() if self.residuals.shape[1] == 1 else self.residuals
        own = np.zeros(len(self.follows)) if self.own is None else self.own
        for residual, follows, statistic in zip(residuals, self.follows.tolist(), own.tolist(), strict=True):
            if not follows:
                evidence.skip()
            evidence.add(residual, statistic)
            found.append(evidence.charts)
        bases = np.array([spike_base(self.residuals.shape[1]) if chart == "spike" else 0 for chart in CHARTS])
        spans = np.array([limits.get(chart, 0) for chart in CHARTS]) - bases
        values: Array = np.reshape(found, (-1, len(CHARTS))) * spans + bases
        return values


def chart_limits(stretches: list[Stretch], rate: float) -> dict[str, float]:
    floors = limits = _floors(stretches, rate)
    # A chart caps what one sample can add by its own limit, so the limits are found by raising them until they hold.
    for _ in range(_PASSES):
        charts = dict(zip(CHARTS, np.concatenate([each.charts(limits) for each in stretches]).T, strict=True))
        found = {chart: max(floor, _limit(chart, charts[chart], rate)) for chart, floor in floors.items()}
        settled = all(found[chart] <= 1.25 * limits[chart] for chart in floors if chart != "spike")
        limits = found
        if settled:
            break
    return limits


def _floors(stretches: list[Stretch], rate: float) -> dict[str, float]:
    """The charts to use, and their limits if residuals were Gaussian and the profile exact."""
    rows, outputs = sum(len(each.residuals) for each in stretches), stretches[0].residuals.shape[1]
    per_tag = float(stats.norm.isf(rate * 2 * AVERAGE_SHARE / (2 * outputs)))
    floors = {"spike": float(stats.chi.isf(rate * SPIKE_SHARE, outputs)), "shift": per_tag}
    if rows >= SLOW_CHARTS_FROM:
        crossings = rate * AVERAGE_SHARE * SLOW  # each lasts about 1 / SLOW rows
        slow = float(stats.norm.isf(crossings / (2 * outputs)))
        floors |= {"drift": slow, "scatter": slow}
    if outputs > 1 or rows < SLOW_CHARTS_FROM:
        floors["unrest"] = per_tag * float(np.sqrt(FAST / outputs))
    if stretches[0].own is not None:
        own = np.sqrt(np.concatenate([each.own for each in stretches if each.own is not None]))
        floors["own"] = max(float(own.std()), 1e-9)
    return floors


def _limit(chart: str, values: Array, rate: float) -> float:
    if chart == "spike":
        return float(np.quantile(values, 1 - rate * SPIKE_SHARE))
    # A short history shows no tail, so it is extrapolated, the more widely the fewer independent samples there are.
    independent = len(values) / float(correlation_time(values[:, None])[0])
    tail = values.mean() + values.std() * stats.t.isf(rate * 2 * AVERAGE_SHARE, max(independent - 1, 3))
    return float(max(tail, HEADROOM * np.quantile(values, 1 - rate / 20)))


def novelty_limit(fitted: Array, held_out: Array, rate: float) -> float:
    """Past nearly all the rows that the model was fitted on, by as much as held-out rows show to be needed.

    That margin is bounded both ways: a block can be the only one in its corner, which says nothing of the final
    model, and a history that repeats itself shows no need at all.
    """
    edge, tail = np.quantile(fitted, 1 - rate / 10), np.ptp(np.quantile(fitted, [0.9, 0.995]))
    return float(edge + np.clip(np.quantile(held_out, 1 - rate / 2) - edge, 1.25 * tail, 1.75 * tail) + 0.1)


def band_limit(outputs: int, spike: float, rate: float) -> float:
    """The half-width of the band that is shown around each expected value, in standard deviations."""
    return spike if outputs == 1 else float(stats.norm.isf(rate / (2 * outputs)))
