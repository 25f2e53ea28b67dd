"""From a sweep and the place where it was taken, to 3D points and to a 2D outline."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trigpoint.maps.heights import OBSTACLE_HEIGHTS
from trigpoint.planning.geometry import Pose
from trigpoint.planning.mapping.beams import (
    SLICES,
    STEP,
    Flags,
    Floats,
    Station,
    echo_places,
    is_lit,
    is_lit_or_over_a_drop,
    mirror_and_axes,
    on_a_child,
)
from trigpoint.planning.mapping.ground_scan import GroundPatch, scan_ground
from trigpoint.planning.mapping.hazards import HIDDEN, NONE, WALL
from trigpoint.planning.readings import LEVEL, Sweep
from trigpoint.planning.rules import SurveyRules

SAME_SURFACE = 0.04  # [m] echoes of a slice this near the nearest are averaged, to beat the noise
NEIGHBOURS = 1.6 * STEP  # Slices farther apart than this have lost one between them.
LANDS_WITHIN = 0.97  # of where a beam should meet a level floor, given noise and a slight tilt


@dataclass(frozen=True, eq=False)
class DepthImage:
    """A sweep to the centimetre, which is enough for a voxel map and takes half the room."""

    azimuths: NDArray[np.float64]
    elevations: NDArray[np.float64]
    centimetres: NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class ScanOutline:
    """The free floor round a station: how far it reaches in evenly spaced directions.

    They start at the parent's centre, wherever the scanner is mounted, and direction 0 is its
    heading. `solid` is false where the view ends at a child, a shadow or the scanner's range.
    Unless the floor is level, `hazards` say what ends each, and `ground` holds the heights.
    `echoes` is how many beams of the slice met the obstacle at each end, which tells its height.
    `depths` are kept only by a survey that is to cover surfaces.
    """

    station: Station
    reach: NDArray[np.float32]
    solid: NDArray[np.bool_]
    hazards: NDArray[np.uint8] | None = None
    ground: GroundPatch | None = None
    echoes: NDArray[np.uint8] | None = None
    depths: DepthImage | None = None

    @property
    def beam_width(self) -> float:
        return math.tau / len(self.reach)

    def ends(self, beyond: float = 0.0) -> NDArray[np.float64]:
        pose = self.station.pose
        angles = pose.heading + self.beam_width * np.arange(len(self.reach))
        reach = self.reach.astype(np.float64) + beyond
        return np.column_stack([pose.x + reach * np.cos(angles), pose.y + reach * np.sin(angles)])


def is_whole(sweep: Sweep, has_drops: bool = False) -> bool:
    """Whether the sweep goes all the way round, with no more than a stray slice lost."""
    counted = is_lit_or_over_a_drop(sweep) if has_drops else is_lit(sweep)
    angles = np.sort(sweep.azimuths[counted] % math.tau)
    if not len(angles):
        return False
    # Counting slices would not do: they crowd together where the stage speeds up and slows down.
    gaps = np.diff(angles, append=angles[0] + math.tau)
    lost = (gaps[gaps > NEIGHBOURS] - STEP).sum()
    return bool(gaps.max() < 3.5 * STEP and lost <= 0.02 * math.tau)


def cloud_points(sweep: Sweep, station: Station, rules: SurveyRules) -> NDArray[np.float64]:
    """The echoes in the map's frame, without those from the children."""
    return placed_echoes(sweep, station, rules)[0]


def placed_echoes(sweep: Sweep, station: Station, rules: SurveyRules) -> tuple[Floats, Flags]:
    """As `cloud_points`, and which of the sweep's echoes they are."""
    x, y, z = echo_places(sweep, station, rules.rig)
    level = sweep.ranges_mm / 1000 * np.cos(sweep.elevations)
    keep = (sweep.ranges_mm > 0) & ~on_a_child(x, y, level, station, rules.radius)
    return np.column_stack([x[keep], y[keep], z[keep]]), keep


def outline_of(sweep: Sweep, station: Station, rules: SurveyRules) -> ScanOutline:
    """Reduce a 3D scan to the end of the drivable floor in each of SLICES directions."""
    pose, patch = station.pose, None
    if rules.ground is None:
        ends, hazards, echoes, joined, pose = _on_a_level_floor(sweep, station, rules)
    else:
        ends, hazards, echoes, patch = scan_ground(sweep, station, rules, rules.ground)
        joined = np.ones(SLICES, np.bool_)
    ends = (ends - complex(*pose.point)) * np.exp(-1j * pose.heading)
    reach, hazards, echoes = _seen_from_the_centre(ends, hazards, echoes, joined)
    solid = (hazards != NONE) & (hazards != HIDDEN)
    kinds, counts = hazards if patch else None, np.minimum(echoes * solid, 255).astype(np.uint8)
    depths = _depth_image(sweep) if rules.brief.cover == "surfaces" else None
    return ScanOutline(replace(station, pose=pose), reach, solid, kinds, patch, counts, depths)


