"""A slow line to a server on loopback. It becomes fast when a line comes on standard input.

usage: slow_line.py PORT SERVER_PORT BYTES_A_SECOND
stdout: ready
"""

import contextlib
import socket
import sys
import threading
import time

is_fast = threading.Event()


def carry(source: socket.socket, sink: socket.socket, rate: int) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(4096):
            if not is_fast.is_set():
                time.sleep(len(data) / rate)
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)


def serve(listener: socket.socket, server_port: int, rate: int) -> None:
    while True:
        client, _ = listener.accept()
        server = socket.create_connection(("127.0.0.1", server_port))
        for source, sink in [(client, server), (server, client)]:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=carry, args=(source, sink, rate)).start()


def main(port: int, server_port: int, rate: int) -> None:
    listener = socket.create_server(("127.0.0.1", port))
    threading.Thread(target=serve, args=(listener, server_port, rate)).start()
    print("ready", flush=True)
    sys.stdin.readline()
    is_fast.set()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
