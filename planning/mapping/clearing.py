"""Clears from the map what has moved away, by counting the rays that pass where it stood.

A ray counts only if it must have met the obstacle, had that been there. So none counts that could
have slipped past a thin leg or over a low edge, or that a small error of pose could explain.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from trigpoint.planning.geometry import Pose
from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.beams import Flags, Floats
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.mapping.surface_widths import all_pass, width_across
from trigpoint.planning.mapping.wall_points import WallPoints

POSE_ERROR = (0.1, 0.002)  # [m], and per metre of range: of one scan against another, at worst
RANGES = (0.7, 12.0)  # [m] nearer is under the lowest beam, and farther the rays only raise a doubt
RAYS_PER_SCAN = 2  # that must pass through an obstacle, for each scan that met it
MOST_SCANS = 3  # that count for an obstacle, so that a door that was long shut can still open
CLOSE_BY = (0.02, 0.05)  # [m] beside and behind a point: the least margin, where its neighbour went
NEIGHBOUR = 0.2  # [m]
SLIT_MARGIN = 0.025  # [m] to each side of a point, for an error of pose
WELL_PAST = 0.5  # [m]
GRAZING = 0.3  # the sine of the angle under which a ray only grazes a surface
MOST_CHANGED = 0.3  # of a scan's directions. With more, it is the scan that is out of place.


def clear_walls(
    walls: WallPoints, outline: ScanOutline, is_hidden: Flags
) -> tuple[WallPoints, Floats]:
    """The walls with this scan's rays counted against them, and the places of those that went.

    The scan says nothing of those that are `is_hidden`.
    """
    pose, reach = outline.station.pose, outline.reach.astype(np.float64)
    offsets = np.asarray((walls.points - pose.point) @ (1, 1j), np.complex128)
    distances = np.abs(offsets)
    farthest = walls.evidence["sure_range"]
    near = np.flatnonzero((distances > RANGES[0]) & (distances < farthest) & ~is_hidden)
    tried = walls[near]
    rays, all_round, close_by = _rays_through(
        reach, pose.heading, offsets[near], tried.evidence["flanks"], tried.uncertainties
    )
    changed = np.unique(np.rint(np.angle(offsets[near[all_round]]) / outline.beam_width))
    if not (all_round | close_by).any() or len(changed) > MOST_CHANGED * len(reach):
        return walls, np.empty((0, 2))

    is_doubted = all_round | close_by
    is_in_range = distances[near] < RANGES[1]
    all_round, close_by, counts = all_round & is_in_range, close_by & is_in_range, tried.evidence
    # The scan that saw open floor there is a witness too.
    against = counts["misses"] + rays + counts["has_appeared"]
    is_outweighed = against >= RAYS_PER_SCAN * np.minimum(counts["hits"], MOST_SCANS)
    goes = all_round & is_outweighed
    if goes.any():  # Or else the ends of a door would stay, and narrow the doorway.
        apart = cKDTree(tried.points[goes]).query(tried.points, distance_upper_bound=NEIGHBOUR)[0]
        goes |= close_by & is_outweighed & np.isfinite(apart)
    evidence = walls.evidence.copy()
    evidence["misses"][near] += rays * all_round
    evidence["is_doubted"][near] |= is_doubted
    stays = np.ones(len(evidence), np.bool_)
    stays[near[goes]] = False
    return replace(walls, evidence=evidence)[stays], tried.points[goes]


def stands_across(walls: WallPoints, is_door: Flags, pose: Pose, reach: Floats) -> Flags:
    """Which points stand where a scan's rays went well past, though they would have stopped some.

    This needs less room than clearing does. Through what `is_door`, one ray is enough.
    """
    offsets = np.asarray((walls.points - pose.point) @ (1, 1j), np.complex128)
    distances, step = np.abs(offsets), 2 * math.pi / len(reach)
    rays, short = (np.angle(offsets) - pose.heading) / step, reach - WELL_PAST
    is_across = short[np.rint(rays).astype(np.intp) % len(reach)] > distances
    is_across &= (distances > RANGES[0]) & (distances < RANGES[1])
    for index in np.flatnonzero(is_across):
        (right, left), distance = walls.evidence["flanks"][index].tolist(), distances[index]
        unsure, spacing = walls.uncertainties[index], distance * step
        width = width_across(right, left, offsets[index] / distance, 2 * unsure)
        is_solid = width > max(RAYS_PER_SCAN * spacing, GRAZING * abs(left - right))
        has_room = all_pass(short, rays[index], (SLIT_MARGIN + unsure) / spacing, distance)
        is_across[index] = is_solid and (has_room or is_door[index])
    return np.asarray(is_across)


@jit
def _rays_through(
    reach: Floats,
    heading: float,
    offsets: NDArray[np.complex128],
    flanks: NDArray[np.complex64],
    uncertainties: Floats,
) -> tuple[NDArray[np.int32], Flags, Flags]:
    """For each point: how many rays its surface would stop, whether the floor is free all round
    it, and whether rays that do not graze it pass at least close by."""
    step = 2 * math.pi / len(reach)
    rays = np.zeros(len(offsets), np.int32)
    all_round, close_by = np.zeros(len(offsets), np.bool_), np.zeros(len(offsets), np.bool_)
    for index in range(len(offsets)):
        distance, unsure = abs(offsets[index]), uncertainties[index]
        way, spacing = offsets[index] / distance, distance * step
        ray = (math.atan2(way.imag, way.real) - heading) / step
        if not all_pass(reach, ray, CLOSE_BY[0] / spacing, distance + CLOSE_BY[1] + unsure):
            continue
        right, left = complex(flanks[index, 0]), complex(flanks[index, 1])
        width = width_across(right, left, way, 2 * unsure)
        margin = POSE_ERROR[0] + POSE_ERROR[1] * distance + unsure
        rays[index] = int(width / spacing)
        all_round[index] = all_pass(reach, ray, margin / spacing, distance + margin)
        close_by[index] = width > GRAZING * abs(left - right)
    return rays, all_round, close_by
