"""A pymodbus device with units 1 and 2, for Vigia's client to talk to.

usage: device.py FRAMING (PORT | PATH)
stdin:  set UNIT TABLE ADDRESS VALUE... | get UNIT TABLE ADDRESS COUNT
        writes (prints each write that has come, as ADDRESS=VALUE) | slow SECONDS (for each write)
stdout: ready, and then one line for each command

Each table has addresses 0 to 299. The holding table also has 11174, 11176 and 11177.
"""

import asyncio
import sys
import time

from pymodbus import FramerType
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusBaseServer, ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
FRAMERS = {"tcp": FramerType.SOCKET, "rtu": FramerType.RTU, "ascii": FramerType.ASCII}


class WriteLog:
    """The device's own record of the writes that it gets."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.delay = 0.0

    def trace(self, is_sending: bool, pdu: ModbusPDU) -> ModbusPDU:
        if not is_sending and pdu.function_code in (5, 6, 15, 16):
            values = pdu.registers or pdu.bits
            self.lines.append(f"{pdu.address}=" + ",".join(str(int(value)) for value in values))
            time.sleep(self.delay)
        return pdu


def registers(address: int, count: int) -> SimData:
    return SimData(address, count=count, values=0, datatype=DataType.REGISTERS)


def unit(number: int) -> SimDevice:
    coils, discretes = ([SimData(0, values=[False] * 304, datatype=DataType.BITS)] for _ in range(2))
    holding = [registers(0, 300), registers(11174, 1), registers(11176, 2)]
    return SimDevice(id=number, simdata=(coils, discretes, holding, [registers(0, 300)]))


async def obey(server: ModbusBaseServer, log: WriteLog, line: str) -> str:
    if line.startswith("writes"):
        return " ".join(log.lines)
    if line.startswith("slow"):
        log.delay = float(line.split()[1])
        return "ok"
    verb, number, table, address, *rest = line.split()
    place = (int(number), FUNCTIONS[table], int(address))
    if verb == "get":
        count = int(rest[0])
        return " ".join(str(int(value)) for value in (await server.async_getValues(*place, count))[:count])
    words = [int(word, 0) for word in rest]
    await server.async_setValues(*place, [bool(word) for word in words] if place[1] < 3 else words)
    return "ok"


async def main(framing: str, where: str) -> None:
    units, framer = [unit(1), unit(2)], FRAMERS[framing]
    log = WriteLog()
    server: ModbusBaseServer
    if where.isdigit():
        server = ModbusTcpServer(
            units, framer=framer, address=("127.0.0.1", int(where)), ignore_missing_devices=True, trace_pdu=log.trace
        )
    else:
        server = ModbusSerialServer(
            units, framer=framer, port=where, baudrate=9600, ignore_missing_devices=True, trace_pdu=log.trace
        )
    await server.serve_forever(background=True)
    print("ready", flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        print(await obey(server, log, line), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
