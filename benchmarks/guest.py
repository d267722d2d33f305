"""Debian on an emulated 512 MB Cortex-A53, with systemd as its first process and no network."""

import json
import shutil
import socket
import subprocess
from pathlib import Path

from benchmarks.arm64 import run, unpack_debian
from tests.support.command import wait_until

NEEDED = ("qemu-system-aarch64", "apt-get", "depmod", "cpio", "mke2fs")
PACKAGES = ("?essential", "systemd-sysv", "dbus", "udev", "kmod", "python3", "libstdc++6", "busybox-static")
KERNEL = "linux-image-arm64"
PATIENCE = 900  # seconds for one command; an emulator is slow

# Runs each line that comes from the host as a command, and answers with its status and output.
LISTENER = """
import json, subprocess
with open("/dev/virtio-ports/commands", "r+b", buffering=0) as port:
    port.write(b"booted\\n")
    for line in port:
        done = subprocess.run(json.loads(line), shell=True, capture_output=True, text=True, errors="replace")
        answer = json.dumps([done.returncode, done.stdout, done.stderr]).encode() + b"\\n"
        while answer:
            answer = answer[port.write(answer) :]
"""
FILES = {
    "etc/hosts": "127.0.0.1 localhost gateway\n",
    "etc/hostname": "gateway\n",
    "etc/machine-id": "",
    "etc/listener.py": LISTENER,
    "etc/systemd/system/listener.service": (
        "[Unit]\nAfter=multi-user.target\n[Service]\nExecStart=python3 /etc/listener.py\nRestart=always\nRestartSec=2\n"
    ),
}


def unpack_system(folder: Path, *packages: str) -> Path:
    """With what the packages' own scripts would have done, as far as a boot needs it."""
    system = unpack_debian(folder, *PACKAGES, KERNEL, *packages)
    for name in ("passwd", "group"):
        shutil.copy(system / f"usr/share/base-passwd/{name}.master", system / "etc" / name)
    for path, text in FILES.items():
        (system / path).write_text(text)
    run("systemctl", f"--root={system}", "add-wants", "graphical.target", "listener.service")
    [modules] = (system / "lib/modules").iterdir()
    run("depmod", "--basedir", system, modules.name)
    _write_initrd(folder, system, modules.name)
    return system


def _write_initrd(folder: Path, system: Path, kernel: str) -> None:
    """Enough to mount the disk: Debian's kernel has its drivers as modules."""
    drivers = ("virtio_pci", "virtio_blk", "crc32c_generic", "ext4")
    listed = run("modprobe", "--dirname", system, "--set-version", kernel, "--all", "--show-depends", *drivers)
    modules = dict.fromkeys(Path(line.split()[1]) for line in listed.splitlines() if line.startswith("insmod"))
    initrd = folder / "initrd"
    for empty in ("dev", "root"):
        (initrd / empty).mkdir(parents=True)
    for file in (*modules, system / "bin/busybox"):
        shutil.copy(file, initrd)
    steps = [f"insmod /{module.name}" for module in modules]
    steps += ["mount -t devtmpfs dev /dev", "mount -t ext4 /dev/vda /root"]
    script = "".join(f"/busybox {step}\n" for step in steps)
    (initrd / "init").write_text(f"#!/busybox sh\n{script}exec /busybox switch_root /root /sbin/init\n")
    (initrd / "init").chmod(0o755)
    run("sh", "-c", "find . | cpio --create --format=newc > ../initrd.cpio", cwd=initrd)


class Guest:
    """The unpacked system, on a disk of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        run("mke2fs", "-q", "-t", "ext4", "-d", folder / "system", folder / "disk", "4G")

    def boot(self) -> None:
        [kernel] = (self._folder / "system/boot").glob("vmlinuz-*")
        options = (
            "-machine virt -cpu cortex-a53 -smp 2 -m 512 -nodefaults -nic none -display none -serial file:console.log "
            "-initrd initrd.cpio -drive file=disk,format=raw,if=virtio -device qemu-xhci -device virtio-rng-pci "
            "-device virtio-serial-pci -chardev socket,id=commands,path=commands,server=on "
            "-device virtserialport,chardev=commands,name=commands -qmp unix:control,server=on,wait=off"
        )
        command = ["qemu-system-aarch64", *options.split(), "-kernel", kernel, "-append", "console=ttyAMA0"]
        self._qemu = subprocess.Popen(command, cwd=self._folder, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self._commands = self._connect("commands")
        self._control = self._connect("control")
        self._control.readline()
        self._tell_qemu("qmp_capabilities")
        assert self._commands.readline() == "booted\n"

    def cut_power(self) -> None:
        """Whatever its kernel has not sent to the disk is lost."""
        self._qemu.kill()
        self._qemu.wait()

    def sh(self, command: str, status: int | None = 0) -> str:
        """Run a command as root. Its standard output, and its errors too if it is meant to fail."""
        print(json.dumps(command), file=self._commands, flush=True)
        ended, output, errors = json.loads(self._commands.readline())
        assert status in (None, ended), f"{command}: ended with {ended}\n{output}{errors}"
        return (output + errors if status else output).strip()

    def plug_in(self, port: int) -> None:
        """A USB serial adapter, whose line leads to a port on this machine's loopback."""
        address = {"type": "inet", "data": {"host": "127.0.0.1", "port": str(port)}}
        self._tell_qemu(
            "chardev-add", id="line", backend={"type": "socket", "data": {"addr": address, "server": False}}
        )
        self._tell_qemu("device_add", id="adapter", driver="usb-serial", chardev="line")

    def unplug(self) -> None:
        self._tell_qemu("device_del", id="adapter")
        self.sh("while [ -e /dev/ttyUSB0 ]; do sleep 1; done")
        self._tell_qemu("chardev-remove", id="line")

    def _connect(self, name: str):
        with socket.socket(socket.AF_UNIX) as connection:
            wait_until(lambda: connection.connect_ex(str(self._folder / name)) == 0)
            connection.settimeout(PATIENCE)
            return connection.makefile("rw", encoding="utf-8")

    def _tell_qemu(self, command: str, **arguments: object) -> None:
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._control, flush=True)
        while "event" in (answer := json.loads(self._control.readline())):
            pass
        assert "return" in answer, answer
