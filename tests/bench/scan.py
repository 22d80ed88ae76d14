"""The scan against the floor: a bare libmodbus loop that does nothing with its values."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from harness import HEADLESS, PEERS, VIGIA, Polling, folder, free_port, load_device, observe, report, running, watch

# From a folder, a port, a number of registers and a period in ms, to a command line.
Client = Callable[[Path, int, int, int], Sequence[object]]


def descriptor(
    port: int, tags: int, period: int, links: int = 1, each: str = "", more: str = "", line: str = ""
) -> str:
    per_link = tags // links
    lines = "".join(f'<modbus name="plc{n}" host="127.0.0.1:{port}" {line}/>' for n in range(links))
    points = "".join(
        f'<tag name="tag{n}" link="plc{n // per_link}" holding="{n % per_link}" {each}/>\n' for n in range(tags)
    )
    return f'<plant scan="{period}ms"><links>{lines}</links><tags>{points}</tags>{more}</plant>'


def vigia(links: int = 1, each: str = "", more: str = "", line: str = "") -> Client:
    def client(work: Path, port: int, tags: int, period: int) -> Sequence[object]:
        (work / "plant.xml").write_text(descriptor(port, tags, period, links, each, more, line))
        return HEADLESS

    return client


def floor(_: Path, port: int, tags: int, period: int) -> Sequence[object]:
    return [PEERS / "floor", port, tags, period, 1]


def poll(client: Client, tags: int = 10_000, period: int = 100, warm_up: float = 3) -> Polling:
    with folder() as work, load_device(min(tags, 10_000)) as (device, port):
        command = client(work, port, tags, period)
        started = time.monotonic()
        with running(command, cwd=work) as process:
            return observe(device, process, started, warm_up)


def compare(case: str, polled: Polling, least: Polling) -> None:
    report(
        case,
        registers_per_s=round(polled.registers_per_second),
        us_per_register=polled.microseconds_per_register,
        times_floor=polled.microseconds_per_register / least.microseconds_per_register,
        mb=polled.megabytes,
        threads=polled.threads,
        first_poll_s=polled.first_poll,
    )


def main() -> None:
    least = poll(floor)
    compare("floor", least, least)
    # The device's registers never reach this limit, so each change is judged and none raises.
    alarms = "".join(f'<alarm name="a{n}" tags="tag{n}" type="max" value="7000"/>\n' for n in range(10_000))
    for line in "", 'pipeline="80"':
        compare(f"10,000 tags at 100 ms {line}", poll(vigia(line=line)), least)
        judged = vigia(each='factor="0.1"', more=f"<alarms>{alarms}</alarms>", line=line)
        compare(f"scaled, with alarms {line}", poll(judged), least)


def idle() -> None:
    """`vigia sim` holds writable tags steady."""
    plant = descriptor(free_port(), 100, 1000, each='writable="true" history="true"')
    with folder(plant) as work, running([VIGIA, "sim", "plant.xml"], cwd=work), running(HEADLESS, cwd=work) as process:
        start, end = watch(process, 12, 30)
        report("100 steady tags at 1 s", percent=end.percent_since(start), bytes_written=end.written - start.written)
