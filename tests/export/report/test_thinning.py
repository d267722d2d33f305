import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge_export.report.thinning import envelope, line


@given(st.integers(1, 20_000), st.integers(0, 100))
def test_a_spike_of_one_row_survives(rows, seed):
    noise = np.random.default_rng(seed)
    x, y = np.cumsum(noise.choice([0.0, 1, 1, 1, 50], rows)), noise.normal(size=rows)
    y[noise.random(rows) < 0.1] = np.nan
    y[spike := noise.integers(rows)] = noise.choice([-99, 99])
    across, up = line(x, y, 100, gap=2.5)
    assert (x[spike], y[spike]) in zip(across, up, strict=True)
    assert len(across) <= 400
    _, low, high = envelope(x, y - 1, y + 1, 100, gap=2.5)
    assert (np.nanmin(low), np.nanmax(high)) == (np.nanmin(y) - 1, np.nanmax(y) + 1)


def test_a_line_does_not_bridge_a_gap():
    x = np.concatenate([np.arange(5000.0), np.arange(9000.0, 14000)])
    across, _ = line(x, np.sin(x), 100, gap=2.5)
    (at,) = np.flatnonzero(np.isnan(across))
    assert across[at - 1] < 5000 <= 9000 <= across[at + 1]
