"""Polls N holding registers every P ms into a dict by tag name. usage: PORT N P"""

import sys
import time

from pymodbus.client import ModbusTcpClient

port, n, p = map(int, sys.argv[1:])
blocks = [(a, [f"tag{i}" for i in range(a, min(a + 125, n))]) for a in range(0, n, 125)]
tags: dict[str, int] = {}
with ModbusTcpClient("127.0.0.1", port=port) as client:
    due = time.monotonic()
    while True:
        for address, names in blocks:
            reply = client.read_holding_registers(address, count=len(names))
            tags.update(zip(names, reply.registers, strict=True))
        due += p / 1000
        time.sleep(max(0, due - time.monotonic()))
