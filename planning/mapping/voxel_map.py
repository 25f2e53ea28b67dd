"""Free, occupied and unseen space in 3D, and the shadows that a scan from a place would fill."""

import math

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.jit import inlined, jit
from trigpoint.planning.mapping.beams import Flags, Floats, Station, mirror_and_axes, on_a_child
from trigpoint.planning.mapping.scan_projection import DepthImage
from trigpoint.planning.rules import SurveyRules

VOXEL = 0.2  # [m] echoes that lie farther apart than this leave a shadow between them
LONGEST_BEAM = 20.0  # [m] that is drawn, which bounds the map's memory whatever the range
DEPTH, HEADROOM = 2.0, 2.0  # [m] that are mapped under a station, and over its highest view
BESIDE = 2  # voxels from a measured surface, within which unseen space may hide more of it
ABOVE_GROUND = 0.25  # [m] lower than this, what is unseen is the floor's business
BODY_HEIGHT = 1.5  # [m]
GROWTH = 32  # voxels at a time
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))

# The bits of a voxel. One that is neither FREE nor OCCUPIED is unseen.
FREE, OCCUPIED, BY_A_SURFACE, GIVEN_UP = 1, 2, 4, 8

Voxels = NDArray[np.uint8]
Indices = NDArray[np.int64]


