"""Artefacts of format 1 open, and mean the same, in every later release. The files are never made anew."""

import csv
from pathlib import Path

import pytest

from edge_agent import Monitor

FOLDER = Path(__file__).parent / "format1"
ROWS = list(csv.DictReader((FOLDER / "rows.csv").read_text().splitlines()))
MODELS = [name for name in ROWS[0] if "." in name]


@pytest.mark.parametrize("name", MODELS)
def test_a_stored_artefact_gives_the_verdicts_that_it_always_gave(name):
    if "onnx" in name:
        pytest.importorskip("onnxruntime")
    monitor = Monitor.load(FOLDER / name)
    for row in ROWS:
        verdict, (state, _, score) = (
            monitor.step({tag: float(row[tag]) for tag in monitor.tags}),
            row[name].partition(" "),
        )
        assert (verdict.state, verdict.score or 0) == (state, pytest.approx(float(score), rel=1e-3, abs=1e-4))
