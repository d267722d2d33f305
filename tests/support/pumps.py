"""A pump whose pressure follows its speed and its flow, as a history file."""

import numpy as np
import pandas as pd

NAMES = ("speed", "flow", "pressure")


def pump(rows, seed, faults=(), names=NAMES, period="1min"):
    """`faults` are slices of rows in which the pressure is high."""
    noise = np.random.default_rng(seed)
    speed, flow = noise.uniform(1000, 1500, rows), noise.uniform(20, 40, rows)
    fault = np.zeros(rows, dtype=int)
    for each in faults:
        fault[each] = 1
    pressure = speed / 200 - flow / 20 + noise.normal(0, 0.02, rows) + 0.5 * fault
    times = pd.date_range("2024-03-01", periods=rows, freq=period)
    return pd.DataFrame({"time": times, **dict(zip(names, (speed, flow, pressure), strict=True)), "fault": fault})


def saved(frame, path):
    frame.to_csv(path, index=False)
    return path
