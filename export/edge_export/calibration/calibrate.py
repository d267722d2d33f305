"""From held-out blocks to everything that the rules need."""

from dataclasses import dataclass

import numpy as np

from edge_agent.errors import InputError
from edge_agent.models.model import Arrays, Model
from edge_agent.models.ops import Array
from edge_agent.monitoring.evidence import Profile
from edge_export.calibration import limits
from edge_export.calibration.held_out import MOST_ROWS, Block, in_time_order
from edge_export.calibration.profile import RESOLUTION, fit_profile, wander
from edge_export.methods.method import Method
from edge_export.training.rows import Rows, evaluate
from edge_export.training.series import following

_SHARED = 1.5  # tags' worth of variance that a direction must hold to be one that tags move along together
_COVERED = 0.998  # of the held-out rows, by the edge of the plane and by its thickness
_LEAST_ROWS = 10


@dataclass(frozen=True)
class Calibration:
    limits: dict[str, float]
    arrays: Arrays
    block_arrays: list[Arrays]  # for each block that sets limits: the same, had that block not been there
    residuals: Array  # held out, inside the reliable domain, scaled, in time order
    origins: Array  # of those rows in the training history; -1 for validation rows
    widening: Array  # (outputs,): the factor on each tag's limit for wander


def calibrate(method: Method, model: Model, rows: Rows, blocks: list[Block], rate: float) -> Calibration:
    found, judged = {}, [block for block in blocks if block.sets_limits]
    inside = np.arange(sum(len(block.rows) for block in blocks))
    if rows.layout.exogenous and judged[0].statistics.novelty is not None:
        fitted = evaluate(model, rows.thinned(MOST_ROWS)).novelty
        found["novelty"] = limits.novelty_limit(fitted, in_time_order(judged, lambda b: b.statistics.novelty), rate)
        inside = np.flatnonzero(in_time_order(blocks, lambda b: b.statistics.novelty) <= found["novelty"])
    if sum(np.isin(block.places, inside).sum() for block in judged) < _LEAST_ROWS:
        raise InputError(
            "The held-out rows lie outside the domain of the others, so no limit can be set from them. "
            "Use history, and any --validation file, that visits the same operating points more than once."
        )
    residuals = in_time_order(blocks, lambda b: b.scaled)[inside]
    follows = following(in_time_order(blocks, lambda b: b.rows.follows).astype(bool), inside)
    own = in_time_order(blocks, lambda b: b.statistics.tests[:, -1])[inside] if method.own_test else None
    spread = judged[0].statistics.spread
    floor = RESOLUTION / (1 if spread is None else float(np.median(spread)) ** 2)

    def part(places: np.ndarray) -> tuple[Array, np.ndarray, Array | None]:
        return residuals[places], following(follows, places), None if own is None else own[places]

    def profile_without(held: np.ndarray) -> Profile:
        return fit_profile(*part(np.flatnonzero(~held | (np.sum(~held) < _LEAST_ROWS))), floor)

    masks = [np.isin(inside, block.places) for block in judged]
    stretches = [limits.Stretch(profile_without(held), *part(np.flatnonzero(held))) for held in masks]
    found |= limits.chart_limits(stretches, rate)
    found["band"] = limits.band_limit(residuals.shape[1], found["spike"], rate)
    plane = _plane(rows, residuals, floor) if method.plane and not rows.layout.exogenous else {}
    validated = len(judged) < len(blocks)
    origins = in_time_order(blocks, lambda b: np.where(b.sets_limits and validated, -1, b.rows.origins))[inside]
    return Calibration(
        found,
        fit_profile(residuals, follows, own, floor).arrays() | plane,
        [stretch.profile.arrays() | plane for stretch in stretches],
        residuals,
        origins,
        wander(residuals, floor)[1],
    )


def _plane(rows: Rows, residuals: Array, floor: float) -> dict[str, Array]:
    """The directions along which the tags move together, if there are any, and the healthy residuals about them."""
    outputs = rows.thinned(MOST_ROWS).outputs
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(outputs.T)))
    by_chance = (1 + np.sqrt(outputs.shape[1] / len(outputs))) ** 2  # the largest that unrelated tags would show
    shared = directions[:, variances > _SHARED * by_chance]
    if not 0 < shared.shape[1] < outputs.shape[1]:
        return {}
    along = residuals @ shared
    whitening = np.linalg.cholesky(np.linalg.inv(along.T @ along / len(along) + floor * np.eye(along.shape[1])))
    edge = max(float(np.quantile(np.linalg.norm(along @ whitening, axis=1), _COVERED)), 1.0)
    across = (residuals**2).sum(1) - (along**2).sum(1)
    return {
        "plane": shared,
        "plane_scaling": shared @ whitening / edge,
        "plane_thickness": np.array(np.quantile(across, _COVERED) + floor),
    }
