"""Each command's `--json` keeps its fields. They are the `json` lines of frozen/surface.txt.

A field is a dotted path, where `[]` is any item of a list and `*` any key that is a user's name.
`python -m tests.test_json_fields` prints today's lines, from which to copy what is new.
"""

import io
import json
import socket
import subprocess
import sys
import tempfile
import tomllib
from collections import defaultdict
from contextlib import ExitStack, chdir, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.fleets import PATIENCE, TRIGPOINT, fleet_command, running, until
from tests.judging import trigpoint
from tests.range_scenes import TWO_BOXES, render

SURFACE = Path(__file__).parent / "frozen" / "surface.txt"
KEYED_BY_NAME = {"nodes", "actors", "links", "types", "hosts"}
USERS_VALUES = {"settings", "body", "problems"}
DEVICES = ("lms5xx", "chuo_qt", "geocom", "topcon", "pioneer", "nomad200", "solar2")
LAYOUT = """version = 1
speed = 0.5
[corridors.hall]
from = "a"
to = "b"
length = 4
width = 2
boxes = [{ x = 2, wall = "left", along = 0.6, across = 0.6 }]
"""


def fields(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from fields(item, f"{path}[]")
    elif isinstance(value, dict):
        is_keyed_by_name = path.rpartition(".")[2] in KEYED_BY_NAME
        for key, item in value.items():
            field = f"{path}.{'*' if is_keyed_by_name else key}".removeprefix(".")
            yield field
            if key not in USERS_VALUES:
                yield from fields(item, field)


class Printed:
    """Runs commands, and gathers the fields that each printed."""

    def __init__(self):
        self.fields = defaultdict(set)

    def run(self, command, arguments="", case="", status=0):
        with redirect_stdout(io.StringIO()) as output:
            assert trigpoint(*command.split(), "--json", *arguments.split()) == status, command
        text = output.getvalue().strip()
        while text:  # Some print a value a line.
            value, end = json.JSONDecoder().raw_decode(text)
            self.add(command, value, case)
            text = text[end:].lstrip()

    def add(self, command, value, case=""):
        self.fields[f"json {command} ({case})" if case else f"json {command}"].update(fields(value))


def write_room():
    shades = np.zeros((80, 100), np.uint8)
    shades[2:-2, 2:-2] = 255
    Image.fromarray(shades).save("room.png")
    return "room.png --resolution 0.1"


def maps(printed):
    room = write_room()
    printed.run("map info", room)
    printed.run("path", f"{room} --from 1,1 --to 8,6")


def plan(printed):
    printed.run("plan", f"{write_room()} --start 4,4 --out plan")


def survey(printed):
    printed.run("survey", f"{write_room()} --start 4,4 --range 6 --coverage 60 --out run")
    cut_short = "--start 4,4 --range 3 --time-budget 1m --out early"  # It leaves floor unseen.
    printed.run("survey", f"{write_room()} {cut_short}")
    printed.run("report", "run", "survey")
    printed.run("export", f"{SURFACE.parent / '1' / 'survey'} --out delivery")
    printed.run("map convert-cloud", "run/cloud.laz cloud.ply")
    printed.run("map from-cloud", "cloud.ply --out site.yaml --resolution 0.2")


def rover(printed):
    Image.fromarray(np.zeros((12, 12), np.uint8)).save("flat.png")
    ground = "flat.png --resolution 1 --height-scale 1"
    printed.run("rover drive", f"{ground} --start 4,6 --goal 6,6 --out run")
    printed.run("report", "run", "rover")
    np.save("ranges.npy", render(TWO_BOXES)[0])
    printed.run("rover steer", "ranges.npy --goal-deg 10")


def corridor(printed):
    Path("layout.toml").write_text(LAYOUT)
    printed.run("corridor run", "layout.toml --store site.db --out run")
    printed.run("report", "run", "corridor")
    printed.run("corridor show", "--store site.db")
    printed.run("corridor show", "hall --store site.db", "one")
    printed.run("corridor route", "--store site.db --from a --to b")
    printed.run("corridor forget", "hall --store site.db")
    sines = np.abs(np.sin(np.arange(16) * np.pi / 8))
    ranges = ",".join(f"{each:.3f}" for each in 1 / np.maximum(sines, 0.16) - 0.28)
    header = ",".join(["x", *(f"s{number}" for number in range(16))])
    Path("log.csv").write_text("\n".join([header, *(f"{x / 10},{ranges}" for x in range(41))]))
    printed.run("corridor index", "log.csv --width 2")
    printed.run("replay", "run")
    printed.run("trace info", "run")
    printed.run("trace show", "run --type Command")
    printed.run("corridor run", "layout.toml --sonar realistic --out other")
    printed.run("trace diff", "run other", status=1)
    printed.run("replay", "run --actor coordinator --set speed=0.4", "differing", status=1)


def fleet_files(printed):
    printed.run("fleet init", "fleet")
    printed.run("fleet keys", "fleet/fleet.toml")
    printed.run("deploy", "fleet/fleet.toml --out hosts")
    printed.run("doctor", "fleet/fleet.toml --timeout 0.05", status=1)
    printed.run("fleet status", "fleet/fleet.toml", "down", status=1)


def sweep(printed):
    printed.run("sweep", "--seeds 0:2 --jobs 1 test {seed} = 0", status=1)


def devices(printed):
    for kind in DEVICES:
        command = [*TRIGPOINT, "device", "emulate", kind, "--port=0", "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as emulator:
            try:
                served = json.loads(emulator.stdout.readline())
                printed.add("device emulate", served)
                printed.run("device probe", f"{kind} {served['address']}", kind)
                if kind == "lms5xx":
                    Path("capture.bin").write_bytes(one_scan(served["address"]))
            finally:
                emulator.kill()
    printed.run("device decode", "lms5xx capture.bin")


def one_scan(address):
    port = int(address.rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as scanner:
        scanner.sendall(b"\x02\x02\x02\x02\x00\x00\x00\x0fsRN LMDscandata\x05")
        with scanner.makefile("rb") as reply:
            head = reply.read(8)
            return head + reply.read(int.from_bytes(head[4:]) + 1)


def running_fleet(job, printed):
    assert trigpoint("fleet", "init", ".", "--job", job) == 0
    path = Path("fleet.toml")
    with ExitStack() as stack:
        for node in tomllib.loads(path.read_text())["nodes"]:
            stack.enter_context(running("node", path, node))
        until(lambda: fleet_command("status", path)[0] == 0, "every node is up")
        for verb in ("start", "pause", "status", "resume", "estop"):
            printed.run(f"fleet {verb}", "fleet.toml", job)
        printed.run("fleet estop", "fleet.toml --clear", f"{job}, cleared")
        printed.run("fleet stop", "fleet.toml", job)
        printed.run("fleet watch", "fleet.toml", job, status=1)


QUICK = {each.__name__: each for each in (maps, survey, rover, corridor, fleet_files, sweep)}
SLOW = {"plan": plan, "devices": devices} | {
    f"{job}_fleet": partial(running_fleet, job) for job in ("survey", "rover", "corridor")
}


def promised():
    found = defaultdict(set)
    for line in SURFACE.read_text().splitlines():
        name, _, words = line.partition(" ::")
        found[name].update(words.split())
    return found


def fields_printed_by(name, folder):
    printed = Printed()
    with chdir(folder):
        (QUICK | SLOW)[name](printed)
    return printed.fields


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
)
def test_no_field_is_lost_and_each_is_promised(name, tmp_path):
    frozen = promised()
    for command, today in fields_printed_by(name, tmp_path).items():
        assert frozen[command] - today == set(), f"{command} lost fields"
        assert today - frozen[command] == set(), f"add these of {command} to frozen/surface.txt"


def test_every_command_with_json_has_promised_fields():
    with_json = {name for name, words in promised().items() if "--json=switch" in words}
    pinned = {
        name.replace("json", "trigpoint", 1).partition(" (")[0]
        for name in promised()
        if name.startswith("json ")
    }
    assert with_json == pinned


def test_a_field_is_found_at_any_depth():
    value = {"legs": [{"to": 1}, {"via": [[{"x": 0}]]}], "nodes": {"mine": {"up": True}}}
    assert set(fields(value)) == {
        *("legs", "legs[].to", "legs[].via", "legs[].via[][].x"),
        *("nodes", "nodes.*", "nodes.*.up"),
    }


if __name__ == "__main__":
    for name in sys.argv[1:] or QUICK | SLOW:
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
            found = fields_printed_by(name, folder)
        for command, words in found.items():
            print(command, "::", *sorted(words))
