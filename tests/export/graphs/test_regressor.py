"""`--method onnx`, with regressors as users export them."""

import numpy as np
import onnx
import pytest
from skl2onnx import to_onnx
from skl2onnx.common.data_types import FloatTensorType
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import edge_export
from edge_agent import InputError, Monitor
from tests.support.models import PREDICT, USUAL, linear_graph, machine, offset, share, verdicts

X, Y = machine(seed=5).values[:, :2].astype(np.float32), machine(seed=5).column("pressure")


def wrapped(graph, folder, out="model.npz"):
    (folder / "own.onnx").write_bytes(graph if isinstance(graph, bytes) else graph.SerializeToString())
    options = {"method": "onnx", "regressor": folder / "own.onnx", "settings": {"density_units": 4}}
    return edge_export.train(machine(), folder / out, **PREDICT, **options)


@pytest.mark.parametrize("out", ["model.npz", "model.onnx"])
@pytest.mark.parametrize(
    ("regressor", "dtype"),
    [(GradientBoostingRegressor(), np.float32), (make_pipeline(StandardScaler(), LinearRegression()), np.float64)],
    ids=["trees", "a pipeline in double precision"],
)
def test_a_regressor_keeps_its_predictions_and_gains_a_domain_and_limits(regressor, dtype, out, tmp_path):
    artefact = wrapped(to_onnx(regressor.fit(X, Y), X[:1].astype(dtype)), tmp_path, out)
    later = offset(machine(300, seed=1), "pressure", 5, slice(250, None))
    found = verdicts(artefact, later)
    np.testing.assert_allclose([each.expected for each in found], regressor.predict(later.values[:, :2]), rtol=1e-5)
    assert (share(found[:250], "normal") > 0.97, share(found[250:], "fault")) == (True, 1)
    assert Monitor(artefact).step(USUAL | {"water": 45}).state == "unknown"


def test_a_graph_with_an_input_for_each_column_is_fed_by_name(tmp_path):
    regressor = make_pipeline(ColumnTransformer([("both", StandardScaler(), [0, 1])]), LinearRegression())
    columns = [(name, FloatTensorType([None, 1])) for name in ("Water", "Load")]
    artefact = wrapped(to_onnx(regressor.fit(X[:, ::-1], Y), initial_types=columns), tmp_path)
    assert Monitor(artefact).step(USUAL).expected == pytest.approx(50, abs=0.1)


def one_row_only():
    model = onnx.load_from_string(linear_graph([0.1, 1.5], -10))
    model.graph.initializer.append(onnx.numpy_helper.from_array(np.array([1, 2]), "shape"))
    model.graph.node.insert(0, onnx.helper.make_node("Reshape", ["x", "shape"], ["row"]))
    model.graph.node[1].input[0] = "row"
    return model


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (lambda: linear_graph([1.5, 0.1], -10), "load, water, in that order"),
        (lambda: linear_graph([1, 2, 3], 0), "shape any x 3, but there are 2 inputs"),
        (one_row_only, "dynamic batch axis"),
        (lambda: linear_graph([[0.1, 1.5], [1, 1]], -10), "must predict one tag"),
        (lambda: to_onnx(LogisticRegression().fit(X / 100, Y > 50), X[:1]), "not a classifier"),
        (lambda: b"not a graph", "not an ONNX regressor"),
    ],
)
def test_a_graph_that_does_not_fit_is_refused_with_the_remedy(graph, message, tmp_path):
    with pytest.raises(InputError, match=message):
        wrapped(graph(), tmp_path)
