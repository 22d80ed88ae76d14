"""Keeps a plant's PCI or web server busy until it is killed.

usage: soak_client.py (pci | stream | pages) PORT
"""

import json
import sys
import time
import urllib.request
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "peers"))
import pci_client  # noqa: E402

WEB = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def pci(port: int) -> None:
    client = pci_client.Client(port)
    client.call(pci_client.SUBSCRIBE, {"tags": [f"load{n}" for n in range(50)], "alarms": True})
    while True:
        client.call(pci_client.READ, {"tags": ["beats"]})
        client.warnings.clear()
        time.sleep(0.2)


def stream(port: int) -> None:
    for _ in WEB.open(f"http://127.0.0.1:{port}/api/v1/stream?tags=load0,load1,sum"):
        pass


def pages(port: int) -> None:
    viewer = None
    while True:
        for path in ["", "metrics", "api/v1/alarms", "api/v1/history?tag=flow&from=2m"]:
            WEB.open(f"http://127.0.0.1:{port}/{path}").read()
        asked = json.dumps({"viewer": viewer, "width": 800, "height": 480, "inputs": []}).encode()
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/api/v1/screens", asked, {"content-type": "application/json"}
        )
        viewer = json.load(WEB.open(request))["viewer"]
        time.sleep(1)


if __name__ == "__main__":
    {"pci": pci, "stream": stream, "pages": pages}[sys.argv[1]](int(sys.argv[2]))
