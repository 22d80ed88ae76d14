"""A live link against its plan, on a pseudo-terminal that is as slow as a wire; and the time from reply to write."""

import json
import os
import select
import socket
import struct
import subprocess
import time
import tty

from harness import HEADLESS, VIGIA, folder, load_device, percentile, report, running
from pymodbus.framer import FramerRTU
from scan import descriptor

TURNAROUND, WARM_UP, WINDOW = 0.005, 2, 10


def paced(baud: int, period: int) -> tuple[float, float, float]:
    """The planned load, the share of the time for which the wire was taken, and the exchanges a second."""
    (device, port), character = os.openpty(), 10 / baud
    tty.setraw(port)
    silence = max(3.5 * character, 0.00175)
    tags = "".join(f'<tag name="t{n}" link="bus" holding="{n // 10 * 200 + n % 10}"/>' for n in range(50))
    link = f'<modbus name="bus" port="{os.ttyname(port)}" baudrate="{baud}"/>'
    with folder(f'<plant scan="{period}ms"><links>{link}</links><tags>{tags}</tags></plant>') as work:
        plan = subprocess.run([VIGIA, "plan", "plant.xml", "--json"], cwd=work, capture_output=True, check=False)
        with running(HEADLESS, cwd=work):
            begins, busy, count = time.monotonic() + WARM_UP, 0.0, 0
            while time.monotonic() < begins + WINDOW:
                if not select.select([device], [], [], 0.1)[0]:
                    continue
                request, came = os.read(device, 8), time.monotonic()
                size = 2 * int.from_bytes(request[4:6])
                reply = request[:2] + bytes([size]) + bytes(size)
                reply += FramerRTU.compute_CRC(reply).to_bytes(2)
                while time.monotonic() < came + (8 + len(reply)) * character + TURNAROUND:
                    pass
                os.write(device, reply)
                if came >= begins:
                    busy, count = busy + time.monotonic() - came + silence, count + 1
    os.close(device)
    os.close(port)
    return json.loads(plan.stdout)["links"][0]["load"], busy / WINDOW, count / WINDOW


def wires() -> None:
    for baud, period in (9600, 500), (115_200, 100):
        planned, measured, _ = paced(baud, period)
        _, taken, rate = paced(baud, 10)
        report(f"{baud} baud", planned=planned, measured=measured, overloaded_per_s=rate, share_of_wire=taken)


def reaction() -> None:
    """A second device's register crosses a limit at every other read, and the alarm's script writes its coil."""
    with socket.create_server(("127.0.0.1", 0)) as listener, load_device(10_000) as (_, port):
        more = f"""<links><modbus name="guard" host="127.0.0.1:{listener.getsockname()[1]}"/></links>
            <tags><tag name="level" link="guard" holding="0" scan="23ms"/>
                <tag name="pump" link="guard" coil="0" writable="true" scan="1h"/></tags>
            <alarms sound="false"><alarm name="high" tags="level" type="max" value="1" on-raise="s.rhai"/></alarms>"""
        with folder(descriptor(port, 10_000, 100, more=more)) as work:
            (work / "s.rhai").write_text('write("pump", false);')
            with running(HEADLESS, cwd=work), listener.accept()[0] as line:
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                level, crossed, delays = 0, 0.0, list[float]()
                while len(delays) < 520:
                    request, now = line.recv(12), time.monotonic()
                    if request[7] == 5:
                        delays.append(now - crossed)
                        line.sendall(request)
                    elif request[7] == 1:
                        line.sendall(request[:4] + struct.pack(">HBBBB", 4, 1, 1, 1, 0))
                    else:
                        level = 2 - level
                        crossed = time.monotonic() if level else crossed
                        line.sendall(request[:4] + struct.pack(">HBBBH", 5, 1, 3, 2, level))
    report("reply to write", median_ms=1e3 * percentile(delays[20:], 0.5), p99_ms=1e3 * percentile(delays[20:], 0.99))
