"""ZeroMQ sockets on an asyncio loop: one that listens behind an allow-list, and ones that dial.

A socket's descriptor signals only that something changed, and any call on the socket may swallow
that signal. So a reader reads until nothing is left, and is run again after a send.
"""

import asyncio
import errno
import ipaddress
import logging
import os
import secrets
import struct
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import zmq
from msgspec import DecodeError, Raw, msgpack
from zmq.utils import z85

from trigpoint.transport.files import InputError
from trigpoint.transport.session import MAX_BACKLOG, MAX_FRAME_BYTES
from trigpoint.transport.wire import CONTROL

READS_PER_CALLBACK = 256
VIGIL_SECONDS = 0.001
VIGIL_STREAK = 8
BATCH_FRAMES = 15
"""The most that msgpack's one-byte array header can count."""
HELD_FRAMES = 64
HELD_BYTES = 16 * 2**20
HANDSHAKE_SECONDS = 5
HANG_UPS = 3
"""So many in less time than one handshake may take are no timeouts, and no passing restart."""

_OPTIONS = {
    zmq.LINGER: 100,
    zmq.MAXMSGSIZE: MAX_FRAME_BYTES + 64,  # CURVE adds 33 bytes.
    zmq.SNDHWM: 2 * MAX_BACKLOG,  # A session's whole backlog, and its acks.
    zmq.RCVHWM: 256,
    zmq.HANDSHAKE_IVL: HANDSHAKE_SECONDS * 1000,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 1,
    zmq.TCP_MAXRT: 10_000,
}
_DIALLING = {
    # No queue outlives its connection. One that does, and is full when a heartbeat times out,
    # makes libzmq abort the process (zeromq/libzmq#3937).
    zmq.IMMEDIATE: 1,
    zmq.RECONNECT_IVL: 50,
    zmq.RECONNECT_IVL_MAX: 400,
    zmq.CONNECT_TIMEOUT: 1500,
}
# Not for the bulk lane: there a ping waits behind a large frame, and its timeout would cut the
# transfer short each time (zeromq/libzmq#2709).
_HEARTBEATS = {zmq.HEARTBEAT_IVL: 1000, zmq.HEARTBEAT_TIMEOUT: 2000, zmq.HEARTBEAT_TTL: 5000}

log = logging.getLogger("trigpoint.transport")

# pyzmq's Python wrappers and flag enums cost as much as the calls themselves.
_send: Any = zmq.backend.Socket.send
_receive: Any = zmq.backend.Socket.recv
_get: Any = zmq.backend.Socket.get
_EVENTS, _READABLE = zmq.EVENTS, int(zmq.POLLIN)
_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_ARRAY = 0x90
_decode_batch = msgpack.Decoder(list[Raw]).decode


def _unbatched(message: bytes) -> list[bytes]:
    if message and _ARRAY < message[0] <= _ARRAY + BATCH_FRAMES:
        # What cannot be split goes on whole, so that the session counts it as rejected.
        with suppress(DecodeError, RecursionError):
            return [bytes(frame) for frame in _decode_batch(message)]
    return [message]


class Watched:
    """Calls `read` while the socket has a message, and then `write` if it has room for one."""

    def __init__(
        self,
        socket: zmq.Socket[bytes],
        loop: asyncio.AbstractEventLoop,
        read: Callable[[], None],
        write: Callable[[], bool] | None = None,
    ) -> None:
        self.socket = socket
        self._loop = loop
        self._read = read
        self._write = write
        self._descriptor = socket.fileno()
        self._awake = self._closed = False
        loop.add_reader(self._descriptor, self.drain)
        self.drain_soon()

    def drain_soon(self) -> None:
        if not self._awake:
            self._awake = True
            self._loop.call_soon(self.drain)

    def drain(self) -> None:
        self._awake, emptied = True, False
        try:
            for _ in range(READS_PER_CALLBACK):
                if self._closed:
                    break
                events = _get(self.socket, _EVENTS)
                if events & _READABLE:
                    self._read()
                elif not (events and self._write and self._write()):
                    emptied = True
                    break
        except zmq.Again:
            pass
        finally:
            self._awake = False
            if not emptied and not self._closed:
                self.drain_soon()

    def close(self, linger: int | None = None) -> None:
        if not self._closed:
            self._closed = True
            self._loop.remove_reader(self._descriptor)
            self.socket.close(linger)


def _configured(
    context: zmq.Context[zmq.Socket[bytes]], kind: int, address: str, options: Mapping[Any, Any]
) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    for option, value in {**_OPTIONS, zmq.IPV6: "[" in address, **options}.items():
        socket.set(option, value)
    return socket


