"""From rows to a finished model: fit, hold out, calibrate, and describe."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from edge_agent.errors import InputError
from edge_agent.models.manifest import Manifest
from edge_agent.models.model import Arrays
from edge_agent.models.registry import MODELS
from edge_export.calibration.calibrate import calibrate
from edge_export.calibration.doubts import doubts
from edge_export.calibration.figures import validation_figures
from edge_export.calibration.held_out import hold_out
from edge_export.methods.method import Context, Settings
from edge_export.methods.registry import METHODS
from edge_export.training import retained
from edge_export.training.rows import Layout, Rows, build_rows
from edge_export.training.series import Series, in_blocks

LEAST_ROWS = 40
MOST_FEATURES = 1000
_MOST_VALUES = 10_000_000  # of the feature vectors; a longer history is used in blocks spread over it


@dataclass(frozen=True)
class Material:
    """The healthy rows to learn from."""

    series: Series
    validation: Series | None
    source: str  # for messages
    describe: Callable[[int, int], str]  # a stretch of the history, from its first and last row


def enough_rows(series: Series, layout: Layout, source: str) -> Rows:
    if len(layout.features) > MOST_FEATURES:
        raise InputError(
            f"A model has at most {MOST_FEATURES} tags and lags, not {len(layout.features)}. Use --inputs."
        )
    series = series.take(in_blocks(len(series), _MOST_VALUES // len(layout.features), blocks=200))
    rows, least = build_rows(series, layout), max(LEAST_ROWS, len(layout.features) + 10)
    if len(rows) < least:
        raise InputError(
            f"{source}: {len(rows)} rows are usable, and this model needs at least {least}. A row is usable when "
            "the machine runs and every tag, with its lags, has a value. Use a longer history, --resample to "
            "bridge scattered gaps, or fewer tags."
        )
    return rows


def finish(draft: Manifest, settings: Settings, material: Material, context: Context) -> tuple[Manifest, Arrays]:
    """Fit the model that `draft` describes, and fill in its limits, figures and warnings."""
    method, build = METHODS[draft.method], MODELS[draft.method]
    layout = Layout(draft.signals, draft.features, draft.outputs, draft.target)
    rows = enough_rows(material.series, layout, material.source)
    validation = None if material.validation is None else enough_rows(material.validation, layout, "--validation")
    fit = method.fit(rows, settings, context)
    blocks = hold_out(build, fit, rows, validation, context.progress)
    context.progress("Setting the limits")
    calibration = calibrate(method, build(fit.arrays), rows, blocks, draft.training.false_alarm_rate)
    arrays, limits = {**fit.arrays, **calibration.arrays}, calibration.limits
    if context.published:
        limits = {"band": limits["band"], **fit.limits}
        if "band" in fit.limits:  # the paper's band is in the model's own standard deviations
            arrays["profile_precision"] = np.eye(1)
    arrays["landmarks"] = retained.landmarks(rows.x[:, : layout.exogenous or None], context.rng())
    arrays |= retained.keep(
        material.series if material.validation is None else material.series.then(material.validation)
    )
    manifest = replace(draft, limits=limits, parameters=fit.parameters, notes=draft.notes + fit.notes)
    manifest = replace(manifest, validation=validation_figures(manifest, blocks, calibration))
    return replace(manifest, warnings=draft.warnings + tuple(doubts(manifest, calibration, material.describe))), arrays
