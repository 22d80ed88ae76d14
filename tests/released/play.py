"""Plays the requests of an exchange to a binary, and prints the exchange with that binary's answers.

usage: play.py BINARY EXCHANGE.jsonl
The plant is the plant.xml beside the exchange. README.md has the format.
"""

import json
import re
import sys
import tempfile
from contextlib import ExitStack, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse
from pathlib import Path
from queue import Queue

import pci_client
from pci_client import Json
from rig import PATIENCE, Plant, Site, has_line, in_background, until


class Web:
    """A client of the web API. After a login, it sends that login's token."""

    def __init__(self, port: int, lines: list[Json]) -> None:
        self.port = port
        self.lines = lines
        self.headers = {"Content-Type": "application/json"}

    def ask(self, request: Json) -> Json:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        method, path = request["web"].split(" ")
        body = json.dumps(request["body"]) if "body" in request else None
        connection.request(method, path, body, self.headers)
        response = connection.getresponse()
        kind = response.getheader("Content-Type", "")
        answer: Json = {"status": response.status, "type": kind}
        if kind.startswith("text/event-stream"):
            in_background(lambda: self.follow(response))
        elif kind.startswith("text/plain"):
            answer["body"] = metrics(response.read().decode())
        else:
            answer["body"] = json.load(response)
            if "token" in answer["body"]:
                self.headers["Authorization"] = f"Bearer {answer['body']['token']}"
                answer["body"]["token"] = "TOKEN"
        return answer

    def follow(self, stream: HTTPResponse) -> None:
        with suppress(OSError, HTTPException):
            for line in stream:
                if line.startswith(b"data: "):
                    self.lines.append(json.loads(line.removeprefix(b"data: ")))


def metrics(page: str) -> dict[str, str]:
    """Each sample of a page for Prometheus, but for those of the runtime's own tags."""
    samples = {}
    for line in page.splitlines():
        if not line.startswith("#") and '"vigia.' not in line:
            name, value = line.rsplit(" ", 1)
            samples[name] = value
    return samples


class Pci:
    """A PCI client. The lines of each WARN are kept with its id."""

    def __init__(self, port: int, lines: list[Json]) -> None:
        self.client = pci_client.Client(port)
        self.lines = lines
        self.replies: Queue[Json] = Queue()
        in_background(self.listen)

    def listen(self) -> None:
        with suppress(OSError):
            while True:
                number, function, data = self.client.frame()
                reply: Json = {"id": number, "function": function}
                if function == pci_client.WARN:
                    self.lines.extend({**line, "warn": number} for line in json.loads(data))
                    continue
                if function == pci_client.ERROR:
                    reply["code"] = int.from_bytes(data[:4])
                    data = data[4:]
                reply["data"] = json.loads(data) if data else None
                self.replies.put(reply)

    def ask(self, request: Json) -> Json:
        self.client.send(request["pci"], request.get("data"), request.get("station", 0))
        replies = [self.replies.get(timeout=PATIENCE)]
        if replies[0]["function"] == pci_client.ACK:
            replies.append(self.replies.get(timeout=PATIENCE))
        return replies


def show(entry: Json) -> None:
    text = json.dumps(entry, ensure_ascii=False)
    print(re.sub(r"127\.0\.0\.1:\d+", "127.0.0.1:PORT", text))


class Player:
    def __init__(self, site: Site) -> None:
        self.plant = Plant(site)
        self.heard: dict[str, list[Json]] = {"stdio": self.plant.lines, "web": [], "pci": []}
        for name in ("vigia.well.up", "vigia.server.web.up", "vigia.server.pci.up"):
            self.wait("stdio", {"tag": name, "value": True})
        self.wait("stdio", {"tag": "pressure", "quality": "good"})
        self.web = Web(site.ports["WEB"], self.heard["web"])
        self.pci = Pci(site.ports["PCI"], self.heard["pci"])

        # How far the plant had got when it first printed its tags is a matter of chance. Where it got to is not.
        latest = {line["tag"]: line for line in self.take("stdio")}
        for line in latest.values():
            show({"heard": "stdio", "line": line})

    def wait(self, channel: str, fields: Json) -> None:
        until(f"{channel} brings {fields}", lambda: has_line(self.heard[channel], fields))

    def take(self, channel: str) -> list[Json]:
        lines = self.heard[channel]
        return [lines.pop(0) for _ in range(len(lines))]

    def show_heard(self) -> None:
        for channel in self.heard:
            for line in self.take(channel):
                show({"heard": channel, "line": line})

    def play(self, entry: Json) -> None:
        if "answer" in entry or "heard" in entry:
            return
        if "await" in entry:
            show(entry)
            self.wait(entry["await"], entry["line"])
            return
        self.show_heard()
        show(entry)
        if "stdio" in entry:
            self.plant.send(entry["stdio"])
        elif "web" in entry:
            show({"answer": self.web.ask(entry)})
        else:
            show({"answer": self.pci.ask(entry)})


def main(binary: Path, exchange: Path) -> None:
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        site = Site(cleanup, binary, exchange.with_name("plant.xml"), folder)
        site.add_users()
        site.start_well()
        player = Player(site)
        try:
            for line in exchange.read_text("utf-8").splitlines():
                player.play(json.loads(line))
        finally:
            player.show_heard()


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
