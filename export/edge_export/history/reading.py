"""Files to one History."""

from collections.abc import Iterable
from os import PathLike

import numpy as np

from edge_export.history.selection import Selection
from edge_export.history.table import History

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]


def read_history(paths: Paths, selection: Selection | None = None) -> History:
    """Read one file or several into one table in time order."""
    import pandas as pd

    files = [paths] if isinstance(paths, str | PathLike) else list(paths)
    frames = []
    for file in files:
        with open(file, encoding="utf-8") as stream:  # noqa: PTH123
            separator = ";" if ";" in stream.readline() else ","
        frames.append(pd.read_csv(file, sep=separator, float_precision="round_trip"))
    frame = pd.concat(frames)
    times = period = None
    if frame.columns[0] in ("time", "datetime", "timestamp"):
        stamps = pd.to_datetime(frame.pop(frame.columns[0]), utc=True, format="ISO8601")
        times = stamps.dt.as_unit("us").astype("int64").to_numpy() / 1e6
        period = float(np.median(np.diff(times)))
    frame = frame.select_dtypes("number")
    breaks = tuple(int(row) for row in np.cumsum([len(each) for each in frames[:-1]])) if times is None else ()
    return History(tuple(frame.columns), frame.to_numpy(float), times, period, breaks, source=str(files[0]))
