"""The telegrams of a SICK LMS5xx, in both dialects. Bytes in, frames out, and no I/O."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trigpoint.devices.drivers.lms5xx.framing import BinaryFramer, Dialect, TextFramer, frame

PER_DEGREE = 10_000  # the device's unit of angle
FIELD_DEG = (-5, 185)
FIRST_RANGE = 16  # Lower raw values are codes: no echo, dazzled, and so on.
CLIENT_LOGIN = (3, 0xF4724744)  # the level "authorised client", and its factory password
SCAN_DATA = "LMDscandata"
REPLY_TO = {"sRN": "sRA", "sWN": "sWA", "sMN": "sAN", "sEN": "sEA"}

# A scan's device status. Only with the first two does the scanner vouch for its ranges.
STATUS_OK, STATUS_DIRTY = 0, 2
STATUSES = {
    STATUS_OK: "ok",
    STATUS_DIRTY: "a window that is getting dirty",
    1: "a fault",
    4: "a window too dirty to measure through",
    5: "a fault, and a window too dirty to measure through",
}
ERRORS = {
    1: "the call needs a login",
    2: "it knows no such method",
    3: "it knows no such variable",
    4: "it is in the wrong state",
    5: "the data are invalid",
    7: "its buffer overflowed",
    8: "too few bytes came",
    10: "the write needs a login",
    12: "it knows no such type of command",
    13: "it is busy",
    15: "it knows no such event",
}
SCAN_CONFIG_ERRORS = {
    1: "it does not have that frequency",
    2: "it does not have that angular step",
    3: "it does not have that angular step and area",
    4: "it does not have that area",
    5: "it gave no reason",
}

# The values of each telegram, as `struct` codes.
VARIABLES = {
    "LMPoutputRange": "HIii",
    "LMDscandatacfg": "BBBBBBBBBBBH",
    "FREchoFilter": "B",
    "EIHstCola": "B",
    "SCdevicestate": "B",
}
LAYOUTS = {
    ("sMN", "SetAccessMode"): "BI",
    ("sAN", "SetAccessMode"): "B",
    ("sMN", "mLMPsetscancfg"): "IHIii",
    ("sAN", "mLMPsetscancfg"): "BIHIii",
    ("sAN", "LMCstartmeas"): "B",
    ("sAN", "Run"): "B",
    ("sEN", SCAN_DATA): "B",
    ("sEA", SCAN_DATA): "B",
    ("sFA", ""): "H",
    **{(kind, name): codes for name, codes in VARIABLES.items() for kind in ("sWN", "sRA")},
}
_SCAN_HEAD = "HHIBBHHIIBBBBHIIH"
_ENCODER = "IH"
_CHANNEL = "ffiHH"
_SPACE = 16
_DIGITS = bytes(b"0123456789ABCDEF ".find(byte) % 256 for byte in range(256))


@dataclass(frozen=True)
class Telegram:
    """Anything but a scan. `values` is None if they do not fit the telegram's layout."""

    kind: str
    name: str = ""
    values: tuple[int, ...] | None = ()


@dataclass(frozen=True, eq=False)
class LmsScan:
    """The first echoes of one turn of the mirror. 90° is straight ahead.

    `taken_us` and `sent_us` are on the device's clock. They wrap at 32 bits, as `encoder` does,
    and `number` wraps at 16. `intensities` are the device's RSSI, if it sends that.
    """

    start_deg: float
    step_deg: float
    raw: NDArray[np.uint16]
    scale: float = 1.0
    offset: float = 0.0
    rate_hz: float = 25.0
    number: int = 0
    taken_us: int = 0
    sent_us: int = 0
    encoder: int | None = None
    serial: int = 0
    status: int = STATUS_OK
    intensities: NDArray[np.uint8] | None = None

    @property
    def faulty(self) -> bool:
        return self.status not in (STATUS_OK, STATUS_DIRTY)

    @property
    def condition(self) -> str:
        return STATUSES.get(self.status, "an unknown state")

    @property
    def ranges_mm(self) -> NDArray[np.int64]:
        """As sent, after the scale factor. Codes, such as 0 for no echo, are left in."""
        return np.rint(self.raw * self.scale + self.offset).astype(np.int64)

    @property
    def echoes_mm(self) -> NDArray[np.uint32]:
        """0 wherever the device measured no range."""
        return np.where(self.raw < FIRST_RANGE, 0, self.ranges_mm.clip(0)).astype(np.uint32)

    @property
    def angles_deg(self) -> NDArray[np.float64]:
        return self.start_deg + exact_step(self.step_deg) * np.arange(len(self.raw), dtype=float)


