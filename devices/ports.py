"""Serial and TCP ports, behind one small interface that an emulator's line also has."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol
from urllib.parse import parse_qsl, urlsplit

from trigpoint.runtime.files import InputError

Medium = Literal["serial", "tcp"]
Receive = Callable[[bytes], None]
Lose = Callable[[str], None]

FORMS = "tcp://HOST:PORT, or a serial device such as /dev/ttyUSB0?baud=9600&framing=8N1"
FASTEST_BAUD = 12_000_000  # that of the fastest USB adapters


class Wire(Protocol):
    def write(self, data: bytes, /) -> None: ...

    def abort(self) -> None:
        """Close, and drop what has not been sent: it may be a motion."""


class Port(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def medium(self) -> Medium: ...

    async def open(self, receive: Receive, lose: Lose) -> Wire:
        """Raises OSError. `lose` is told why, if the port goes away and says so."""


def port_at(address: "str | Port", baud: int = 9600, framing: str = "8N1") -> Port:
    """`baud` and `framing` are the device's usual ones, which the address may override."""
    if not isinstance(address, str):
        if not hasattr(address, "open"):
            raise InputError(f"the port {address!r} is not an address. Write {FORMS}.")
        return address
    try:
        url = urlsplit(address.strip(), allow_fragments=False)
        if url.scheme == "tcp" and url.hostname and url.port:
            url.hostname.encode("idna")  # The resolver would fail at this, and not with OSError.
            if not (url.path.strip("/") or url.query or "@" in url.netloc):
                return TcpPort(url.hostname, url.port)
        given = parse_qsl(url.query, keep_blank_values=True)
        options = {"baud": str(baud), "framing": framing, **dict(given)}
        baud, framing = int(options.pop("baud")), options.pop("framing").upper()
        is_serial = url.scheme in ("", "serial") and url.path.startswith("/") and not url.netloc
        is_legal = 0 < baud <= FASTEST_BAUD and re.fullmatch("[5-8][NEO][12]", framing)
        if is_serial and is_legal and not options:
            return SerialPort(url.path, baud, framing)
    except ValueError:
        pass
    raise InputError(f"the port {address!r} cannot be used. Write {FORMS}.")


class _Relay(asyncio.Protocol):
    def __init__(self, receive: Receive, lose: Lose) -> None:
        self._receive, self._lose = receive, lose

    def data_received(self, data: bytes) -> None:
        self._receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._lose(str(exc or "the other end closed it"))


@dataclass(frozen=True)
class TcpPort:
    host: str
    number: int
    medium: Medium = "tcp"

    @property
    def name(self) -> str:
        return f"tcp://{f'[{self.host}]' if ':' in self.host else self.host}:{self.number}"

    async def open(self, receive: Receive, lose: Lose) -> Wire:
        loop, relay = asyncio.get_running_loop(), _Relay(receive, lose)
        return (await loop.create_connection(lambda: relay, self.host, self.number))[0]


@dataclass(frozen=True)
class SerialPort:
    name: str
    baud: int
    framing: str
    medium: Medium = "serial"

    async def open(self, receive: Receive, lose: Lose) -> Wire:
        import termios

        import serial
        from serial_asyncio import connection_for_serial

        size, parity, stops = tuple(self.framing)
        refusal = f"it does not take {self.baud} baud {self.framing}"
        try:
            # The lock keeps a probe from talking over a node that is driving the robot.
            device = serial.Serial(
                self.name, self.baud, int(size), parity, int(stops), 0, exclusive=True
            )
        except (termios.error, ValueError) as error:
            raise OSError(f"{refusal}: {error}") from error
        loop, relay = asyncio.get_running_loop(), _Relay(receive, lose)
        try:
            transport, _ = await connection_for_serial(loop, lambda: relay, device)
        except (termios.error, OSError) as error:
            device.close()
            raise OSError(f"{refusal}: {error}") from error
        return _SerialWire(transport)


class _SerialWire:
    """pyserial-asyncio's transport fails if it is aborted after it has closed itself."""

    def __init__(self, transport: asyncio.WriteTransport) -> None:
        self._transport = transport

    def write(self, data: bytes) -> None:
        self._transport.write(data)

    def abort(self) -> None:
        if not self._transport.is_closing():
            self._transport.abort()
