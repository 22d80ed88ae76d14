"""Has a binary fill a plant's store, and keeps it as a stop leaves it and as a kill does.

usage: fill_store.py BINARY DESCRIPTOR FOLDER
It takes over ten minutes, since a quiet plant folds its history into chunks only then.
"""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from pci_client import Json
from rig import PEERS, Plant, Site, has_line, start, until

# Between them, these have every kind of sample that history packs.
VALUES: dict[str, list[Json]] = {
    "level": [12.5, -0.001, 95.25],
    "ratio": [0.25, -1.5, 0.75],
    "count": [-7, 2_000_000_000, 3],
    "total": [2**64 - 1, 5, 2**63 + 1],
    "pump": [True, False, True],
    "note": ['água, "fria"', "two\nlines", "último"],
    "due": ["2026-03-01T08:00:00.000Z", "1999-12-31T23:59:59.999Z", "2040-01-01T00:00:00.500Z"],
}
FOLDING_SECONDS = 660
SHELVING_SECONDS = 30


def command(plant: Plant, request: Json, *effects: Json) -> None:
    """Sends a command, and waits until it is done and each of these lines has come."""
    first = len(plant.lines)
    plant.send({**request, "id": first})
    answer = {"id": first, "ok": True} if "set" in request else {"id": first, "event": "done"}
    until(f"{request} is done", lambda: all(has_line(plant.lines[first:], line) for line in (answer, *effects)))
    # Then no two samples of a tag have the same time.
    time.sleep(0.005)


def alarm(name: str, state: str) -> Json:
    return {"event": "alarm", "alarm": name, "state": state}


def write_values(plant: Plant, index: int) -> None:
    for tag, values in VALUES.items():
        command(plant, {"set": tag, "value": values[index]})


def ask_database(site: Site, sql: str) -> int:
    with closing(sqlite3.connect(f"file:{site.folder}/logs/vigia.db?mode=ro", uri=True)) as database:
        return int(database.execute(sql).fetchone()[0])


def checkpoint(site: Site) -> None:
    """A stop too may leave a write-ahead log. By then it is large, so SQLite moves it into the database."""
    with closing(sqlite3.connect(site.folder / "logs/vigia.db")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def ask_postgres(site: Site, program: str, *arguments: str) -> str:
    login = ["-h", "127.0.0.1", "-p", str(site.ports["POSTGRES"]), "-U", "vigia", "-d", "postgres"]
    environment = {**os.environ, "PGPASSWORD": "secret", "PGTZ": "UTC"}
    return subprocess.run([program, *login, *arguments], env=environment, capture_output=True, encoding="utf-8").stdout


def dump_postgres(site: Site) -> str:
    """The tables, once they have all that there is. Comments and psql's own commands are left out."""
    last = ask_database(site, "SELECT max(id) FROM batches")
    sql = f"SELECT batch >= {last} AND event > 0 AND record > 0 FROM vigia_progress"
    until("PostgreSQL has caught up", lambda: ask_postgres(site, "psql", "-XAtc", sql) == "t\n")
    lines = ask_postgres(site, "pg_dump", "--no-owner").splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith(("--", "\n", "\\restrict", "\\unrestrict")))


def fill_history(site: Site, plant: Plant) -> None:
    until("the well is read", lambda: has_line(plant.lines, {"tag": "pressure", "quality": "good"}))
    until("PCI is served", lambda: has_line(plant.lines, {"tag": "vigia.server.pci.up", "value": True}))
    os.environ["VIGIA_PASSWORD"] = "engineer password"
    site.vigia("pci", f"127.0.0.1:{site.ports['PCI']}", "--user", "engineer", "--ack-timeout=5s", "--station=1", "scan")
    write_values(plant, 0)
    command(plant, {"set": "count", "value": 100}, alarm("over", "unacked"))
    command(plant, {"ack": "over", "user": "operator"}, alarm("over", "acked"))
    command(plant, {"set": "count", "value": 0}, alarm("over", "normal"))
    until("history is folded", lambda: ask_database(site, "SELECT count(*) FROM chunks"), FOLDING_SECONDS)
    command(plant, {"set": "level", "value": 50})


