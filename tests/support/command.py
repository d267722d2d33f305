"""Running `edge-agent`, and waiting for what it does."""

import socket
import sys
import time

from click.testing import CliRunner

from edge_agent.cli.main import cli

EDGE_AGENT = [sys.executable, "-m", "edge_agent"]


def edge_agent(*arguments, status=0):
    """Run a command in this process, and check its exit status."""
    result = CliRunner().invoke(cli, [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def wait_until(condition, timeout=60):
    """The first true value of `condition()`. The timeout is generous: it only ends a test that has failed."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting for {condition} after {timeout} s"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
