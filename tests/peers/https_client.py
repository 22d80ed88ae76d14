"""Logs in to the web API over TLS, as the server's own page does, and writes a tag.

usage: https_client.py PORT TRUSTED_CERTIFICATE USER PASSWORD TAG VALUE
stdout: the statuses of the login and of the write
"""

import json
import ssl
import sys
from http.client import HTTPSConnection


def main(port: str, certificate: str, user: str, password: str, tag: str, value: str) -> None:
    trust = ssl.create_default_context(cafile=certificate)
    connection = HTTPSConnection("127.0.0.1", int(port), timeout=30, context=trust)
    headers = {"Content-Type": "application/json", "Origin": f"https://127.0.0.1:{port}"}
    connection.request("POST", "/api/v1/login", json.dumps({"user": user, "password": password}), headers)
    login = connection.getresponse()
    headers["Authorization"] = f"Bearer {json.load(login)['token']}"
    connection.request("PUT", f"/api/v1/tags/{tag}", json.dumps({"value": json.loads(value)}), headers)
    print(login.status, connection.getresponse().status)


if __name__ == "__main__":
    main(*sys.argv[1:])
