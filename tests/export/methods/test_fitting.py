"""What each method's training finds, against finite differences, scikit-learn, or a truth that is known."""

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import edge_export
from edge_export.history import History
from edge_export.methods import gp, quantiles, rbf, som
from tests.support.models import machine, offset, share, train, verdicts


def central_differences(function, point):
    return [(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("objective", [rbf.SQUARED_ERROR, rbf.LIKELIHOOD, rbf.Objective(1, 0.3)], ids=str)
def test_the_network_s_gradients_match_finite_differences(objective, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(60, 3)), rng.normal(size=60)
    network = rbf.Network(rng.normal(size=(4, 3)), rng.uniform(0.3, 2, (4, 3)), rng.normal(size=4))
    value, gradient = objective.with_gradient(network, x, y)
    expected = central_differences(lambda vector: objective.value(network.from_vector(vector), x, y), network.vector())
    assert value == pytest.approx(objective.value(network, x, y))
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-7)


def test_the_marginal_likelihood_and_its_gradient_are_scikit_learn_s():
    rng = np.random.default_rng(0)
    x, y, logs = rng.normal(size=(40, 2)), rng.normal(size=40), np.log([0.7, 2, 1.5, 0.1])
    oracle = GaussianProcessRegressor(RBF([1, 1]) * ConstantKernel() + WhiteKernel(), alpha=0, optimizer=None).fit(x, y)
    likelihood, slope = oracle.log_marginal_likelihood(logs, eval_gradient=True)
    loss, gradient = gp.marginal_loss(logs, x, y)
    np.testing.assert_allclose([loss, *gradient], -np.r_[likelihood, slope] / 40, rtol=1e-8)


def curved(rows, seed):
    """The noise grows fivefold along x."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-3, 3, rows)
    return History(("x", "y"), np.c_[x, np.sin(1.5 * x) + rng.normal(0, 0.06 + 0.04 * x / 3)])


@pytest.mark.parametrize("strategy", ["squared-error", "likelihood", "two-phase", "joint"])
def test_every_strategy_learns_a_curve(strategy):
    artefact = edge_export.train(curved(600, 0), method="prbfn", target="y", settings={"strategy": strategy})
    later = curved(300, 1)
    errors = np.array([each.expected for each in verdicts(artefact, later)]) - np.sin(1.5 * later.column("x"))
    assert artefact.manifest.parameters["units"] > 2
    assert np.sqrt(np.mean(errors**2)) < (0.03 if strategy in ("squared-error", "joint") else 0.12)


def test_the_published_rule_is_two_local_deviations_inside_98_percent_of_the_inputs():
    history, settings = curved(2000, 0), {"units": 7}
    artefact = edge_export.train(history, method="prbfn", target="y", rule="published", settings=settings)
    found = verdicts(artefact, history)
    assert share(found, "unknown") == pytest.approx(0.02, abs=0.001)
    assert all((abs(each.measured - each.expected) > each.band) == (each.score > 1) for each in found)
    bands = [each.band for each in verdicts(artefact, History(("x", "y"), np.array([[-2.0, 0], [2, 0]])))]
    assert bands == pytest.approx([2 * 0.033, 2 * 0.087], rel=0.25)


@pytest.mark.parametrize("lags", ["input_lags", "output_lags", "residual_lags"])
def test_each_kind_of_lag_explains_what_it_should(lags):
    u, e = np.random.default_rng(0).normal(size=(2, 800))
    y = {
        "input_lags": np.roll(u, 1) + 0.1 * e,
        "output_lags": u + np.convolve(e, 0.9 ** np.arange(40))[:800] + np.convolve(u, 0.9 ** np.arange(40))[:800] - u,
        "residual_lags": u + 0.3 * (e + 0.8 * np.roll(e, 1)),
    }[lags]
    history = History(("u", "y"), np.c_[u, y])
    models = (edge_export.train(history, method="prbfn", target="y", settings={"units": 2, lags: n}) for n in (0, 1))
    without, lagged = (each.manifest.validation["rmse"] for each in models)
    assert lagged < 0.88 * without


@pytest.mark.parametrize(
    ("method", "key", "array"), [("gp", "points", "points"), ("sbm", "rows", "inputs"), ("wlof", "rows", "rows")]
)
def test_stored_rows_are_bounded_however_long_the_history(method, key, array):
    assert len(train(method, machine(3000), settings={key: 24}).arrays[array]) <= 24


@pytest.mark.parametrize("rule", ["calibrated", "published"])
def test_wlof_bears_coarse_and_repeated_readings(rule):
    def coarse(history):
        return History(history.tags, (history.values / [20, 2, 2]).round() * [20, 2, 2])

    artefact, later = train("wlof", coarse(machine(2000)), rule=rule), coarse(machine(300, seed=1))
    assert share(verdicts(artefact, later), "normal") > 0.9
    assert share(verdicts(artefact, offset(later, "pressure", 30)), "normal") < 0.05


def test_sbm_estimates_a_boolean_as_on_or_off():
    def switched(seed):
        history = machine(seed=seed)
        return History((*history.tags, "fan"), np.c_[history.values, history.column("load") > 300])

    artefact = edge_export.train(switched(0), method="sbm", target="fan", inputs="load,water", settings={"rows": 60})
    expected = np.array([each.expected for each in verdicts(artefact, switched(1))])
    assert set(expected.round(9)) == {0, 1}
    assert np.mean(expected.round() == switched(1).column("fan")) > 0.95


def test_the_map_s_units_lie_in_order_along_the_data():
    angle = np.random.default_rng(0).uniform(0, np.pi, 1000)
    references = som.fit_map(np.c_[np.cos(angle), np.sin(angle)], 12)
    assert abs(np.sign(np.diff(references[:, 0])).sum()) == 11
    np.testing.assert_allclose(np.hypot(*references.T), 1, atol=0.02)


def test_the_kernel_density_limit_is_near_the_true_quantile():
    values = np.random.default_rng(0).chisquare(4, 20_000)
    assert quantiles.kde_limit(values, 0.99) == pytest.approx(stats.chi2.ppf(0.99, 4), rel=0.03)


def test_hotelling_s_limit_holds_its_share_of_new_observations():
    x = np.random.default_rng(0).normal(size=(20_000, 13, 3))
    known = x[:, 1:] - x[:, 1:].mean(1, keepdims=True)
    new = (x[:, 0] - x[:, 1:].mean(1))[..., None]
    t_squared = (new * np.linalg.solve(known.mT @ known / 11, new)).sum((1, 2))
    assert np.mean(t_squared > quantiles.hotelling_limit(3, 12, 0.95)) == pytest.approx(0.05, abs=0.005)
