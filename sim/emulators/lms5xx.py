"""A SICK LMS511 on its side on the parent's stage."""

import asyncio
import math

import numpy as np

from trigpoint.devices.drivers.lms5xx import protocol
from trigpoint.devices.drivers.lms5xx.framing import DIALECTS, Dialect
from trigpoint.devices.drivers.lms5xx.protocol import PER_DEGREE, SCAN_DATA, LmsScan, Telegram
from trigpoint.devices.settings import checked_choice, checked_number
from trigpoint.sim.clock import SimClock
from trigpoint.sim.emulators.line import Emulator
from trigpoint.sim.survey.scanner import intensities_of
from trigpoint.sim.survey.world import World

BATCH_SECONDS = 0.5  # of the world's: casting slices one by one would cost ten times as much
MOST_AT_ONCE = 2000  # slices. A host that has slept for longer finds the earlier ones lost.
SERIAL_NUMBER = 12345678
LEVEL_DEG = 90
FIELD = tuple(PER_DEGREE * angle for angle in protocol.FIELD_DEG)
STEPS_AT_RATE = {
    2500: (1667, 2500),
    3500: (2500, 5000),
    5000: (3333, 5000),
    7500: (5000, 10000),
    10000: (6667, 10000),
}
# The counters start just short of wrapping, so that every client meets that early.
FIRST_NUMBER, FIRST_COUNT, FIRST_MICROSECOND = -500, -20_000, -30_000_000

Values = tuple[int, ...]


class _Refused(Exception):
    """Holds the code of an sFA reply."""


