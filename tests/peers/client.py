"""A pymodbus client, for Vigia's server to talk to.

usage: client.py (PORT | PATH)
stdin:  get TABLE ADDRESS COUNT | set TABLE ADDRESS VALUE...
stdout: ready, and then for each command its values, ok, or "exception CODE"
"""

import sys

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.pdu import ModbusPDU


def request(client: ModbusTcpClient | ModbusSerialClient, verb: str, table: str, numbers: list[int]) -> ModbusPDU:
    address, *values = numbers
    if verb == "set":
        if table == "coil":
            return client.write_coils(address, [bool(value) for value in values])
        return client.write_registers(address, values)
    readers = {
        "coil": client.read_coils,
        "discrete": client.read_discrete_inputs,
        "holding": client.read_holding_registers,
        "input": client.read_input_registers,
    }
    return readers[table](address, count=values[0])


def main(where: str) -> None:
    client = ModbusTcpClient("127.0.0.1", port=int(where)) if where.isdigit() else ModbusSerialClient(where)
    client.connect()
    print("ready", flush=True)
    for line in sys.stdin:
        verb, table, *words = line.split()
        numbers = [int(word, 0) for word in words]
        reply = request(client, verb, table, numbers)
        if reply.isError():
            print("exception", reply.exception_code, flush=True)
        elif verb == "set":
            print("ok", flush=True)
        else:
            print(*map(int, (reply.registers or reply.bits)[: numbers[1]]), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
