"""A mail server with STARTTLS and a login, and a receiver for webhooks over TLS.

usage: mailbox_peer.py MAIL_PORT HOOK_PORT CERTIFICATE KEY [starttls | implicit | plain]
stdout: ready, and then one line of JSON for each message that is taken

Mail to gone@... is refused, and mail to busy@... is put off twice. A webhook to /busy is first told to come back
in 5 s, and one to /picky is refused above 2000 characters. Mail and /picky refuse the word "poison".
"""

import email
import email.policy
import json
import ssl
import sys
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult, Envelope, LoginPassword, Session


def tell(message: dict[str, object]) -> None:
    sys.stdout.write(json.dumps(message) + "\n")
    sys.stdout.flush()


class Mail:
    put_off = 0

    async def handle_RCPT(  # noqa: N802
        self, _server: object, _session: object, envelope: Envelope, address: str, _options: object
    ) -> str:
        if address.startswith("gone@"):
            return "550 No such user"
        if address.startswith("busy@") and self.put_off < 2:
            self.put_off += 1
            return "450 Try again later"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server: object, session: Session, envelope: Envelope) -> str:  # noqa: N802
        message = email.message_from_bytes(envelope.original_content or b"", policy=email.policy.default)
        body = message.get_body()
        text = body.get_content() if body else ""
        if "poison" in text:
            return "554 The content is refused"
        files = {part.get_filename(): len(part.get_content()) for part in message.iter_attachments()}
        headers = dict(message.items())
        tell({"to": envelope.rcpt_tos, "headers": headers, "text": text, "ehlo": session.host_name, "files": files})
        return "250 OK"


def authenticate(_server: object, _session: object, _envelope: object, _way: str, login: LoginPassword) -> AuthResult:
    return AuthResult(success=(login.login, login.password) == (b"plant", b"secret"), handled=False)


class Hook(BaseHTTPRequestHandler):
    first_request: float | None = None

    def do_POST(self) -> None:  # noqa: N802
        text = self.rfile.read(int(self.headers["content-length"])).decode()
        token = self.headers["authorization"]
        is_first = Hook.first_request is None
        Hook.first_request = Hook.first_request or time.monotonic()
        if token not in (None, "Bearer secret"):
            self.send_response(401)
        elif self.path == "/busy" and is_first:
            self.send_response(429)
            self.send_header("Retry-After", "5")
        elif self.path == "/picky" and (len(text) > 2000 or "poison" in text):
            self.send_response(400)
        else:
            body = json.loads(text) if "json" in self.headers["content-type"] else text
            tell({"hook": body, "token": token, "since_first": time.monotonic() - Hook.first_request})
            self.send_response(204)
        self.end_headers()


def main(mail_port: str, hook_port: str, certificate: str, key: str, security: str = "starttls") -> None:
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    rules: dict[str, dict[str, Any]] = {
        "starttls": {"tls_context": tls, "require_starttls": True, "auth_required": True},
        "implicit": {"ssl_context": tls, "auth_require_tls": False},
        "plain": {"auth_require_tls": False},
    }
    Controller(
        Mail(), "127.0.0.1", int(mail_port), server_hostname="localhost", authenticator=authenticate, **rules[security]
    ).start()
    hooks = HTTPServer(("127.0.0.1", int(hook_port)), Hook)
    hooks.socket = tls.wrap_socket(hooks.socket, server_side=True)
    print("ready", flush=True)
    hooks.serve_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