class VoxelMap:
    """`voxels` is indexed [x, y, z], from the voxel numbered `corner` from the origin.

    A beam with no echo counts as free: it is the sky, or a surface that no other scan would get.
    """

    def __init__(self, rules: SurveyRules) -> None:
        self._rules, self._reach = rules, min(rules.scan_range, LONGEST_BEAM)
        self.voxels: Voxels = np.zeros((0, 0, 0), np.uint8)
        self.corner: Indices = np.zeros(3, np.int64)
        self.view_range = self._reach / 2
        self._fan = 0.0, 0.0  # the sines of the scanner's lowest and highest beams

    @property
    def measured_m2(self) -> float:
        return int(np.count_nonzero(self.voxels & OCCUPIED)) * VOXEL**2

    def add(self, image: DepthImage, station: Station) -> None:
        place, reach = np.array([*station.pose.point, station.z]), self._reach
        top = self._rules.rig.scanner_height + self.view_range + HEADROOM
        self._grow_to_hold(place - (reach, reach, DEPTH), place + np.array([reach, reach, top]))
        self._fan = math.sin(image.elevations.min()), math.sin(image.elevations.max())
        origins, ahead, up = mirror_and_axes(image.azimuths, station, self._rules.rig)
        slant = image.centimetres / 100
        out, over = slant * np.cos(image.elevations), slant * np.sin(image.elevations)
        x, y = (origins[:, [k]] + out * ahead[:, [k]] + over * up[k] for k in range(2))
        is_surface = (slant > 0) & (slant <= reach)
        is_surface &= ~on_a_child(x, y, out, station, self._rules.radius)
        lengths = np.where(slant > 0, np.minimum(slant, reach), reach) / VOXEL
        lengths[~slant.any(axis=1)] = 0  # A slice with no echo at all was blind.
        starts = origins / VOXEL - self.corner
        _draw_beams(self.voxels, starts, ahead, up, image.elevations, lengths, is_surface)
        for body in (station.pose.point, *station.children):  # No surface hides inside a robot.
            side = self._rules.radius
            low = self._index_of(np.array([body[0] - side, body[1] - side, station.z + VOXEL]))
            high = self._index_of(np.array([*np.add(body, side), station.z + BODY_HEIGHT])) + 1
            self.voxels[tuple(map(slice, np.maximum(low, 0), np.maximum(high, 0)))] |= FREE

    def shadows_from(self, eye: Floats, ground: Floats, rays: int) -> tuple[Indices, Floats]:
        """The voxels in shadow that so many rays from an eye meet, and the m² that each stands for.

        `ground` is the height under each column of voxels.
        """
        steps = np.arange(rays)
        rises = self._fan[0] + (self._fan[1] - self._fan[0]) * (steps + 0.5) / rays
        turns, out = GOLDEN_ANGLE * steps + eye.sum(), np.sqrt(1 - rises**2)
        ways = np.column_stack([out * np.cos(turns), out * np.sin(turns), rises])
        lowest = ABOVE_GROUND / VOXEL - self.corner[2]
        start, reach = eye / VOXEL - self.corner, self.view_range / VOXEL
        met = _first_shadows(self.voxels, start, ways, reach, ground, lowest)
        met = met[met[:, 0] >= 0]
        solid_angle = math.tau * (self._fan[1] - self._fan[0]) / rays
        return met, solid_angle * ((self.centres(met) - eye) ** 2).sum(axis=1)

    def give_up(self, indices: Indices) -> None:
        self.voxels[tuple(indices.T)] |= GIVEN_UP

    def is_given_up(self, indices: Indices) -> Flags:
        return np.asarray(self.voxels[tuple(indices.T)] & GIVEN_UP != 0)

    def centres(self, indices: Indices) -> Floats:
        return np.asarray((indices + self.corner + 0.5) * VOXEL)

    def _index_of(self, place: Floats) -> Indices:
        return np.floor(place / VOXEL).astype(np.int64) - self.corner

    def _grow_to_hold(self, low: Floats, high: Floats) -> None:
        if not self.voxels.size:
            self.corner = self.corner + self._index_of(low)
        short = np.array([-self._index_of(low), self._index_of(high) + 1 - self.voxels.shape])
        blocks = np.array([GROWTH, GROWTH, 1])
        pads = -(-np.maximum(short, 0) // blocks) * blocks
        if pads.any():
            self.voxels, self.corner = np.pad(self.voxels, pads.T), self.corner - pads[0]


@inlined
def _is_inside(voxels: Voxels, x: float, y: float, z: float) -> bool:
    across, along, high = voxels.shape
    return bool(0 <= x < across and 0 <= y < along and 0 <= z < high)


@jit
def _draw_beams(
    voxels: Voxels,
    starts: Floats,
    ahead: Floats,
    up: Floats,
    elevations: Floats,
    lengths: Floats,
    is_surface: Flags,
) -> None:
    """All in voxels. Neighbouring beams fill in what a stride of one voxel skips."""
    cos, sin = np.cos(elevations), np.sin(elevations)
    for row in range(len(starts)):
        x0, y0, z0 = starts[row]
        for beam in range(len(elevations)):
            dx = cos[beam] * ahead[row, 0] + sin[beam] * up[0]
            dy = cos[beam] * ahead[row, 1] + sin[beam] * up[1]
            dz = cos[beam] * ahead[row, 2] + sin[beam] * up[2]
            length = lengths[row, beam]
            # Near the scanner many beams share each voxel, so three in four start farther out.
            gone = 0.0 if (row | beam) & 1 == 0 else max(length - 4.0, 0.0)
            while gone < length:
                x, y, z = x0 + gone * dx, y0 + gone * dy, z0 + gone * dz
                if not _is_inside(voxels, x, y, z):
                    break
                voxels[int(x), int(y), int(z)] |= FREE
                gone += 1.0
            x, y, z = x0 + length * dx, y0 + length * dy, z0 + length * dz
            if is_surface[row, beam] and _is_inside(voxels, x, y, z):
                _occupy(voxels, int(x), int(y), int(z))


@inlined
def _occupy(voxels: Voxels, x: int, y: int, z: int) -> None:
    if not voxels[x, y, z] & OCCUPIED:
        voxels[x, y, z] |= OCCUPIED
        for i in range(max(x - BESIDE, 0), min(x + BESIDE + 1, voxels.shape[0])):
            for j in range(max(y - BESIDE, 0), min(y + BESIDE + 1, voxels.shape[1])):
                for k in range(max(z - BESIDE, 0), min(z + BESIDE + 1, voxels.shape[2])):
                    voxels[i, j, k] |= BY_A_SURFACE


@jit
def _first_shadows(
    voxels: Voxels, start: Floats, ways: Floats, reach: float, ground: Floats, lowest: float
) -> Indices:
    """For each ray, the unseen voxel by a surface where it most likely ends, or else -1.

    Unseen space from which a ray comes out into free space again is taken to be air. A ray visits
    every voxel that it crosses (Amanatides and Woo, 1987), so it slips through no slanting wall.
    """
    met = np.full((len(ways), 3), -1, np.int64)
    for ray in range(len(ways)):
        x, y, z = int(start[0]), int(start[1]), int(start[2])
        step_x, each_x, next_x = _crossings(start[0], ways[ray, 0])
        step_y, each_y, next_y = _crossings(start[1], ways[ray, 1])
        step_z, each_z, next_z = _crossings(start[2], ways[ray, 2])
        gone = 0.0
        while _is_inside(voxels, x, y, z) and (gone < reach or met[ray, 0] >= 0):
            voxel = voxels[x, y, z]
            if voxel & OCCUPIED or gone > 1.5 * reach:
                break
            if voxel & FREE:
                met[ray, 0] = -1
            elif z + 0.5 < ground[x, y] / VOXEL + lowest:
                break
            elif voxel & BY_A_SURFACE and met[ray, 0] < 0:
                met[ray, 0], met[ray, 1], met[ray, 2] = x, y, z
            gone = min(next_x, next_y, next_z)
            if gone == next_x:
                x, next_x = x + step_x, next_x + each_x
            elif gone == next_y:
                y, next_y = y + step_y, next_y + each_y
            else:
                z, next_z = z + step_z, next_z + each_z
    return met


@inlined
def _crossings(start: float, way: float) -> tuple[int, float, float]:
    """Along one axis: a ray's step, its length between two faces, and that to the first."""
    each, part = 1 / max(abs(way), 1e-9), start - math.floor(start)
    return (1, each, (1 - part) * each) if way > 0 else (-1, each, part * each)
