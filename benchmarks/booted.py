"""The wheelhouse, the installer and the unit on a booted system: a gateway's life, under systemd and its sandbox.

The gateway is an emulated machine with no network, which says nothing of speed. Its plant is a Modbus RTU server here,
behind an emulated USB adapter. It needs Debian with qemu-system-arm, its package mirror and the package index, and
takes about a quarter of an hour.
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.arm64 import build_wheelhouse, run
from benchmarks.guest import NEEDED, PATIENCE, Guest, unpack_system
from edge_export import train
from tests.support.command import edge_agent, wait_until
from tests.support.faulty_modbus import FaultyServer, registers
from tests.support.pumps import pump, saved

HEALTHY, FAULTY = registers("3f", 1200, 30, 4.5), registers("3f", 1200, 30, 5.0)
FAULTS = {"monitor/numpy/fault", "monitor/onnx/fault"}
TRUST = "--trust /etc/edge-agent/fleet.pub"
DEPLOY = """
format = 1
gateway = { id = "booted", poll_interval = "1s" }
upstream = { url = "mqtt://localhost", username = "booted", password_env = "BROKER_PASSWORD" }
status = { listen = "127.0.0.1:8080", modbus = "127.0.0.1:5021" }
cameras.flame.file = "/run/flame.jpg"
monitors.numpy.model = "pump.npz"
monitors.onnx.model = "pump.onnx"

