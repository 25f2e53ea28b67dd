import asyncio
import json
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from numpy.typing import NDArray

from tests.runtime.cast import Add, Counter, Fail, FakeWheels, Total, Wheels, counter_simulation
from trigpoint import Actor, ActorError, ActorSpec, Message, Simulation, handles
from trigpoint.runtime.cell import Cell
from trigpoint.runtime.events import Start, Wake
from trigpoint.runtime.files import InputError
from trigpoint.runtime.trace import read_trace, same_output
from trigpoint.transport.wire import Reply, Request


class Scan(Message):
    ranges: NDArray[np.float64]


class Store(Counter):
    @handles
    def scan(self, message: Scan) -> None:
        pass


class Explorer(Actor):
    """Uses every kind of input that an actor can have."""

    def __init__(self, reach: float, wheels: Wheels):
        self.reach, self.wheels, self.heard = reach, wheels, 0

    async def on_start(self):
        self.steps = self.restore(int) or 0
        self.subscribe("store", Total)
        self.every(1.0, self.step)

    @handles
    def total(self, message: Total) -> None:
        self.heard = message.value

    def distance(self):
        return self.random.uniform(-0.3, self.reach)

    async def step(self):
        self.steps += 1
        await self.save(self.steps)
        with suppress(TimeoutError, ExceptionGroup):
            async with asyncio.timeout(0.6), asyncio.TaskGroup() as group:
                for _ in range(4):
                    group.create_task(self.wheels.roll(self.distance()))
        with suppress(ActorError):
            amount = await self.compute(pow, self.heard + self.steps, 2, 97)
            await self.ask("store", Add(amount, self.random.uniform(0, 0.4)), timeout=0.2)
            await self.tell("store", Scan(np.full(10_000, self.now())))


class ChangedExplorer(Explorer):
    def distance(self):
        return super().distance() + (self.steps == 9) * 1e-9


def record(folder, seed=0):
    explorer = ActorSpec(Explorer, settings={"reach": 1.0}, devices={"wheels": FakeWheels()})
    sim = Simulation({"a": {"store": ActorSpec(Store)}, "b": {"explorer": explorer}}, seed, folder)

    async def main(client):
        await asyncio.sleep(5.5)
        await client.tell("store", Fail())
        await asyncio.sleep(5)
        sim.kill("b")
        sim.start("b")
        await asyncio.sleep(10)

    sim.run(main)
    return folder


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    return record(tmp_path_factory.mktemp("traces"))


def first_difference(path, cls):
    """Feed a trace's inputs to fresh cells, with no node, device or loop."""
    cell, fresh = None, []
    try:
        for entry in read_trace(path):
            if entry.direction == "out":
                if not fresh or not same_output(entry.event, fresh.pop(0)):
                    return entry
                continue
            if fresh:
                return entry
            if isinstance(entry.event, Start):
                if cell:
                    cell.abandon()
                cell = Cell(entry.actor, cls)
            fresh = cell.feed(entry.event, entry.time)
        return fresh or None
    finally:
        cell.abandon()


def test_recorded_inputs_reproduce_the_recorded_outputs(traces):
    kinds = {type(entry.event).__name__ for entry in read_trace(traces / "b.mcap")}
    assert kinds >= {"Wake", "Result", "Computed", "Cancel", "Publication", "Reply", "Save"}
    assert first_difference(traces / "b.mcap", Explorer) is None
    assert first_difference(traces / "a.mcap", Store) is None


def test_a_changed_actor_does_not(traces):
    assert first_difference(traces / "b.mcap", ChangedExplorer).event.type == "wheels.roll"


def test_the_seed_decides_the_trace_to_the_byte(traces, tmp_path):
    original = (traces / "b.mcap").read_bytes()
    assert (record(tmp_path / "same") / "b.mcap").read_bytes() == original
    assert (record(tmp_path / "other", seed=1) / "b.mcap").read_bytes() != original


def test_the_mcap_library_reads_a_trace_without_our_code(traces):
    with (traces / "a.mcap").open("rb") as file:
        reader = make_reader(file)
        assert next(reader.iter_metadata()).metadata["format"] == "1"
        assert {index.compression for index in reader.get_summary().chunk_indexes} == {"", "zstd"}
        schema, _, message = next(reader.iter_messages(topics=["/store/in/request/Add"]))
    assert json.loads(schema.data)["$defs"]["Add"]["properties"]["amount"] == {"type": "integer"}
    assert msgpack.unpackb(message.data)["event"]["body"]["amount"] == 1


def test_a_large_body_is_kept_once_and_arrives_after_it_left_by_the_lamport_clock(traces):
    sent, received = (
        {
            entry.event.id: entry
            for entry in read_trace(traces / name)
            if isinstance(entry.event, Request) and entry.event.type == "Scan"
        }
        for name in ("b.mcap", "a.mcap")
    )
    assert received
    for number, arrival in received.items():
        assert len(sent[number].event.body) < 40 < 80_000 < len(arrival.event.body)
        assert sent[number].lamport < arrival.lamport


def test_deadlines_that_were_met_leave_no_wake(tmp_path):
    class Asker(Actor):
        async def on_start(self):
            await self.ask("counter", Add(1))

    actors = {"counter": ActorSpec(Counter), "asker": ActorSpec(Asker)}
    Simulation({"a": actors}, traces=tmp_path).run(lambda client: asyncio.sleep(60))
    kinds = {type(entry.event) for entry in read_trace(tmp_path / "a.mcap")}
    assert Reply in kinds
    assert Wake not in kinds


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_one_error_and_the_actors_go_on(tmp_path, caplog):
    (tmp_path / "a.mcap").symlink_to("/dev/full")

    async def main(client):
        for _ in range(1500):
            total = await client.ask("counter", Add(1))
        return total

    assert counter_simulation(traces=tmp_path).run(main) == 1500
    assert caplog.text.count("has stopped, and the actors go on") == 1


def test_foreign_newer_and_empty_files_get_a_clear_error(tmp_path):
    path = tmp_path / "x.mcap"
    for metadata, complaint in (("other", "did not write"), ("trigpoint", "format 2")):
        writer = Writer(str(path))
        writer.start()
        writer.add_metadata(metadata, {"format": "2"})
        writer.finish()
        with pytest.raises(InputError, match=complaint):
            list(read_trace(path))
    for content in (b"", b"plain text"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"x\.mcap"):
            list(read_trace(path))
