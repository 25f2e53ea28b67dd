"""Finds the echoes of people, and of whatever else moved: those that another scan saw through.

Each scan is kept as a small range image. The upright faces in a scan are probed against the images
of its neighbours, and a face goes or stays as a whole, so that no head or foot is left in the air.
"""

import math
from dataclasses import replace
from typing import IO

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.beams import SLICES, STEP, Flags, Floats, Station, mirror_and_axes
from trigpoint.planning.mapping.scan_projection import SAME_SURFACE, ScanOutline
from trigpoint.planning.mapping.surface_widths import FLANK, all_pass, is_one_surface, width_across
from trigpoint.planning.readings import Rig, Sweep

ELEVATIONS = np.radians(np.arange(-60.0, 61.0))  # of an image's rows
UNIT = 0.002  # [m] of an image's ranges
NEIGHBOURS = 24  # scans that one is held against, so that the time for each stays level
FARTHEST = 20.0  # [m] from a scan, where its word on a place still counts
POSE_ERROR = (0.06, 0.002)  # [m], and per metre of range: of two adjusted scans, at worst
UPRIGHT = (0.06, 0.1)  # [m] how far out a face may lean, in how much height
LEAST_HEIGHT = 0.2  # [m] of a face
FOOT = 0.03  # [m]
PROBE_SPACING = 0.15  # [m] up a face
SPREAD = 1.5  # [m] up and down a face, for which a probe speaks where no scan had a view
HITS_PER_PASS = 3  # scans that met a thing, which one that saw through it outweighs
MOST_CHANGED = 0.3  # of a scan's slices. With more, one of the two scans is out of place.
PLAN_GRID = 0.01  # [m]

# The columns of a probe: its echo, and the beams where its face begins and ends.
SLICE, BEAM, FIRST, LAST = range(4)

Indices = NDArray[np.int64]
Image = NDArray[np.uint16]


class RangeImages:
    """What each scan saw to be free. They are kept in `file`, so that memory does not grow."""

    def __init__(self, file: IO[bytes], rig: Rig) -> None:
        self._file, self._rig = file, rig
        self._stations: list[Station] = []

    def add(self, sweep: Sweep, station: Station) -> None:
        image = _range_image(sweep)
        self._file.seek(len(self._stations) * image.nbytes)
        self._file.write(image.tobytes())
        self._stations.append(station)

    def moved(self, sweep: Sweep, station: Station) -> Flags:
        """Which of a sweep's echoes, by slice and beam, came from something that moved."""
        mask = np.zeros(sweep.ranges_mm.shape, np.bool_)
        slices = np.argsort(sweep.azimuths % math.tau, kind="stable")
        beams = np.argsort(sweep.elevations, kind="stable")
        slant, elevations = sweep.ranges_mm[slices][:, beams] / 1000, sweep.elevations[beams]
        levels, heights = slant * np.cos(elevations), slant * np.sin(elevations)
        probes, on_a_face = _probes(levels, heights)
        if not len(probes):
            return mask
        origins, ahead, up = mirror_and_axes(sweep.azimuths[slices], station, self._rig)
        row, beam, first, last = probes.T
        level, height = levels[row, beam], heights[row, beam]
        points = origins[row] + level[:, None] * ahead[row] + height[:, None] * up
        ways = np.asarray(ahead[:, :2] @ (1, 1j), np.complex128)
        flanks = _flanks(levels * on_a_face, ways, probes)
        room = np.minimum(height - heights[row, first], heights[row, last] - height)
        passes, hits = np.zeros((2, len(probes)), np.int64)
        for number in self._neighbours(station):
            other, rig = self._stations[number], self._rig
            rotation = other.tilt.rotation(other.pose.heading)
            local = (points - (*other.pose.point, other.z)) @ rotation
            local -= (*rig.stage_offset, rig.scanner_height)
            turned = flanks * np.exp(-1j * other.pose.heading)
            mount = float(rig.scanner_offset[0]), float(rig.scanner_offset[1]), float(rig.stage_yaw)
            verdicts = _verdicts(self._image(number), mount, local, turned, level * STEP, room)
            if len(np.unique(row[verdicts > 0])) <= MOST_CHANGED * SLICES:
                passes += verdicts > 0
                hits += verdicts < 0
        votes = np.where(HITS_PER_PASS * passes >= np.maximum(hits, 1), 1, -np.sign(hits))
        mask[np.ix_(slices, beams)] = _spread(heights, probes, votes)
        return mask

    def _neighbours(self, station: Station) -> list[int]:
        apart = [math.dist(other.pose.point, station.pose.point) for other in self._stations]
        nearest = np.argsort(apart, kind="stable")[: NEIGHBOURS + 1].tolist()
        return [k for k in nearest if self._stations[k] != station and apart[k] < 2 * FARTHEST]

    def _image(self, number: int) -> Image:
        size = SLICES * len(ELEVATIONS) * 2
        self._file.seek(number * size)
        return np.frombuffer(self._file.read(size), np.uint16).reshape(len(ELEVATIONS), SLICES)


def without_moved(outline: ScanOutline, moved: Floats) -> ScanOutline:
    """The outline, in which what gave these points only hides the floor behind it."""
    if not len(moved):
        return outline
    places = np.unique(np.rint(moved[:, :2] @ (1, 1j) / PLAN_GRID)) * PLAN_GRID
    apart = cKDTree(np.column_stack([places.real, places.imag])).query(outline.ends())[0]
    stays = apart > SAME_SURFACE
    kinds = None if outline.hazards is None else outline.hazards * stays
    return replace(outline, solid=outline.solid & stays, hazards=kinds)