def _depth_image(sweep: Sweep) -> DepthImage:
    centimetres = np.minimum((sweep.ranges_mm + 5) // 10, np.iinfo(np.uint16).max)
    return DepthImage(sweep.azimuths, sweep.elevations, centimetres.astype(np.uint16))


def _on_a_level_floor(
    sweep: Sweep, station: Station, rules: SurveyRules
) -> tuple[NDArray[np.complex128], NDArray[np.uint8], Floats, Flags, Pose]:
    """The floor is promised to be sound, so it reaches to the nearest obstacle of each slice.

    Returns those ends in order, their hazards and echoes, whether each joins the next, and the
    outline's pose.
    """
    distance, echoes = _nearest_obstacles(sweep, rules)
    origins, ahead, _ = mirror_and_axes(sweep.azimuths, replace(station, tilt=LEVEL), rules.rig)
    x, y = (origins[:, :2] + distance[:, None] * ahead[:, :2]).T
    is_wall = (echoes > 0) & ~on_a_child(x, y, distance, station, rules.radius)

    # The first slice need not lie on the heading, so turn the outline to start at it.
    bearings = sweep.azimuths + rules.rig.stage_yaw
    phase = float(np.angle(np.exp(1j * bearings * SLICES).mean())) / SLICES
    lit = np.flatnonzero(is_lit(sweep))
    around = lit[np.argsort(bearings[lit] % math.tau)]
    joined = (np.roll(bearings[around], -1) - bearings[around]) % math.tau <= NEIGHBOURS
    pose = replace(station.pose, heading=station.pose.heading + phase)
    return (x + 1j * y)[around], (is_wall * np.uint8(WALL))[around], echoes[around], joined, pose


def _nearest_obstacles(sweep: Sweep, rules: SurveyRules) -> tuple[Floats, Floats]:
    """How far each slice sees, level from the mirror, and how many beams met something there."""
    slant = sweep.ranges_mm / 1000
    level = slant * np.cos(sweep.elevations)
    height = rules.rig.scanner_height + slant * np.sin(sweep.elevations)
    in_range = (sweep.ranges_mm > 0) & (level <= rules.scan_range + 0.001)
    in_the_way = in_range & (height > OBSTACLE_HEIGHTS[0]) & (height < OBSTACLE_HEIGHTS[1])
    nearest = np.where(in_the_way, level, np.inf).min(axis=1)
    surface = in_the_way & (level <= nearest[:, None] + SAME_SURFACE)
    echoes = surface.sum(axis=1)
    mean = (level * surface).sum(axis=1) / np.maximum(echoes, 1)
    farthest = np.where((sweep.ranges_mm > 0) & (height < OBSTACLE_HEIGHTS[1]), level, 0.0)
    free = _free_range(farthest, sweep.elevations, rules)
    return np.where(echoes > 0, mean, free), echoes.astype(np.float64)


def _free_range(levels: Floats, elevations: Floats, rules: SurveyRules) -> Floats:
    """How far a slice that met no obstacle is free, given the echoes from under the headroom.

    No echo is not free space: black surfaces and mirrors give none. So it is free as far as its
    last echo, and to the full range only if the floor answered as far out as any beam lands on it.
    """
    with np.errstate(divide="ignore"):
        slant = rules.rig.scanner_height / np.maximum(-np.sin(elevations), 0.0)
    landings = slant * np.cos(elevations)
    last_landing = landings[slant < LANDS_WITHIN * rules.scan_range].max(initial=0.0)
    # A beam that a shiny floor throws back up shows nothing of what lies past the bounce.
    proved = np.minimum(levels, landings).max(axis=1)
    is_answered = (proved > 0) & (proved >= LANDS_WITHIN * last_landing)
    return np.where(is_answered, rules.scan_range, np.minimum(proved, rules.scan_range))


def _seen_from_the_centre(
    ends: NDArray[np.complex128], hazards: NDArray[np.uint8], echoes: Floats, joined: Flags
) -> tuple[NDArray[np.float32], NDArray[np.uint8], Floats]:
    """The nearest of the slices' ends in each direction, or of the lines between `joined` ones.

    Such a line is a wall, or the edge of a shadow: the centre may have a view that the mirror,
    which is to one side of it, had not.
    """
    directions = np.rint(np.angle(ends) / STEP).astype(np.int64)
    spans = (np.roll(directions, -1) - directions + SLICES // 2) % SLICES - SLICES // 2
    skipped = np.maximum(np.abs(spans) - 1, 0) * joined
    line = np.repeat(np.arange(len(ends)), skipped)
    nth = np.arange(len(line)) - (np.cumsum(skipped) - skipped)[line] + 1
    between = directions[line] + np.sign(spans[line]) * nth
    turned = np.exp(-1j * STEP * between)
    start, stop = ends[line] * turned, np.roll(ends, -1)[line] * turned
    crossings = start.real + (stop - start).real * start.imag / (start - stop).imag
    is_short = np.abs(stop - start) < SAME_SURFACE + 4 * STEP * crossings
    is_solid = (hazards != NONE) & (hazards != HIDDEN)
    on_a_wall = ((is_solid & np.roll(is_solid, -1))[line] & is_short) * hazards[line]

    directions = np.concatenate([directions, between]) % SLICES
    distances = np.concatenate([np.abs(ends), crossings])
    by_distance = np.argsort(distances, kind="stable")
    known, first = np.unique(directions[by_distance], return_index=True)
    nearest = by_distance[first]
    # A direction whose slice was lost keeps a reach of 0: nothing is known there.
    reach, causes = np.zeros(SLICES, np.float32), np.zeros(SLICES, np.uint8)
    reach[known], causes[known] = distances[nearest], np.concatenate([hazards, on_a_wall])[nearest]
    counts = np.zeros(SLICES)
    counts[known] = np.concatenate([echoes, np.minimum(echoes, np.roll(echoes, -1))[line]])[nearest]
    return reach, causes, counts
