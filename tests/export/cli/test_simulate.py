import csv
import re
import signal
import subprocess
import tomllib
from urllib.parse import urlsplit

import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient

from edge_export.history.reading import read_history
from edge_export.plants import PLANTS
from tests.support.command import EDGE_AGENT, edge_agent, wait_until


@pytest.mark.parametrize("name", PLANTS)
def test_the_csv_reads_back_as_the_history_and_holds_no_labels(name, tmp_path):
    edge_agent("simulate", name, "--rows", 1500, "--seed", 3, "--out", tmp_path / "history.csv")
    written, read = PLANTS[name].simulate(seed=3, rows=1500).history, read_history([tmp_path / "history.csv"])

    assert (read.tags, read.period, read.booleans) == (written.tags, written.period, written.booleans)
    assert np.array_equal(read.times, written.times)
    assert np.array_equal(read.values, written.values)


def test_labels_come_on_request():
    output = edge_agent("simulate", "mill", "--scenario", "tour", "--labels", "--out", "-").stdout
    rows = list(csv.DictReader(output.splitlines()))

    assert [(rows[row]["fault"], rows[row]["state"], rows[row]["phase"]) for row in (429, 430, 1450)] == [
        ("0", "normal", "healthy"),
        ("1", "fault", "thickness sensor offset"),
        ("", "unknown", "new operating point"),
    ]


def test_a_folder_of_frames_reads_back_as_the_history_and_is_not_written_twice(tmp_path):
    edge_agent("simulate", "flame", "--rows", 30, "--frames", tmp_path / "frames")
    written, read = PLANTS["flame"].simulate(rows=30).history, read_history([tmp_path / "frames"])

    assert np.array_equal(read.times, written.times)
    assert np.array_equal(read.values, written.values)
    assert "not empty" in edge_agent("simulate", "flame", "--rows", 9, "--frames", tmp_path / "frames", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("boiller", "Did you mean 'boiler'?"),
        ("mill --scenario fire", "Choose from: healthy"),
        ("mill --scenario tour --rows 3", "Ask for 6 or more"),
        ("mill --labels", "Give --out"),
        ("mill --speed nan", "must be between"),
        ("mill --speed 0", "must be between"),
        ("mill --speed 2 --lockstep", "Leave out --speed"),
        ("mill --out x.csv --port 0", "are for serving"),
        ("mill --frames frames", "has no camera"),
        ("mill --out absent/x.csv", "Make the folder"),
    ],
)
def test_wrong_input_gets_a_remedy_and_writes_nothing(arguments, remedy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert remedy in edge_agent("simulate", *arguments.split(), status=2).stderr
    assert not list(tmp_path.iterdir())


def test_the_help_lists_each_plant_with_its_port_and_scenarios():
    text = edge_agent("simulate", "--help").stdout
    for plant in PLANTS.values():
        others = ", ".join(name for name in plant.scenarios if name not in ("healthy", "tour"))
        assert re.search(rf"{plant.name} .* port {plant.port} +{others}\n", text)


def test_the_server_prints_its_map_moves_with_the_clock_and_stops_cleanly_with_a_client_connected():
    command = [*EDGE_AGENT, "simulate", "condenser", "--port", "0", "--speed", "6000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8") as server:
        try:
            device = tomllib.loads("".join(server.stdout.readline() for _ in range(7)))["devices"]["plc"]
            with ModbusTcpClient("127.0.0.1", port=urlsplit(device["url"]).port, timeout=60) as plc:

                def water_temp():
                    return plc.read_input_registers(device["tags"]["water_temp"]["address"]).registers[0]

                first = water_temp()
                wait_until(lambda: water_temp() != first)
                server.send_signal(signal.SIGTERM)
                _, said = server.communicate(timeout=60)
        finally:
            server.kill()

    assert 100 < first < 270
    assert server.returncode == 0
    assert said.strip().splitlines()[1:] == ["  rows 1 to 40320: healthy"]
