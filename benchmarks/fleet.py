"""How long `check` and `bundle` take over a fleet of 500 gateways, each with 100 tags and five monitors."""

import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.footprint import MIXED, TAGS_PER_MACHINE, trained
from tests.support.command import EDGE_AGENT

GATEWAYS = 500
TARGET = 30.0  # seconds


def write_fleet(folder: Path, own: int) -> Path:
    """Of each gateway's models, `own` are files of its own. The others are shared, and so loaded only once."""
    lines = ['[defaults.upstream]\nurl = "mqtt://127.0.0.1"\nusername = "${gateway}"', "[maps.machine.tags]"]
    lines += [f't{tag} = {{ address = {2 * tag}, type = "float32" }}' for tag in range(TAGS_PER_MACHINE)]
    models = {}
    for method in MIXED:
        models[method], signals = trained(folder, method, ".npz")
        lines += [
            f'[profiles.{method}.devices."${{machine}}"]',
            'map = "machine"\nurl = "tcp://127.0.0.1:${port}"\ntag_prefix = "${machine}_"',
            f'[profiles.{method}.monitors."${{machine}}"]',
            'model = "models/${gateway}-${machine}.npz"' if method in MIXED[:own] else f'model = "{method}.npz"',
            *(f'signals.{signal} = "${{machine}}_{signal.removeprefix("m0_")}"' for signal in signals),
        ]
    (folder / "models").mkdir()
    for number in range(GATEWAYS):
        lines.append(f"[gateways.site{number}]")
        for port, method in enumerate(MIXED, 5020):
            lines.append(f"machines.{method} = {{ port = {port} }}")
        for method in MIXED[:own]:
            shutil.copyfile(models[method], folder / "models" / f"site{number}-{method}.npz")
    (folder / "fleet.toml").write_text("\n".join(lines))
    return folder / "fleet.toml"


def timed(*arguments: object) -> tuple[float, float]:
    """Seconds on the clock and of CPU, from the start of the process to its end."""

    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, spent = time.monotonic(), cpu()
    subprocess.run([*EDGE_AGENT, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - start, cpu() - spent


def measure(own: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fleet, out = write_fleet(folder, own), folder / "bundles"
        timed("keygen", "--out", folder)
        check, bundle = timed("check", fleet), timed("bundle", fleet, "--key", folder / "fleet.key", "--out", out)
        sizes = [path.stat().st_size for path in out.iterdir()]
        assert len(sizes) == GATEWAYS
        timed("apply", out / "site0.bundle", "--trust", folder / "fleet.pub", "--state-dir", folder / "state")
    both = (check[0] + bundle[0], check[1] + bundle[1])
    print(f"{GATEWAYS * own + len(MIXED) - own} model files, {sum(sizes) / 1e6:.0f} MB of bundles")
    for what, (wall, cpu) in {"check": check, "bundle, which checks too": bundle, "one after the other": both}.items():
        print(f"  {what:<26}{wall:5.1f} s ({cpu:4.1f} s of CPU)")


def main() -> None:
    print(f"{GATEWAYS} gateways, each with {TAGS_PER_MACHINE * len(MIXED)} tags and {len(MIXED)} monitors.")
    print(f"Target: checked and bundled in under {TARGET:.0f} s.")
    for own in (0, len(MIXED)):
        measure(own)


if __name__ == "__main__":
    main()
