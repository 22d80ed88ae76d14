"""Runs every link and server while devices and clients are killed, files are saved and the clock is stepped."""

import contextlib
import itertools
import json
import os
import re
import signal
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from string import Template

from harness import PEERS, ROOT, VIGIA, Process, Usage, folder, free_port, output, report, running, tell

HERE = Path(__file__).parent
SECONDS = round(60 * float(os.environ.get("SOAK_MINUTES", 30)))
# A ring takes 8 s to count as down.
OUTAGE, KILL_EVERY, SAVE_EVERY, STEP_EVERY = 12, 7, 23, 97
# Each compiling of the screens fragments the heap a little, as docs/performance.md says. That would hide a leak.
LAST_SCREEN_EDIT = SECONDS // SAVE_EVERY // 3
CLOCK_STEPS = ["-6h", "+14d", "+0", "+25h", "-1h"]
# What must raise when each peer is killed.
ALARMS = {
    "device": "vigia.tcp.lost",
    "board": "vigia.uno.lost",
    "far": "vigia.far.lost",
    "broker": "vigia.broker.lost",
    "sim": "vigia.rtu.lost",
}


@dataclass
class Peer:
    """A device, service or client, which is started again whenever it has ended."""

    command: list[object]
    work: Path
    log: Path
    process: Process | None = None
    back_at: float = 0
    stack: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    def tend(self, now: int) -> None:
        if now >= self.back_at and (self.process is None or self.process.poll() is not None):
            self.stack.close()
            log = self.stack.enter_context(self.log.open("a"))
            self.process = self.stack.enter_context(running(self.command, cwd=self.work, stdout=log))

    def kill(self, now: int) -> None:
        assert self.process
        # PostgreSQL's own way to crash, which ends its children too.
        is_postgres = "postgres" in str(self.command[0])
        self.process.send_signal(signal.SIGQUIT if is_postgres else signal.SIGKILL)
        self.process.wait()
        self.back_at = now + OUTAGE
        # Another terminal may get the number that its link still names.
        for link, owner in [("board", "--link"), ("rs485", "sim")]:
            if owner in self.command:
                (self.work / link).unlink(missing_ok=True)


def peers(work: Path, data: str, ports: dict[str, int]) -> dict[str, Peer]:
    firmware = PEERS / "firmata/duemilanove328/StandardFirmata.cpp.hex"
    client: list[object] = [sys.executable, HERE / "soak_client.py"]
    mailbox = ROOT / "tests/peers/mailbox_peer.py"
    commands: dict[str, list[object]] = {
        "device": [PEERS / "libmodbus-device", ports["device"], 1000],
        "pci client": [*client, "pci", ports["pci"]],
        "board": [PEERS / "vboard", firmware, "--link", "board", "--speed", 0.25, "--no-reset"],
        "stream": [*client, "stream", ports["web"]],
        "far": [VIGIA, "run", "far.xml", "--headless"],
        "postgres": [ROOT / "tests/peers/postgres", data, ports["postgres"]],
        "broker": ["/usr/sbin/mosquitto", "-c", "broker.conf"],
        "pages": [*client, "pages", ports["web"]],
        "sim": [VIGIA, "sim", "simulated.xml", "--loss", 2],
        "mailbox": [sys.executable, mailbox, ports["mail"], ports["hook"], "vigia.crt", "vigia.key"],
        "mbpoll": ["mbpoll", "-p", ports["modbus"], "-l", 100, "-c", 2, "127.0.0.1"],
    }
    return {name: Peer(command, work, work / f"{name}.out") for name, command in commands.items()}


def save(work: Path, ports: dict[str, int], edition: int) -> None:
    """Every fourth edition has a mistake, and for a while every third has another screen."""
    for source in (HERE / "soak-plant").iterdir():
        text = Template(source.read_text()).safe_substitute(ports, edition=edition)
        if source.suffix == ".slint":
            text += f"// {min(edition, LAST_SCREEN_EDIT) // 3}\n"
        elif source.name == "plant.xml" and edition % 4 == 3:
            text = text.replace("<tags>", "<tags unti='a'>")
        (work / source.name).write_text(text)


def measure(plant: Process) -> tuple[float, int, int]:
    proc = Path(f"/proc/{plant.pid}")
    return Usage.of(plant).megabytes, len(os.listdir(proc / "task")), len(os.listdir(proc / "fd"))


@contextlib.contextmanager
def watched(work: Path, raised: list[tuple[str, float]]) -> Iterator[Process]:
    """The plant, with its window, on a wall clock that the file `clock` moves."""
    with running(["Xvfb", "-displayfd", 1, "-nolisten", "tcp"], stdout=subprocess.PIPE) as display:
        environment = {
            **os.environ,
            "DISPLAY": f":{output(display).readline().strip()}",
            "LD_PRELOAD": str(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))),
            "FAKETIME_TIMESTAMP_FILE": str(work / "clock"),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1",
        }
        command = [VIGIA, "run", "plant.xml", "--stdio"]
        with (
            (work / "plant.err").open("w") as errors,
            running(command, cwd=work, env=environment, stdout=subprocess.PIPE, stderr=errors) as plant,
        ):

            def follow() -> None:
                lines = (json.loads(line) for line in output(plant) if line.startswith('{"event":"alarm"'))
                raised.extend((line["alarm"], line["value"]) for line in lines if line["change"] == "raised")

            threading.Thread(target=follow, daemon=True).start()
            yield plant


