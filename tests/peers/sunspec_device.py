"""A SunSpec device on pymodbus, and what pysunspec2 reads from it over the same socket.

usage: sunspec_device.py PORT BASE
stdout: ready, and then one line of JSON: [address, value] for each point, with null for "not implemented"

It has every model that Vigia knows, and one that it does not. Its registers are random, from a fixed seed.
"""

import asyncio
import json
import random
import struct
import sys
from collections.abc import Iterator
from typing import Any

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2 import device, mb  # type: ignore[import-untyped]
from sunspec2.modbus import client  # type: ignore[import-untyped]

MODELS = [
    *(1, 101, 102, 103, 111, 112, 113, 120, 121, 122, 123, 124, 160, 1, 201, 202, 203, 204, 211, 212, 213, 214),
    *(302, 303, 304, 305, 306, 307, 308, 401, 402, 403, 404, 501, 502, 701, 702, 703, 713, 714, 715, 802),
]
VENDORS_MODEL = [64999, 3, 1, 2, 3]
# With so many, a late one lies further from its scale factor than one request reaches.
REPEATS = 8


def point_bytes(point: dict[str, Any], chance: random.Random) -> bytes:
    kind, size = point["type"], point["size"] * 2
    if point["name"] in ("N", "NPrt") or kind == "pad":
        return REPEATS.to_bytes(size, "big")
    if kind == "string":
        return f"A--{chance.randrange(999)}".encode().ljust(size, b"\0")
    if chance.random() < 0.1:
        return bytes(mb.create_unimpl_value(kind, len=size))
    if kind == "sunssf":
        return struct.pack(">h", chance.randint(-3, 2))
    if kind == "float32":
        return struct.pack(">f", chance.uniform(-500, 500))
    return chance.randbytes(size)


def model_words(model: int, chance: random.Random) -> list[int]:
    group = device.get_model_def(model)["group"]
    repeated = [point for inner in group.get("groups", []) for point in inner["points"]]
    data = b"".join(point_bytes(point, chance) for point in group["points"][2:] + repeated * REPEATS)
    return [model, len(data) // 2, *struct.unpack(f">{len(data) // 2}H", data)]


def points_of(group: device.Group) -> Iterator[device.Point]:
    yield from group.points.values()
    for inner in group.groups.values():
        for one in inner if isinstance(inner, list) else [inner]:
            yield from points_of(one)


def read_back(port: int) -> list[tuple[int, Any]]:
    reader = client.SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=port)
    reader.scan()
    found = []
    for model in reader.model_list:
        for point in points_of(model):
            if point.offset >= 2 and point.pdef["type"] != "pad":
                found.append((model.model_addr + point.offset, scaled(point)))
    return found


def scaled(point: device.Point) -> object:
    """Where a scale factor is not implemented, pysunspec2 gives the raw number, and Vigia gives no value."""
    factor = point.group.points.get(point.sf) or point.model.points.get(point.sf)
    return None if factor is not None and factor.value is None else point.cvalue


async def main(port: int, base: int) -> None:
    chance = random.Random(1)
    words = [
        0x5375,
        0x6E53,
        *(word for model in MODELS for word in model_words(model, chance)),
        *VENDORS_MODEL,
        0xFFFF,
        0,
    ]
    unit = SimDevice(id=1, simdata=[SimData(base, values=words, datatype=DataType.REGISTERS)])
    server = ModbusTcpServer([unit], address=("127.0.0.1", port), ignore_missing_devices=True)
    await server.serve_forever(background=True)
    print("ready", flush=True)
    print(json.dumps(await asyncio.to_thread(read_back, port)), flush=True)
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
