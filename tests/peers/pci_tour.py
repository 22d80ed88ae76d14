"""Takes the server of tests/e2e/pci.rs through every function and every error path.

usage: pci_tour.py PORT CERTIFICATE
"""

import contextlib
import sys
import time
from collections.abc import Iterator

import pci_client as pci
from pci_client import FAIL_FUNC, OUT_COM, Client

PORT, CERTIFICATE = int(sys.argv[1]), sys.argv[2]


@contextlib.contextmanager
def refused(words: str, code: int = FAIL_FUNC, kind: str = "failed") -> Iterator[None]:
    try:
        yield
    except pci.PciError as error:
        assert (error.code, error.kind) == (code, kind) and words in error.text, error
    else:
        raise AssertionError(f"no error with {words!r}")


def user(name: str) -> Client:
    client = Client(PORT, CERTIFICATE)
    assert client.call(pci.LOGIN, {"user": name, "password": f"{name} password"})["user"] == name
    return client


def values(lines: pci.Json) -> list[object]:
    return [line["value"] if line["quality"] == "good" else None for line in lines]


def lists(client: Client) -> None:
    assert client.call(pci.STATIONS) == [{"station": 1, "name": "well"}, {"station": 9, "name": "slow"}]
    assert [tag["tag"] for tag in client.call(pci.TAGS, station=1)] == ["well.p", "well.kp", "well.ti"]
    assert client.call(pci.TAGS, {"first": 1})[0].items() >= {"tag": "well.kp", "max": 100, "writable": True}.items()
    assert [(own["name"], own["code"]) for own in client.call(pci.FUNCTION_LIST)][0] == ("READ_P", 256)


def reads_and_writes(client: Client) -> None:
    assert values(client.call(pci.READ_FRESH, {"tags": ["well.p"]})) == [41]
    assert values(client.call(pci.READ, {"tags": ["well.p", "nothing"]})) == [41, None]
    assert values(client.call(256, station=1)) == [41]
    state = client.call(pci.SUBSCRIBE, {"tags": ["well.kp", "note"], "alarms": True})
    assert [line["tag"] for line in state[:2]] == ["well.kp", "note"]
    assert client.call(pci.WRITE, {"tag": "well.kp", "value": 95}) == {}
    assert client.warned(tag="well.kp", value=95, quality="good") == -2
    client.warned(alarm="high", state="unacked")
    client.call(pci.ALARM, {"alarm": "high", "action": "ack"})
    assert [line["state"] for line in client.call(pci.ALARMS) if line["alarm"] == "high"] == ["acked"]
    client.call(257, {"values": [5, 6]}, 1)
    with refused("nothing was written"):
        client.call(257, {"values": [7, 70000]}, 1)
    assert values(client.call(pci.READ_FRESH, {"tags": ["well.kp", "well.ti"]})) == [5, 6]
    client.call(258, {"values": ["é"]}, 1)
    client.warned(tag="note", value="well é")


def records_and_ports(client: Client, other: Client) -> None:
    assert [client.call(pci.SCAN, station=1)["new"] for _ in range(2)] == [2, 0]
    assert other.warned(event="notice", text="2 new values from the records of well") == -1
    period = {"tag": "well.p", "from": "2026-01-01T00:00:00Z", "to": "2026-01-01T02:00:00Z"}
    assert [value for value in values(client.call(pci.HISTORY, period)["samples"]) if value] == [11, 12]
    assert [row["max"] for row in client.call(pci.HISTORY, {**period, "every": "1h"})["samples"]][:2] == [11, 12]
    client.call(pci.CLOSE_PORT, station=1)
    for function, data in (pci.READ_FRESH, {"tags": ["well.p"]}), (pci.WRITE, {"tag": "well.kp", "value": 1}):
        with refused("closed its port", OUT_COM):
            client.call(function, data)
    client.call(pci.OPEN_PORT, station=1)
    while values(client.call(pci.READ, {"tags": ["well.p"]})) != [41]:
        time.sleep(0.05)


