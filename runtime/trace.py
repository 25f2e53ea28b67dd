"""Traces: every input and output of a node's actors, as msgpack records in an MCAP file."""

import hashlib
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import msgspec
from mcap.exceptions import McapError
from mcap.records import Channel, Metadata
from mcap.records import Message as McapMessage
from mcap.stream_reader import StreamReader
from mcap.writer import CompressionType, Writer
from msgspec import Raw, msgpack, structs
from zstandard import ZstdError

from trigpoint import __version__
from trigpoint.runtime.cell import Cell
from trigpoint.runtime.events import Input, Output
from trigpoint.runtime.files import InputError
from trigpoint.runtime.loops import log
from trigpoint.transport.codec import Codec, json_schema
from trigpoint.transport.session import LamportClock
from trigpoint.transport.wire import Reply, Request

VERSION = 1
DIGEST_BYTES = 64 * 1024
DIGEST_EXTENSION = 2
"""The msgpack extension type that stands in for a large body. It holds the body's SHA-256."""

Direction = Literal["in", "out"]


class Record(msgspec.Struct, gc=False):
    """`sequence` orders one file, and `lamport` all of them. `time` is the node's own clock."""

    sequence: int
    lamport: int
    time: float
    actor: str
    direction: Direction
    event: Input | Output


_encode = msgpack.Encoder().encode
_decode = msgpack.Decoder(Record).decode


def digested(event: Request | Reply) -> Request | Reply:
    digest = msgpack.Ext(DIGEST_EXTENSION, hashlib.sha256(event.body).digest())
    return structs.replace(event, body=Raw(_encode(digest)))


def same_output(recorded: Input | Output, fresh: Output) -> bool:
    """Whether two outputs are the same to the byte. The recorded one may hold a digest."""
    return recorded == fresh or (isinstance(fresh, Request | Reply) and recorded == digested(fresh))


class TraceWriter:
    """A large body sent to one of `recorded_actors` is kept only as that actor's input."""

    def __init__(self, path: Path, node: str, recorded_actors: Collection[str] = ()) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("wb")
        except OSError as error:
            raise InputError(
                f"cannot write the trace {path}: {error.strerror}. Choose another folder."
            ) from error
        self._recorded_actors = recorded_actors
        self._writer = Writer(self._file, compression=CompressionType.ZSTD)
        self._writer.start(library=f"trigpoint {__version__}")
        about = {"format": str(VERSION), "node": node, "trigpoint": __version__}
        self._writer.add_metadata("trigpoint", about)
        self._channels: dict[tuple[str, str, type, str], int] = {}
        self._sequence = 0

    def record(
        self,
        cell: Cell,
        direction: Direction,
        event: Input | Output,
        now: float,
        lamport: LamportClock,
    ) -> None:
        lamport.value += 1
        if self._file.closed:
            return
        self._sequence += 1
        if (
            direction == "out"
            and (type(event) is Request or type(event) is Reply)
            and len(event.body) > DIGEST_BYTES
            and event.to in self._recorded_actors
        ):
            event = digested(event)
        data = _encode(Record(self._sequence, lamport.value, now, cell.name, direction, event))
        nanoseconds = int(now * 1e9)
        try:
            key = (cell.name, direction, type(event), getattr(event, "type", ""))
            channel = self._channels.get(key) or self._open_channel(cell, direction, event)
            self._writer.add_message(
                channel, nanoseconds, data, nanoseconds, self._sequence & 0xFFFFFFFF
            )
        except OSError as error:
            self._give_up(error)

    def flush(self) -> None:
        """Hand everything recorded so far to the operating system."""
        try:
            if not self._file.closed:
                self._writer.flush()  # type: ignore[no-untyped-call]
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        try:
            if not self._file.closed:
                self._writer.finish()  # type: ignore[no-untyped-call]
                self._file.close()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        log.error("recording to %s has stopped, and the actors go on: %s", self.path, error)
        with suppress(OSError):
            self._file.close()

    def _open_channel(self, cell: Cell, direction: Direction, event: Input | Output) -> int:
        codec = cell.codec_of(event)
        # Types that the actor does not know share a channel, or a peer could use up all 65,535.
        name = getattr(event, "type", "") if codec else ""
        key = (cell.name, direction, type(event), name)
        if key not in self._channels:
            title = f"{type(event).__name__.lower()}/{name}".rstrip("/")
            schema = msgspec.json.encode(_record_schema(type(event), codec))
            self._channels[key] = self._writer.register_channel(
                f"/{cell.name}/{direction}/{title}",
                "msgpack",
                self._writer.register_schema(title, "jsonschema", schema),
            )
        return self._channels[key]


def _record_schema(event_class: Any, body: Codec | None) -> dict[str, Any]:
    event_fields = [
        (field.name, body.annotation if body and field.name == "body" else field.type)
        for field in structs.fields(event_class)
    ]
    tag = event_class.__struct_config__.tag
    event = msgspec.defstruct("TraceEvent", event_fields, tag_field="kind", tag=tag)
    fields = [(f.name, event if f.name == "event" else f.type) for f in structs.fields(Record)]
    try:
        return json_schema(msgspec.defstruct("TraceRecord", fields))
    except (TypeError, ValueError):
        # JSON Schema cannot say all that msgpack can, such as a default that is an array.
        return _record_schema(event_class, None)


def read_trace(path: Path) -> Iterator[Record]:
    """Yield a trace's records in the order they were written, holding one chunk at a time."""
    ours = False
    try:
        with path.open("rb") as file:
            for item in StreamReader(file, validate_crcs=True).records:
                if isinstance(item, Metadata) and item.name == "trigpoint":
                    if (version := item.metadata.get("format")) != str(VERSION):
                        raise InputError(
                            f"{path} has trace format {version}, not {VERSION}: "
                            "read it with the release that wrote it"
                        )
                    ours = True
                elif isinstance(item, McapMessage | Channel) and not ours:
                    break
                elif isinstance(item, McapMessage):
                    yield _decode(item.data)
    except InputError:
        raise
    except (OSError, McapError, ValueError, struct.error, ZstdError, msgspec.DecodeError) as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"{path} is not a whole trace ({cause}): check the path") from error
    if not ours:
        raise InputError(f"{path} is an MCAP file that Trigpoint did not write: check the path")
