"""A mail server with STARTTLS and a login, and a receiver for webhooks over TLS.

usage: mailbox_peer.py MAIL_PORT HOOK_PORT CERTIFICATE KEY
stdout: ready, and then one line of JSON for each message
"""

import email
import email.policy
import json
import ssl
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult, Envelope, LoginPassword


class Mail:
    async def handle_DATA(self, _server: object, _session: object, envelope: Envelope) -> str:  # noqa: N802
        message = email.message_from_bytes(envelope.original_content or b"", policy=email.policy.default)
        said = {"to": envelope.rcpt_tos, "headers": dict(message.items()), "text": message.get_content()}
        print(json.dumps(said), flush=True)
        return "250 OK"


def authenticate(_server: object, _session: object, _envelope: object, _way: str, login: LoginPassword) -> AuthResult:
    return AuthResult(success=(login.login, login.password) == (b"plant", b"secret"), handled=False)


class Hook(BaseHTTPRequestHandler):
    def do_POST(self) -> None:  # noqa: N802
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        print(json.dumps({"hook": body, "token": self.headers["authorization"]}), flush=True)
        self.send_response(204)
        self.end_headers()


def main(mail_port: str, hook_port: str, certificate: str, key: str) -> None:
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    place = {"hostname": "127.0.0.1", "port": int(mail_port), "server_hostname": "localhost"}
    rules = {"tls_context": tls, "require_starttls": True, "auth_required": True, "authenticator": authenticate}
    Controller(Mail(), **place, **rules).start()  # type: ignore[arg-type]
    hooks = HTTPServer(("127.0.0.1", int(hook_port)), Hook)
    hooks.socket = tls.wrap_socket(hooks.socket, server_side=True)
    print("ready", flush=True)
    hooks.serve_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
