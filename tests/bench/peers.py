"""The same load through pymodbus, Node-RED and FUXA."""

import contextlib
import json
import sqlite3
import sys
from collections.abc import Sequence
from pathlib import Path

from harness import PEERS, free_port
from scan import compare, floor, poll, vigia


def pymodbus(_: Path, port: int, tags: int, period: int) -> Sequence[object]:
    return [sys.executable, Path(__file__).with_name("poll_pymodbus.py"), port, tags, period]


def fuxa(work: Path, port: int, tags: int, period: int) -> Sequence[object]:
    """FUXA sleeps after each block of 100, so it gets ten connections and its least delay."""
    package, data = PEERS / "fuxa/node_modules/@frangoteam/fuxa", work / "_appdata"
    data.mkdir()
    settings = json.dumps(dict(uiHost="127.0.0.1", uiPort=free_port(), daqEnabled=False, logApiLevel="none"))
    defaults = json.dumps(str(package / "settings.default.js"))
    (data / "settings.js").write_text(f"module.exports = {{...require({defaults}), ...{settings}}}")
    devices: dict[str, object] = {"server": dict(id="0", name="FUXA Server", type="FuxaServer", property={})}
    for first in range(0, tags, 1000):
        name, line = f"plc{first}", dict(address=f"127.0.0.1:{port}", slaveid="1", delay=1)
        common = dict(type="UInt16", memaddress="400000", daq=dict(enabled=False))
        points = {f"t{n}": dict(id=f"t{n}", name=f"t{n}", address=n + 1, **common) for n in range(first, first + 1000)}
        devices[name] = dict(
            id=name, name=name, type="ModbusTCP", enabled=True, polling=period, tags=points, property=line
        )
    with contextlib.closing(sqlite3.connect(data / "project.fuxap.db")) as db, db:
        db.execute("CREATE TABLE devices (name TEXT PRIMARY KEY, value TEXT, connection TEXT, cntid TEXT, cntpwd TEXT)")
        db.executemany(
            "INSERT INTO devices (name, value) VALUES (?, ?)", [(n, json.dumps(d)) for n, d in devices.items()]
        )
    return ["node", package / "main.js", "--userDir", work]


def nodered(work: Path, port: int, tags: int, period: int) -> Sequence[object]:
    """One request for each block, and each register into the flow's context."""
    blocks = f"""for (let a = 0; a < {tags}; a += 125)
        node.send({{payload: {{fc: 3, unitid: 1, address: a, quantity: Math.min(125, {tags} - a)}}}}, false);"""
    names = f"context.set('names', Array.from({{length: {tags}}}, (_, i) => 'tag' + i));"
    store = """const names = context.get('names'), a = msg.modbusRequest.address, values = msg.payload, f = flow;
        for (let i = 0; i < values.length; i++) f.set(names[a + i], values[i]);"""
    line = dict(clienttype="tcp", tcpHost="127.0.0.1", tcpPort=port, tcpType="DEFAULT", unit_id=1)
    pace = dict(bufferCommands=False, commandDelay=1, clientTimeout=1000, reconnectTimeout=2000)
    flows = [
        dict(id="tab", type="tab"),
        dict(id="plc", type="modbus-client", reconnectOnTimeout=True, parallelUnitIdsAllowed=True, **line, **pace),
        dict(id="tick", z="tab", type="inject", props=[], repeat=str(period / 1000), wires=[["blocks"]]),
        dict(id="blocks", z="tab", type="function", func=blocks, outputs=1, wires=[["read"]]),
        dict(id="read", z="tab", type="modbus-flex-getter", server="plc", showErrors=True, wires=[["store"], []]),
        dict(id="store", z="tab", type="function", initialize=names, func=store, outputs=0, wires=[]),
    ]
    settings = dict(
        uiHost="127.0.0.1",
        uiPort=free_port(),
        flowFile="flows.json",
        credentialSecret=False,
        nodesDir=str(PEERS / "nodered/node_modules/node-red-contrib-modbus"),
        telemetry=dict(enabled=False, updateNotification=False),
        externalModules=dict(autoInstall=False, palette=dict(allowInstall=False), modules=dict(allowInstall=False)),
        editorTheme=dict(palette=dict(catalogues=[])),
    )
    (work / "flows.json").write_text(json.dumps(flows))
    (work / "settings.js").write_text(f"module.exports = {json.dumps(settings)}")
    main = PEERS / "nodered/node_modules/node-red/red.js"
    return ["env", "NODE_ENV=production", "node", main, "--no-telemetry", "-u", work, "-s", work / "settings.js"]


def main() -> None:
    least = poll(floor)
    compare("floor", least, least)
    # Node's compiler takes about a minute to settle.
    for name, client, warm_up in [
        ("Vigia", vigia(), 3),
        ("pymodbus", pymodbus, 3),
        ("Node-RED", nodered, 60),
        ("FUXA", fuxa, 60),
    ]:
        compare(name, poll(client, warm_up=warm_up), least)
