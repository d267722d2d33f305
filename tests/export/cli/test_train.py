"""`train`, `inspect`, `replay` and `extend`, as they are typed."""

import csv
import json
from datetime import UTC, datetime

import numpy as np
import pytest

import edge_export
from edge_agent import Monitor
from edge_agent.models.artefact import Artefact
from edge_export.history import History
from tests.support.command import edge_agent
from tests.support.models import machine, offset, verdicts

PRBFN = ("--method", "prbfn", "--target", "pressure", "--set", "units=3")


def write(name, history, period=60):
    with open(name, "w", newline="") as file:  # noqa: PTH123
        rows = enumerate(history.values.tolist())
        stamped = ([datetime.fromtimestamp(1.8e9 + period * row, UTC).isoformat(), *values] for row, values in rows)
        csv.writer(file).writerows([["time", *history.tags], *stamped])
    return name


def replayed(*arguments):
    return list(csv.DictReader(edge_agent("replay", *arguments).stdout.splitlines()))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("history.csv", machine(400))


@pytest.fixture
def model():
    edge_agent("train", "history.csv", *PRBFN, "--out", "model.npz")
    return "model.npz"


def test_training_reports_progress_apart_from_its_summary_which_inspect_repeats():
    result = edge_agent("train", "history.csv", *PRBFN, "--out", "new/model.npz")
    assert "Holding out fold 5 of 5" in result.stderr
    assert "prbfn, predicts pressure from load, water" in result.stdout
    assert result.stdout.startswith(edge_agent("inspect", "new/model.npz").stdout)
    assert json.loads(edge_agent("inspect", "new/model.npz", "--format", "json").stdout)["sample_period"] == 60


def test_flags_a_recipe_and_python_give_the_same_model(model, tmp_path):
    (tmp_path / "recipe.toml").write_text(
        'format = 1\nfiles = "history.csv"\nout = "recipe.npz"\nmethod = "prbfn"\ntarget = "pressure"\nset.units = 9'
    )
    edge_agent("train", "--recipe", "recipe.toml", "--set", "units=3")
    by_python = edge_export.train("history.csv", method="prbfn", target="pressure", settings={"units": 3})
    assert Artefact.load("recipe.npz").digest == Artefact.load(model).digest == by_python.digest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--target presure", "Did you mean 'pressure'"),
        ("--method gp", "name one with --target"),
        ("--target load --inputs load", "Give it one role"),
        ("--method pca --set lag=2", "Did you mean 'lags'"),
        ("--method pca --set lags=-1", "lags of pca cannot be '-1'"),
        ("--method sbm --set operator=triangle", "Did you mean 'triangular'"),
        ("--set units=3", "name it with --method"),
        ("--false-alarm-rate 1", "For 1%, write 0.01"),
        ("--method onnx --target load", "--regressor"),
        ("--running load>9000", "never running"),
        ("--end 2027-01-15T08:20", "20 rows are usable"),
        ("--out model.pkl", "ends in .npz or .onnx"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy_and_writes_nothing(arguments, message, tmp_path):
    assert message in edge_agent("train", "history.csv", "--out", "m.npz", *arguments.split(), status=2).stderr
    assert [each.name for each in tmp_path.iterdir()] == ["history.csv"]


def test_replay_prints_step_s_verdict_and_the_alarm_for_each_row(model):
    later = offset(machine(80, seed=1), "pressure", 5, slice(20, 40))
    rows, stepped = replayed(model, write("later.csv", later)), verdicts(Artefact.load(model), later)
    assert ",".join(rows[0]).startswith("time,state,score,reliability,alarm,expected,measured,suspects")
    assert (rows[1]["time"], rows[20]["suspects"], rows[0]["suspects"]) == ("2027-01-15T08:01:00Z", "pressure", "")
    assert [row["state"] for row in rows] == [each.state for each in stepped]
    assert [float(row["score"]) for row in rows] == pytest.approx([each.score for each in stepped])
    assert [row["alarm"] for row in rows[23:25] + rows[-1:]] == ["", "fault", ""]


def test_no_row_of_a_replay_uses_a_later_one(model):
    whole = offset(machine(600, seed=1), "pressure", 5, slice(530, None))
    start = History(whole.tags, whole.values[:535])
    assert replayed(model, write("whole.csv", whole))[:535] == replayed(model, write("start.csv", start))


def test_faster_rows_are_averaged_to_the_model_s_period_and_slower_ones_refused(model):
    history = machine(40, seed=1)
    jitter = np.resize([[9.0], [-9.0]], (80, 1))
    fast = replayed(model, write("fast.csv", History(history.tags, history.values.repeat(2, 0) + jitter), period=30))
    assert [float(row["measured"]) for row in fast[1::2]] == pytest.approx(history.column("pressure"))
    assert "--resample 5m" in edge_agent("replay", model, write("slow.csv", history, period=300), status=2).stderr


def test_extend_averages_faster_rows_too(model):
    write("unknown.csv", machine(300, seed=1, load=550), period=20)
    edge_agent("extend", model, "unknown.csv", "--out", "wider.npz")
    assert Artefact.load("wider.npz").manifest.training.rows == 500


def test_the_running_condition_leaves_rows_out_and_travels_with_the_model():
    history = machine(400)
    values = np.c_[history.values, np.arange(400) % 100 < 80]
    values[values[:, 3] == 0, :3] = 0
    write("history.csv", History((*history.tags, "Pump"), values))
    edge_agent("train", "history.csv", "--running", "pump == On", "--out", "model.npz")
    assert Monitor.load("model.npz").manifest.signal("load").low > 200
    assert [row["reason"] for row in replayed("model.npz", "history.csv")[79:81]] == ["", "machine_off"]
    assert replayed("model.npz", "history.csv", "--running", "load > 900")[0]["reason"] == "machine_off"


def test_a_period_in_which_the_machine_starts_is_off_whoever_averages_it():
    running = np.arange(1600) % 100 >= 11
    values = np.c_[machine(400).values.repeat(4, 0) * running[:, None], running]
    write("history.csv", History(("load", "water", "pressure", "pump"), values), period=15)
    edge_agent("train", "history.csv", "--running", "pump == 1", "--resample", "1m", "--out", "model.npz")
    assert Monitor.load("model.npz").manifest.signal("load").low > 200
    paced, resampled = (
        replayed("model.npz", "history.csv")[3::4],
        replayed("model.npz", "history.csv", "--resample", "1m"),
    )
    assert (
        [row["reason"] for row in paced]
        == [row["reason"] for row in resampled]
        == (["machine_off"] * 3 + [""] * 22) * 16
    )


def test_a_tag_s_name_stays_text_in_a_spreadsheet(tmp_path):
    names = ("load", "water", '=cmd|"a",b')
    edge_agent("train", write("odd.csv", History(names, machine(400).values)), "--out", "odd.npz")
    write("later.csv", History(names, offset(machine(5), "pressure", 50).values))
    edge_agent("replay", "odd.npz", "later.csv", "--out", "verdicts.csv")
    assert next(csv.DictReader((tmp_path / "verdicts.csv").read_text().splitlines()))["suspects"].startswith(
        "'" + names[2]
    )
    assert "would write over" in edge_agent("replay", "odd.npz", "later.csv", "--out", "later.csv", status=2).stderr
