"""`--method auto`: the inputs, the lags and the method, chosen on held-out blocks of healthy rows."""

import math
from dataclasses import dataclass

import numpy as np

from edge_agent.models.manifest import Signal
from edge_agent.models.model import Model
from edge_agent.models.ops import Array
from edge_agent.models.registry import MODELS
from edge_export.calibration.profile import RESOLUTION, fit_profile
from edge_export.methods.method import Context, Lags
from edge_export.methods.registry import METHODS
from edge_export.training.fitting import enough_rows
from edge_export.training.roles import Roles, lay_out
from edge_export.training.rows import Rows, build_rows, evaluate
from edge_export.training.series import Series, in_blocks

_MOST_INPUTS = 6
_LAGS = (1, 2, 4)
_INPUT_GAIN, _LAG_GAIN, _METHOD_GAIN = 0.95, 0.85, 0.98  # what the error must fall to, for more to be worth its cost
_SENSITIVITY_GAIN = 1.5
_NEIGHBOURS_FROM = 600  # rows; with fewer, a method that stores rows only remembers the path that the plant took
_TRIAL_ROWS = 6000
_OFFSETS = np.geomspace(0.01, 30, 15)  # in standard deviations


@dataclass(frozen=True)
class Choice:
    method: str
    roles: Roles
    input_lags: int
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Chooser:
    series: Series
    signals: tuple[Signal, ...]
    source: str
    context: Context

    def choose(self, roles: Roles, may_drop_inputs: bool) -> Choice:
        if not roles.targets:
            return self._for_tags_together(roles)
        reasons = []
        if may_drop_inputs and len(roles.targets) == 1 and len(roles.inputs) > 1:
            offered, roles = len(roles.inputs), self._select_inputs(roles)
            reasons.append(
                f"Inputs {', '.join(roles.inputs)}: of {offered} tags, no other cut the held-out error by "
                f"{1 - _INPUT_GAIN:.0%}. Check that a fault would not move them along with the target."
            )
        lags, reason = self._select_lags(roles)
        method, why = self._for_targets(roles, lags)
        return Choice(method, roles, lags, (why, *reasons, reason))

    def _rows(self, roles: Roles, lags: int = 0) -> Rows:
        return enough_rows(self.series, lay_out(self.signals, roles, False, Lags(lags), 1), self.source)

    def _select_inputs(self, roles: Roles) -> Roles:
        """Forward selection, judged by a quadratic model, which is quick and sees most curvature."""
        self.context.progress("Choosing the inputs")
        rows, chosen, error = self._rows(roles).thinned(_TRIAL_ROWS // 2), list[int](), math.inf
        while len(chosen) < min(_MOST_INPUTS, len(roles.inputs)):
            others = (place for place in range(len(roles.inputs)) if place not in chosen)
            best, place = min((_held_out_error(_quadratic(rows.x[:, [*chosen, each]]), rows), each) for each in others)
            if best > _INPUT_GAIN * error:
                break
            chosen, error = [*chosen, place], best
        return Roles(tuple(roles.inputs[place] for place in chosen), roles.targets, roles.notes)

    def _select_lags(self, roles: Roles) -> tuple[int, str]:
        """Of inputs only: a model that sees its target's past follows a fault, and soon calls it normal."""
        count, chosen, errors = len(roles.inputs), 0, {}
        rows = build_rows(self.series, lay_out(self.signals, roles, False, Lags(_LAGS[-1]), 1)).thinned(_TRIAL_ROWS)
        present = _quadratic(rows.x[:, :count]) if count <= _MOST_INPUTS else rows.x[:, :count]
        for lags in (0, *_LAGS):
            design = np.column_stack([present, rows.x[:, count : count * (lags + 1)]])
            if len(rows) >= 20 * design.shape[1] and (lags == 0 or count * (lags + 1) <= 4 * _MOST_INPUTS):
                errors[lags] = _held_out_error(design, rows)
                chosen = lags if errors[lags] < _LAG_GAIN * errors[chosen] else chosen
        if not chosen:
            return 0, "No lags: the inputs' past added too little."
        return (
            chosen,
            f"{chosen} lags of the inputs: they cut the held-out error by {1 - errors[chosen] / errors[0]:.0%}.",
        )

    def _trial(self, name: str, rows: Rows) -> tuple[Model, Rows]:
        self.context.progress(f"Trying {name}")
        held, method = np.isin(rows.folds, (1, 3)), METHODS[name]
        fit = method.fit(rows.take(~held).thinned(_TRIAL_ROWS // 2), method.settings(), Context(self.context.seed))
        return MODELS[name](fit.arrays), rows.take(np.flatnonzero(held)[in_blocks(int(held.sum()), _TRIAL_ROWS)])

    def _for_targets(self, roles: Roles, lags: int) -> tuple[str, str]:
        if len(roles.targets) > 1:
            return "sbm", "Chose sbm: it is the method that predicts several targets."
        rows, widths = self._rows(roles, lags), {}
        for name in ("prbfn", "gp"):
            model, held = self._trial(name, rows)
            found = evaluate(model, held)
            # The band that holds 95% of held-out rows, at its usual width: this rewards a good local variance too.
            sizes = np.abs(held.outputs - found.expected)[:, 0] / found.spread
            widths[name] = np.quantile(sizes, 0.95) * np.median(found.spread) * held.layout.signal_of(-1).scale
        name = "gp" if widths["gp"] < _METHOD_GAIN * widths["prbfn"] else "prbfn"
        bands = " and ".join(f"±{width:.3g} by {each}" for each, width in widths.items())
        cheaper = "" if name == "gp" else f" gp costs more on a gateway, so it must do {1 - _METHOD_GAIN:.0%} better."
        return name, f"Chose {name}: 95% of held-out rows were predicted within {bands}.{cheaper}"

    def _for_tags_together(self, roles: Roles) -> Choice:
        rows = self._rows(roles)
        no_lags = "No lags: the calibrated rule models how each residual follows from the last."
        reasons = () if self.context.published else (no_lags,)
        if len(rows) < _NEIGHBOURS_FROM or len(roles.inputs) < 2:
            why = f"Chose pca: the methods that store rows need two tags and {_NEIGHBOURS_FROM} rows or more."
            return Choice("pca", roles, 0, (why, *reasons))
        offsets = {name: _smallest_offset(*self._trial(name, rows)) for name in ("pca", "wlof", "sbm")}
        name = min(offsets, key=lambda each: offsets[each] * (1 if each == "pca" else _SENSITIVITY_GAIN))
        found = ", ".join(f"{each} {offset:.2g}" for each, offset in offsets.items())
        why = (
            f"Chose {name}: the offset of one tag that stood out in held-out rows was, in standard deviations, {found}."
        )
        return Choice(
            name, roles, 0, (f"{why} Another must be {_SENSITIVITY_GAIN} times as sensitive as pca.", *reasons)
        )


def _quadratic(x: Array) -> Array:
    first, second = np.triu_indices(x.shape[1])
    return np.column_stack([x, x[:, first] * x[:, second]])


def _held_out_error(design: Array, rows: Rows) -> float:
    design, errors = np.column_stack([design, np.ones(len(design))]), []
    for fold in np.unique(rows.folds):
        known, held = design[rows.folds != fold], rows.folds == fold
        gram = known.T @ known + 1e-5 * len(known) * np.eye(known.shape[1])
        errors.append(rows.outputs[held] - design[held] @ np.linalg.solve(gram, known.T @ rows.outputs[~held]))
    return float(np.abs(np.concatenate(errors)).mean()) + 1e-3


def _smallest_offset(model: Model, held: Rows) -> float:
    """The offset on one tag that takes half the held-out rows past their 99% point, as a geometric mean over tags."""
    residuals = held.outputs - evaluate(model, held).expected
    precision = fit_profile(residuals, held.follows, None, RESOLUTION).precision

    def distances(found: Array) -> Array:
        result: Array = ((found @ precision) * found).sum(1)
        return result

    limit, few, logs = np.quantile(distances(residuals), 0.99), held.thinned(40).x, []
    for tag in np.unique(np.linspace(0, few.shape[1] - 1, 12).astype(int)):
        spoilt = np.repeat(few[None], len(_OFFSETS), 0)  # (offsets, rows, tags)
        spoilt[..., tag] += _OFFSETS[:, None] * np.resize([1, -1], len(few))
        spoilt = spoilt.reshape(-1, few.shape[1])
        usual = np.median(distances(spoilt - model.evaluate(spoilt).expected).reshape(len(_OFFSETS), -1), axis=1)
        logs.append(np.interp(math.log(limit + 1e-12), np.log(np.maximum.accumulate(usual) + 1e-12), np.log(_OFFSETS)))
    return math.exp(np.mean(logs))
