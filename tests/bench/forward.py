"""How quickly PostgreSQL is caught up with after an outage."""

import os
import subprocess
import tempfile
import time

from harness import HEADLESS, ROOT, folder, free_port, load_device, report, running
from scan import descriptor


def main() -> None:
    port, environment = free_port(), {**os.environ, "PGPASSWORD": "secret"}
    server = f'<postgres host="127.0.0.1:{port}" database="postgres" user="vigia" password-env="PGPASSWORD"/>'

    def ask(sql: str) -> str:
        psql = ["psql", "-XAt", "-h", "127.0.0.1", "-p", str(port), "-U", "vigia", "-d", "postgres", "-c", sql]
        return subprocess.run(psql, env=environment, capture_output=True, text=True, check=False).stdout.strip()

    with folder() as work, tempfile.TemporaryDirectory() as data:
        with load_device(10_000) as (_, device):
            plant = descriptor(device, 10_000, 100, each='history="true"', more=f"<servers>{server}</servers>")
            (work / "plant.xml").write_text(plant)
            with running(HEADLESS, cwd=work, env=environment):
                time.sleep(20)
        with running([ROOT / "tests/peers/postgres", data, port]):
            while ask("SELECT 1") != "1":
                time.sleep(0.2)
            started = time.time()
            with running(HEADLESS, cwd=work, env=environment):
                while ask("SELECT now() - updated > interval '3 s' AND batch > 0 FROM vigia_progress") != "t":
                    time.sleep(1)
            # The last lot is the one that ends the backlog; the link's own gaps follow within a commit.
            took = float(ask("SELECT extract(epoch FROM updated) FROM vigia_progress")) - started
            count = int(ask("SELECT count(*) FROM vigia_samples"))
            report("catching up with PostgreSQL", samples=count, samples_per_s=round(count / took))
