"""What the parent's instruments read, and how they are mounted."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

ARC_SECOND = math.radians(1 / 3600)

Length = TypeVar("Length", float, NDArray[np.float64])


@dataclass(frozen=True)
class Rig:
    """Heights above the floor, on each robot's vertical axis, and the total station's noise."""

    scanner_height: float = 0.9
    station_height: float = 1.2
    prism_height: float = 1.0
    distance_noise: float = 0.002
    distance_noise_ppm: float = 2.0
    angle_noise: float = 5 * ARC_SECOND

    def distance_sigma(self, distance: Length) -> Length:
        return self.distance_noise + self.distance_noise_ppm * 1e-6 * distance


@dataclass(frozen=True)
class Sighting:
    """A prism as the total station sees it.

    Azimuth runs counter-clockwise from the parent's heading, and elevation up from level.
    """

    azimuth: float
    elevation: float
    distance: float


@dataclass(frozen=True, eq=False)
class Sweep:
    """The vertical slices of one 3D scan.

    `ranges_mm[i, j]` is the slant range at `azimuths[i]` and `elevations[j]`; 0 is no echo.
    The angles are measured as a `Sighting`'s are.
    """

    azimuths: NDArray[np.float64]
    elevations: NDArray[np.float64]
    ranges_mm: NDArray[np.uint32]
