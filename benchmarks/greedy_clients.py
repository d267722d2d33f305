"""What do slow and greedy clients of the status page cost the poll loop? The real agent, in a process of its own."""

import json
import socket
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import datetime
from http.client import HTTPException
from pathlib import Path

import numpy as np

from benchmarks.footprint import Running
from tests.support.command import free_port
from tests.support.site import MONITOR, Site
from tests.support.status_page import fetch

INTERVAL = 0.1
SECONDS = 15
MONITORS = 5
THREADS = 4
LARGEST = "/api/status?trends=true"


def operator(port: int) -> None:
    fetch(port, LARGEST)
    time.sleep(THREADS)


def greedy(port: int) -> None:
    fetch(port, LARGEST)
    fetch(port, "/metrics")


def stuck(port: int) -> None:
    """Connections that say nothing, stop half-way, or never take their reply."""
    with ExitStack() as stack:
        for sent in ("", "GET / HT", f"GET {LARGEST} HTTP/1.1\r\n\r\n") * 10:
            stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=5)).sendall(sent.encode())
        time.sleep(2)


def _repeat(client: Callable[[int], None], port: int, until: float) -> None:
    while time.monotonic() < until:
        with suppress(OSError, HTTPException):
            client(port)


CASES: dict[str, Callable[[int], None]] = {
    "none": lambda _: time.sleep(1),
    "an open page": operator,
    f"{THREADS} that ask flat out": greedy,
    f"{30 * THREADS} that are stuck": stuck,
}


def main() -> None:
    print(f"{MONITORS} monitors polled every {INTERVAL:g} s, {SECONDS} s for each case (target: no cycle is skipped)")
    print(f"{'clients':<22}{'skipped':>8}{'jitter p99':>12}{'CPU':>7}{'resident':>11}")
    with tempfile.TemporaryDirectory() as scratch, Site(Path(scratch)) as site:
        port, verdicts = free_port(), Path(scratch) / "verdicts.jsonl"
        monitors = "".join(MONITOR.replace("pump]", f"pump{number}]") for number in range(MONITORS))
        site.write(f'{monitors}[status]\nlisten = "{port}"', f"{INTERVAL}s")
        site.start("--verdicts", verdicts)
        agent = Running(site.process, site.state, "")
        site.until(lambda picture: len(picture.monitors[0].trend) == 120)
        for name, client in CASES.items():
            with ThreadPoolExecutor(THREADS) as pool:
                for _ in range(THREADS):
                    pool.submit(_repeat, client, port, time.monotonic() + SECONDS)
                spent, cycles, skipped = agent.measure(SECONDS)
                resident, lines = agent.megabytes(), verdicts.read_text().splitlines()[:-1]
            stamps = [json.loads(line)["time"] for line in lines[-cycles * MONITORS :: MONITORS]]
            gaps = np.diff([datetime.fromisoformat(stamp).timestamp() for stamp in stamps])
            jitter = np.quantile(abs(gaps - INTERVAL), 0.99)
            print(f"{name:<22}{skipped:>8}{jitter * 1000:>9.0f} ms{spent / SECONDS:>7.1%}{resident:>8.1f} MB")


if __name__ == "__main__":
    main()
