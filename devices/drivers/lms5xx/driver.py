"""The driver of a SICK LMS5xx that lies on its side on the rotary stage."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import numpy as np

from trigpoint.common.errors import InputError
from trigpoint.devices.drivers.lms5xx import protocol
from trigpoint.devices.drivers.lms5xx.framing import DIALECTS
from trigpoint.devices.drivers.lms5xx.protocol import (
    PER_DEGREE,
    SCAN_DATA,
    Frame,
    LmsScan,
    Telegram,
)
from trigpoint.devices.drivers.lms5xx.slices import Fan, Floats, Slices
from trigpoint.devices.interfaces import DeviceError
from trigpoint.devices.io.link import DeviceLink
from trigpoint.devices.io.ports import Port, port_at
from trigpoint.devices.settings import checked_choice, checked_number, checked_switch
from trigpoint.planning.readings import Sweep

log = logging.getLogger("trigpoint.device")

REPLY_SECONDS = 2.0
START_SECONDS = 4.5  # within the 5 s that the scanner's actor allows
RATE = 2500  # 25 Hz, at which the device has its two finest steps
SIXTH, QUARTER = 1667, 2500  # of a degree

Ask = Callable[[bytes, Callable[[Frame], bool], float], Awaitable[Frame]]


class TimedStage(Protocol):
    """A stage that can tell its angle at past times, for a scanner with no encoder."""

    def angles_at(self, loop_times: Floats, /) -> Floats: ...


class Lms5xxScanner:
    """Azimuths are signed and unwrapped. An encoder's count from where the sweep began.

    They are the stage's own angles if `absolute`, which is when they come from the `stage` part.
    """

    def __init__(
        self,
        port: str | Port,
        degrees_per_count: float | None = None,
        stage: TimedStage | None = None,
        dialect: str = "B",
        lowest_deg: float = -60.0,
        highest_deg: float = 60.0,
        step_deg: float = 1.0,
        level_deg: float = 90.0,
        flipped: bool = False,
        lag_ms: float = 0.0,
    ) -> None:
        self._dialect = checked_choice("dialect", dialect, DIALECTS)
        if degrees_per_count is not None:
            if not checked_number("degrees_per_count", degrees_per_count, -1, 1):
                raise InputError("degrees_per_count is 0. Give the stage's turn for one count.")
            if stage is not None:
                raise InputError("both degrees_per_count and a stage part are given. Keep one.")
        if stage is not None and not hasattr(stage, "angles_at"):
            raise InputError("the stage part does not time its angles. Name a chuo_qt device.")
        self._fan = Fan(
            checked_number("lowest_deg", lowest_deg, -90, 90),
            checked_number("highest_deg", highest_deg, -90, 90),
            checked_number("step_deg", step_deg, 0.16, 10),
            checked_number("level_deg", level_deg, *protocol.FIELD_DEG),
            checked_switch("flipped", flipped),
        )
        if lowest_deg >= highest_deg or not self._fan.is_in_view:
            raise InputError(
                f"lowest_deg {lowest_deg} to highest_deg {highest_deg} must rise, and with "
                f"level_deg {level_deg} must stay within the scanner's -5° to 185°."
            )
        self._lag = checked_number("lag_ms", lag_ms, -100, 100) / 1000
        self._degrees_per_count, self._stage = degrees_per_count, stage
        self.absolute = stage is not None
        self._link: DeviceLink[Frame] = DeviceLink(
            port_at(port, baud=57600),
            lambda: protocol.LmsParser(self._dialect),
            self._set_up,
            self._heard,
            self._spoil,
        )
        self._slices: Slices | None = None
        self._why_none = "no sweep was started"
        self._news = asyncio.Event()
        self._warned = False

    async def start(self) -> None:
        if self._degrees_per_count is None and self._stage is None:
            raise DeviceError("a sweep needs degrees_per_count or a stage part. Set one of them.")
        await self._listen()

    async def finish(self) -> Sweep:
        slices = await self._stop_listening()
        times = slices.times()
        if self._stage is not None:
            return slices.sweep(np.asarray(self._stage.angles_at(times + self._lag), float))
        angles = np.radians(slices.counts() * (self._degrees_per_count or 0.0))
        return slices.sweep(np.interp(times + self._lag, times, angles) if self._lag else angles)

    async def probe(self) -> dict[str, Any]:
        if self._slices is not None:
            raise DeviceError("the scanner is in mid-sweep. Probe it afterwards.")
        scan = await self._listen()
        await self._stop_listening()
        echoes = scan.echoes_mm[scan.echoes_mm > 0]
        level = np.abs(scan.angles_deg - self._fan.level_deg).argmin()
        return {
            "serial_number": scan.serial,
            "condition": scan.condition,
            "rate_hz": scan.rate_hz,
            "start_deg": scan.start_deg,
            "step_deg": scan.step_deg,
            "beams": len(scan.raw),
            "echoes": len(echoes),
            "level_range_mm": int(scan.echoes_mm[level]) or None,
            "nearest_mm": int(echoes.min()) if len(echoes) else None,
            "encoder_counts": scan.encoder,
        }

    def close(self) -> None:
        self._link.drop("the driver was closed")

    async def _listen(self) -> LmsScan:
        """Subscribe, and wait for a scan: it tells what the encoder reads before the turn."""
        if self._slices is not None:
            self._link.drop("a new sweep was started")  # Old scans may be on their way.
        slices = Slices(self._fan, self._degrees_per_count is not None)
        try:
            async with asyncio.timeout(START_SECONDS):
                await self._link.connect()
                self._slices, self._warned = slices, False
                self._news.clear()
                await self._call(self._link.request, "sEN", SCAN_DATA, 1, good=1)
                await self._news.wait()
        except BaseException as error:
            self._link.drop("the sweep did not start")
            if not isinstance(error, TimeoutError):
                raise
            raise DeviceError(
                f"{self._link.port.name} sent no scan within {START_SECONDS:g} s. "
                "Its mirror may still be coming up to speed: try again in half a minute."
            ) from None
        if self._slices is not slices or slices.latest is None:
            raise self._no_sweep()
        return slices.latest

    async def _stop_listening(self) -> Slices:
        if (slices := self._slices) is None:
            raise self._no_sweep()
        try:
            await self._call(self._link.request, "sEN", SCAN_DATA, 0, good=0)
        except BaseException:
            self._link.drop("the stream of scans could not be ended")
            raise
        if self._slices is not slices:
            raise self._no_sweep()
        self._spoil("no sweep was started")
        return slices

    def _heard(self, frame: Frame) -> None:
        if isinstance(frame, LmsScan) and self._slices is not None:
            if frame.status == protocol.STATUS_DIRTY and not self._warned:
                self._warned = True
                log.warning("%s reports %s. Clean it.", self._link.port.name, frame.condition)
            try:
                self._slices.add(frame, asyncio.get_running_loop().time())
            except DeviceError as error:
                self._link.drop(str(error))  # Hanging up ends the stream.
            self._news.set()

    def _spoil(self, why: str) -> None:
        if self._slices is not None:
            self._slices, self._why_none = None, why
            self._news.set()

    def _no_sweep(self) -> DeviceError:
        return DeviceError(f"{self._link.port.name}: {self._why_none}")

    async def _set_up(self) -> None:
        ask = self._link.exchange
        field = (PER_DEGREE * angle for angle in protocol.FIELD_DEG)
        sector = (PER_DEGREE * angle for angle in self._fan.sector_deg)
        step = QUARTER if 1 / 4 <= self._fan.step_deg < 0.32 else SIXTH
        encoder = int(self._stage is None)
        try:
            await self._call(ask, "sMN", "SetAccessMode", *protocol.CLIENT_LOGIN, good=1)
        except TimeoutError:
            raise DeviceError(
                f"{self._link.port.name} does not answer in CoLa {self._dialect}. Check the "
                "address, and the dialect: a scanner set to the other one stays silent."
            ) from None
        await self._call(ask, "sMN", "mLMPsetscancfg", RATE, 1, step, *field, good=0)
        await self._call(ask, "sWN", "LMPoutputRange", 1, step, *sector)
        await self._call(ask, "sWN", "LMDscandatacfg", 1, 0, 1, 0, 0, encoder, 0, 0, 0, 0, 0, 1)
        await self._call(ask, "sWN", "FREchoFilter", 0)
        await self._call(ask, "sMN", "LMCstartmeas", good=0)
        await self._call(ask, "sMN", "Run", good=1)

    async def _call(
        self, ask: Ask, kind: str, name: str, *values: int, good: int | None = None
    ) -> None:
        """`good` is the first value of a reply that means success."""
        replies = (protocol.REPLY_TO[kind], name), ("sFA", "")
        reply = await ask(
            protocol.encode(Telegram(kind, name, values), self._dialect),
            lambda frame: isinstance(frame, Telegram) and (frame.kind, frame.name) in replies,
            REPLY_SECONDS,
        )
        assert isinstance(reply, Telegram)
        if why := _refusal(reply, good):
            raise DeviceError(f"{self._link.port.name} refused {name}: {why}")


def _refusal(reply: Telegram, good: int | None) -> str | None:
    if reply.values is None:
        return "its reply cannot be read"
    if reply.kind == "sFA":
        code = reply.values[0]
        return f"{protocol.ERRORS.get(code, 'it gave an unknown reason')} (error {code})"
    if good is None or (status := reply.values[0]) == good:
        return None
    if reply.name == "SetAccessMode":
        return "its client password is not the factory's"
    reasons = protocol.SCAN_CONFIG_ERRORS if reply.name == "mLMPsetscancfg" else {}
    return f"{reasons.get(status, 'it did not succeed')} (status {status})"