class Lms5xxEmulator(Emulator):
    """Stands in for a SICK LMS511 scanner.

    `degrees_per_count=None` leaves the encoder out. Scans carry `status` as the device's.
    """

    medium = "tcp"

    def __init__(
        self,
        world: World,
        clock: SimClock,
        dialect: Dialect = "B",
        degrees_per_count: float | None = 0.002,
    ) -> None:
        super().__init__()
        if degrees_per_count is not None:
            checked_number("degrees_per_count", degrees_per_count, -1, 1)
        self._world, self._clock, self._degrees_per_count = world, clock, degrees_per_count
        self.status = protocol.STATUS_OK
        self._rate, self._step = 2500, 1667
        self._variables: dict[str, Values] = {
            "LMPoutputRange": (1, self._step, *FIELD),
            "LMDscandatacfg": (1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1),
            "FREchoFilter": (0,),
            "EIHstCola": (int(checked_choice("dialect", dialect, DIALECTS) == "B"),),
        }
        self._failures: list[int] = []
        self._next_turn = 0
        self._timer: asyncio.TimerHandle | None = None
        self.connected()

    @property
    def streaming(self) -> bool:
        return self._timer is not None

    def fail_next(self, code: int) -> None:
        """Answer the next request with sFA and this code."""
        self._failures.append(code)

    def connected(self) -> None:
        self.close()
        self._dialect: Dialect = "B" if self._variables["EIHstCola"][0] else "A"
        self._parser = protocol.LmsParser(self._dialect)
        self._logged_in = False

    def disconnected(self) -> None:
        self.close()

    def close(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def receive(self, data: bytes) -> None:
        for request in self._parser.feed(data):
            if self.streaming:
                self._flush()
            try:
                reply = self._answer(request)
            except _Refused as refusal:
                reply = protocol.encode(Telegram("sFA", "", refusal.args), self._dialect)
            self.send(reply)

    # Requests

    def _answer(self, request: protocol.Frame) -> bytes:
        if self._failures:
            raise _Refused(self._failures.pop(0))
        if isinstance(request, LmsScan) or request.kind not in protocol.REPLY_TO:
            raise _Refused(12)
        if request.values is None:
            raise _Refused(8)
        if (request.kind, request.name) == ("sRN", SCAN_DATA):
            turn = self._turns_done() - 1
            return self._scans(range(turn, turn + 1), "sRA")
        act = {"sRN": self._read, "sWN": self._write, "sMN": self._call, "sEN": self._subscribe}
        values = act[request.kind](request.name, request.values)
        reply = Telegram(protocol.REPLY_TO[request.kind], request.name, values)
        return protocol.encode(reply, self._dialect)

    def _read(self, name: str, values: Values) -> Values:
        if name == "SCdevicestate":
            return (1 if self.status in (protocol.STATUS_OK, protocol.STATUS_DIRTY) else 2,)
        if name not in self._variables:
            raise _Refused(3)
        return self._variables[name]

    def _write(self, name: str, values: Values) -> Values:
        if name not in self._variables:
            raise _Refused(3)
        if not self._logged_in:
            raise _Refused(10)
        if name == "LMPoutputRange":
            is_valid = FIELD[0] <= values[2] <= values[3] <= FIELD[1]
            values = (1, self._step, *values[2:])
        elif name == "LMDscandatacfg":
            is_valid = values[-1] > 0
        else:
            is_valid = values[0] <= (2 if name == "FREchoFilter" else 1)
        if not is_valid:
            raise _Refused(5)
        self._variables[name] = values
        return ()

    def _call(self, name: str, values: Values) -> Values:
        if name == "SetAccessMode":
            self._logged_in = values == protocol.CLIENT_LOGIN
            return (int(self._logged_in),)
        if name == "Run":
            self._logged_in = False
            return (1,)
        if name not in ("LMCstartmeas", "mLMPsetscancfg"):
            raise _Refused(2)
        if not self._logged_in:
            raise _Refused(1)
        if name == "LMCstartmeas":
            return (0,)
        return (self._configure(*values), self._rate, 1, self._step, *FIELD)

    def _configure(self, rate: int, sectors: int, step: int, start: int, stop: int) -> int:
        if rate not in STEPS_AT_RATE:
            return 1
        if step not in STEPS_AT_RATE[rate]:
            return 2 if (start, stop) == FIELD else 3
        if (start, stop) != FIELD:
            return 4
        if sectors != 1:
            return 5
        self._rate, self._step = rate, step
        self._variables["LMPoutputRange"] = (1, step, *self._variables["LMPoutputRange"][2:])
        self._next_turn = self._turns_done()
        return 0

    def _subscribe(self, name: str, values: Values) -> Values:
        if name != SCAN_DATA:
            raise _Refused(15)
        if values[0] > 1:
            raise _Refused(5)
        self.close()
        if values[0]:
            self._next_turn = self._turns_done()
            self._wake_in(self._variables["LMDscandatacfg"][-1] * 100 / self._rate)
        return values

    # Scans

    def _turns_done(self) -> int:
        return math.floor(self._clock.now() * self._rate / 100) + 1

    def _wake_in(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        self._timer = loop.call_later(seconds / self._clock.speed, self._stream)

    def _stream(self) -> None:
        self._wake_in(BATCH_SECONDS)
        self._flush()

    def _flush(self) -> None:
        every, done = self._variables["LMDscandatacfg"][-1], self._turns_done()
        if turns := range(self._next_turn, done, every)[-MOST_AT_ONCE:]:
            self._next_turn = turns[-1] + every
            self.send(self._scans(turns, "sSN"))

    def _scans(self, turns: range, kind: str) -> bytes:
        now, rate = self._clock.now(), self._rate / 100
        times = np.minimum(np.array(turns) / rate, now)
        start, stop = (angle / PER_DEGREE for angle in self._variables["LMPoutputRange"][2:])
        step = protocol.exact_step(self._step / PER_DEGREE)
        beams = int((stop - start) / step + 1e-3) + 1
        ranges = self._world.slices(
            now, times.tolist(), math.radians(start - LEVEL_DEG), math.radians(step), beams
        )
        scale = int(ranges.max()) // (1 << 16) + 1
        raw = (ranges // scale).astype(np.uint16)
        _, _, has_intensities, _, _, has_encoder, *_ = self._variables["LMDscandatacfg"]
        counts: list[int | None] = [None] * len(times)
        if has_encoder and self._degrees_per_count:
            turned = np.degrees(self._world.stage_angles(times)) / self._degrees_per_count
            counts = ((np.rint(turned).astype(np.int64) + FIRST_COUNT) % (1 << 32)).tolist()
        telegrams = []
        rows = zip(turns, times.tolist(), raw, intensities_of(ranges), counts, strict=True)
        for turn, time, row, strengths, count in rows:
            scan = LmsScan(
                start,
                self._step / PER_DEGREE,
                row,
                scale,
                rate_hz=rate,
                number=(turn + FIRST_NUMBER) % (1 << 16),
                taken_us=self._microseconds(time),
                sent_us=self._microseconds(now),
                encoder=count,
                serial=SERIAL_NUMBER,
                status=self.status,
            )
            intensities = strengths if has_intensities else None
            telegrams.append(protocol.encode_scan(scan, self._dialect, kind, intensities))
        return b"".join(telegrams)

    def _microseconds(self, world_time: float) -> int:
        """The device's clock keeps pace with the driver's, however fast the world runs."""
        return (round(1e6 * world_time / self._clock.speed) + FIRST_MICROSECOND) % (1 << 32)
