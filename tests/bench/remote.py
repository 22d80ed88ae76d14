"""The PCI server under many clients."""

import asyncio
import contextlib
import json
import random
import statistics
import struct
import time
from collections.abc import Iterator

from harness import HEADLESS, VIGIA, Process, Usage, folder, free_port, load_device, percentile, report, running
from scan import descriptor

READ, SUBSCRIBE, READ_FRESH = 21, 22, 32


class Client:
    def __init__(self, streams: tuple[asyncio.StreamReader, asyncio.StreamWriter]) -> None:
        self.reader, self.writer = streams

    @staticmethod
    async def connect(port: int) -> "Client":
        client = Client(await asyncio.open_connection("127.0.0.1", port, limit=1 << 20))
        client.writer.write(b"PCI\x01")
        await client.reader.readexactly(4)
        return client

    async def frame(self) -> tuple[int, bytes]:
        length, _, function = struct.unpack(">IiI", await self.reader.readexactly(12))
        return function, await self.reader.readexactly(length - 8)

    async def call(self, function: int, tags: list[str]) -> tuple[float, float, bytes]:
        """The times of the two replies, and the result."""
        data, started = json.dumps({"tags": tags}).encode(), time.monotonic()
        self.writer.write(struct.pack(">IiII", 12 + len(data), 1, function, 0) + data)
        assert (await self.frame())[0] == 1
        acknowledged = time.monotonic()
        answered, result = await self.frame()
        assert answered == function, result
        return acknowledged - started, time.monotonic() - started, result


@contextlib.contextmanager
def server(plant: str, simulated: bool) -> Iterator[Process]:
    with folder(plant) as work, contextlib.ExitStack() as stack:
        if simulated:
            stack.enter_context(running([VIGIA, "sim", "plant.xml"], cwd=work))
            time.sleep(0.5)
        process = stack.enter_context(running(HEADLESS, cwd=work))
        time.sleep(2)
        yield process


async def reads(port: int, count: int, rounds: int) -> list[tuple[float, float, bytes]]:
    """Each client reads once a second, or as soon as its last reply has come. Its first read is left out."""
    phases = random.Random(count)

    async def one() -> list[tuple[float, float, bytes]]:
        client, times = await Client.connect(port), []
        await asyncio.sleep(phases.random())
        for _ in range(rounds):
            times.append(await client.call(READ_FRESH, ["pffp"]))
            await asyncio.sleep(1 - times[-1][1])
        client.writer.close()
        return times[1:]

    return [times for client in await asyncio.gather(*(one() for _ in range(count))) for times in client]


def table() -> None:
    for merge, counts in ("false", [1, 2, 3, 4, 5]), ("true", [1, 2, 3, 5, 10, 50, 100]):
        port = free_port()
        plant = f"""<plant><links><modbus name="well" host="127.0.0.1:{free_port()}" turnaround="500ms"/></links>
            <tags><tag name="pffp" link="well" holding="0" scan="1h"/></tags>
            <servers><pci listen="127.0.0.1:{port}" merge="{merge}"/></servers></plant>"""
        with server(plant, simulated=True):
            for count in counts:
                first, second, _ = zip(*asyncio.run(reads(port, count, 7)), strict=True)
                report(
                    f"{count} clients, merge {merge}",
                    ack_p99_ms=1e3 * percentile(first, 0.99),
                    reply_mean_ms=round(1e3 * statistics.mean(second)),
                    reply_worst_ms=round(1e3 * max(second)),
                )


async def subscribers(port: int, process: Process) -> None:
    clients, lines = [await Client.connect(port) for _ in range(500)], [0] * 500

    async def listen(n: int) -> None:
        await clients[n].call(SUBSCRIBE, [f"tag{n * 10 + k}" for k in range(20)])
        while True:
            lines[n] += (await clients[n].frame())[1].count(b'"event"')

    listeners = [asyncio.create_task(listen(n)) for n in range(500)]
    await asyncio.sleep(4)
    start, before = Usage.of(process), list(lines)
    await asyncio.sleep(15)
    end = Usage.of(process)
    rates = [(after - then) / (end.time - start.time) for after, then in zip(lines, before, strict=True)]
    assert not any(listener.done() for listener in listeners)
    missed = json.loads((await (await Client.connect(port)).call(READ, ["vigia.plc0.missed"]))[2])[0]["value"]
    report(
        "500 clients, each following 20 of 10,000 tags",
        missed_scans=missed,
        least_lines_per_s=min(rates),
        percent=end.percent_since(start),
        mb=end.megabytes,
    )


def main() -> None:
    table()
    port = free_port()
    with load_device(10_000) as (_, device):
        plant = descriptor(device, 10_000, 100, more=f'<servers><pci listen="127.0.0.1:{port}"/></servers>')
        with server(plant, simulated=False) as process:
            asyncio.run(subscribers(port, process))