def mistakes(client: Client) -> None:
    for function, data, station, words in [
        (999, None, 0, "no function 999"),
        (256, None, 5, "no station 5"),
        (pci.READ, b"{", 0, "not JSON"),
        (pci.READ, {"tags": 1}, 0, '"tags"'),
        (pci.READ_FRESH, {"tags": ["well.q"]}, 0, "did you mean"),
        (pci.WRITE, {"tag": "well.p", "value": 1}, 0, "read-only"),
        (pci.WRITE, {"tag": "well.kp", "value": 101}, 0, "100"),
        (257, {"values": [1]}, 1, 'needs 2 "values"'),
        (pci.ALARM, {"alarm": "high", "action": "shelve"}, 0, '"for"'),
        (pci.HISTORY, {"tag": "well.kp"}, 0, "no history"),
        (pci.SCAN, None, 9, ""),
    ]:
        with refused(words):
            client.call(function, data, station)


def rights() -> None:
    stranger = Client(PORT, CERTIFICATE)
    assert stranger.call(pci.PING) == {}
    write = {"tag": "well.kp", "value": 1}
    for client, function, data, words in [
        (stranger, pci.READ, {"tags": []}, "log in first"),
        (stranger, pci.LOGIN, {"user": "vera", "password": "wrong"}, "wrong"),
        (user("vera"), pci.WRITE, write, "role operator"),
        (user("otto"), pci.WRITE, write, "area north"),
        (user("otto"), pci.CLOSE_PORT, None, "role engineer"),
    ]:
        with refused(words, kind="denied"):
            client.call(function, data, 1)


def queues(client: Client) -> None:
    """A full queue for the slow link refuses more, and holds up neither a local function nor another link."""
    slow = [client.send(pci.READ_FRESH, {"tags": ["slow.x"]}) for _ in range(17)]
    quick = {client.send(pci.READ, {"tags": ["well.p"]}), client.send(pci.READ_FRESH, {"tags": ["well.p"]})}
    frames = [client.frame()[:2] for _ in range(19 + 2 + 16)]
    assert [frame for frame in frames if frame[1] == pci.NACK] == [(slow[-1], pci.NACK)]
    ends = [number for number, function in frames if function not in (pci.ACK, pci.NACK)]
    assert set(ends[:2]) == quick and sorted(ends[2:]) == slow[:-1], ends


def endings() -> None:
    for greeting, words in [
        (b"PCI\x02", "version 1"),
        (pci.GREETING + b"\xff\xff\xff\xff", "claims"),
        (pci.GREETING + pci.request(-1, pci.PING), "positive"),
    ]:
        with refused(words):
            Client(PORT, CERTIFICATE, greeting).frame()
    crowd = []
    with refused("max-clients"):
        for _ in range(21):
            crowd.append(Client(PORT, CERTIFICATE))
            crowd[-1].call(pci.PING)
    with refused("too many failed logins", kind="denied"):
        for _ in range(5):
            with refused("wrong", kind="denied"):
                crowd[0].call(pci.LOGIN, {"user": "nobody", "password": "guessed"})
            if _ == 3:
                crowd[0].call(pci.LOGIN, {"user": "vera", "password": "vera password"})


def main() -> None:
    silent, half, engineer = Client(PORT, CERTIFICATE), user("vera"), user("enzo")
    half.socket.sendall(pci.request(7, pci.PING)[:9])
    lists(engineer)
    reads_and_writes(engineer)
    records_and_ports(engineer, user("vera"))
    mistakes(engineer)
    rights()
    queues(user("vera"))
    endings()
    for client, words in (silent, "no login"), (half, "unfinished"):
        with refused(words):
            client.warned(event="nothing that comes")
    assert engineer.call(pci.PING) == {}
    print("passed")


if __name__ == "__main__":
    main()
