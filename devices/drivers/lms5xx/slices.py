"""From the scans of a scanner on its side to a sweep. No I/O."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trigpoint.devices.drivers.lms5xx.protocol import FIELD_DEG, LmsScan, exact_step
from trigpoint.devices.interfaces import DeviceError
from trigpoint.planning.readings import Sweep

MOST_SLICES = 7500  # five minutes at 25 Hz; with every beam that is 43 MB, which a message holds
MOST_LOST = 2  # slices in a row
RESTING = math.radians(0.01)  # from one slice to the next: an encoder at rest may flicker
ON_THE_EDGE = 0.001  # [deg]

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Fan:
    """The elevations wanted. `level_deg` is the scanner's own angle for a level beam."""

    lowest_deg: float
    highest_deg: float
    step_deg: float
    level_deg: float
    flipped: bool

    @property
    def sector_deg(self) -> tuple[int, int]:
        """Whole degrees of the scanner's own that hold them."""
        sign = -1 if self.flipped else 1
        low, high = sorted(self.level_deg + sign * e for e in (self.lowest_deg, self.highest_deg))
        return math.floor(low), math.ceil(high)

    @property
    def is_in_view(self) -> bool:
        return FIELD_DEG[0] <= self.sector_deg[0] and self.sector_deg[1] <= FIELD_DEG[1]

    def pick(self, scan: LmsScan) -> tuple[NDArray[np.intp], Floats]:
        """The beams to keep, lowest first, and their elevations in radians."""
        up = (scan.angles_deg - self.level_deg) * (-1 if self.flipped else 1)
        wanted = (up > self.lowest_deg - ON_THE_EDGE) & (up < self.highest_deg + ON_THE_EDGE)
        stride = max(int((self.step_deg + 10 * ON_THE_EDGE) / exact_step(scan.step_deg)), 1)
        beams = np.flatnonzero(wanted)[:: -1 if self.flipped else 1][::stride]
        return beams, np.radians(up[beams])


class Slices:
    """The scans of one sweep, as they come. `add` raises DeviceError if the sweep is spoilt."""

    def __init__(self, fan: Fan, needs_encoder: bool) -> None:
        self._fan, self._needs_encoder = fan, needs_encoder
        self.latest: LmsScan | None = None
        self._rows: list[NDArray[np.uint32]] = []
        self._intensities: list[NDArray[np.uint8]] = []
        self._stamps: list[tuple[int, int, int, float]] = []

    def add(self, scan: LmsScan, arrived: float) -> None:
        if scan.faulty:
            raise DeviceError(
                f"the scanner reports {scan.condition} (status {scan.status})."
                " Look at its display, and clean its window."
            )
        if self._needs_encoder and scan.encoder is None:
            raise DeviceError("the scans hold no encoder position. Turn on the encoder input.")
        if len(self._rows) >= MOST_SLICES:
            raise DeviceError(f"the sweep was not finished within {MOST_SLICES} slices")
        if (last := self.latest) is None:
            self._beams, self._elevations = self._fan.pick(scan)
            if not len(self._beams):
                raise DeviceError("the scanner sends no beam between lowest_deg and highest_deg")
        elif _layout(scan) != _layout(last):
            raise DeviceError("the scanner's beams were changed in mid-sweep")
        elif scan.number == last.number:
            return
        elif (lost := (scan.number - last.number - 1) % (1 << 16)) > MOST_LOST:
            raise DeviceError(f"{lost} slices in a row were lost")
        self.latest = scan
        self._rows.append(scan.echoes_mm[self._beams])
        if scan.intensities is not None:
            self._intensities.append(scan.intensities[self._beams])
        self._stamps.append((scan.encoder or 0, scan.taken_us, scan.sent_us, arrived))

    def counts(self) -> Floats:
        """The encoder's, since the first slice."""
        return _unwrapped([stamp[0] for stamp in self._stamps])

    def times(self) -> Floats:
        """When each slice was taken, on the clock that timed its arrival."""
        _, taken_us, sent_us, arrived = zip(*self._stamps, strict=True)
        taken = _unwrapped(taken_us) / 1e6
        sent = taken + _signed(np.subtract(sent_us, taken_us)) / 1e6
        # A network only ever delays, so the quickest telegram tells how the two clocks differ.
        return np.asarray(taken + np.min(arrived - sent))

    def sweep(self, azimuths: Floats) -> Sweep:
        """Keep each slice from which the stage moved on."""
        moved = np.abs(np.diff(azimuths)) > RESTING
        kept = np.append(moved, moved[-1:].any())
        ranges_mm, times = np.array(self._rows)[kept], self.times()[kept]
        is_whole = len(self._intensities) == len(self._rows)
        intensities = np.array(self._intensities)[kept] if is_whole else None
        return Sweep(azimuths[kept], self._elevations, ranges_mm, intensities, times)


def _layout(scan: LmsScan) -> tuple[float, float, int]:
    return scan.start_deg, scan.step_deg, len(scan.raw)


def _signed(differences: NDArray[np.int64]) -> NDArray[np.int32]:
    return differences.astype(np.int32)


def _unwrapped(counter: Sequence[int]) -> Floats:
    return np.cumsum(_signed(np.diff(counter, prepend=counter[0])), dtype=np.float64)
