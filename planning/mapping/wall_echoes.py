"""The walls where their echoes came from, for a drawing.

The map's wall points lie on the nearest of a scan's even directions, up to 4 cm to the side of
their echoes at 20 m. That does for driving, but it would tilt a drawn wall.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from trigpoint.planning.mapping.beams import Floats
from trigpoint.planning.mapping.hazards import WALL
from trigpoint.planning.mapping.scan_projection import SAME_SURFACE, ScanOutline
from trigpoint.planning.mapping.wall_points import SAME_WALL, SPACING, WallPoints, walls_of

HEIGHTS = (0.05, 1.5)  # [m] over a wall's lowest echo: clear of the floor, and of a ceiling


def wall_echoes(outline: ScanOutline, cloud: Floats) -> WallPoints:
    """For each direction in which a scan met a wall, the mean of its `cloud`'s points there."""
    pose, count = outline.station.pose, len(outline.reach)
    x, y = cloud[:, 0] - pose.x, cloud[:, 1] - pose.y
    beam = np.rint((np.arctan2(y, x) - pose.heading) / outline.beam_width).astype(np.int64) % count
    rows = np.flatnonzero(np.abs(np.sqrt(x * x + y * y) - outline.reach[beam]) < SAME_SURFACE)
    lowest = np.full(count, np.inf)
    np.minimum.at(lowest, beam[rows], cloud[rows, 2])
    over = cloud[rows, 2] - lowest[beam[rows]]
    rows = rows[(over > HEIGHTS[0]) & (over < HEIGHTS[1])]
    echoes, *sums = (
        np.bincount(beam[rows], weights, count)[outline.solid]
        for weights in (None, x[rows], y[rows])
    )
    walls = walls_of(outline, 0, np.zeros(count, np.bool_))
    means = np.column_stack(sums) / np.maximum(echoes, 1)[:, None] + pose.point
    return replace(walls, points=means)[(echoes > 0) & (walls.hazards == WALL)]


def still_standing(echoes: WallPoints, mapped: WallPoints) -> WallPoints:
    """Those on walls that the map has kept, thinned to the nearest seen from each side."""
    standing = mapped.points[mapped.hazards == WALL]
    if not (len(standing) and len(echoes.points)):
        return WallPoints()
    echoes = echoes[cKDTree(standing).query(echoes.points)[0] < SAME_WALL + echoes.uncertainties]
    echoes = echoes[np.argsort(echoes.uncertainties, kind="stable")]
    side = np.floor(echoes.evidence["facing"] / (np.pi / 2)) % 4
    blocks = np.column_stack([np.floor(echoes.points / SPACING), side])
    return echoes[np.unique(blocks, axis=0, return_index=True)[1]]
