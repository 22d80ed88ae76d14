"""Starts processes and measures them."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

ROOT = Path(__file__).resolve().parents[2]
PEERS = ROOT / "target/peers"
VIGIA = Path(os.environ.get("VIGIA", ROOT / "target/release/vigia")).resolve()
HEADLESS: list[object] = [VIGIA, "run", "plant.xml", "--headless"]

Process = subprocess.Popen[str]


def report(case: str, **figures: object) -> None:
    rounded = {name: float(f"{x:.3g}") if isinstance(x, float) else x for name, x in figures.items()}
    print(json.dumps({"case": case, **rounded}), flush=True)


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return int(listener.getsockname()[1])


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(len(values) - 1, int(len(values) * share))]


@contextlib.contextmanager
def folder(descriptor: str = "") -> Iterator[Path]:
    """A plant's folder, on a real disk."""
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        (Path(name) / "plant.xml").write_text(descriptor)
        yield Path(name)


@contextlib.contextmanager
def running(command: Sequence[object], **options: Any) -> Iterator[Process]:  # noqa: ANN401
    """Runs a command, and ends it afterwards."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **options}
    process = subprocess.Popen([str(word) for word in command], start_new_session=True, text=True, **options)
    try:
        yield process
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(15)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def output(process: Process) -> IO[str]:
    assert process.stdout
    return process.stdout


def tell(process: Process, line: str) -> None:
    assert process.stdin
    print(line, file=process.stdin, flush=True)


@dataclass
class Usage:
    """What a process has used so far."""

    time: float
    cpu: float
    megabytes: float
    written: int
    threads: int

    @staticmethod
    def of(process: Process) -> "Usage":
        if process.poll() is not None:
            raise RuntimeError(f"{process.args!r} ended with status {process.returncode}")
        proc = Path(f"/proc/{process.pid}")
        pages = int((proc / "statm").read_text().split()[1])
        written = int((proc / "io").read_text().partition("\nwrite_bytes:")[2].split()[0])
        # The process's own CPU clock counts nanoseconds; the ticks in /proc cannot resolve the floor.
        cpu = time.clock_gettime(~process.pid << 3 | 2)
        threads = len(os.listdir(proc / "task"))
        return Usage(time.monotonic(), cpu, pages * os.sysconf("SC_PAGE_SIZE") / 1e6, written, threads)

    def percent_since(self, start: "Usage") -> float:
        return 100 * (self.cpu - start.cpu) / (self.time - start.time)


def watch(process: Process, warm_up: float, window: float) -> tuple[Usage, Usage]:
    time.sleep(warm_up)
    start = Usage.of(process)
    time.sleep(window)
    return start, Usage.of(process)


@dataclass
class Polling:
    """How a client fared with the load device."""

    first_poll: float
    registers_per_second: float
    microseconds_per_register: float
    percent: float
    megabytes: float
    threads: int


@contextlib.contextmanager
def load_device(registers: int) -> Iterator[tuple[Process, int]]:
    """A libmodbus device whose registers all change at each read, and its port."""
    port = free_port()
    with running([PEERS / "libmodbus-device", port, registers], stdout=subprocess.PIPE) as device:
        assert output(device).readline() == "ready\n"
        yield device, port


def observe(device: Process, client: Process, started: float, warm_up: float = 3, window: int = 15) -> Polling:
    """Follows the device's counts, and measures the client each time that one comes."""
    first, begins = started, time.monotonic() + warm_up
    samples: list[tuple[int, Usage]] = []
    for line in output(device):
        kind, when, *counts = line.split()
        usage = Usage.of(client)
        if kind == "first":
            first, begins = float(when), max(begins, float(when) + warm_up)
        elif counts[1] == "0" and float(when) - started > 90:
            raise RuntimeError("the client never polled")
        elif counts[1] != "0" and float(when) >= begins:
            samples.append((int(counts[1]), usage))
        if len(samples) > window:
            (before, start), (after, end) = samples[0], samples[-1]
            rate, cost = (after - before) / (end.time - start.time), 1e6 * (end.cpu - start.cpu) / (after - before)
            megabytes = max(usage.megabytes for _, usage in samples)
            return Polling(first - started, rate, cost, end.percent_since(start), megabytes, end.threads)
    raise RuntimeError("the device ended")
