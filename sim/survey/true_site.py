"""What the world asks of its site, which is a 2D map raised into walls, or a triangle mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.readings import Tilt
from trigpoint.sim.survey.panels import Panel
from trigpoint.sim.survey.walls import Floats

Coordinates = list[float]
"""A place as result.json has it: x and y on a map, and on a mesh the z of the ground too."""


@dataclass(frozen=True)
class Stance:
    """A robot's true pose, and the height of the ground under its centre."""

    pose: Pose
    z: float


@dataclass(frozen=True)
class Contact:
    """A collision with the site. `kind` is a fall, tip, step or touch, and `cause` what did it."""

    kind: str
    cause: str
    place: Coordinates


class FloorCoverage(Protocol):
    """The true share of the floor that the scans have seen."""

    def add(self, place: Sequence[float], doors: Sequence[Panel] = ()) -> None:
        """Count a scan, for which these doors were shut."""

    def percents(self) -> list[float]:
        """The coverage after each scan so far. Any thread may ask."""

    def joined_percent(self) -> float:
        """The share seen of all floor joined to the start, however narrow the way.

        Neither glass nor a door parts it.
        """


class TrueSite(Protocol):
    """The solid world, as robots of one size and rig meet it."""

    is_level: bool

    def ground_near(self, point: Point, z: float) -> float:
        """The height of the level to stand on there that is nearest to `z`."""

    def follow(self, path: Sequence[Point], z: float) -> Floats:
        """The ground's height at each point of a path that begins at height `z`."""

    def tilt(self, robot: Stance) -> Tilt: ...

    def coordinates(self, point: Point, z: float) -> Coordinates: ...

    def logged_path(self, path: Sequence[Point], z: float) -> list[Coordinates]:
        """A path that begins at height `z`, as it lies on the ground."""

    def contacts(self, path: Sequence[Coordinates]) -> list[Contact]:
        """Each time that a robot on this logged path comes to harm."""

    def take_slices(
        self,
        parent: Floats,
        children: Sequence[Floats],
        azimuths: Floats,
        elevations: Floats,
        noise: np.random.Generator,
    ) -> NDArray[np.uint32]:
        """Ranges in mm by slice and beam. Each robot has a row of x, y, heading and z a slice."""

    def slice_planes(self, parent: Floats, azimuths: Floats) -> tuple[Floats, Floats, Floats]:
        """Each slice's origin, and the forward and upward axes of its plane."""

    def on_mast(self, robot: Stance, offset: Point, height: float) -> Floats:
        """The x, y and z of an instrument."""

    def is_clear(self, source: Floats, target: Floats) -> bool: ...

    def sonar_ranges(
        self, robot: Stance, origins: Floats, bearings: Floats, reach: float
    ) -> Floats:
        """Metres along each of a robot's sonar rays to what echoes, or infinity."""

    def standing_places(self, window: Floats, spacing: float, clearance: float) -> Floats:
        """Rows of x, y, z on a lattice of clear floor, between the corners that `window` has."""

    def coverage(self, start: Stance, barriers: Sequence[Panel] = ()) -> FloorCoverage:
        """Of the floor that can be reached from the start without passing a barrier."""
