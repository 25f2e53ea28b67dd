import asyncio
import json
import shutil

import numpy as np
import pytest
from mcap.reader import make_reader
from numpy.typing import NDArray

from trigpoint import Actor, ActorSpec, Message, Simulation, handles
from trigpoint.cli.main import main


class Sweep(Message):
    ranges: NDArray[np.float64]
    note: str


class Sensor(Actor):
    def __init__(self, gain: float):
        self.gain = gain

    async def on_start(self):
        for second in range(1, 4):
            await asyncio.sleep(1)
            ranges = np.arange(100.0)
            ranges[0], ranges[7] = np.nan, 7 * (self.gain if second == 3 else 1)
            await self.tell("mapper", Sweep(ranges, "\x1b[2J"))


class Mapper(Actor):
    @handles
    def sweep(self, message: Sweep) -> None:
        pass


def record(folder, gain=1.0):
    nodes = {
        "desk": {"mapper": ActorSpec(Mapper)},
        "robot": {"sensor": ActorSpec(Sensor, settings={"gain": gain})},
    }
    Simulation(nodes, traces=folder).run(lambda client: asyncio.sleep(5))
    return folder


@pytest.fixture
def folder(tmp_path):
    return record(tmp_path / "run")


@pytest.fixture
def trace(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["trace", *map(str, arguments)])
        out, err = capsys.readouterr()
        return ended.value.code, json.loads(out) if out and "--json" in arguments else out, err

    return run


def test_info_counts_what_the_mcap_library_counts(trace, folder):
    total = 0
    for path in folder.iterdir():
        with path.open("rb") as file:
            total += sum(1 for _ in make_reader(file).iter_messages())
    _, summary, _ = trace("info", folder, "--json")
    assert (summary["messages"], summary["truncated"], summary["dropped"]) == (total, False, False)
    assert "settings {gain: 1}" in trace("info", folder)[1]


def test_a_cut_is_reported_and_is_no_error(trace, folder):
    path = folder / "robot.mcap"
    path.write_bytes(path.read_bytes()[:-9])
    status, summary, _ = trace("info", folder, "--json")
    assert (status, summary["truncated"]) == (0, True)
    assert "robot.mcap is cut short" in trace("info", folder)[1]
    assert "cut short" in trace("show", path)[2]


def test_show_filters_and_summarises(trace, folder):
    _, text, _ = trace("show", folder, "--type", "sweep", "--since", 1.5, "--until", 2.5)
    lines = [line.split()[1:4] for line in text.splitlines()]
    assert lines == [
        ["sensor", "out", "tell"],
        ["mapper", "in", "tell"],
        ["mapper", "out", "reply"],
        ["sensor", "in", "reply"],
    ]
    assert "<float64 100 min 1 max 99 not_finite 1>" in text
    assert "\x1b" not in text
    only = ("--actor", "mapper", "--type", "request", "--limit", 1, "--json", "--arrays")
    (found,) = trace("show", folder, *only)[1]["records"]
    assert found["event"]["body"]["ranges"] == ["nan", *range(1, 100)]


def test_diff_names_each_actors_first_difference(trace, folder, tmp_path):
    assert trace("diff", folder, record(tmp_path / "same"), "--times")[0] == 0
    other = record(tmp_path / "other", gain=1.001)
    status, result, _ = trace("diff", folder, other, "--json")
    assert status == 1
    assert [(d["actor"], d["field"], d["a"], d["b"]) for d in result["differences"]] == [
        ("sensor", "settings.gain", 1.0, 1.001),
        ("mapper", "body.ranges[7]", 7.0, 7 * 1.001),
    ]
    assert trace("diff", folder, other, "--tolerance", 0.01)[0] == 0
    assert trace("diff", folder, other, "--actor", "mapper", "--until", 2.5)[0] == 0
    status, text, _ = trace("diff", folder, folder / "desk.mcap")
    assert (status, "B has ended" in text) == (1, True)


def test_bad_input_gets_one_message(trace, folder, tmp_path):
    (tmp_path / "nothing").mkdir()
    (tmp_path / "empty.mcap").touch()
    damaged = shutil.copytree(folder, tmp_path / "damaged") / "desk.mcap"
    damaged.write_bytes(damaged.read_bytes().replace(b"\x1b[2J", b"oops"))
    for arguments, complaint in (
        (("info", tmp_path / "absent"), "cannot be read"),
        (("info", tmp_path / "nothing"), "holds no trace"),
        (("info", tmp_path / "empty.mcap"), "is empty"),
        (("info", __file__), "not an MCAP file"),
        (("show", damaged.parent, "--json"), "desk.mcap is corrupt"),
        (("show", folder, "--actor", "maper"), "mapper, sensor"),
        (("show", folder, "--since", 2, "--until", 1), "Swap"),
        (("diff", folder, folder, "--type", "Swep"), "nothing was compared"),
    ):
        status, out, err = trace(*arguments)
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert complaint in err
