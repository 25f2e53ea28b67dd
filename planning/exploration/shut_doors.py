"""Pieces of wall that look like a shut door: flat, set back in a frame, with the unseen behind."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap
from trigpoint.planning.mapping.raster import UNSEEN

WIDEST = 2.0  # [m]
FLAT = 0.02  # [m] that a leaf's points may lie off its line
SET_BACK = (0.03, 0.45)  # [m] of a leaf from the wall's face. Furniture stands out farther.
IN_FRONT = 0.6  # [m] of a leaf, within which its frame is looked for
FRAME = 0.3  # [m] of wall to each side
SAME_FACE = 0.04  # [m] between the depths of the two sides
SAMPLE = 0.25  # [m] between the points that are tried, and round each, for the leaf's direction
BEHIND = np.linspace(0.4, 1.2, 5)  # [m]

Indices = NDArray[np.intp]


def door_recesses(site: OccupancyMap, tree: cKDTree, wanted: Mask) -> list[tuple[Indices, complex]]:
    """Each leaf's wall points, mostly among those `wanted`, and the direction that it faces.

    `tree` holds the map's wall points.
    """
    walls, found = site.walls, []
    points = walls.points @ (1, 1j)
    tried = np.flatnonzero(wanted & (walls.evidence["sure_range"] > 0))
    is_taken = np.zeros(len(points), np.bool_)
    for index in tried[np.unique(np.round(points[tried] / SAMPLE), return_index=True)[1]]:
        near = points[tree.query_ball_point(walls.points[index], SAMPLE, return_sorted=True)]
        if is_taken[index] or len(near) < 4:
            continue
        centre = near.mean()
        front = 1j * np.exp(0.5j * np.angle(((near - centre) ** 2).sum()))
        front *= np.sign(np.cos(np.angle(front) - walls.evidence["facing"][index]))
        if not front or np.abs(((near - centre) / front).real).max() > FLAT:
            continue
        behind = centre - front * BEHIND
        rows, columns = site.index_of(np.column_stack([behind.real, behind.imag]))
        if (site.state[rows, columns] != UNSEEN).any():
            continue
        around = np.array(tree.query_ball_point(walls.points[index], WIDEST, return_sorted=True))
        leaf = around[_leaf((points[around] - centre) / front, 2 * site.rules.wall_distance)]
        is_taken[leaf] = True
        if len(leaf) and wanted[leaf].mean() > 0.5:
            found.append((leaf, complex(front)))
    return found


def shut_doors(site: OccupancyMap, once_open: NDArray[np.float64]) -> list[tuple[Point, float]]:
    """The middle of each leaf that was never open, and the least m² of a room behind it."""
    points, doors = site.walls.points, []
    for leaf, _ in door_recesses(site, cKDTree(points), np.ones(len(points), np.bool_)):
        x, y = points[leaf].mean(axis=0).tolist()
        width = float(np.hypot(*np.ptp(points[leaf], axis=0)))
        if (np.linalg.norm(once_open - (x, y), axis=1) > width / 2).all():
            doors.append(((x, y), width * float(BEHIND[-1])))
    return doors


def _leaf(points: NDArray[np.complex128], narrowest: float) -> Mask:
    """Of points that count forwards and sideways from a flat piece, those of its leaf, if any."""
    depth, along, none = points.real, points.imag, np.zeros(len(points), np.bool_)
    stands_out = (depth > SET_BACK[0]) & (depth < IN_FRONT)
    jambs, faces = [], []
    for side in (-along, along):
        jamb = side[stands_out & (side > 0)].min(initial=np.inf)
        frame = (side > jamb + FRAME / 3) & (side < jamb + FRAME)
        frame &= (depth > -FLAT) & (depth < IN_FRONT)
        if not frame.any() or np.ptp(depth[frame]) > SAME_FACE:
            return none
        jambs.append(jamb)
        faces.append(depth[frame].mean())
    between = (along > -jambs[0]) & (along < jambs[1])
    leaf = between & (np.abs(depth) <= SET_BACK[0])
    is_framed = SET_BACK[0] < min(faces) and max(faces) < min(SET_BACK[1], min(faces) + SAME_FACE)
    is_door = narrowest <= sum(jambs) <= WIDEST and np.ptp(along[leaf]) > 0.6 * sum(jambs)
    return np.asarray(leaf) if is_framed and is_door else none
