"""Serves the page and a stream of its latest state, from a thread that no robot waits for."""

import asyncio
import errno
import ipaddress
import re
import socket
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

import msgspec

from trigpoint.common.errors import InputError
from trigpoint.report.parts import SHARED, read_files

USUAL = ("127.0.0.1", 8650)
MOST_CONNECTIONS = 64
LARGEST_REQUEST = 32 * 1024  # [bytes] other servers on localhost share their cookies with this one
REQUEST_SECONDS = 5.0  # for the whole of a request
SEND_SECONDS = 20.0  # for one update; a browser that takes longer is dropped
QUIET_SECONDS = 0.5  # between signs of life, by which each end finds that the other has gone
FAREWELL_SECONDS = 2.0  # for open pages to take the last state

HEADERS = (
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'\r\n"
    "X-Content-Type-Options: nosniff\r\n"
    "Cross-Origin-Resource-Policy: same-origin\r\n"
    "Cache-Control: no-store\r\n"
    "Allow: GET\r\n"
    "Connection: close\r\n"
)
ASSETS = {
    "/": ("text/html", ["live/live.html"]),
    "/live.css": ("text/css", ["page.css", "live/live.css"]),
    "/live.js": ("text/javascript", ["live/plan.js", "live/live.js"]),
}


class PageServer:
    """The state has named parts, and each browser is sent those that changed since it last read.

    Nothing is queued for a browser: one that is slow skips states.
    """

    def __init__(self, listen: str | None = None) -> None:
        self._assets = {
            route: (kind, read_files(SHARED, *names).encode())
            for route, (kind, names) in ASSETS.items()
        }
        self._socket = _listener(listen)
        host, port = self._socket.getsockname()[:2]
        address = ipaddress.ip_address(host)
        self.is_private = address.is_loopback
        shown = f"[{host}]" if address.version == 6 else host
        self.url = f"http://{socket.gethostname() if address.is_unspecified else shown}:{port}/"
        self._own_names = {shown, "localhost", "127.0.0.1", "[::1]"}
        self._values: dict[str, Any] = {}
        self._parts: dict[str, bytes] = {}
        self._visitors: dict[asyncio.StreamWriter, asyncio.Event] = {}
        self._closing = asyncio.Event()
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._run, name="live page", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def show(self, parts: Mapping[str, Any]) -> None:
        """Replace some parts with plain data, which must not be changed afterwards.

        A part whose name begins with a slash is a file to serve: its media type, and its bytes.
        """
        self._loop.call_soon_threadsafe(self._take, parts)

    def _take(self, parts: Mapping[str, Any]) -> None:
        for name, value in parts.items():
            if name.startswith("/"):
                self._assets[name] = value
            elif name not in self._values or self._values[name] != value:
                self._values[name] = value
                self._parts[name] = msgspec.json.encode({name: value})[1:-1]
                self._wake_all()

    def _wake_all(self) -> None:
        for news in self._visitors.values():
            news.set()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        server = await asyncio.start_server(self._visit, sock=self._socket, limit=LARGEST_REQUEST)
        await self._closing.wait()
        self._wake_all()
        deadline = self._loop.time() + FAREWELL_SECONDS
        while self._visitors and self._loop.time() < deadline:
            await asyncio.sleep(0.02)
        server.close()

    async def _visit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._visitors) >= MOST_CONNECTIONS:
            writer.transport.abort()
            return
        self._visitors[writer] = asyncio.Event()
        writer.transport.set_write_buffer_limits(0)  # So that `drain` waits for every byte.
        try:
            # Cancellation is the server's end, which asyncio would log as this visit's failure.
            with suppress(OSError, EOFError, asyncio.CancelledError):
                await self._answer(reader, writer)
        finally:
            del self._visitors[writer]
            writer.transport.abort()

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                request = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1")
        except asyncio.LimitOverrunError:
            return await _refuse(writer, "431 Request Header Fields Too Large")
        line = re.match(r"(\S+) ([^\s?]+)\S* HTTP/1\.[01]\r\n", request)
        if line is None:
            return await _refuse(writer, "400 Bad Request")
        # Another site can point its own name at loopback. Any port may be a tunnel's.
        hosts = re.findall(r"\r\nhost:[ \t]*(\S*?)(?::\d+)?[ \t]*(?=\r\n)", request.lower())
        if self.is_private and (len(hosts) != 1 or hosts[0] not in self._own_names):
            return await _refuse(writer, "421 Misdirected Request")
        if line[1] != "GET":
            return await _refuse(writer, "405 Method Not Allowed")
        if line[2] == "/events":
            return await self._stream(writer)
        if line[2] not in self._assets:
            return await _refuse(writer, "404 Not Found")
        return await _send(writer, _response("200 OK", *self._assets[line[2]]))

    async def _stream(self, writer: asyncio.StreamWriter) -> None:
        await _send(writer, _response("200 OK", "text/event-stream", None))
        news = self._visitors[writer]
        sent: dict[str, bytes] = {}
        while True:
            news.clear()
            is_last = self._closing.is_set()
            fresh = [part for name, part in self._parts.items() if sent.get(name) is not part]
            sent = dict(self._parts)
            await _send(writer, b"data: {%s}\n\n" % b",".join(fresh))
            if is_last:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), QUIET_SECONDS)


def _response(status: str, kind: str, body: bytes | None) -> bytes:
    length = "" if body is None else f"Content-Length: {len(body)}\r\n"
    head = f"HTTP/1.1 {status}\r\nContent-Type: {kind}; charset=utf-8\r\n{length}{HEADERS}\r\n"
    return head.encode() + (body or b"")


async def _refuse(writer: asyncio.StreamWriter, status: str) -> None:
    await _send(writer, _response(status, "text/plain", f"{status}\n".encode()))


async def _send(writer: asyncio.StreamWriter, data: bytes) -> None:
    writer.write(data)
    async with asyncio.timeout(SEND_SECONDS):
        await writer.drain()


def _listener(listen: str | None) -> socket.socket:
    if listen is None:
        try:
            return socket.create_server(USUAL)
        except OSError:
            return socket.create_server((USUAL[0], 0))
    parts = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):([0-9]{1,5})", listen.strip())
    if parts is None or int(parts[3]) > 65535:
        raise InputError(
            f"--listen {listen[:80]!r} is not HOST:PORT. Write it like 127.0.0.1:8650, "
            "with port 0 for any free one."
        )
    family = socket.AF_INET6 if parts[1] else socket.AF_INET
    try:
        return socket.create_server((parts[1] or parts[2], int(parts[3])), family=family)
    except (OSError, TypeError) as error:
        causes = {errno.EADDRINUSE: "that port is taken", errno.EACCES: "that port is reserved"}
        cause = causes.get(getattr(error, "errno", 0), "that is not an address of this machine")
        raise InputError(f"--listen {listen}: {cause}. Choose another.") from error
