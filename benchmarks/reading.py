"""Reading history, beside `pandas.read_csv` on the same files: CPU time, the better of two runs."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from edge_export.history import read_history

YEAR = 525_600  # of one-minute rows
REPLAY_BUDGET = 10  # seconds


def _write(path: Path, rows: int, tags: int, european: bool) -> None:
    noise = np.random.default_rng(0)
    times = pa.array(np.datetime64("2024-01-01T00:00:00") + 60 * np.arange(rows)).cast(pa.string())
    columns = [pa.array(np.round(noise.normal(50, 5, rows), 4)).cast(pa.string()) for _ in range(tags)]
    if european:
        times = pc.replace_substring_regex(times, r"(\d+)-(\d+)-(\d+)", r"\3.\2.\1")
        columns = [pc.replace_substring(column, ".", ",") for column in columns]
    separator = ";" if european else ","
    header = separator.join(["time", *(f"tag{number}" for number in range(tags))])
    path.write_text("\n".join([header, *pc.binary_join_element_wise(times, *columns, separator).to_pylist()]))


def _seconds(read: Callable[[], Any]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


def main() -> None:
    print(f"{'File':<48}{'edge-agent':>12}{'pandas':>10}")
    cases = [(YEAR // 10, 4, False), (YEAR, 4, False), (YEAR, 4, True), (70_000, 113, False)]
    times = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.csv"
        for rows, tags, european in cases:
            _write(path, rows, tags, european)
            form: dict[str, Any] = {"sep": ";", "decimal": ",", "dayfirst": True} if european else {}
            times.append(ours := min(_seconds(partial(read_history, path)) for _ in range(2)))
            peer = min(_seconds(partial(pd.read_csv, path, parse_dates=["time"], **form)) for _ in range(2))
            name = f"{rows:,} x {tags}, {'day first, decimal commas' if european else 'ISO times'}"
            print(f"{name:<48}{ours:>10.2f} s{peer:>8.2f} s")
    print(f"Ten times the rows take {times[1] / times[0]:.1f} times as long (target: about 10 at most).")
    print(f"A year of minutes takes {times[1] / REPLAY_BUDGET:.0%} of the {REPLAY_BUDGET} s allowed for its replay.")


if __name__ == "__main__":
    main()
