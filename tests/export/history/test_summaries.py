import numpy as np
import pytest

from edge_export.history.summaries import summary_rows


@pytest.mark.parametrize("columns", [1, 2, 5])
@pytest.mark.parametrize("places", [0, 1, 4])
def test_data_is_hardly_ever_taken_for_its_own_average(columns, places):
    noise = np.random.default_rng(0)
    tables = (noise.normal(50, 2, (noise.integers(6, 200), columns)).round(places) for _ in range(300))
    assert sum(map(summary_rows, tables)) <= 1


def test_constant_counting_and_idle_columns_end_in_data():
    counting, idle = np.arange(50.0), np.append(np.random.default_rng(0).normal(size=40), np.zeros(10))
    for column in (np.zeros(50), np.ones(50), counting, np.minimum(counting, 48), idle):
        assert summary_rows(np.column_stack([column, column, column])) == 0


def test_one_sum_is_enough_and_other_cells_may_be_empty():
    data = np.random.default_rng(0).normal(50, 2, (30, 3))
    data[4, 1] = np.nan
    assert summary_rows(np.vstack([data, [np.nan, np.nansum(data[:, 1]), np.nan]])) == 1
