"""Runs Home Assistant's core with its MQTT integration beside Mosquitto and a plant, all on loopback.

usage: check.py VIGIA
"""

import asyncio
import json
import logging
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component

PLANT = """<plant name="Pump house" scan="100ms">
  <links><modbus name="plc" host="127.0.0.1:{dead_port}"/></links>
  <tags>
    <tag name="level" value="40" unit="%"/><tag name="note" value="calm"/>
    <tag name="low" type="bool" expr="level &lt; 20"/>
    <tag name="pump" value="false"/><tag name="target" value="60" min="0" max="90" decimals="1"/>
    <tag name="flow" link="plc" holding="0" unit="m³/h"/>
  </tags>
  <servers>
    <mqtt host="127.0.0.1:{port}" tags="{tags}" commands="pump, target" discovery="homeassistant"/>
  </servers>
</plant>"""


class Complaints(logging.Handler):
    """Keeps the warnings and errors of Home Assistant's integrations and templates."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.startswith(("homeassistant.components", "homeassistant.helpers.template")):
            self.lines.append(self.format(record))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


async def start_home_assistant(folder: Path, port: int) -> core.HomeAssistant:
    (folder / "configuration.yaml").touch()
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # Its web server is not needed, and is kept from starting.
    hass.config.components.update({"http", "file_upload"})
    assert await async_setup_component(hass, "homeassistant", {})
    await hass.async_start()
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    made = await hass.config_entries.flow.async_configure(flow["flow_id"], {"broker": "127.0.0.1", "port": port})
    assert made["type"] == "create_entry", made
    return hass


async def expect(hass: core.HomeAssistant, step: str, **wanted: str | None) -> None:
    """Waits until each entity has its state. None is one that does not exist."""

    def states() -> dict[str, str | None]:
        by_name = {state.object_id.removeprefix("pump_house_"): state.state for state in hass.states.async_all()}
        return {name: by_name.get(name) for name in wanted}

    for _ in range(600):
        if states() == wanted:
            print(f"ok: {step}")
            return
        await asyncio.sleep(0.05)
    raise AssertionError(f"{step}: {states()} is not {wanted}")


async def check(hass: core.HomeAssistant, plant: asyncio.subprocess.Process, describe: Callable[[str], None]) -> None:
    await expect(hass, "entities appear", level="40.0", note="calm", low="off", pump="off", target="60.0")
    await expect(hass, "a bad tag is unavailable", flow="unavailable")
    assert hass.states.get("sensor.pump_house_level").attributes["unit_of_measurement"] == "%"

    plant.stdin.write(json.dumps({"set": "level", "value": 12.5}).encode() + b"\n")
    await expect(hass, "entities follow", level="12.5", low="on")

    await hass.services.async_call("switch", "turn_on", {"entity_id": "switch.pump_house_pump"})
    await hass.services.async_call("number", "set_value", {"entity_id": "number.pump_house_target", "value": 72.5})
    await expect(hass, "commands reach the plant and come back", pump="on", target="72.5")

    describe("level, low, flow")
    await expect(hass, "a tag that is no longer published is removed", note=None, level="12.5")

    plant.kill()
    await expect(hass, "all are unavailable after a kill", level="unavailable", pump="unavailable")


async def main(vigia: str, folder: Path) -> None:
    port, dead_port = free_port(), free_port()

    def describe(tags: str) -> None:
        (folder / "draft").write_text(PLANT.format(port=port, dead_port=dead_port, tags=tags))
        (folder / "draft").replace(folder / "plant.xml")

    describe("level, note, low, flow")
    (folder / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    complaints = Complaints()
    logging.getLogger().addHandler(complaints)
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    broker = await asyncio.create_subprocess_exec("/usr/sbin/mosquitto", "-c", "broker.conf", **quiet)
    words = ["run", "plant.xml", "--headless", "--stdio"]
    plant = await asyncio.create_subprocess_exec(vigia, *words, stdin=subprocess.PIPE, **quiet)
    try:
        hass = await start_home_assistant(folder, port)
        try:
            await check(hass, plant, describe)
        finally:
            logging.getLogger().removeHandler(complaints)
            await hass.async_stop()
    finally:
        for process in (plant, broker):
            if process.returncode is None:
                process.kill()
            await process.wait()
        print(*complaints.lines, sep="\n", end="")
    assert not complaints.lines, "Home Assistant complained"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(sys.argv[1], Path(scratch)))
