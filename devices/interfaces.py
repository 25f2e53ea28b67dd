"""What an actor may ask of each device. Drivers, real or simulated, implement these."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.localization.ekf import ZERO_COVARIANCE, Covariance
from trigpoint.planning.readings import Echo, Sighting, Sweep, Tilt
from trigpoint.runtime.drivers import passive


class DeviceError(Exception):
    """The device did not answer, or answered that it failed."""

    _is_expected = True


class NotLevel(DeviceError):
    """A total station leans farther than its mount can level it."""


@passive
class Scanner(Protocol):
    """A 2D laser scanner on its side. Its encoder input stamps slices with the stage's angle."""

    async def start(self) -> None:
        """Begin to keep slices, and forget those kept so far."""

    async def finish(self) -> Sweep:
        """Stop, and return the slices taken while the stage turned, in the order taken."""


@dataclass(frozen=True, eq=False)
class RangeFrame:
    """A range image in metres, NaN where nothing returned, and how the rover stood for it.

    `z` is the height of the ground under the rover's centre. Positive pitch is nose down.
    """

    ranges: NDArray[np.float32]
    pose: Pose
    z: float = 0.0
    pitch: float = 0.0
    roll: float = 0.0


class RangeFinder(Protocol):
    """The rover's sensor, which takes range images."""

    async def capture(self) -> RangeFrame: ...


@dataclass(frozen=True)
class StageState:
    """The stage's angle, and whether it is turning."""

    angle: float
    turning: bool


class Stage(Protocol):
    """The rotary stage that turns the scanner."""

    async def turn(self, angle: float, rate: float) -> None:
        """Set off towards an absolute angle, at `rate` rad/s."""

    @passive
    async def wait(self, seconds: float) -> StageState:
        """Return when the stage is at rest, or after `seconds`."""

    async def halt(self) -> None: ...


@passive
class TotalStation(Protocol):
    """It turns only its own telescope, so an emergency stop lets it be."""

    async def measure(self, azimuth: float, elevation: float, window: float) -> Sighting | None:
        """Aim, and measure the prism nearest the aim. None if there is none within `window` rad."""


@passive
class Inclinometer(Protocol):
    """A tilt sensor with two axes, fixed to a robot's base."""

    async def tilt(self) -> Tilt:
        """The base's roll and pitch, once the reading has settled."""


@dataclass(frozen=True)
class BatteryState:
    """`charge` is from 0 to 1, in steps of `resolution`, or None if it cannot be told now.

    `is_plugged_in` says that a cable holds the robot. On a dock that it can drive off, it is False.
    """

    charge: float | None
    volts: float | None = None
    is_plugged_in: bool = False
    resolution: float = 0.0


@passive
class BatteryGauge(Protocol):
    """What tells the charge of a robot's battery."""

    async def read(self) -> BatteryState: ...


@dataclass(frozen=True)
class BaseState:
    """`odometry` is the pose in a frame of the base's own, which lasts as long as `life` does.

    `doubt` is its covariance, if the wheels slip. `obstacle` is what made it stop short, and
    `echoes` are those round it that the map does not explain, with mounts in the same frame.
    """

    odometry: Pose
    arrived: bool
    doubt: Covariance = ZERO_COVARIANCE
    obstacle: Point | None = None
    life: float = 0.0
    echoes: tuple[Echo, ...] = ()


@dataclass(frozen=True, eq=False)
class Guide:
    """What a base needs to know its way, and what is strange on it, in its odometry's frame.

    `surfaces` are near the path, as `ekf.expected_echo` takes them.
    `doubt` is the covariance of its pose. On uneven ground, `gradients` are those along the path,
    as `ekf.in_plan` takes them.
    """

    surfaces: NDArray[np.float32]
    doubt: Covariance
    gradients: NDArray[np.float32] | None = None


class Base(Protocol):
    """A wheeled base that follows paths."""

    async def load(
        self, path: list[Point], face: float | None = None, guide: Guide | None = None
    ) -> None:
        """Stop, and take a path that leads on from where the base is, in the odometry's frame.

        At its end the base turns on the spot to the heading `face`, if there is one.
        """

    async def divert(self, path: list[Point], tolerance: float) -> bool:
        """Change to what lies ahead of the base on `path`, without stopping or starting.

        If the base is farther than `tolerance` from it, return False and keep the old path.
        """

    @passive
    async def state(self) -> BaseState: ...

    async def proceed(self, hold: float, wait: float) -> BaseState:
        """Follow the path for `hold` seconds from now, then stop unless told again.

        Returns on arrival, at an obstacle, or after `wait` seconds.
        """

    async def halt(self) -> BaseState:
        """Stop, and drop the rest of the path."""


@dataclass(frozen=True)
class SonarFrame:
    """One round of the ring, NaN where no echo came, and where and when the robot was for it.

    `x` is along the corridor in the direction of travel, and `y` is left of its centre line.
    `cone` is a beam's full width in radians.
    """

    ranges: tuple[float, ...]
    x: float
    y: float
    time: float
    cone: float = 0.0


@passive
class SonarRing(Protocol):
    """The corridor robot's ring of sonars."""

    async def ping(self) -> SonarFrame:
        """Wait for the next round. Rounds set the robot's pace, and must be at most 0.2 s apart."""


class VelocityBase(Protocol):
    """A base that moves in any direction, under a ring that stays parallel to the walls."""

    async def enter(self, visit: str, corridor: str, reverse: bool, turning_back: bool) -> None:
        """Line up with a corridor: at its mouth, or on the spot if `turning_back` inside it.

        Poses count from that mouth from now on. A repeat of the last `visit` does nothing.
        """

    async def move(self, vx: float, vy: float, hold: float) -> None:
        """Take up this velocity, and brake after `hold` seconds unless told again."""

    async def halt(self) -> None: ...
