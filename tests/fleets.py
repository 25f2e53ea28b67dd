"""Fleets as real processes on loopback."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

PATIENCE = 120  # [s] generous, for a loaded machine
TRIGPOINT = (sys.executable, "-m", "trigpoint")


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)
    return found


@contextmanager
def running(*arguments):
    process = subprocess.Popen([*TRIGPOINT, *map(str, arguments)], stdin=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def fleet_command(verb, path, *flags):
    """The exit status, and the JSON if there is any."""
    command = [*TRIGPOINT, "fleet", verb, str(path), "--json", *flags]
    done = subprocess.run(command, stdout=subprocess.PIPE, timeout=PATIENCE)
    return done.returncode, json.loads(done.stdout or "null")


def roster(folder):
    path = folder / "nodes.json"
    return json.loads(path.read_text()) if path.exists() else {}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
