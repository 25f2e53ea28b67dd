"""What the laser scanner's beams hit."""

import math

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.jit import jit
from trigpoint.planning.readings import Rig
from trigpoint.sim.survey.walls import BODY_HEIGHT, WALL_HEIGHT, Floats, TrueWalls, cast_at_body

ELEVATIONS = np.radians(np.arange(-60.0, 61.0))
GROUND_ELEVATIONS = np.radians(np.arange(-60.0, 90.1, 0.25))  # where the ground is checked
BEAM_WIDTH = math.radians(0.25)
NEAREST_INTENSITY, HALF_INTENSITY_MM = 240, 15_000
RANGE_NOISE = 0.007
WIDEST_GAP = math.radians(1.0)  # Slices further apart than this do not make a full sweep.


def take_slices(
    walls: TrueWalls,
    origins: Floats,
    bearings: Floats,
    bodies: list[Floats],
    *,
    radius: float,
    height: float,
    reach: float,
    noise: np.random.Generator,
    elevations: Floats = ELEVATIONS,
) -> NDArray[np.uint32]:
    """Ranges in mm by slice and beam. `origins` and each of `bodies` hold a place per slice."""
    to_wall, to_body = np.full((2, len(bearings)), np.inf)
    for edge in (-BEAM_WIDTH / 2, 0.0, BEAM_WIDTH / 2):
        rays = bearings + edge
        to_wall = np.minimum(to_wall, walls.cast(origins, rays, reach))
        for centres in bodies:
            to_body = np.minimum(to_body, cast_at_body(origins, rays, centres, radius))
    errors = noise.normal(0.0, RANGE_NOISE, (len(bearings), len(elevations)))
    return _echoes(to_wall, to_body, elevations, height, reach, errors)


def mirrors(poses: Floats, azimuths: Floats, rig: Rig) -> tuple[Floats, Floats]:
    """Where each slice starts, and its bearing, for a row of the parent's pose at each."""
    bearings = poses[:, 2] + rig.stage_yaw + azimuths
    arms = complex(*rig.stage_offset) * np.exp(1j * poses[:, 2])
    arms += complex(*rig.scanner_offset) * np.exp(1j * bearings)
    return poses[:, :2] + np.column_stack([arms.real, arms.imag]), bearings


@jit
def intensities_of(ranges_mm: NDArray[np.uint32]) -> NDArray[np.uint8]:
    """Every surface is the same matt grey, so an echo only fades with its range."""
    intensities = np.zeros(ranges_mm.shape, np.uint8)
    for index in range(ranges_mm.shape[0]):
        for beam in range(ranges_mm.shape[1]):
            if ranges_mm[index, beam]:
                fading = 1 + ranges_mm[index, beam] / HALF_INTENSITY_MM
                intensities[index, beam] = max(int(NEAREST_INTENSITY / fading), 1)
    return intensities


def is_full_circle(bearings: Floats) -> bool:
    if not len(bearings):
        return False
    around = np.sort(bearings % math.tau)
    return bool(np.diff(around, append=around[0] + math.tau).max() <= WIDEST_GAP + 1e-9)


@jit
def _echoes(
    to_wall: Floats,
    to_body: Floats,
    elevations: Floats,
    height: float,
    reach: float,
    errors: Floats,
) -> NDArray[np.uint32]:
    """Raise level distances into slant ranges: a beam meets the floor, a side or the open sky."""
    slopes, secants = np.tan(elevations), 1 / np.cos(elevations)
    ranges_mm = np.zeros(errors.shape, np.uint32)
    for index in range(len(to_wall)):
        for beam in range(len(slopes)):
            slope = slopes[beam]
            level = -height / slope if slope < 0 else math.inf
            if to_wall[index] < level and height + slope * to_wall[index] <= WALL_HEIGHT:
                level = to_wall[index]
            if to_body[index] < level and height + slope * to_body[index] <= BODY_HEIGHT:
                level = to_body[index]
            slant = level * secants[beam] + errors[index, beam]
            if secants[beam] > 0 and slant <= reach:  # Past the vertical it meets its own stage.
                ranges_mm[index, beam] = max(int(1000 * slant + 0.5), 1)
    return ranges_mm
