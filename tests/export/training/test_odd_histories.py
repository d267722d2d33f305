"""Whatever the numbers, training gives a model that runs, or says what is wrong."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edge_export
from edge_agent import InputError
from edge_export.history import History
from tests.support.models import METHODS, RULES, verdicts

ROWS = 70
_a, _b = np.random.default_rng(0).normal(size=(2, ROWS))
COLUMNS = {
    "plain": _a,
    "the sum of two others": _a + _b,
    "Boolean": _b > 0,
    "set once": np.arange(ROWS) == 7,
    "a step": np.arange(ROWS) > ROWS // 2,
    "coarse": _a.round(),
    "far from zero": 1e9 + 1e-3 * _b,
    "tiny": 1e-30 * _b,
    "huge": 1e40 * _a,
    "heavy-tailed": _a / _b,
    "wandering": _b.cumsum(),
    "with holes": np.where(_b > 1, np.nan, _a),
    "constant": np.ones(ROWS),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", [each for each in ("auto", *METHODS) if each != "onnx"])
@settings(max_examples=8)
@given(st.lists(st.sampled_from(list(COLUMNS)), min_size=3, max_size=3), st.sampled_from(RULES))
def test_training_never_crashes(method, kinds, rule):
    history = History(("a", "b", "y"), np.column_stack([COLUMNS[kind] for kind in kinds]).astype(float))
    try:
        artefact = edge_export.train(history, method=method, target="y", rule=rule)
    except InputError:
        return
    assert np.isfinite([verdict.score for verdict in verdicts(artefact, history) if verdict.state != "no_data"]).all()
