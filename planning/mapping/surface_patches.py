"""Reduces a sweep to small flat patches of surface, by which it is matched to other scans.

The patches are tiles of the range image, and not voxels: a voxel's face that runs along a wall
would sort the echoes by their noise, and move the wall.
"""

import math

import numpy as np
from numpy.typing import NDArray

from trigpoint.maps.heights import OBSTACLE_HEIGHTS
from trigpoint.planning.geometry import Pose
from trigpoint.planning.jit import jit
from trigpoint.planning.localization.scan_matching import SurfacePatches
from trigpoint.planning.mapping.beams import Floats, Station, mirror_and_axes, on_a_child
from trigpoint.planning.readings import Sweep
from trigpoint.planning.rules import SurveyRules

COLUMNS, ROWS = 384, 48  # of the smallest tiles, over a full turn and over a half turn
TILE_SIZES = 4  # each twice the one before
NARROWEST = 0.12  # [m] across the beams, for any tile but the largest
FEWEST_ECHOES = 8
RANGE_NOISE = 0.007  # [m] an LMS5xx's. More counts as roughness, and lowers a patch's weight.
ROUGHEST = 0.03  # [m] the standard deviation of a patch's echoes from its plane
FLATNESS = 2.0  # times its thickness, that a patch must be wide
MOST_UPRIGHT, MOST_LEVEL = 900, 300


def surface_patches(sweep: Sweep, station: Station, rules: SurveyRules) -> SurfacePatches:
    """Without the children, and without a floor that is promised to be level."""
    own = Station(Pose(), 0.0, tuple(map(station.pose.inward, station.children)), station.tilt)
    origins, ahead, up = mirror_and_axes(sweep.azimuths, own, rules.rig)
    columns = np.floor(sweep.azimuths / math.tau * COLUMNS).astype(np.int64) % COLUMNS
    rows = np.floor((sweep.elevations / math.pi + 0.5) * ROWS).astype(np.int64).clip(0, ROWS - 1)
    lowest = -math.inf if rules.ground else OBSTACLE_HEIGHTS[0]
    fan = np.column_stack([np.cos(sweep.elevations), np.sin(sweep.elevations)])
    ranges = np.require(sweep.ranges_mm, np.uint32, ["C", "W"])
    tiles = _wide_tiles(_moments(ranges, origins, ahead, up.copy(), fan, columns, rows, lowest))
    counts = tiles[:, 0]
    centres = tiles[:, 1:4] / counts[:, None]
    squares = tiles[:, [4, 5, 6, 5, 7, 8, 6, 8, 9]].reshape(-1, 3, 3) / counts[:, None, None]
    spreads, axes = np.linalg.eigh(squares - centres[:, :, None] * centres[:, None, :])
    thickness, width = np.maximum(spreads[:, 0], 0) * counts / (counts - 3), spreads[:, 1]
    rays = centres - origins.mean(axis=0)
    distances = np.linalg.norm(rays, axis=1)
    facing = (axes[:, :, 0] * rays).sum(axis=1) / distances
    normals = axes[:, :, 0] * -np.sign(facing)[:, None]
    noise = (RANGE_NOISE * facing) ** 2
    roughness = np.maximum(thickness - noise * (1 + 3 / np.sqrt(counts)), 0)
    variances = np.maximum(noise, thickness) / counts + roughness
    patches = SurfacePatches(
        centres.astype(np.float32),
        normals.astype(np.float32),
        np.sqrt(variances).astype(np.float32),
        np.sqrt(variances / np.maximum(width, 1e-9)).astype(np.float32),
        math.hypot(rules.rig.tilt_noise, rules.rig.tilt_bias) * abs(math.sin(station.tilt.pitch)),
    )
    # Echoes along one slice lie in its plane, whatever they struck. That plane is seen edge-on.
    is_flat = (thickness < ROUGHEST**2) & (width > FLATNESS**2 * thickness) & (abs(facing) > 0.08)
    is_flat &= ~on_a_child(centres[:, 0], centres[:, 1], distances, own, rules.radius)
    is_upright = patches.is_upright
    upright = _thinned(np.flatnonzero(is_flat & is_upright), MOST_UPRIGHT)
    level = _thinned(np.flatnonzero(is_flat & ~is_upright), MOST_LEVEL if rules.ground else 0)
    return patches[np.concatenate([upright, level])]


def _thinned(indices: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    return indices[np.linspace(0, len(indices) - 1, min(most, len(indices))).astype(np.intp)]


def _wide_tiles(moments: Floats) -> Floats:
    """The moments of the smallest tiles that are wide enough where their echoes lie."""
    chosen = []
    for size in range(TILE_SIZES):
        counts = moments[..., 0]
        widths = np.hypot(moments[..., 1], moments[..., 2]) * math.tau / len(moments)
        is_wide = (widths >= NARROWEST * counts) | (size == TILE_SIZES - 1)
        chosen.append(moments[is_wide & (counts >= FEWEST_ECHOES)])
        moments[is_wide] = 0
        moments = moments[::2] + moments[1::2]
        moments = moments[:, ::2] + moments[:, 1::2]
    return np.concatenate(chosen)


@jit
def _moments(
    ranges_mm: NDArray[np.uint32],
    origins: Floats,
    ahead: Floats,
    up: Floats,
    fan: Floats,
    columns: NDArray[np.int64],
    rows: NDArray[np.int64],
    lowest: float,
) -> Floats:
    """For each tile, the sums over its echoes of 1, x, y, z, xx, xy, xz, yy, yz and zz."""
    sums = np.zeros((COLUMNS, ROWS, 10))
    for i in range(len(columns)):
        for j in range(len(rows)):
            out, over = ranges_mm[i, j] * fan[j, 0] / 1000, ranges_mm[i, j] * fan[j, 1] / 1000
            x = origins[i, 0] + out * ahead[i, 0] + over * up[0]
            y = origins[i, 1] + out * ahead[i, 1] + over * up[1]
            z = origins[i, 2] + out * ahead[i, 2] + over * up[2]
            if ranges_mm[i, j] and z > lowest:
                terms = (1.0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z)
                for k in range(10):
                    sums[columns[i], rows[j], k] += terms[k]
    return sums