def abuse(work: Path, plant: Process, others: dict[str, Peer], ports: dict[str, int]) -> Iterator[str]:
    """Takes one turn a second, and names what it does. The alarm `probe` raises with each number in turn."""
    victims, steps, started = itertools.cycle(others), itertools.cycle(CLOCK_STEPS), time.monotonic()
    for now in range(1, SECONDS + 1):
        time.sleep(max(0, started + now - time.monotonic()))
        for peer in others.values():
            peer.tend(now)
        tell(plant, json.dumps({"set": "probe", "value": (now + 1) // 2 if now % 2 else 0}))
        if now % 10 == 0:
            tell(plant, json.dumps({"ack": "probe"}))
        if now % KILL_EVERY == 0 and 20 < now < SECONDS - OUTAGE:
            victim = next(victims)
            others[victim].kill(now)
            yield victim
        if now % SAVE_EVERY == 0:
            save(work, ports, now // SAVE_EVERY)
            yield "save"
        if now % STEP_EVERY == 0:
            (work / "clock").write_text(next(steps))
            yield "clock step"
        yield "second"


def probes_kept(work: Path, ports: dict[str, int]) -> dict[str, set[float]]:
    """The numbers with which `probe` raised, as each keeper has them."""
    logs = {book: "".join(day.read_text() for day in work.glob(f"logs/{book}.*.log")) for book in ["alarms", "vigia"]}
    lines = (json.loads(line) for line in (work / "mailbox.out").read_text().splitlines() if line.startswith("{"))
    messages = list(lines)
    hooked = [event for message in messages for event in message.get("hook", {}).get("events", [])]
    where = "WHERE alarm = 'probe' AND change = 'raised'"
    with contextlib.closing(sqlite3.connect(f"file:{work}/logs/vigia.db?mode=ro", uri=True)) as journal:
        journaled = [row[0] for row in journal.execute(f"SELECT value FROM events {where}")]
    place = f"postgresql://vigia:secret@127.0.0.1:{ports['postgres']}/postgres"
    forwarded = ["psql", "-XAt", place, "-c", f"SELECT value FROM vigia_events {where}"]
    found = {
        "journal": journaled,
        "alarm log": re.findall(r"alarm probe raised.*probe was (\d+)", logs["alarms"]),
        "script": re.findall(r"probe (\d+)(?:\.0)?$", logs["vigia"], re.MULTILINE),
        "postgres": subprocess.run(forwarded, capture_output=True, text=True, check=False).stdout.split(),
        "mail": re.findall(r"probe (\d+)\.", "".join(message.get("text", "") for message in messages)),
        "webhook": [event["value"] for event in hooked if event["alarm"] == "probe"],
    }
    return {keeper: {float(number) for number in numbers} for keeper, numbers in found.items()}


def main() -> None:
    subprocess.run([ROOT / "packaging/need", "libfaketime"], check=True)
    ports = {name: free_port() for name in "device far broker ring modbus pci web postgres mail hook".split()}
    raised: list[tuple[str, float]] = []
    done: Counter[str] = Counter()
    usage: list[tuple[float, int, int]] = []
    with folder() as work, tempfile.TemporaryDirectory() as data, contextlib.ExitStack() as stack:
        save(work, ports, 0)
        (work / "password").write_text("secret")
        (work / "clock").write_text("+0")
        (work / "broker.conf").write_text(f"listener {ports['broker']} 127.0.0.1\nallow_anonymous true\n")
        subprocess.run([VIGIA, "certificate", work], check=True, capture_output=True)
        others = peers(work, data, ports)
        for peer in others.values():
            stack.enter_context(peer.stack)
            peer.tend(0)
        plant = stack.enter_context(watched(work, raised))
        for deed in abuse(work, plant, others, ports):
            done[deed] += 1
            usage += [measure(plant)] if deed == "second" else []
        expected = {float(number) for number in range(1, (SECONDS + 1) // 2 + 1)}
        # A message that failed waits for its next try.
        for _ in range(30):
            time.sleep(5)
            kept = probes_kept(work, ports) | {"stdio": {value for alarm, value in raised if alarm == "probe"}}
            lost = {keeper: len(expected - numbers) for keeper, numbers in kept.items()}
            if not any(lost.values()):
                break
        errors = (work / "plant.err").read_text()

    failures = [f"{keeper} lost {count} alarms" for keeper, count in lost.items() if count]
    failures += [line for line in errors.splitlines() if "panicked" in line or "running headless" in line]
    counts = Counter(alarm for alarm, _ in raised)
    failures += [f"{alarm} raised too seldom" for peer, alarm in ALARMS.items() if counts[alarm] < done[peer]]
    kills = sum(done[name] for name in others)
    report("soak", seconds=SECONDS, kills=kills, saves=done["save"], clock_steps=done["clock step"])
    report("soak: alarms", probes=len(expected), raised_in_all=len(raised), lost=lost)
    sixth = len(usage) // 6
    for column, (name, slack) in enumerate([("megabytes", 3), ("threads", 1), ("open files", 1)]):
        medians = [statistics.median(row[column] for row in usage[n * sixth : (n + 1) * sixth]) for n in range(6)]
        report(f"soak: {name}", median_of_each_sixth=[round(median, 1) for median in medians])
        # The first sixth fills the caches.
        failures += [f"{name} grew"] if medians[5] > max(medians[1:3]) + slack else []
    if failures:
        sys.exit("the soak failed: " + "; ".join(failures))
