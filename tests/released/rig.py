"""A plant in a folder of its own, with a Modbus device that has two stored records."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

from pci_client import Json

PEERS = Path(__file__).resolve().parent.parent / "peers"
PATIENCE = 30


def until(what: str, holds: Callable[[], object], patience: float = PATIENCE) -> None:
    deadline = time.monotonic() + patience
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain until {what}")
        time.sleep(0.01)


def start(cleanup: ExitStack, *command: str | Path, folder: Path | None = None) -> subprocess.Popen[str]:
    """Starts a process, which `cleanup` kills if it still runs by then."""
    process = subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
    cleanup.enter_context(process)
    cleanup.callback(process.kill)
    return process


def reserve_port(cleanup: ExitStack) -> int:
    """A port that refuses connections until a server takes it, and that the system hands to nobody else."""
    holder = cleanup.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return int(holder.getsockname()[1])


def in_background(work: Callable[[], None]) -> None:
    threading.Thread(target=work, daemon=True).start()


class Site:
    """A plant's folder. Where its descriptor has a word such as WEB_PORT, it gets a free port."""

    def __init__(self, cleanup: ExitStack, binary: Path, descriptor: Path, folder: Path) -> None:
        self.cleanup = cleanup
        self.binary = binary.resolve()
        self.folder = folder
        self.ports: dict[str, int] = {}
        text = descriptor.read_text("utf-8")
        for name in ("WELL", "WEB", "PCI", "MAIL", "HOOK", "POSTGRES"):
            self.ports[name] = reserve_port(cleanup)
            text = text.replace(f"{name}_PORT", str(self.ports[name]))
        (folder / "config").mkdir(parents=True)
        (folder / "config/plant.xml").write_text(text, "utf-8")

    def vigia(self, *arguments: str, typed: str = "") -> str:
        command = [str(self.binary), *arguments]
        return subprocess.check_output(command, cwd=self.folder, input=typed, encoding="utf-8")

    def add_users(self) -> None:
        """One account for each role, named after it, with the password `ROLE password`."""
        for role, areas in (("viewer", []), ("operator", ["--area", "tanks"]), ("engineer", [])):
            self.vigia("user", "add", role, "--role", role, *areas, typed=f"{role} password\n")

    def start_well(self) -> subprocess.Popen[str]:
        """Its first register holds 41. Its records are 11 and 12, of 2026-01-01 at 00:00 and 01:00."""
        device = start(self.cleanup, sys.executable, PEERS / "device.py", "tcp", str(self.ports["WELL"]))
        assert device.stdin and device.stdout
        device.stdin.write("set 1 holding 0 41\nset 1 holding 100 0x6955 0xB900 11 0x6955 0xC710 12\n")
        device.stdin.flush()
        for expected in ("ready\n", "ok\n", "ok\n"):
            assert device.stdout.readline() == expected
        return device


class Plant:
    """`vigia run --stdio`, with every line that it has printed."""

    def __init__(self, site: Site) -> None:
        self.process = start(site.cleanup, site.binary, "run", "--headless", "--stdio", folder=site.folder)
        self.lines: list[Json] = []
        in_background(self.listen)

    def listen(self) -> None:
        assert self.process.stdout
        for line in self.process.stdout:
            self.lines.append(json.loads(line))

    def send(self, command: Json) -> None:
        assert self.process.stdin
        print(json.dumps(command), file=self.process.stdin, flush=True)

    def end(self, how: signal.Signals) -> None:
        os.kill(self.process.pid, how)
        self.process.wait(PATIENCE)


def has_line(lines: Iterable[Json], fields: Json) -> bool:
    return any(fields.items() <= line.items() for line in lines)