Frame = Telegram | LmsScan
_Channel = tuple[bytes, int, tuple[int, ...]]  # a name, the bytes of a value, and the layout


def exact_step(step_deg: float) -> float:
    """The device rounds 1/6° to 0.1667°, which would add up to 0.04° across a scan."""
    twelfths = round(step_deg * 12) / 12
    return twelfths if abs(twelfths - step_deg) < 1 / PER_DEGREE else step_deg


class LmsParser:
    """For either direction. It skips garbage, and scans that cannot be read."""

    def __init__(self, dialect: Dialect) -> None:
        self._framer = TextFramer() if dialect == "A" else BinaryFramer()
        self._reader = _TextReader if dialect == "A" else _BinaryReader

    @property
    def held(self) -> int:
        """The bytes that wait for the rest of their telegram."""
        return len(self._framer.held)

    def feed(self, data: bytes, ended: bool = False) -> list[Frame]:
        frames = map(self._decode, self._framer.feed(data, ended))
        return [each for each in frames if each is not None]

    def _decode(self, payload: bytes) -> Frame | None:
        if not (payload.startswith(b"s") and payload[1:3].isalpha()):
            return None
        kind, name, rest = payload[:3].decode("latin-1"), "", payload[3:]
        if kind != "sFA":
            word, _, rest = payload[4:].partition(b" ")
            name = word.decode("latin-1")
        is_scan = name == SCAN_DATA and kind in ("sSN", "sRA")
        try:
            if is_scan:
                return _read_scan(self._reader(rest))
            return Telegram(kind, name, self._reader(rest).take(LAYOUTS.get((kind, name), "")))
        except (ValueError, OverflowError, struct.error):
            return None if is_scan else Telegram(kind, name, None)


def encode(telegram: Telegram, dialect: Dialect) -> bytes:
    kind, name = telegram.kind, telegram.name
    values = _pack(LAYOUTS.get((kind, name), ""), telegram.values or (), dialect)
    if kind == "sFA":
        return frame(b"sFA" + (b" " if dialect == "A" else b"") + values, dialect)
    gap = " " if values or (kind == "sWA" and dialect == "B") else ""
    return frame(f"{kind} {name}{gap}".encode() + values, dialect)


def encode_scan(
    scan: LmsScan, dialect: Dialect, kind: str = "sSN", intensities: NDArray[np.uint8] | None = None
) -> bytes:
    start, step = round(scan.start_deg * PER_DEGREE), round(scan.step_deg * PER_DEGREE)
    shots = round(scan.rate_hz * 3.6 / exact_step(scan.step_deg))
    head = (1, 1, scan.serial, *divmod(scan.status, 256), scan.number, scan.number, scan.taken_us)
    rates = (round(scan.rate_hz * 100), shots, scan.encoder is not None)
    parts = [_pack(_SCAN_HEAD, (*head, scan.sent_us, 0, 0, 0, 0, 0, *rates), dialect)]
    if scan.encoder is not None:
        parts.append(_pack(_ENCODER, (scan.encoder, 0), dialect))
    for name, values, scaling, code in (
        (b"DIST1", scan.raw, (scan.scale, scan.offset), ">u2"),
        (b"RSSI1", intensities, (1.0, 0.0), "u1"),
    ):
        parts.append(_pack("H", (values is not None,), dialect))
        if values is not None:
            parts += [name, _pack(_CHANNEL, (*scaling, start, step, len(values)), dialect)]
            if dialect == "A":
                parts.append((b"%X " * len(values) % tuple(values.tolist()))[:-1])
            else:
                parts.append(values.astype(code).tobytes())
    parts.append(_pack("HHHHH", (0,) * 5, dialect))
    body = (b" " if dialect == "A" else b"").join(parts)
    return frame(f"{kind} {SCAN_DATA} ".encode() + body, dialect)


def _pack(codes: str, values: Sequence[float], dialect: Dialect) -> bytes:
    if dialect == "B":
        return struct.pack(">" + codes, *values)
    return b" ".join(
        (b"%08X" if code == "f" else b"%X") % int.from_bytes(struct.pack(">" + code, value))
        for code, value in zip(codes, values, strict=True)
    )


