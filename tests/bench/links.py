"""Many links, each beside a floor with the same connections and requests; silent devices; and a quiet plant."""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from harness import HEADLESS, PEERS, Process, folder, free_port, load_device, observe, report, running
from scan import compare, descriptor, poll, vigia

TAGS, PERIOD = 100_000, 1000


def many() -> None:
    for links in 100, 1000:

        def floor(_: Path, port: int, tags: int, period: int, links: int = links) -> Sequence[object]:
            return [PEERS / "floor", port, tags, period, links]

        least = poll(floor, TAGS, PERIOD)
        compare(f"floor, {links} links", least, least)
        compare(f"100,000 tags at 1 s, {links} links", poll(vigia(links), TAGS, PERIOD), least)


@contextlib.contextmanager
def silent_device() -> Iterator[int]:
    """The port of a device that takes connections and requests, and never answers."""
    done = threading.Event()

    def serve(listener: socket.socket) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(listener, selectors.EVENT_READ)
            while not done.is_set():
                for key, _ in selector.select(0.2):
                    assert isinstance(key.fileobj, socket.socket)
                    if key.fileobj is listener:
                        selector.register(listener.accept()[0], selectors.EVENT_READ)
                    elif not key.fileobj.recv(1024):
                        selector.unregister(key.fileobj)
                        key.fileobj.close()

    with socket.create_server(("127.0.0.1", 0), backlog=1024) as listener:
        thread = threading.Thread(target=serve, args=[listener])
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            done.set()
            thread.join()


def some_silent() -> None:
    """An alarm on each live link's count of missed scans shows any in the log."""
    live = ", ".join(f"vigia.plc{n}.missed" for n in range(300, 1000))
    alarms = f'<alarms><alarm name="skipped" tags="{live}" type="max" value="1"/></alarms>'
    with silent_device() as silent, load_device(100) as (device, port):
        plant = descriptor(port, TAGS, PERIOD, 1000, more=alarms).replace(f':{port}"', f':{silent}"', 300)
        with folder(plant) as work, open(work / "log", "w") as log:
            started = time.monotonic()
            with running(HEADLESS, cwd=work, stderr=log) as process:
                polled = observe(device, process, started, window=20)
            text = (work / "log").read_text()
    report(
        "1000 links, 300 of them silent",
        registers_per_s=round(polled.registers_per_second),
        links_lost=text.count(".lost raised"),
        links_that_missed_a_scan=text.count("skipped raised"),
        threads=polled.threads,
    )


def wake_ups(process: Process) -> int:
    statuses = (path.read_text() for path in Path(f"/proc/{process.pid}/task").glob("*/status"))
    return sum(int(status.partition("\nvoluntary_ctxt_switches:")[2].split()[0]) for status in statuses)


def quiet() -> None:
    port, window = free_port(), 20
    plant = f"""<plant><links><mqtt name="broker" host="127.0.0.1:{port}"/></links>
        <tags><tag name="level" link="broker" topic="level"/></tags></plant>"""
    with folder(plant) as work, open(work / "log", "w") as log:
        (work / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
        broker = ["/usr/sbin/mosquitto", "-c", "broker.conf"]
        with running(broker, cwd=work), running(HEADLESS, cwd=work, stderr=log) as process:
            time.sleep(12)
            assert "broker is up" in (work / "log").read_text()
            before = wake_ups(process)
            time.sleep(window)
            report("a quiet plant with an MQTT link", wake_ups_per_s=(wake_ups(process) - before) / window)


def main() -> None:
    many()
    some_silent()
    quiet()
