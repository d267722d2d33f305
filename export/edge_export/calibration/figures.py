"""How the finished monitor did on the held-out rows."""

import math
from collections import Counter

import numpy as np

from edge_agent.models.manifest import Manifest
from edge_agent.monitoring.evidence import Profile
from edge_agent.monitoring.rules import RULES
from edge_export.calibration.calibrate import Calibration
from edge_export.calibration.held_out import Block, in_time_order


def validation_figures(manifest: Manifest, blocks: list[Block], calibration: Calibration) -> dict[str, float]:
    judged, counts = [block for block in blocks if block.sets_limits], Counter[str]()
    for block, arrays in zip(judged, calibration.block_arrays, strict=True):
        rule = RULES[manifest.rule](manifest, {**block.arrays, **arrays})
        residuals = block.residuals[:, 0].tolist() if len(manifest.outputs) == 1 else block.residuals
        for residual, statistics, follows in zip(residuals, block.statistics.rows(), block.rows.follows, strict=False):
            if not follows:
                rule.interrupt(1)
            score, reliability = rule.judge(residual, statistics)
            counts["unknown" if reliability is not None and reliability < 1 else "fault" if score > 1 else ""] += 1
    rows = counts.total()
    figures = {"rows": float(rows), "fault_share": counts["fault"] / rows, "unknown_share": counts["unknown"] / rows}
    errors = in_time_order(judged, lambda block: block.residuals)
    if len(manifest.outputs) < len(manifest.features):  # the outputs are predicted from something else
        figures["unexplained"] = float(np.mean(errors**2))
        if len(manifest.outputs) == 1:
            figures["rmse"] = math.sqrt(figures["unexplained"]) * manifest.signal(manifest.outputs[0]).scale
    if judged[0].statistics.spread is not None:  # the rolling mill paper's eq. 5, in plant units
        spreads = in_time_order(judged, lambda block: block.statistics.spread)
        terms = np.log(2 * math.pi * spreads**2) + (errors[:, 0] / spreads) ** 2
        scale = manifest.signal(manifest.outputs[0]).scale
        figures["log_predictive_density"] = float(terms.mean() / 2) + math.log(scale)
    if manifest.rule == "calibrated":
        figures["sensitivity"] = _sensitivity(calibration, judged)
    return figures


def _sensitivity(calibration: Calibration, judged: list[Block]) -> float:
    """The steady offset of a typical output that takes the `shift` chart to its limit, in standard units."""
    profile, spread = Profile.stored(calibration.arrays), 1.0
    if judged[0].statistics.spread is not None:
        spread = float(np.median(in_time_order(judged, lambda block: block.statistics.spread)))
    return spread * calibration.limits["shift"] / float(np.median(profile.precision.diagonal() * profile.shift_gain))
