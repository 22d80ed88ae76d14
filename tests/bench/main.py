"""Runs groups of benchmarks, and prints one JSON line for each case."""

import subprocess
import sys

import forward
import links
import memory
import remote
import reports
import scan
import screens
import soak
import store
import wire

import peers


def ring() -> None:
    """These run in virtual time, as the long tests of the ring."""
    subprocess.run("cargo test --release -p vigia-ring --lib -- --ignored --nocapture".split(), check=True)


GROUPS = {
    "ring": ring,
    "scan": scan.main,
    "links": links.main,
    "memory": memory.main,
    "idle": scan.idle,
    "reaction": wire.reaction,
    "wire": wire.wires,
    "pci": remote.main,
    "store": store.main,
    "reports": reports.main,
    "postgres": forward.main,
    "screens": screens.main,
    "peers": peers.main,
    "soak": soak.main,
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or [name for name in GROUPS if name not in ("peers", "soak")]
    if unknown := set(chosen) - set(GROUPS):
        sys.exit(f"no group named {unknown.pop()}; the groups are {', '.join(GROUPS)}")
    for name in chosen:
        GROUPS[name]()
