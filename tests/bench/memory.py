"""The memory of a large plant: 100,000 tags on 100 links, each with history and an alarm of its own."""

import statistics
import time
from pathlib import Path

from harness import HEADLESS, Process, Usage, folder, load_device, report, running
from scan import descriptor

TAGS, LINKS = 100_000, 100
WARM_UP, WINDOW = 10, 50


def peak_megabytes(process: Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def measure(period: int) -> None:
    # No register reaches this limit.
    alarms = "".join(f'<alarm name="a{n}" tags="tag{n}" type="max" value="70000"/>\n' for n in range(TAGS))
    with load_device(TAGS // LINKS) as (_, port):
        plant = descriptor(port, TAGS, period, LINKS, each='history="true"', more=f"<alarms>{alarms}</alarms>")
        with folder(plant) as work, open(work / "log", "w") as log, running(HEADLESS, cwd=work, stderr=log) as process:
            time.sleep(WARM_UP)
            usages = []
            for _ in range(WINDOW):
                time.sleep(1)
                usages.append(Usage.of(process))
            report(
                f"100,000 tags with history and alarms, all changing every {period} ms",
                median_mb=statistics.median(usage.megabytes for usage in usages),
                peak_mb=peak_megabytes(process),
                percent=usages[-1].percent_since(usages[0]),
                alarms_raised=(work / "log").read_text().count(" raised"),
            )


def main() -> None:
    measure(10_000)
    measure(1000)
