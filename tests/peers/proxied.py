"""Two people, at two addresses, use the plant of tests/e2e/web.rs through nginx.

usage: proxied.py PORT CERTIFICATE
"""

import http.client
import json
import socket
import ssl
import sys

PORT, CERTIFICATE = int(sys.argv[1]), sys.argv[2]
HOST = f"plant.example:{PORT}"
ANA, STRANGER = "127.0.0.2", "127.0.0.3"
RIGHT = {"user": "ana", "password": "ana password"}


def ask(source: str, route: str, body: object = None, more: dict[str, str] | None = None) -> http.client.HTTPResponse:
    """Sends a request as the page in a browser does."""
    plain = socket.create_connection(("127.0.0.1", PORT), timeout=20, source_address=(source, 0))
    connection = http.client.HTTPConnection(HOST)
    connection.sock = ssl.create_default_context(cafile=CERTIFICATE).wrap_socket(plain, server_hostname="localhost")
    method, path = route.split()
    headers = {"Origin": f"https://{HOST}", "Content-Type": "application/json", **(more or {})}
    connection.request(method, f"/api/v1/{path}", None if body is None else json.dumps(body), headers)
    return connection.getresponse()


def wrong_passwords_lock_out_their_own_address() -> None:
    for _ in range(5):
        answer = ask(STRANGER, "POST login", {**RIGHT, "password": "guessed"}, {"X-Forwarded-For": ANA})
        assert "wrong" in json.load(answer)["error"]
    assert "too many" in json.load(ask(STRANGER, "POST login", RIGHT))["error"]


def main() -> None:
    wrong_passwords_lock_out_their_own_address()
    ana = {"Authorization": f"Bearer {json.load(ask(ANA, 'POST login', RIGHT))['token']}"}
    stream = ask(ANA, "GET stream?tags=level", None, ana)
    assert b'"value":40' in stream.readline()
    assert ask(ANA, "PUT tags/level", {"value": 41}, ana).status == 200
    assert any(b'"value":41' in line for line in stream)
    foreign = {**ana, "Origin": "https://stranger.example", "X-Forwarded-Host": "stranger.example"}
    assert ask(ANA, "PUT tags/level", {"value": 42}, foreign).status == 403
    print("passed")


if __name__ == "__main__":
    main()