[devices.pump]
url = "rtu:///dev/ttyUSB0"
tags.speed = { address = 0, type = "float32" }
tags.flow = { address = 2, type = "float32" }
tags.pressure = { address = 4, type = "float32" }
"""
NEIGHBOURS = {  # the gateway's other services
    "broker": "mosquitto -c /dev/null",
    "subscriber": "sh -c \"exec mosquitto_sub -q 1 -t '#' >> /root/delivered\"",
    "camera": "sh -c 'for f in /root/frames/*; do cp $$f /run/new; mv /run/new /run/flame.jpg; sleep 2; done'",
}


def prepare(folder: Path) -> None:
    """The system, with all that an engineer would bring on a stick."""
    system = unpack_system(folder, "mosquitto", "mosquitto-clients")
    stick = system / "root"
    build_wheelhouse(stick / "wheelhouse", system)
    with (system / "etc/passwd").open("a") as users:
        users.write("operator:x:1000:100::/tmp:/bin/sh\n")
    for name, command in NEIGHBOURS.items():
        unit = f"[Unit]\nStartLimitIntervalSec=0\n[Service]\nExecStart={command}\nRestart=always\n"
        (system / f"etc/systemd/system/{name}.service").write_text(unit)
        run("systemctl", f"--root={system}", "add-wants", "multi-user.target", f"{name}.service")
    (stick / "frames").mkdir()
    for seed in range(2):
        pixels = np.random.default_rng(seed).integers(256, size=(48, 64), dtype=np.uint8)
        Image.fromarray(pixels).save(stick / "frames" / f"{seed}.jpg")
    history = saved(pump(3000, seed=0, period="1s"), folder / "pump.csv")
    train(history, folder / "pump.npz", method="prbfn", target="pressure", inputs=["speed", "flow"])
    edge_agent("convert", folder / "pump.npz", folder / "pump.onnx")
    edge_agent("keygen", "--out", folder)
    shutil.copy(folder / "fleet.pub", stick)
    for name, port in (("first", "5021"), ("second", "5022"), ("privileged", "502")):
        (folder / "deploy.toml").write_text(DEPLOY.replace("5021", port))
        options = ["--key", folder / "fleet.key", "--out", stick / name, "--release", name]
        edge_agent("bundle", folder / "deploy.toml", *options)


class Life:
    """Each drill goes on from the one before, and returns what it found."""

    def __init__(self, guest: Guest, plant: FaultyServer) -> None:
        self.guest, self.plant, self.sh = guest, plant, guest.sh

    def unit(self, name: str) -> str:
        return self.sh(f"systemctl show edge-agent --value --property {name}")

    def until(self, condition) -> dict:
        """The first picture on the status page that meets the condition."""

        def met() -> dict | None:
            time.sleep(1)
            fetch = "busybox wget -q -O - http://127.0.0.1:8080/api/status"
            picture = json.loads(self.sh(fetch, status=None) or "null")
            return picture if picture and condition(picture) else None

        return wait_until(met, PATIENCE / 3)

    def until_as_before(self) -> dict:
        """Until the monitors judge again, with the very alarms that were raised first."""
        picture = self.until(lambda now: states(now) == {"fault"} and alarms(now).keys() >= FAULTS)
        assert {name: alarms(picture)[name] for name in FAULTS} == self.raised, alarms(picture)
        return picture

    def install(self) -> str:
        said = self.sh("bash /root/wheelhouse/install.sh --trust /root/fleet.pub --extras onnx,camera")
        assert self.unit("ActiveState") == "inactive"
        self.sh("echo BROKER_PASSWORD=secret > /etc/edge-agent/environment")
        self.sh(f"edge-agent apply /root/first/booted.bundle {TRUST} && systemctl start edge-agent")
        assert self.sh(f"stat --format %U /proc/{self.unit('MainPID')}") == "edge-agent"
        return said.splitlines()[0]

    def plug_in_late(self) -> str:
        self.until(lambda now: "device/pump" in alarms(now))
        self.plant.put(0, HEALTHY)
        self.guest.plug_in(self.plant.port)
        picture = self.until(lambda now: states(now) == {"normal"} and not alarms(now) and now["uplink"]["connected"])
        assert all(device["up"] for device in picture["devices"])
        resident = int(self.sh(f"grep VmRSS /proc/{self.unit('MainPID')}/status").split()[1]) * 1024 / 1e6
        return f"the adapter, the camera, onnxruntime and the broker work, in {resident:.0f} MB"

    def alarm(self) -> str:
        self.plant.put(0, FAULTY)
        picture = self.until(lambda now: alarms(now).keys() >= FAULTS and not now["store"]["queued"])
        self.raised = {name: alarms(picture)[name] for name in FAULTS}
        wait_until(lambda: all(each in self.sh("cat /root/delivered") for each in self.raised.values()))
        operator = "setpriv --reuid operator --regid users"
        self.sh(f"{operator} --clear-groups edge-agent ack monitor/numpy/fault", status=2)
        self.sh(f"{operator} --groups edge-agent edge-agent ack monitor/numpy/fault")
        self.until(lambda now: any(each["acknowledged"] for each in now["alarms"]))
        return "stored and delivered; only the group can acknowledge"

    def plug_in_again(self) -> str:
        self.guest.unplug()
        self.until(lambda now: "device/pump" in alarms(now))
        self.guest.plug_in(self.plant.port)
        self.until(lambda now: "device/pump" not in alarms(now))
        self.until_as_before()
        return "a sensor alarm, which clears"

    def release(self) -> str:
        process = self.unit("MainPID")
        self.sh("systemctl reload edge-agent")
        self.sh(f"edge-agent apply /root/second/booted.bundle {TRUST}")
        self.sh(f"edge-agent apply /root/privileged/booted.bundle {TRUST}", status=1)
        self.until(lambda now: now["release"] == "second" and "system/release" in alarms(now))
        self.until_as_before()
        assert self.unit("MainPID") == process
        return "a good one is taken without a restart; one that needs port 502 is rolled back"

    def hang(self) -> str:
        process = self.unit("MainPID")
        self.sh(f"kill -STOP {process}")
        wait_until(lambda: time.sleep(2) or self.unit("MainPID") not in (process, "0"), PATIENCE)
        assert "Watchdog timeout" in self.sh("journalctl --unit edge-agent")
        self.until_as_before()
        return "the watchdog ends it, and it comes back with its alarms"

    def upgrade(self) -> str:
        before = self.sh("readlink /opt/edge-agent/current"), self.unit("MainPID")
        self.sh("bash /root/wheelhouse/install.sh")
        assert not {self.sh("readlink /opt/edge-agent/current"), self.unit("MainPID")} & {*before}
        self.until_as_before()
        return "restarts on the new install, with its alarms"

    def failed_upgrade(self) -> str:
        installed = "readlink /opt/edge-agent/current; cat /etc/systemd/system/edge-agent.service"
        before = self.sh(installed)
        self.sh("sed -i 's/edge_agent run/edge_agent walk/' /root/wheelhouse/edge-agent.service")
        assert "did not start" in self.sh("bash /root/wheelhouse/install.sh", status=1)
        assert (self.sh(installed), self.unit("ActiveState")) == (before, "active")
        self.until_as_before()
        return "the install before runs again"

    def power_cut(self) -> str:
        self.sh("edge-agent ack monitor/onnx/fault")
        events = self.sh("edge-agent alarms --format jsonl").splitlines()
        self.guest.cut_power()
        self.guest.boot()
        self.guest.plug_in(self.plant.port)
        picture = self.until_as_before()
        assert all(each["acknowledged"] for each in picture["alarms"] if each["raised"]["alarm"] in FAULTS)
        assert ids(self.sh("edge-agent alarms --format jsonl").splitlines())[: len(events)] == ids(events)
        return f"starts by itself, with all {len(events)} events, its alarms and their acknowledgements"

    def stop(self) -> str:
        self.sh("systemctl stop edge-agent")
        assert self.unit("Result") == "success"
        assert "Traceback" not in self.sh("journalctl --unit edge-agent")
        return "clean"


def states(picture: dict) -> set[str]:
    return {monitor["state"] for monitor in picture["monitors"]}


def alarms(picture: dict) -> dict[str, str]:
    """The active ones, each with the id of the event that raised it."""
    return {each["raised"]["alarm"]: each["raised"]["id"] for each in picture["alarms"]}


def ids(events: list[str]) -> list[str]:
    return [json.loads(line)["id"] for line in events]


DRILLS = (
    *(Life.install, Life.plug_in_late, Life.alarm, Life.plug_in_again, Life.release, Life.hang),
    *(Life.upgrade, Life.failed_upgrade, Life.power_cut, Life.stop),
)


def main() -> None:
    if not all(map(shutil.which, NEEDED)):
        sys.exit("This needs Debian, and: apt install qemu-system-arm kmod cpio e2fsprogs")
    with tempfile.TemporaryDirectory() as name, FaultyServer("rtu+tcp") as plant:
        prepare(Path(name))
        guest = Guest(Path(name))
        try:
            guest.boot()
            print(guest.sh("uname --kernel-release; systemctl --version | head -1").replace("\n", ", "), flush=True)
            life = Life(guest, plant)
            for drill in DRILLS:
                print(f"{drill.__name__.replace('_', ' '):<16}{drill(life)}", flush=True)
        except AssertionError:
            print(guest.sh("journalctl --unit edge-agent --lines 60; edge-agent status", status=None))
            raise
        finally:
            guest.cut_power()


if __name__ == "__main__":
    main()
