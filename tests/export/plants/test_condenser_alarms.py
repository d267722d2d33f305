"""The condenser paper's scenarios, through `train` and `replay` as a user runs them."""

import csv

import pytest

from edge_export.demo.folder import prepare
from tests.support.command import edge_agent

WEEK = 7 * 1440


def alarms(folder, *options):
    """The phase and kind of each alarm that begins, and the alarm that is left at the end."""
    edge_agent("simulate", "condenser", *options, "--labels", "--out", folder / "run.csv")
    truth = csv.DictReader((folder / "run.csv").read_text().splitlines())
    replayed = edge_agent("replay", folder / "models" / "condenser.npz", folder / "run.csv").stdout
    active = [row["alarm"] for row in csv.DictReader(replayed.splitlines())]
    steps = zip(truth, active, ["", *active[:-1]], strict=True)
    return [(row["phase"], now) for row, now, before in steps if now and now != before], active[-1]


@pytest.mark.parametrize("seed", [1, 2])
def test_only_the_condenser_s_own_fault_raises_fault(seed, tmp_path):
    prepare("condenser", tmp_path)
    edge_agent("simulate", "condenser", "--seed", seed, "--out", tmp_path / "history.csv")
    edge_agent("train", "--recipe", tmp_path / "recipe.toml")

    def played(scenario):
        return alarms(tmp_path, "--scenario", scenario, "--seed", seed)

    assert played("vacuum-fault") == ([("vacuum fault", "fault")], "")
    assert played("unseen") == ([("high load on cold water", "unknown")], "")
    assert played("turbine-fault") == ([("turbine fault", "unknown")], "")
    assert alarms(tmp_path, "--seed", 100 + seed, "--rows", WEEK) == ([], "")
