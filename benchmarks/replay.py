"""`replay` and `train` as whole commands, on a year of one-minute rows and on a tenth of that."""

import resource
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.scoring import table
from edge_agent import Monitor
from edge_export.history import read_history
from tests.support.command import EDGE_AGENT

YEAR = 525_600


def _run(folder: Path, *arguments: object) -> tuple[float, float]:
    """Seconds of CPU, and on the clock. The output goes to out.txt."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    with (folder / "out.txt").open("w") as out:
        command = [*EDGE_AGENT, *map(str, arguments)]
        subprocess.run(command, cwd=folder, stdout=out, stderr=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.monotonic() - start


def _unlike_step(folder: Path) -> int:
    history, monitor = read_history([folder / "history.csv"]), Monitor.load(folder / "model.npz")
    replayed = (line.split(",")[1] for line in (folder / "out.txt").read_text().splitlines()[1:])
    rows = zip(history.values.tolist(), history.times.tolist(), replayed, strict=True)
    return sum(monitor.step(dict(zip(history.tags, row, strict=True)), at).state != state for row, at, state in rows)


def main() -> None:
    took = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for rows in (YEAR // 10, YEAR):
            _run(folder, "simulate", "condenser", "--rows", rows, "--out", "history.csv")
            options = ("--method", "prbfn", "--target", "back_pressure", "--out", "model.npz")
            took["train", rows] = _run(folder, "train", "history.csv", *options)
            took["replay", rows] = _run(folder, "replay", "model.npz", "history.csv")
        unlike = _unlike_step(folder)
    lines = [("", f"{YEAR // 10:,} rows", f"{YEAR:,} rows", "on the clock", "ratio", "target")]
    for command, target in (("train", "ratio at most 12"), ("replay", "ratio at most 12; a year in under 10 s")):
        (short, _), (long, clock) = took[command, YEAR // 10], took[command, YEAR]
        lines.append((command, f"{short:.1f} s", f"{long:.1f} s", f"{clock:.1f} s", f"{long / short:.1f}", target))
    table("prbfn on the simulated condenser, in CPU time", lines)
    print(f"  Rows of the year whose state differs from Monitor.step's: {unlike}")


if __name__ == "__main__":
    main()