def bring_alarms_into_each_state(plant: Plant) -> None:
    write_values(plant, 1)
    write_values(plant, 2)
    command(plant, {"ack": "over"}, alarm("over", "normal"))
    command(plant, {"ack": "acked", "user": "operator"}, alarm("acked", "acked"))
    command(plant, {"set": "cleaning", "value": True}, alarm("suppressed", "suppressed"))
    command(plant, {"out-of-service": "disabled", "reason": "new sensor"}, alarm("disabled", "out-of-service"))
    shelve = {"shelve": "shelved", "for": f"{SHELVING_SECONDS}s", "reason": "descaling"}
    command(plant, shelve, alarm("shelved", "shelved"))


def wait_for_outboxes(site: Site, name: str) -> None:
    def have_it() -> bool:
        boxes = [json.loads(path.read_bytes()) for path in site.folder.glob("logs/*.outbox.json")]
        return sum(has_line(box["waiting"], {"alarm": name}) for box in boxes) == 2

    until(f"both outboxes have the alarm {name}", have_it)


def keep_logs(site: Site, printed: list[Json], folder: Path) -> None:
    """Keeps the store, the lines that the plant printed, and history as this binary reads it back."""
    (folder / "logs").mkdir(parents=True)
    for pattern in ("vigia.db", "vigia.db-wal", "*.outbox.json"):
        for path in (site.folder / "logs").glob(pattern):
            shutil.copyfile(path, folder / "logs" / path.name)
    lines = [line for line in printed if line["event"] == "alarm" or line.get("tag") in (*VALUES, "cleaning", "late")]
    text = "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines if "id" not in line)
    (folder / "printed.jsonl").write_text(text, "utf-8")
    tags = [f"--tag={tag}" for tag in (*VALUES, "pressure", "steady")]
    (folder / "history.csv").write_text(site.vigia("history", *tags), "utf-8")


def main(binary: Path, descriptor: Path, kept: Path) -> None:
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        site = Site(cleanup, binary, descriptor, folder)
        (folder / "config/password").write_text("secret")
        site.vigia("certificate")
        site.add_users()
        kept.mkdir()
        (kept / "token").write_text(site.vigia("user", "token", "dashboard", "--role", "operator"))
        shutil.copyfile(folder / "config/accounts.json", kept / "accounts.json")
        shutil.copyfile(descriptor, kept / "plant.xml")

        tables = cleanup.enter_context(tempfile.TemporaryDirectory())
        for name in ("vigia.crt", "vigia.key"):
            shutil.copy(folder / "config" / name, tables)
        postgres = start(cleanup, PEERS / "postgres", tables, str(site.ports["POSTGRES"]))
        cleanup.callback(postgres.wait)
        cleanup.callback(postgres.send_signal, signal.SIGQUIT)
        until("PostgreSQL answers", lambda: ask_postgres(site, "psql", "-XAtc", "SELECT 1") == "1\n")
        well = site.start_well()
        first = Plant(site)
        fill_history(site, first)
        until("the last value is stored", lambda: ",50,good" in site.vigia("history", "--tag", "level"))
        (kept / "postgres.sql").write_text(dump_postgres(site), "utf-8")

        # What follows waits to be sent. No mail server or webhook has been there at all.
        postgres.send_signal(signal.SIGQUIT)
        well.kill()
        for name in ("vigia.server.postgres.failed", "vigia.well.lost"):
            until(f"{name} is raised", partial(has_line, first.lines, alarm(name, "unacked")))
        bring_alarms_into_each_state(first)
        wait_for_outboxes(site, "unacked")
        first.end(signal.SIGTERM)
        checkpoint(site)
        keep_logs(site, first.lines, kept / "stopped")

        second = Plant(site)
        command(second, {"set": "level", "value": 96.5})
        command(second, {"set": "late", "value": 1}, alarm("late", "unacked"))
        wait_for_outboxes(site, "late")
        until("the last value is stored", lambda: ",96.5,good" in site.vigia("history", "--tag", "level"))
        second.end(signal.SIGKILL)
        assert not has_line(second.lines, {"change": "unshelved"})
        keep_logs(site, first.lines + second.lines, kept / "killed")

    # From now on the shelving has run out, so the tests find the same on any day.
    time.sleep(SHELVING_SECONDS)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
