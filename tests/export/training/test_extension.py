from dataclasses import replace

import numpy as np
import pytest

from edge_agent import InputError
from edge_export.training import retained
from edge_export.training.api import extend
from tests.support.models import METHODS, RULES, machine, offset, share, train, trained, verdicts


def high_load(rows, seed):
    return machine(rows, seed=seed, load=550)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("method", METHODS)
def test_the_confirmed_region_is_normal_and_faults_are_still_found(method, rule):
    before, after = trained(method, rule), extend(trained(method, rule), high_load(300, 1))
    least = 0.95 if rule == "calibrated" else 0.8
    assert share(verdicts(before, high_load(200, 2)), "normal") < 0.3
    assert share(verdicts(after, high_load(200, 2)), "normal") > least
    assert share(verdicts(after, machine(200, seed=3)), "normal") > least
    fault = offset(machine(60, seed=3), "pressure", -40 if method in ("nar", "som") else -8, slice(10, None))
    assert share(verdicts(after, fault)[10:], "fault") > 0.8


def test_an_extended_model_says_where_it_came_from():
    manifest = extend(trained(), high_load(300, 1)).manifest
    assert (manifest.training.rows, manifest.signal("load").high > 600) == (1100, True)
    assert trained().digest[:12] in manifest.notes[0]


def test_a_region_that_dulls_the_model_is_warned_of():
    unhealthy = offset(high_load(300, 1), "pressure", np.repeat([0, 3, -3, 2, 0, -2], 50))
    assert "times as large to be caught" in extend(trained("pca"), unhealthy).manifest.warnings[0]


def test_too_few_rows_or_another_period_are_refused():
    with pytest.raises(InputError, match="at least 20"):
        extend(trained(), high_load(10, 1))
    with pytest.raises(InputError, match="10m apart, and the model's 1m"):
        extend(trained(), replace(high_load(100, 1), period=600))


def test_the_history_kept_for_extending_is_bounded_and_holds_the_rare_corners():
    history = offset(machine(60_000), "load", 300, slice(31_000, 31_200))
    kept = train("pca", history).arrays["history"]
    assert len(kept) <= retained.MOST_ROWS
    assert (kept[:, 0] > 4).sum() == 200
