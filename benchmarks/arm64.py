"""What an aarch64 gateway is made of: Debian's arm64 packages, and the wheelhouse. Nothing is installed here."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(*command: object, **options: object) -> str:
    """Its standard output. Its chatter is shown only if it fails."""
    result = subprocess.run([str(each) for each in command], capture_output=True, text=True, **options)
    if result.returncode:
        sys.exit(f"{shlex.join(result.args)[:300]} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def unpack_debian(folder: Path, *packages: str) -> Path:
    """apt works on lists and a cache of its own here, for a system on which nothing is installed."""
    apt, system = folder / "apt", folder / "system"
    for part in ("lists/partial", "archives/partial", "sources"):
        (apt / part).mkdir(parents=True)
    (apt / "status").touch()
    for sources in Path("/etc/apt/sources.list.d").glob("debian*"):
        shutil.copy(sources, apt / "sources")
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State": apt,
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
        "Dir::Etc::sourceparts": apt / "sources",
    }
    apt_get = ["apt-get", *(f"-o{key}={value}" for key, value in settings.items())]
    run(*apt_get, "update")
    run(*apt_get, "install", "--yes", "--download-only", "--no-install-recommends", *packages)
    for merged in ("bin", "lib", "sbin"):
        (system / "usr" / merged).mkdir(parents=True)
        (system / merged).symlink_to(f"usr/{merged}")
    for package in (apt / "archives").glob("*.deb"):
        unpack = 'dpkg-deb --fsys-tarfile "$0" | tar --extract --keep-directory-symlink --directory "$1"'
        run("bash", "-o", "pipefail", "-c", unpack, package, system)
    return system


def build_wheelhouse(out: Path, system: Path) -> None:
    version = (system / "usr/bin/python3").readlink().name.removeprefix("python")
    script = ROOT / "systemd" / "wheelhouse.sh"
    run(script, "--out", out, "--python-version", version, env=os.environ | {"PYTHON": sys.executable})
