"""With one of ten devices hung, how many cycles do the other nine miss? The real agent, in a process of its own."""

import subprocess
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from edge_agent.status.local import read_status
from tests.support.command import EDGE_AGENT
from tests.support.faulty_modbus import Asked, FaultyServer, registers

DEVICES, TAGS = 10, 10
CYCLES, HANG_AT = 100, 10
INTERVAL = "200ms"
CASES = (  # the name, the scheme, whether the devices share it, the timeout, and the unit that hangs
    ("own connections, none hung", "tcp", False, "1s", None),
    ("own connections", "tcp", False, "1s", 1),
    ("one Modbus TCP gateway", "tcp", True, "1s", 1),
    ("one serial line", "rtu", True, "50ms", 1),
    ("one serial line", "rtu", True, "1s", 1),  # nobody else may speak while a reply is awaited
)


def _answer(server: FaultyServer, hung: int | None, asked: Asked) -> bytes | None:
    if asked.unit == hung and sum(each.unit == hung for each in server.requests) > HANG_AT:
        return None
    return server.reply(asked)


def _deploy_file(servers: list[FaultyServer], timeout: str) -> str:
    lines = ["format = 1", "[gateway]", 'id = "drill"', f'poll_interval = "{INTERVAL}"']
    for unit, server in enumerate(servers, 1):
        lines += [f"[devices.d{unit}]", f'url = "{server.url}"', f"unit = {unit}", f'timeout = "{timeout}"']
        lines += [f'tags.d{unit}_{tag} = {{ address = {2 * tag}, type = "float32" }}' for tag in range(TAGS)]
    return "\n".join(lines)


def _drill(scheme: str, shared: bool, timeout: str, hung: int | None) -> tuple[int, int, int, str]:
    """Cycles skipped, the most that a live device missed, its bad readings, and the alarms at the end."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        servers = [stack.enter_context(FaultyServer(scheme)) for _ in range(1 if shared else DEVICES)]
        servers *= DEVICES // len(servers)
        for unit, server in enumerate(servers, 1):
            server.put(0, registers(f"{TAGS}f", *range(TAGS)), unit)
            server.script = partial(_answer, server, hung)
        (folder / "drill.toml").write_text(_deploy_file(servers, timeout))
        command = [*EDGE_AGENT, "run", "drill.toml", "--cycles", str(CYCLES), "--state-dir", "state"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        picture = read_status(folder / "state")
    live = [device for device in picture.devices if device.name != f"d{hung}"]
    missed = max(max(device.late, CYCLES - device.readings) for device in live)
    alarms = ", ".join(alarm.raised.alarm for alarm in picture.alarms) or "none"
    return picture.skipped, missed, sum(device.failures for device in live), alarms


def main() -> None:
    print(f"{DEVICES} devices, {CYCLES} cycles of {INTERVAL}; one hangs after {HANG_AT} (target: the rest miss none)")
    print(f"{'':<30}{'timeout':>8}{'skipped':>8}{'missed':>8}{'bad':>6}  alarms")
    for name, scheme, shared, timeout, hung in CASES:
        skipped, missed, bad, alarms = _drill(scheme, shared, timeout, hung)
        print(f"{name:<30}{timeout:>8}{skipped:>8}{missed:>8}{bad:>6}  {alarms}", flush=True)


if __name__ == "__main__":
    main()
