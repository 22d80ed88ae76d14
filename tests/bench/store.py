"""History and the alarm journal."""

import json
import subprocess
import time
from datetime import datetime

from harness import HEADLESS, VIGIA, folder, load_device, observe, output, percentile, report, running, watch
from scan import descriptor


def throughput() -> None:
    with (
        load_device(2000) as (device, port),
        folder(descriptor(port, 2000, 100, each='history="true" factor="0.1"')) as work,
    ):
        with running(HEADLESS, cwd=work) as process:
            polled = observe(device, process, time.monotonic(), window=30)
        history = [str(VIGIA), "history", "plant.xml", "--tag", "tag1999"]
        rows = subprocess.run(history, cwd=work, capture_output=True, text=True, check=True).stdout.splitlines()
        values = [round(float(row.split(",")[2]) * 10) for row in rows if row.endswith("good")]
        report(
            "20,000 samples a second",
            samples_per_s=round(polled.registers_per_second),
            none_lost=values == list(range(2000, 2000 + len(values))),
            bytes_per_sample=(work / "logs/vigia.db").stat().st_size / (2000 * len(values)),
            percent=polled.percent,
            mb=polled.megabytes,
        )


def alarm_delay() -> None:
    """A client is told of an event once it is on disk, so the delay of its line bounds the disk's."""
    blinker = '<tags><tag name="b" scan="50ms"><generator shape="sequence" values="0,1"/></tag></tags>'
    alarms = '<alarms sound="false"><alarm name="a" tags="b" type="max" value="1"/></alarms>'
    with (
        load_device(2000) as (_, port),
        folder(descriptor(port, 2000, 100, each='history="true"', more=blinker + alarms)) as work,
    ):
        with running([*HEADLESS, "--stdio"], cwd=work, stdout=subprocess.PIPE) as process:
            delays: list[float] = []
            while len(delays) < 600:
                if (line := output(process).readline()).startswith('{"event":"alarm"'):
                    delays.append(1000 * (time.time() - datetime.fromisoformat(json.loads(line)["time"]).timestamp()))
    report("alarm event to disk, under that load", p99_ms=percentile(delays, 0.99), worst_ms=max(delays))


def wear() -> None:
    for period in (1000, 100):
        with (
            load_device(100) as (_, port),
            folder(descriptor(port, 100, period, each='history="true" factor="0.1"')) as work,
        ):
            with running(HEADLESS, cwd=work) as process:
                start, end = watch(process, 7, 120 if period == 100 else 60)
        report(
            f"100 changing tags at {period} ms",
            mb_written_per_hour=(end.written - start.written) * 3600 / (end.time - start.time) / 1e6,
        )


def main() -> None:
    throughput()
    alarm_delay()
    wear()
