"""A small plant history, and ways to write it."""

from datetime import UTC, datetime, timedelta

import numpy as np

from edge_export.history import Selection, read_history

NAMES = ["load", "température", "back pressure", "speed"]
TIMES = [datetime(2024, 3, 11, 22, tzinfo=UTC) + timedelta(hours=hour) for hour in range(60)]
_noise = np.random.default_rng(0).normal(size=(len(TIMES), 4))
VALUES = np.array(
    [
        [round(1200 + 300 * a, 2), round(5 * b, 3), round(50 + c, 1), round(1500 + 400 * d)]
        for a, b, c, d in _noise.tolist()
    ]
)
SECONDS = [time.timestamp() for time in TIMES]


def rows(time="%Y-%m-%d %H:%M:%S", number=lambda value: f"{value:.10g}"):
    """The header and the data as cells. `time` is a format or a function; None leaves the column out."""
    table = [[*NAMES], *([number(value) for value in row] for row in VALUES.tolist())]
    if time is None:
        return table
    stamps = [each.strftime(time) if isinstance(time, str) else time(each) for each in TIMES]
    return [[stamp, *row] for stamp, row in zip(["time", *stamps], table, strict=True)]


def text(table, separator=","):
    return "".join(separator.join(row) + "\n" for row in table)


def read(folder, *contents, **options):
    paths = [folder / f"history{number}.csv" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_history(paths, Selection(**options))


def assert_clean(history, timed=True):
    """The very floats that were written."""
    assert sorted(history.resolve(name) for name in NAMES) == sorted(history.tags)
    np.testing.assert_array_equal(np.column_stack([history.column(name) for name in NAMES]), VALUES)
    if timed:
        np.testing.assert_array_equal(history.times, SECONDS)
    assert history.period == (3600 if timed else None)


def noted(history, phrase):
    return any(phrase in note for note in history.notes)
