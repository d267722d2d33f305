"""What the engineer should be warned of before trusting a model."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage, stats

from edge_agent.models.manifest import Manifest
from edge_agent.models.ops import Array
from edge_export.calibration.calibrate import Calibration
from edge_export.calibration.outliers import robust_distances
from edge_export.calibration.profile import correlation_time
from edge_export.training.series import Places

_EXCEEDANCES = 3  # independent samples that should lie past the limit, for it to be measured and not guessed
_RUN = 11  # rows whose median must stand out, for a fault and not a glitch
_STANDS_OUT = 6  # robust standard deviations
_LISTED = 3

Describe = Callable[[int, int], str]  # puts the first and last row of a stretch of the history into words


def doubts(manifest: Manifest, calibration: Calibration, describe: Describe) -> Iterator[str]:
    rate, figures = manifest.training.false_alarm_rate, manifest.validation
    distances, suspects = robust_distances(calibration.residuals)
    independent = min(figures["rows"], len(distances)) / float(correlation_time(stats.rankdata(distances)[:, None])[0])
    if independent * rate < _EXCEEDANCES:
        yield (
            f"The history is too short for a false-alarm rate of {100 * rate:.3g}%: the held-out rows amount to about "
            f"{independent:,.0f} independent samples, and {_EXCEEDANCES / rate:,.0f} are needed. The limits are partly "
            "extrapolated. Use a longer history."
        )
    yield from _faults(manifest, calibration, distances, suspects, describe)
    widened = [place for place in np.argsort(-calibration.widening) if calibration.widening[place] > 2]
    if widened and manifest.rule == "calibrated":
        tags = ", ".join(f"{manifest.outputs[place]} {calibration.widening[place]:.0f} times" for place in widened[:5])
        yield (
            f"Limits are widened for tags that wander too slowly for this history to show their range: {tags}"
            f"{' and others' if len(widened) > 5 else ''}. "
            "Give a longer history, or if it is fouling, one of the machine when clean."
        )
    if figures["fault_share"] > 2 * rate and manifest.rule == "published":
        share = figures["fault_share"]
        yield f"The paper's rule calls {share:.1%} of held-out healthy rows a fault. Try --rule calibrated."
    if figures.get("unexplained", 0) > 0.5:
        yield "The model explains under half of the variance, so only large faults will show. Check the inputs."


def _faults(
    manifest: Manifest, calibration: Calibration, distances: Array, suspects: Places, describe: Describe
) -> Iterator[str]:
    """One warning for each of the tags that stand out for longest."""
    places: dict[str, list[str]] = {}
    for part in _suspect_stretches(distances):
        first, last = int(calibration.origins[part].min()), int(calibration.origins[part].max())
        where = "in the validation or earlier rows" if first < 0 else describe(first, last)
        places.setdefault(manifest.outputs[np.bincount(suspects[part]).argmax()], []).append(where)
    for tag, found in list(places.items())[:_LISTED]:
        listed = " and ".join(dict.fromkeys(found[:_LISTED]))
        if manifest.signal(tag).boolean:
            yield f"{tag} is rarely as it is {listed}. If it labels faults, --ignore it and --exclude those rows."
        elif len(found) <= _LISTED:
            yield f"The history seems to hold a fault in {tag} {listed}. If so, --exclude it, or it counts as healthy."
        else:
            yield (
                f"{tag} stands out in {len(found)} stretches, the longest {listed}. If these are a fault that recurs, "
                "--exclude them. If they are a way of running that the model fits badly, they only widen the limits."
            )
    if len(places) > _LISTED:
        yield f"{len(places) - _LISTED} more tags stand out in shorter stretches."


def _suspect_stretches(distances: Array) -> list[slice]:
    """Longest first."""
    limit = np.median(distances) + _STANDS_OUT * stats.median_abs_deviation(distances, scale="normal")
    high = ndimage.median_filter(distances, _RUN) > max(float(limit), 1.5 * float(np.median(distances)))
    labels, _ = ndimage.label(high | ndimage.binary_closing(high, np.ones(2 * _RUN + 1, dtype=bool)))
    found = [part for (part,) in ndimage.find_objects(labels) if part.stop - part.start >= _RUN]
    return sorted(found, key=lambda part: part.start - part.stop)
