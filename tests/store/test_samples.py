import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.store.samples import Layout, SampleBuffer, layout_of, unpack

NOISE = np.random.default_rng(0).normal(size=(300, 100))
LEVELS = np.random.default_rng(1).uniform(-500, 500, size=100)


def pack(rows):
    layout = Layout(tuple(f"tag {at}" for at in range(len(rows[0]))))
    buffer = SampleBuffer(layout)
    for second, row in enumerate(rows):
        buffer.add(second, {tag: value for tag, value in zip(layout.tags, row, strict=True) if value is not None}, {})
    data = buffer.take()
    assert layout_of(data) == layout
    return data


def column(values):
    return unpack(pack([[value] for value in values])).values[:, 0]


@given(st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20))
def test_any_values_come_back_within_a_millionth_of_their_spread(values):
    given = np.array(values, dtype=float)
    known = [value for value in values if value is not None] or [0]
    spread = max(known) / 1e6 - min(known) / 1e6
    np.testing.assert_allclose(column(values), given, rtol=2e-15, atol=spread)


@given(
    st.lists(st.floats(width=32, allow_nan=False, allow_infinity=False), min_size=1)
    | st.lists(st.integers(-(2**53), 2**53), min_size=1)
)
def test_float32_values_and_counters_come_back_exactly(values):
    assert column(values).tolist() == values


@given(st.lists(st.integers(-(2**31), 2**31), min_size=1), st.integers(1, 3))
def test_scaled_integers_come_back_as_their_decimals(counts, places):
    assert column([count * 10.0**-places for count in counts]).tolist() == [count / 10**places for count in counts]


@pytest.mark.parametrize(
    ("values", "most"),
    [
        (NOISE.astype(np.float32).astype(float), 3.8),
        ((LEVELS + NOISE).astype(np.float32).astype(float) * 0.3048, 3.6),
        (np.rint(LEVELS * 10 + 20 * NOISE) * 0.1, 1.6),
        (np.rint(LEVELS * 10 + 20 * NOISE) * (100 / 27648), 3.6),
        (LEVELS + NOISE, 3.6),
    ],
    ids=["float32", "scaled float32", "tenths", "odd scale", "float64"],
)
def test_a_noisy_value_takes_few_bytes(values, most):
    assert len(pack(values.tolist())) / values.size < most
