"""From a sweep and the place where it was taken, to 3D points and to a 2D outline."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.readings import Sweep
from trigpoint.planning.rules import SurveyRules

SLICES = 1440  # a sweep's: a quarter of a degree apart, which is the width of the beam
OBSTACLE_HEIGHTS = (0.15, 1.6)  # [m] lower is floor, and a robot passes under what is higher
SAME_SURFACE = 0.04  # [m] echoes of a slice this near the nearest are averaged, to beat the noise
BODY_MARGIN = 0.05  # [m]


@dataclass(frozen=True)
class Station:
    """Where the fleet believed that its robots stood during a scan."""

    pose: Pose
    z: float
    children: tuple[Point, Point]


@dataclass(frozen=True, eq=False)
class Outline:
    """The free floor round a station: how far it reaches in evenly spaced directions.

    Direction 0 is the parent's heading. `solid` is false where the view ends at a child or at
    the scanner's range.
    """

    station: Station
    reach: NDArray[np.float32]
    solid: NDArray[np.bool_]

    @property
    def beam_width(self) -> float:
        return math.tau / len(self.reach)

    def ends(self, beyond: float = 0.0) -> NDArray[np.float64]:
        pose = self.station.pose
        angles = pose.heading + self.beam_width * np.arange(len(self.reach))
        reach = self.reach.astype(np.float64) + beyond
        return np.column_stack([pose.x + reach * np.cos(angles), pose.y + reach * np.sin(angles)])


def is_whole(sweep: Sweep) -> bool:
    """Whether the sweep goes all the way round, with no more than a stray slice lost."""
    angles = np.sort(sweep.azimuths[_is_lit(sweep)] % math.tau)
    if len(angles) < 0.98 * SLICES:
        return False
    return bool(np.diff(angles, append=angles[0] + math.tau).max() < 3.5 * math.tau / SLICES)


def cloud_points(sweep: Sweep, station: Station, rules: SurveyRules) -> NDArray[np.float64]:
    """The echoes in the map's frame, without those from the children."""
    level, height = _level_and_height(sweep, rules)
    x, y = _place(level, sweep.azimuths[:, None], station.pose)
    keep = (sweep.ranges_mm > 0) & ~_on_a_child(x, y, level, station, rules)
    return np.column_stack([x[keep], y[keep], height[keep] + station.z])


def outline_of(sweep: Sweep, station: Station, rules: SurveyRules) -> Outline:
    """Reduce a 3D scan to the nearest obstacle in each of SLICES directions."""
    level, height = _level_and_height(sweep, rules)
    in_the_way = (
        (sweep.ranges_mm > 0) & (height > OBSTACLE_HEIGHTS[0]) & (height < OBSTACLE_HEIGHTS[1])
    )
    nearest = np.where(in_the_way, level, np.inf).min(axis=1)
    surface = in_the_way & (level <= nearest[:, None] + SAME_SURFACE)
    echoes = surface.sum(axis=1)
    distance = np.where(
        echoes > 0, (level * surface).sum(axis=1) / np.maximum(echoes, 1), rules.scan_range
    )
    x, y = _place(distance, sweep.azimuths, station.pose)
    is_wall = (echoes > 0) & ~_on_a_child(x, y, distance, station, rules)

    # The first slice need not lie on the heading, so turn the outline to start at it.
    step = math.tau / SLICES
    phase = float(np.angle(np.exp(1j * sweep.azimuths * SLICES).mean())) / SLICES
    direction = np.rint((sweep.azimuths - phase) / step).astype(np.int64) % SLICES
    # A direction whose slice was lost keeps a reach of 0: nothing is known there.
    reach, solid = np.zeros(SLICES, np.float32), np.zeros(SLICES, np.bool_)
    lit = _is_lit(sweep)
    reach[direction[lit]], solid[direction[lit]] = distance[lit], is_wall[lit]
    pose = Pose(station.pose.x, station.pose.y, station.pose.heading + phase)
    return Outline(Station(pose, station.z, station.children), reach, solid)


def _is_lit(sweep: Sweep) -> NDArray[np.bool_]:
    """A slice with no echo, not even from the floor, is a blind scanner and not open space."""
    return np.asarray(sweep.ranges_mm.any(axis=1))


def _level_and_height(
    sweep: Sweep, rules: SurveyRules
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    slant = sweep.ranges_mm / 1000
    height = rules.rig.scanner_height + slant * np.sin(sweep.elevations)
    return slant * np.cos(sweep.elevations), height


def _place(
    level: NDArray[np.float64], azimuths: NDArray[np.float64], pose: Pose
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    angles = azimuths + pose.heading
    return pose.x + level * np.cos(angles), pose.y + level * np.sin(angles)


def _on_a_child(
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    level: NDArray[np.float64],
    station: Station,
    rules: SurveyRules,
) -> NDArray[np.bool_]:
    # An echo from the edge of the beam is placed at its middle, up to half a beam away.
    limit = (rules.radius + BODY_MARGIN + level * math.pi / SLICES) ** 2
    first, second = ((x - cx) ** 2 + (y - cy) ** 2 < limit for cx, cy in station.children)
    return np.asarray(first | second)