def _bindable(address: str) -> str:
    """libzmq binds no host names. What a name stands for may change, so take every interface."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        host = "127.0.0.1" if host == "localhost" else "*"
    return f"tcp://{host}:{port}"


class Vigil:
    """Keeps the loop from sleeping while messages follow each other closely.

    Waking a sleeping core costs more than handling a message. Traffic at a robot's usual rates
    has far longer gaps than this, and so is never polled for.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._until = 0.0
        self._streak = 0
        self._polling = False

    def heard(self) -> None:
        now = time.perf_counter()
        self._streak = self._streak + 1 if now < self._until else 0
        self._until = now + VIGIL_SECONDS
        if self._streak >= VIGIL_STREAK and not self._polling:
            self._polling = True
            self._loop.call_soon(self._poll)

    def _poll(self) -> None:
        self._polling = time.perf_counter() < self._until
        if self._polling:
            os.sched_yield()  # libzmq's thread may be waiting for this core.
            self._loop.call_soon(self._poll)


class Listener:
    """A ROUTER that admits the keys in `names`. `receive` takes a name, a route and a message."""

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        loop: asyncio.AbstractEventLoop,
        address: str,
        secret_key: str,
        names: Mapping[str, str],
        receive: Callable[[str, bytes, bytes], None],
    ) -> None:
        self.address = address
        self.bound = False
        self.reads = 0
        self._names = {z85.decode(key): name.encode() for key, name in names.items()}
        self._receive = receive
        self._refusals = 0
        self._vigil = Vigil(loop)
        # The gate comes first: while there is none, libzmq admits every key.
        self._gate = Watched(context.socket(zmq.REP), loop, self._check_key)
        self._gate.socket.bind("inproc://zeromq.zap.01")
        options = {
            zmq.CURVE_SERVER: 1,
            zmq.CURVE_SECRETKEY: secret_key.encode(),
            zmq.ZAP_DOMAIN: b"trigpoint",
            zmq.ROUTER_MANDATORY: 1,
            zmq.ROUTER_HANDOVER: 1,  # A reconnection need not wait for the old one to time out.
        }
        self._socket = _configured(context, zmq.ROUTER, address, options)
        self._watched = Watched(self._socket, loop, self._read)

    def bind(self) -> None:
        """Leaves `bound` false while this machine does not have the address."""
        try:
            self._socket.bind(_bindable(self.address))
            self.bound = True
        except zmq.ZMQError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    f"cannot listen on {self.address}: the port is taken, perhaps by a node of "
                    "the same name. Stop that program, or choose another port."
                ) from error
            if error.errno not in (errno.EADDRNOTAVAIL, errno.ENODEV):
                raise InputError(
                    f"cannot listen on {self.address}: {error.strerror}. Check the host and port."
                ) from error
        self._watched.drain_soon()

    def send(self, route: bytes, message: bytes) -> bool:
        """False if that connection is gone. A full one drops the message."""
        self._watched.drain_soon()
        try:
            _send(self._socket, route, _MORE)
            _send(self._socket, message, _NOW)
        except zmq.ZMQError as error:
            return isinstance(error, zmq.Again)
        return True

    def close(self) -> None:
        self._watched.close()
        self._gate.close(0)

    def _read(self) -> None:
        socket = self._socket
        self.reads += 1
        self._vigil.heard()
        route = _receive(socket, _NOW)
        part = _receive(socket, _NOW, False)
        if not part.more:
            # The caller chooses its route, so only the User-Id says who it is.
            name = part.get(b"User-Id")
            for frame in _unbatched(part.bytes):
                self._receive(name, route, frame)
        while part.more:
            part = _receive(socket, _NOW, False)

    def _check_key(self) -> None:
        version, number, _, source, _, mechanism, *key = self._gate.socket.recv_multipart(_NOW)
        name = self._names.get(key[0]) if mechanism == b"CURVE" else None
        verdict = [b"200", b"OK", name] if name else [b"400", b"unlisted key", b""]
        self._gate.socket.send_multipart([version, number, *verdict, b""])
        if not name:
            self._refusals += 1
            if self._refusals.bit_count() == 1:
                log.warning(
                    "refused a key from %s that the fleet file does not list", source.decode()
                )


