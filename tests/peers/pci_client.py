"""A PCI client that follows docs/pci.md, and shares no code with Vigia."""

import json
import socket
import ssl
import struct
from dataclasses import dataclass
from typing import Any

GREETING = b"PCI\x01"
ACK, NACK, ERROR, WARN = 1, 2, 3, 4
LOGIN, PING, STATIONS, TAGS, FUNCTION_LIST, READ, SUBSCRIBE, ALARMS, ALARM, HISTORY = range(16, 26)
READ_FRESH, WRITE, SCAN, CLOSE_PORT, OPEN_PORT = range(32, 37)
OUT_COM, FAIL_FUNC = 1, 2

Json = Any


@dataclass
class PciError(Exception):
    code: int
    kind: str
    text: str


def request(number: int, function: int, station: int = 0, data: Json = None) -> bytes:
    body = data if isinstance(data, bytes) else b"" if data is None else json.dumps(data).encode()
    return struct.pack(">IiII", 12 + len(body), number, function, station) + body


def result(function: int, data: bytes) -> Json:
    """What a definitive reply says."""
    if function == ERROR:
        details = json.loads(data[4:])
        raise PciError(int.from_bytes(data[:4]), details["kind"], details["error"])
    return json.loads(data)


class Client:
    def __init__(self, port: int, certificate: str = "", greeting: bytes = GREETING) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if certificate:
            context = ssl.create_default_context(cafile=certificate)
            self.socket = context.wrap_socket(self.socket, server_hostname="localhost")
        self.stream = self.socket.makefile("rb")
        self.last = 0
        self.warnings: list[tuple[int, Json]] = []
        self.socket.sendall(greeting)
        if self.stream.read(4) != GREETING:
            raise ConnectionError("no greeting")

    def close(self) -> None:
        self.stream.close()
        self.socket.close()

    def send(self, function: int, data: Json = None, station: int = 0) -> int:
        self.last += 1
        self.socket.sendall(request(self.last, function, station, data))
        return self.last

    def frame(self) -> tuple[int, int, bytes]:
        """The next response. A warning's lines are also kept."""
        head = self.stream.read(12)
        if len(head) < 12:
            raise ConnectionError("the server closed the connection")
        length, number, function = struct.unpack(">IiI", head)
        data = self.stream.read(length - 8)
        if function == WARN:
            self.warnings += [(number, line) for line in json.loads(data)]
        elif number == 0:
            result(function, data)
        return number, function, data

    def reply(self, number: int) -> tuple[int, bytes]:
        while (frame := self.frame())[0] != number:
            pass
        return frame[1:]

    def call(self, function: int, data: Json = None, station: int = 0) -> Json:
        number = self.send(function, data, station)
        if (intermediate := self.reply(number)) != (ACK, b""):
            raise ConnectionError(f"{intermediate} in place of an ACK")
        answered, body = self.reply(number)
        if answered not in (function, ERROR):
            raise ConnectionError(f"a reply for function {answered}")
        return result(answered, body)

    def warned(self, **fields: object) -> int:
        """Waits for a line with these fields, and gives the id of its warning."""
        while True:
            for number, line in self.warnings:
                if fields.items() <= line.items():
                    return number
            self.frame()
