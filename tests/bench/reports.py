"""Questions to a long history, and a large report."""

import json
import os
import subprocess
import time
from pathlib import Path

from harness import HEADLESS, ROOT, VIGIA, folder, load_device, output, report, running, tell


def descriptor(tags: int, more: str = "") -> str:
    names = [f"t{n}" for n in range(tags)]
    declared = "".join(f'<tag name="{name}" value="0"/>' for name in names)
    return f"""<plant timezone="UTC"><history keep="36500d" size="8GB"/><tags history="true">{declared}</tags>{more}
    <reports><report name="month" every="month" tags="{",".join(names)}" format="pdf, xlsx, csv"/></reports></plant>"""


def fill(work: Path, tags: int, days: int) -> None:
    command = "cargo run --quiet --release -p vigia-store --example fill --".split()
    subprocess.run([*command, work / "logs", str(tags), str(days)], cwd=ROOT, check=True)


def timed(work: Path, arguments: str) -> tuple[float, float, list[str]]:
    """A command's milliseconds, its peak megabytes, and its lines."""
    started = time.monotonic()
    with running([VIGIA, *arguments.split(), "plant.xml"], cwd=work, stdout=subprocess.PIPE) as process:
        lines = output(process).read().splitlines()
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, arguments
        return 1000 * (time.monotonic() - started), usage.ru_maxrss / 1000, lines


def questions() -> None:
    with folder(descriptor(1)) as work:
        fill(work, 1, 365)
        for statistic, every in [("mean", "month"), ("mean", "day"), ("count", "day"), ("difference", "hour")]:
            question = f"history --tag t0 --from 2025-01-01 --to 2026-01-01 --statistic {statistic} --every {every}"
            took, _, lines = timed(work, question)
            report(f"a year at 1 Hz, {statistic} by {every}", intervals=len(lines) - 1, ms=took)


def large_report() -> None:
    with load_device(100) as (_, port):
        link = f"""<links><modbus name="plc" host="127.0.0.1:{port}"/></links>
        <tags><tag name="x" link="plc" holding="0" scan="10ms" hidden="true"/></tags>"""
        with folder(descriptor(100, link)) as work:
            fill(work, 100, 31)
            took, megabytes, files = timed(work, "report --name month --at 2025-01-15")
            report("a month of 100 tags at 1 Hz", files=len(files), ms=took, peak_mb=megabytes)
            with running([*HEADLESS, "--stdio"], cwd=work, stdout=subprocess.PIPE) as process:
                lines = (json.loads(line) for line in output(process))
                next(line for line in lines if line.get("tag") == "x" and line["quality"] == "good")
                tell(process, '{"report": "month", "at": "2025-01-15"}')
                missed = 0
                for line in lines:
                    if line["event"] in ("report", "error"):
                        report("the same in a plant that scans at 10 ms", answer=line["event"], missed_scans=missed)
                        break
                    if line.get("tag") == "vigia.plc.missed":
                        missed = line["value"]


def main() -> None:
    questions()
    large_report()