class Dialler:
    """One lane's connection to a peer. Frames wait, in small numbers, until it is made."""

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        loop: asyncio.AbstractEventLoop,
        address: str,
        lane: int,
        credentials: Mapping[Any, bytes],
        receive: Callable[[bytes], None],
        listener: Listener | None,
    ) -> None:
        self.connected = self.refused = False
        self.losses = 0
        self._loop = loop
        self._address = address
        self._receive = receive
        self._listener = listener  # Without one, the peer's frames come back on this socket.
        self._lane = lane
        self._last_sent = (0.0, 0)
        self._batch: list[bytes] | None = None
        self._held: deque[bytes] = deque(maxlen=HELD_FRAMES)
        self._hang_ups: deque[float] = deque(maxlen=HANG_UPS)
        self._abandoned = False
        options = {**_DIALLING, **(_HEARTBEATS if lane == CONTROL else {}), **credentials}
        self._socket = _configured(context, zmq.DEALER, address, options)
        self._watched = Watched(self._socket, loop, self._read, self._send_held)
        self._monitor = Watched(self._watch_handshakes(), loop, self._read_event)
        self.reconnect()

    @property
    def hangs_up(self) -> bool:
        """A server that cannot read our greeting, since it has another key, just hangs up."""
        times = self._hang_ups
        return len(times) == HANG_UPS and self._loop.time() - times[0] < HANDSHAKE_SECONDS

    def send(self, frame: bytes) -> None:
        """A frame goes at once, unless it follows another with nothing read in between."""
        batch = self._batch
        if batch is not None:
            batch.append(frame)
            if len(batch) == BATCH_FRAMES:
                self._end_batch()
                self._batch = []
            return
        if self._listener is not None and self._lane == CONTROL:
            moment = (self._loop.time(), self._listener.reads)
            if moment == self._last_sent:
                self._batch = [frame]
                self._loop.call_soon(self._end_batch)
                return
            self._last_sent = moment
        self._transmit(frame)

    def _end_batch(self) -> None:
        batch, self._batch = self._batch, None
        if batch:
            header = bytes([_ARRAY + len(batch)]) if len(batch) > 1 else b""
            self._transmit(b"".join([header, *batch]))

    def _transmit(self, message: bytes) -> None:
        held = self._held
        if self._listener is None or held:
            self._watched.drain_soon()
        if not held:
            try:
                _send(self._socket, message, _NOW)
                return
            except zmq.Again:
                self._watched.drain_soon()
        held.append(message)
        while len(held) > 1 and sum(map(len, held)) > HELD_BYTES:
            held.popleft()

    def tend(self) -> None:
        """Call now and then. It reads what a send hid, and dials again where libzmq will not."""
        self._watched.drain_soon()
        if self._abandoned:
            self.reconnect()

    def close(self) -> None:
        self._end_batch()
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._watched.close(None if self.connected else 0)

    def reconnect(self) -> None:
        with suppress(zmq.ZMQError):  # There may be nothing to disconnect.
            self._socket.disconnect(self._address)
        self._socket.connect(self._address)
        self.connected = self._abandoned = False

    def _watch_handshakes(self) -> zmq.Socket[bytes]:
        events = (
            zmq.EVENT_HANDSHAKE_SUCCEEDED
            | zmq.EVENT_HANDSHAKE_FAILED_AUTH
            | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
            | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            | zmq.EVENT_DISCONNECTED
            | zmq.EVENT_CLOSED
        )
        # libzmq's I/O thread blocks on a full monitor queue, so this one has no limit.
        address = f"inproc://monitor.{secrets.token_hex(8)}"
        self._socket.monitor(address, events)
        monitor: zmq.Socket[bytes] = self._socket.context.socket(zmq.PAIR)
        monitor.set(zmq.RCVHWM, 0)
        monitor.connect(address)
        return monitor

    def _send_held(self) -> bool:
        if not self._held:
            return False
        _send(self._socket, self._held[0], _NOW)
        self._held.popleft()
        return True

    def _read(self) -> None:
        self._receive(_receive(self._socket, _NOW))

    def _read_event(self) -> None:
        (event,) = struct.unpack_from("=H", self._monitor.socket.recv_multipart(_NOW)[0])
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected, self.refused, self._abandoned = True, False, False
            self._hang_ups.clear()
            self._watched.drain_soon()
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.refused = self._abandoned = True
        elif event == zmq.EVENT_DISCONNECTED:
            # After a protocol error libzmq never dials again, and it does not say which this is.
            self.losses += self.connected
            self.connected, self._abandoned = False, True
        elif event == zmq.EVENT_CLOSED:  # Nothing listens there, and libzmq keeps trying.
            self.refused = self._abandoned = False
            self._hang_ups.clear()
        elif not self.refused:
            self._hang_ups.append(self._loop.time())