class _BinaryReader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, codes: str) -> tuple[int, ...]:
        values = struct.unpack_from(">" + codes, self._data, self._at)
        self._at += struct.calcsize(">" + codes)
        return values

    def name(self) -> bytes:
        self._at += 5
        return self._data[self._at - 5 : self._at]

    def values(self, count: int, size: int) -> NDArray[np.uint16]:
        values = np.frombuffer(self._data, f">u{size}", count, self._at)
        self.skip(count, size)
        return values.astype(np.uint16)

    def skip(self, count: int, size: int) -> None:
        self._at += size * count


class _TextReader:
    """A bare number is hexadecimal, and holds the value's bits. One with a sign is decimal."""

    def __init__(self, data: bytes) -> None:
        self._rest = data

    def take(self, codes: str) -> tuple[int, ...]:
        return tuple(map(self._value, codes, self._words(len(codes))))

    def name(self) -> bytes:
        return self._words(1)[0]

    def values(self, count: int, size: int) -> NDArray[np.uint16]:
        """All at once if they are plain hexadecimal, as a device sends them."""
        digits = np.frombuffer((self._rest + b" ").translate(_DIGITS), np.uint8)
        ends = np.flatnonzero(digits == _SPACE)[:count]
        lengths = np.diff(ends, prepend=-1) - 1
        is_plain = len(ends) == count and 1 <= lengths.min() <= lengths.max() <= 4
        if not is_plain or digits[: ends[-1]].max() > _SPACE:
            return np.array([self._value("H", word) for word in self._words(count)], np.uint16)
        self._rest = self._rest[ends[-1] :]
        values = np.zeros(count, np.uint16)
        for place in (4, 3, 2, 1):
            values <<= 4
            values |= digits.take(ends - place, mode="clip") * (lengths >= place)
        return values

    def skip(self, count: int, size: int) -> None:
        self._words(count)

    def _words(self, count: int) -> list[bytes]:
        words = self._rest.split(None, count)
        if len(words) < count:
            raise ValueError("the telegram ends early")
        self._rest = words.pop() if len(words) > count else b""
        return words

    @staticmethod
    def _value(code: str, word: bytes) -> int:
        if word[0] in b"+-":
            bits = struct.pack(">" + code, float(word) if code == "f" else int(word))
        else:
            bits = int(word, 16).to_bytes(struct.calcsize(">" + code))
        value: int = struct.unpack(">" + code, bits)[0]
        return value


def _read_scan(reader: _BinaryReader | _TextReader) -> LmsScan | None:
    _, _, serial, high, low, _, number, taken, sent, *_, rate, _, encoders = reader.take(_SCAN_HEAD)
    positions = [reader.take(_ENCODER)[0] for _ in range(encoders)]
    channels = _channels(reader)
    for name, size, (scale, offset, start, step, count) in channels:
        if name != b"DIST1":
            reader.skip(count, size)
        elif size == 2 and count and step and 0 < scale < 1e3 and abs(offset) < 1e6:
            scan = LmsScan(
                start / PER_DEGREE,
                step / PER_DEGREE,
                reader.values(count, size),
                scale,
                offset,
                rate / 100,
                number,
                taken,
                sent,
                positions[0] if positions else None,
                serial,
                status=high << 8 | low,
            )
            return replace(scan, intensities=_intensities(reader, channels, count))
        else:
            break
    return None


def _channels(reader: _BinaryReader | _TextReader) -> Iterator[_Channel]:
    """The 16-bit ones, then the 8-bit ones. The caller takes or skips the values of each."""
    for size in (2, 1):
        for _ in range(reader.take("H")[0]):
            yield reader.name(), size, reader.take(_CHANNEL)


def _intensities(
    reader: _BinaryReader | _TextReader, channels: Iterator[_Channel], beams: int
) -> NDArray[np.uint8] | None:
    """The first echoes' 8-bit RSSI. Ranges are of use without it, so it spoils no scan."""
    with suppress(ValueError, OverflowError, struct.error):
        for name, size, (*_, count) in channels:
            if (name, size, count) == (b"RSSI1", 1, beams):
                return reader.values(count, size).astype(np.uint8)
            reader.skip(count, size)
    return None
