"""The window under Xvfb, with the software renderer."""

import contextlib
import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import ROOT, VIGIA, Process, folder, load_device, observe, output, report, running, watch
from scan import descriptor


class Window:
    def __init__(self, work: Path, process: Process, environment: dict[str, str]) -> None:
        self.work, self.process, self.environment = work, process, environment

    def seconds_until(self, holds: Callable[[bytes], bool]) -> float:
        started = time.monotonic()
        while not holds((self.work / "Xvfb_screen0").read_bytes()[-800 * 480 * 4 :]):
            assert time.monotonic() - started < 60
            time.sleep(0.01)
        return time.monotonic() - started

    def xdotool(self, *words: str) -> None:
        subprocess.run(["xdotool", *words], env=self.environment, check=True)


@contextlib.contextmanager
def window(work: Path, plant: str = "plant.xml", size: str = "800x480") -> Iterator[Window]:
    server = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", f"{size}x24", "-fbdir", work]
    with running(server, stdout=subprocess.PIPE) as xvfb:
        environment = {**os.environ, "DISPLAY": ":" + output(xvfb).readline().strip(), "WINIT_X11_SCALE_FACTOR": "1"}
        with running([VIGIA, "run", plant], cwd=work, env=environment) as process:
            yield Window(work, process, environment)


def is_drawn(pixels: bytes) -> bool:
    return pixels[-4:-1] != bytes(3)


def demo() -> None:
    with folder() as work:
        for part in ("config", "ui", "scripts"):
            shutil.copytree(ROOT / part, work / part)
        with window(work, "config/plant.xml") as shown:
            first = shown.seconds_until(is_drawn)
            start, end = watch(shown.process, 3, 15)
            screen = work / "ui/overview.slint"
            screen.write_text(screen.read_text().replace("Overview {", "Overview { Rectangle { background: #0f0; }"))
            reload = shown.seconds_until(lambda pixels: b"\0\xff\0" in pixels)
            report("the demo", first_frame_s=first, mb=end.megabytes, percent=end.percent_since(start), reload_s=reload)
        plant = work / "config/plant.xml"
        plant.write_text(
            re.sub(r"<script .*|<generator .*", "", plant.read_text()).replace('"demand"', '"demand" value="5"')
        )
        with window(work, "config/plant.xml") as shown:
            start, end = watch(shown.process, 5, 20)
            report("the demo's screen, nothing changing", percent=end.percent_since(start))


def crowd() -> None:
    kinds = ["NumericDisplay", "AnalogBar", "Lcd", "Led"]
    cell = "x: mod(4 * n + {0}, 16) * 120px; y: floor(n / 4) * 75px; width: 118px; height: 74px; max: 1000;"
    widgets = "".join(
        f'for n in 50: {kind} {{ tag: "tag" + (4 * n + {k}); {cell.format(k)} }}' for k, kind in enumerate(kinds)
    )
    screens = '<screens><screen file="crowd.slint"/><screen file="empty.slint"/></screens>'
    with load_device(200) as (device, port), folder(descriptor(port, 200, 100, more=screens)) as work:
        (work / "crowd.slint").write_text(
            f'import {{ {", ".join(kinds)} }} from "@vigia"; export component A {{ {widgets} }}'
        )
        (work / "empty.slint").write_text("export component B { }")
        with window(work, size="1920x1080") as shown:
            time.sleep(3)
            shown.xdotool("search", "--name", "Vigia", "windowsize", "1920", "1080", "windowfocus")
            for case, keys in [("200 widgets at 10 Hz", "ctrl+1"), ("the same, hidden", "ctrl+2")]:
                shown.xdotool("key", keys)
                polled = observe(device, shown.process, time.monotonic(), window=10)
                report(
                    case,
                    registers_per_s=round(polled.registers_per_second),
                    percent=polled.percent,
                    mb=polled.megabytes,
                )


def long_list() -> None:
    tags = "".join(f'<tag name="tag{n}" value="{n}"/>' for n in range(10_000))
    with folder(f"<plant><tags>{tags}</tags></plant>") as work, window(work) as shown:
        shown.seconds_until(is_drawn)
        shown.xdotool("mousemove", "590", "24", "click", "1", "mousemove", "400", "250", "sleep", "2")
        start = watch(shown.process, 0, 0)[0]
        shown.xdotool("click", "--repeat", "100", "--delay", "50", "5")
        report("a list of 10,000 tags", ms_per_scroll_step=10 * (watch(shown.process, 0, 0)[0].cpu - start.cpu))


def main() -> None:
    demo()
    crowd()
    long_list()
