import json

import numpy as np
import pytest

from tests.support.command import edge_agent, free_port
from tests.support.faulty_modbus import FaultyServer, registers
from tests.support.polling import picture
from tests.support.site import UNSEEN, Site


@pytest.fixture
def plc():
    with FaultyServer() as server:
        yield server


@pytest.fixture
def probe(plc, tmp_path):
    def probe(tables, *options, status=0):
        file = tmp_path / "deploy.toml"
        file.write_text(
            f'[gateway]\nid = "g"\n[devices.plc]\nurl = "{plc.url}"\ntimeout = "30s"\n[devices.plc.tags]\n{tables}'
        )
        return edge_agent("probe", file, *options, status=status)

    return probe


def found(probe, tables, status=0):
    return json.loads(probe(tables, "--format", "json", status=status).stdout)


def test_each_tag_is_read_once_though_the_model_is_missing(plc, probe):
    plc.put(0, registers("f", 412.5))
    result = probe(
        'load = { address = 0, type = "float32", units = "MW" }\n[monitors.m]\nmodel = "no.npz"', "--format=json"
    )
    load = json.loads(result.stdout)["load"]
    assert (load["value"], load["quality"], load["units"], load["hints"]) == (412.5, "good", "MW", [])
    assert load["registers"] == [0x43CE, 0x4000]
    assert "no.npz: no such model file" in result.stderr
    assert plc.reads() == [(0, 2)]


def test_a_wrong_word_order_is_pointed_out(plc, probe):
    plc.put(0, registers("f", 51.0)[::-1])
    tags = 'vacuum = { address = 0, type = "float32" }'
    vacuum = found(probe, tags)["vacuum"]
    assert 0 < vacuum["value"] < 1e-40
    assert (list(vacuum["orders"]), vacuum["orders"]["CDAB"]) == (["ABCD", "CDAB", "BADC", "DCBA"], 51)
    table = probe(tags).stdout
    assert "0000 424C" in table
    assert 'vacuum: With order = "CDAB" it reads 51.' in table


def test_addresses_that_count_from_one_are_pointed_out(plc, probe):
    plc.put(0, [11, 22])
    tags = found(probe, "a = { address = 1 }\nb = { address = 2 }\nc = { address = 40001 }")
    assert (tags["a"]["value"], tags["b"]["value"], tags["b"]["quality"]) == (22, None, "refused")
    assert "At address 1 it reads 22" in tags["b"]["hints"][0]
    assert "off by one" in tags["b"]["hints"][0]
    assert "reference = 40001" in tags["c"]["hints"][0]


def test_a_bad_value_still_shows_its_registers(plc, probe):
    plc.put(0, [0x7FC0, 0, 0x8000])
    plc.put(3, [1], table="coil")
    tags = found(
        probe,
        'a = { address = 0, type = "float32" }\nb = { address = 2, sentinels = [0x8000] }\nc = { reference = "00004" }',
    )
    assert [(each["value"], each["quality"], each["registers"]) for each in tags.values()] == [
        (None, "not_finite", [0x7FC0, 0]),
        (None, "sentinel", [0x8000]),
        (1, "good", [1]),
    ]


def test_a_dead_device_is_reported_once_and_the_rest_is_read(plc, probe, tmp_path):
    plc.put(0, [7])
    (tmp_path / "flame.png").write_bytes(picture(np.full((4, 4), 255)))
    tables = (
        'a = { address = 0, units = "\\u001b[2J" }\n[cameras.flame]\nfile = "flame.png"\n'
        f'[devices.meter]\nurl = "tcp://127.0.0.1:{free_port()}"\ntags.b.address = 0\ntags.c.address = 1'
    )
    tags = found(probe, tables, status=1)
    assert (tags["a"]["value"], tags["flame_intensity"]["value"], tags["b"]["quality"]) == (7, 1, "no_reply")
    output = probe(tables, status=1).output
    assert output.count("connection refused") == 1
    assert "\\x1b[2J" in output


def test_values_are_held_against_the_range_that_the_model_was_trained_on(tmp_path):
    with Site(tmp_path) as site:
        site.set({"speed": UNSEEN["speed"], "pressure": 5.0})
        tags = json.loads(edge_agent("probe", site.file, "--format", "json").stdout)
        table = edge_agent("probe", site.file).stdout
    (speed,), (pressure,) = tags["speed"]["trained"], tags["pressure"]["trained"]
    assert (speed["monitor"], speed["inside"], pressure["inside"]) == ("pump", False, True)
    assert (speed["low"], speed["high"]) == pytest.approx((20, 80), abs=1)
    assert table.count("OUTSIDE") == table.count("inside") == 1