def _range_image(sweep: Sweep) -> Image:
    """Level ranges, by row and by the stage's angle. No echo, which proves nothing, is 0."""
    image = np.zeros((len(ELEVATIONS), SLICES), np.uint16)
    if not sweep.ranges_mm.size:
        return image
    off = np.abs(sweep.elevations - ELEVATIONS[:, None])
    beams, has_beam = off.argmin(axis=1), off.min(axis=1) < 0.6 * np.diff(ELEVATIONS)[0]
    levels = sweep.ranges_mm[:, beams] / 1000 * np.cos(sweep.elevations[beams]) * has_beam
    nearest = np.full(image.T.shape, np.inf)
    # A slice counts in each column that it overlaps, as the stage does not turn evenly.
    for side in (-0.3, 0.3):
        np.minimum.at(nearest, np.rint(sweep.azimuths / STEP + side).astype(int) % SLICES, levels)
    image[:] = np.where(np.isinf(nearest), 0, np.minimum(nearest / UNIT, 0xFFFF)).T
    return image


@jit
def _probes(levels: Floats, heights: Floats) -> tuple[Indices, Flags]:
    """Echoes at even heights up each upright face of each slice, in order. Then all the echoes
    of those faces, but for their feet, where they join the floor."""
    on_a_face = np.zeros(levels.shape, np.bool_)
    probes, count = np.empty((levels.size, 4), np.int64), 0
    for row in range(len(levels)):
        level, height, first = levels[row], heights[row], 0
        while first < len(level):
            last = anchor = first
            while last + 1 < len(level) and level[first] > 0:
                if level[last + 1] <= 0 or abs(level[last + 1] - level[anchor]) > UPRIGHT[0]:
                    break
                last += 1
                if height[last] - height[anchor] > UPRIGHT[1]:
                    anchor = last
            if height[last] - height[first] >= LEAST_HEIGHT:
                due = height[first] + LEAST_HEIGHT / 2
                for beam in range(first + 1, last + 1):
                    on_a_face[row, beam] = height[beam] > height[first] + FOOT
                    if height[beam] >= due and beam < last:
                        probes[count, SLICE], probes[count, BEAM] = row, beam
                        probes[count, FIRST], probes[count, LAST] = first, last
                        count, due = count + 1, height[beam] + PROBE_SPACING
            first = last + 1
    return probes[:count].copy(), on_a_face


@jit
def _flanks(
    levels: Floats, ways: NDArray[np.complex128], probes: Indices
) -> NDArray[np.complex128]:
    """From each probe to the last echo of its surface at that elevation, on either side."""
    flanks, count = np.zeros((len(probes), 2), np.complex128), len(levels)
    for index in range(len(probes)):
        row, level = probes[index, SLICE], levels[:, probes[index, BEAM]]
        for side in range(2):
            last = row
            for _ in range(count // 32):
                other = (last + 2 * side - 1) % count
                flank = level[other] * ways[other] - level[row] * ways[row]
                is_near = flank.real**2 + flank.imag**2 <= FLANK**2
                if not (is_near and is_one_surface(level[last], level[other])):
                    break
                last, flanks[index, side] = other, flank
    return flanks


@jit
def _verdicts(
    image: Image,
    mount: tuple[float, float, float],
    points: Floats,
    flanks: NDArray[np.complex128],
    beam_widths: Floats,
    room: Floats,
) -> NDArray[np.int8]:
    """1 where a scan saw through a probe, -1 where it met it too, and 0 where it cannot say.

    `points` count from the stage's axis, at the mirror's height, and each has `room` to the nearer
    of its face's top and foot. `mount` is the scanner's offset and the stage's yaw.
    """
    forward, left, yaw = mount
    verdicts, row_step = np.zeros(len(points), np.int8), ELEVATIONS[1] - ELEVATIONS[0]
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        squared = x * x + y * y
        if not (abs(forward) + abs(left) + 0.1) ** 2 < squared < FARTHEST**2:
            continue
        from_axis = math.sqrt(squared)
        level = math.sqrt(squared - left * left) - forward
        row = round((math.atan2(z, level) - ELEVATIONS[0]) / row_step)
        if not 0 <= row < len(ELEVATIONS):
            continue
        margin = POSE_ERROR[0] + POSE_ERROR[1] * level
        if abs(level * math.tan(ELEVATIONS[row]) - z) + margin / 2 > room[index]:
            continue
        column = (math.atan2(y, x) - math.asin(left / from_axis) - yaw) / STEP
        if abs(UNIT * image[row, round(column) % SLICES] - level) <= margin:
            verdicts[index] = -1
        elif all_pass(image[row], column, margin / (level * STEP), (level + margin) / UNIT):
            way = complex(x, y) / from_axis
            width = width_across(flanks[index, 0], flanks[index, 1], way, beam_widths[index])
            verdicts[index] = width >= 1.5 * level * STEP
    return verdicts


@jit
def _spread(heights: Floats, probes: Indices, votes: Indices) -> Flags:
    """Each echo of a face goes with the nearest of its probes that has a vote."""
    mask, start = np.zeros(heights.shape, np.bool_), 0
    while start < len(probes):
        row, first, stop = probes[start, SLICE], probes[start, FIRST], start
        while stop < len(probes) and probes[stop, SLICE] == row and probes[stop, FIRST] == first:
            stop += 1
        if votes[start:stop].max() > 0:
            for beam in range(first, probes[start, LAST] + 1):
                nearest = SPREAD
                for probe in range(start, stop):
                    apart = abs(heights[row, beam] - heights[row, probes[probe, BEAM]])
                    if votes[probe] and apart < nearest:
                        nearest, mask[row, beam] = apart, votes[probe] > 0
        start = stop
    return mask
