"""What the robots' instruments read, and how they are mounted."""

import math
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose

ARC_SECOND = math.radians(1 / 3600)

Length = TypeVar("Length", float, NDArray[np.float64])


@dataclass(frozen=True)
class Tilt:
    """How a base leans. As in ROS, positive roll lifts its left and positive pitch its tail."""

    roll: float = 0.0
    pitch: float = 0.0

    @property
    def angle(self) -> float:
        """Between the base's up and the vertical."""
        return math.acos(math.cos(self.roll) * math.cos(self.pitch))

    def rotation(self, heading: float) -> NDArray[np.float64]:
        """From the base's frame to the map's. `heading` is the bearing of its forward axis."""
        (cr, sr), (cp, sp), (ch, sh) = (
            (math.cos(angle), math.sin(angle)) for angle in (self.roll, self.pitch, heading)
        )
        return np.array(
            [
                [ch * cp, ch * sp * sr - sh * cr, ch * sp * cr + sh * sr],
                [sh * cp, sh * sp * sr + ch * cr, sh * sp * cr - ch * sr],
                [-sp, cp * sr, cp * cr],
            ]
        )

    @classmethod
    def on_slope(cls, gradient: Point, heading: float) -> "Tilt":
        """Of a base on ground that rises by `gradient` for each metre of x and of y."""
        ahead, left = Pose(0, 0, heading).inward(gradient)
        return cls(math.atan(left / math.hypot(1, ahead)), -math.atan(ahead))


LEVEL = Tilt()


@dataclass(frozen=True)
class Rig:
    """Heights above the floor, the total station's noise, and where each instrument is mounted.

    An offset is forward and left of the robot's centre. The scanner's is from the stage's axis,
    with forward along its slices. A yaw is where that instrument's zero points, left of ahead.
    The station's mount levels itself up to a tilt of `levelling_range`. An inclinometer's error is
    `tilt_noise` in each reading, and a `tilt_bias` that stays; both are standard deviations.
    """

    scanner_height: float = 0.9
    station_height: float = 1.2
    prism_height: float = 1.0
    distance_noise: float = 0.002
    distance_noise_ppm: float = 2.0
    angle_noise: float = 5 * ARC_SECOND
    stage_offset: Point = (0.0, 0.0)
    stage_yaw: float = 0.0
    scanner_offset: Point = (0.0, 0.0)
    station_offset: Point = (0.0, 0.0)
    station_yaw: float = 0.0
    prism_offsets: tuple[Point, ...] = ((0.0, 0.0), (0.0, 0.0))
    levelling_range: float = math.radians(8)
    tilt_noise: float = math.radians(0.005)
    tilt_bias: float = math.radians(0.01)

    @property
    def sight_offset(self) -> float:
        """How far the ends of a sight line may be from the robots' centres, both together."""
        return math.hypot(*self.station_offset) + max(math.hypot(*p) for p in self.prism_offsets)

    def station_on(self, parent: Pose) -> Pose:
        return Pose(*parent.outward(self.station_offset), parent.heading + self.station_yaw)

    def distance_sigma(self, distance: Length) -> Length:
        return self.distance_noise + self.distance_noise_ppm * 1e-6 * distance


@dataclass(frozen=True)
class Slip:
    """How odometry drifts: by a share of the distance, and in rad of heading per root metre."""

    distance: float = 0.01
    heading: float = math.radians(0.3)

    SCALE_METRES: ClassVar[float] = 20.0  # over which the error of distance keeps its sign
    HALF_TRACK: ClassVar[float] = 0.17  # [m] a wheel travels this far for each radian of a turn

    def heading_variance(self, distance: float, turn: float) -> float:
        return self.heading**2 * (abs(distance) + self.HALF_TRACK * abs(turn))


@dataclass(frozen=True)
class Echo:
    """One sonar's range, from its place on the robot. Infinity is no echo."""

    mount: Pose
    range: float

    HALF_CONE: ClassVar[float] = math.radians(15)

    def place(self, off_axis: float = 0.0) -> Point:
        """Where it came from, in the mount's frame of reference, if from that far off its axis."""
        mount = self.mount
        return Pose(mount.x, mount.y, mount.heading + off_axis).outward((self.range, 0.0))


@dataclass(frozen=True)
class Sighting:
    """A prism as the total station sees it.

    Azimuth runs counter-clockwise from the instrument's zero, and elevation up from level.
    """

    azimuth: float
    elevation: float
    distance: float


@dataclass(frozen=True, eq=False)
class Sweep:
    """The vertical slices of one 3D scan.

    `ranges_mm[i, j]` is the slant range at `azimuths[i]` and `elevations[j]`; 0 is no echo.
    An azimuth is the stage's angle, counter-clockwise, and an elevation is up from level.
    If the scanner tells them, `intensities[i, j]` is the echo's strength up to 255, and
    `times[i]` is when the slice was taken, in seconds on the clock of the scanner's node.
    """

    azimuths: NDArray[np.float64]
    elevations: NDArray[np.float64]
    ranges_mm: NDArray[np.uint32]
    intensities: NDArray[np.uint8] | None = None
    times: NDArray[np.float64] | None = None
