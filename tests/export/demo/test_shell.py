import os
import subprocess
import sys
import venv

import pytest

from edge_export.demo.shell import lines_to_reach_command


@pytest.fixture
def command(tmp_path, monkeypatch):
    """The running command, in a folder that is not on PATH."""
    path = tmp_path / "my files" / "bin" / "edge-agent"
    path.parent.mkdir(parents=True)
    path.write_text("#!/bin/sh\necho reached\n")
    path.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path.relative_to(tmp_path)), "demo"])
    monkeypatch.setenv("PATH", os.defpath)
    return path


@pytest.mark.parametrize("word", ["source", "export"])
def test_a_command_that_is_not_on_the_path_is_reached_by_the_line(command, word):
    if word == "source":
        venv.create(command.parents[1], symlinks=True)
    [line] = lines_to_reach_command()
    assert line.startswith(word)
    shell = subprocess.run(["bash", "-c", f"{line}\ncd /\nedge-agent"], capture_output=True, text=True)
    assert shell.stdout == "reached\n", shell.stderr


def test_a_link_on_the_path_needs_no_line_but_another_copy_does(command, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "edge-agent").symlink_to(command)
    assert lines_to_reach_command() == []
    (tmp_path / "edge-agent").unlink()
    (tmp_path / "edge-agent").touch(0o755)
    assert lines_to_reach_command()
