"""Finds what has come to stand between the fleet and its start, or floor that is still to see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from trigpoint.planning.exploration.shut_doors import door_recesses
from trigpoint.planning.geometry import Point, bearing
from trigpoint.planning.mapping.clearing import stands_across
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, centres_of
from trigpoint.planning.mapping.raster import OPEN, UNSEEN
from trigpoint.planning.mapping.scan_projection import ScanOutline

Floats = NDArray[np.float64]

IN_THE_OPEN = 0.08  # [m] from all that is mapped, as every planned sight line is
ONE_THING = 0.15  # [m] between two points of it
LEAST_SIZE = 0.3  # [m] a smaller thing may have been there before, and been missed from afar
TALL = 15.0  # [m] from which two beams would meet it; they may have passed over a table top
HALF_A_DOOR = 0.6  # [m]
SAME_WALL = 0.12  # [m]
DOOR_SIZE = 0.6  # [m] which no person is
LEAST_FRONTIER = 1.0  # [m]
GLIMPSE = np.linspace(0.2, 1.5, 14)  # [m] along a ray, behind what now stands across it
EIGHT_WAYS = np.ones((3, 3), np.bool_)


@dataclass(frozen=True)
class ShutWay:
    """Something that shuts a way which was open. With `shuts_in`, the way home or to a robot."""

    place: Point
    shuts_in: bool


def newcomers_on(site: OccupancyMap, least_size: float = LEAST_SIZE) -> Floats:
    """The points of the sizeable things that scans have met where earlier ones saw open floor."""
    evidence, walls = site.walls.evidence, site.walls.points
    is_tall = evidence["sure_range"] > TALL
    if not (seeds := np.flatnonzero(is_tall & evidence["has_appeared"])).size:
        return np.empty((0, 2))
    # Part of a door may stand on floor that was in shadow. Its frame has been met more often.
    apart, nearest = KDTree(walls[seeds]).query(walls, distance_upper_bound=HALF_A_DOOR)
    near = np.flatnonzero(np.isfinite(apart) & is_tall)
    seed, own = evidence[seeds[nearest[near]]], evidence[near]
    chosen = near[(own["last_hit"] == seed["last_hit"]) & (own["hits"] <= seed["hits"])]
    points = walls[chosen]
    tree = KDTree(points)
    _, things = connected_components(tree.sparse_distance_matrix(tree, ONE_THING), directed=False)
    index = np.arange(things.max() + 1)
    spans = [
        ndimage.maximum(axis, things, index) - ndimage.minimum(axis, things, index)
        for axis in points.T
    ]
    has_appeared = np.isin(index, things[evidence["has_appeared"][chosen]])
    return np.asarray(points[(has_appeared & (np.hypot(*spans) >= least_size))[things]])


def obstruction_towards(site: OccupancyMap, outline: ScanOutline, target: Point) -> Point | None:
    """What a sweep met on its way to a robot, in the open floor of the map."""
    pose = outline.station.pose
    ray = round((bearing(pose.point, target) - pose.heading) / outline.beam_width)
    ray %= len(outline.reach)
    if not outline.solid[ray] or outline.reach[ray] > math.dist(pose.point, target):
        return None
    x, y = outline.ends()[ray].tolist()
    is_in_the_open = site.sight_gap[site.index_of((x, y))] * site.cell > IN_THE_OPEN
    return (x, y) if is_in_the_open else None


def find_barriers(
    site: OccupancyMap, newcomers: Floats, parent: Point, wanted: Sequence[Point]
) -> list[ShutWay]:
    """Those of the `newcomers` that keep the parent from a frontier, or from a `wanted` place."""
    rules = site.rules
    if not len(newcomers):
        return []
    roomy = (site.state == OPEN) & (site.clearance * site.cell >= rules.wall_distance)
    mine = _joined_to(site, ndimage.label(roomy, EIGHT_WAYS)[0], parent)
    freed = _room_without(site, newcomers) & ~roomy
    regions, _ = ndimage.label((roomy | freed) & ~mine, EIGHT_WAYS)
    beside = ndimage.binary_dilation(mine, EIGHT_WAYS) & freed
    frontier = site.to_metres(centres_of(site.edge & (site.misses == 0)))
    barriers = []
    for region in np.unique(regions[beside]):
        if not (beyond := (regions == region) & roomy).any():
            continue
        shuts_in = any(beyond[site.disc(at, rules.radius)].any() for at in wanted)
        floor = KDTree(site.to_metres(centres_of(beyond)))
        to_frontier = floor.query(frontier, distance_upper_bound=rules.wall_distance)[0]
        if shuts_in or np.isfinite(to_frontier).sum() * site.cell >= LEAST_FRONTIER:
            near_side = KDTree(site.to_metres(centres_of(beside & (regions == region))))
            across = near_side.query(newcomers)[0] + floor.query(newcomers)[0]
            narrowest = newcomers[across < across.min() + site.cell]
            x, y = narrowest[np.linalg.norm(narrowest - narrowest.mean(axis=0), axis=1).argmin()]
            barriers.append(ShutWay((float(x), float(y)), shuts_in))
    return barriers


def sealed_ways(site: OccupancyMap, parent: Point) -> list[ShutWay]:
    """Where a scan saw through to floor that is now walled off, and has a frontier.

    A door that shuts during a sweep is mostly mapped as if it had always been shut.
    """
    is_open, walls = site.state == OPEN, site.walls
    mine = _joined_to(site, ndimage.label(is_open, EIGHT_WAYS)[0], parent)
    if not (cut_off := is_open & ~mine).any():
        return []
    is_near = ndimage.maximum_filter(cut_off, 2 * round(GLIMPSE[-1] / site.cell) + 1)
    is_near &= ndimage.maximum_filter(mine, 5)
    tried = is_near[site.index_of(walls.points)] & (walls.evidence["sure_range"] > TALL)
    is_leaf = np.zeros_like(tried)
    for leaf, _ in door_recesses(site, KDTree(walls.points), np.ones_like(tried)):
        is_leaf[leaf] = True
    walls, is_leaf = walls[tried], is_leaf[tried]
    frontier = KDTree(site.to_metres(centres_of(site.edge & ndimage.maximum_filter(cut_off, 3))))
    ways: list[ShutWay] = []
    for number, (pose, reach) in site.rays.items():
        is_across = stands_across(walls, is_leaf, pose, reach.astype(np.float64))
        for point in walls.points[is_across & (walls.evidence["last_hit"] > number)]:
            line = point + np.outer(GLIMPSE, point - pose.point) / math.dist(point, pose.point)
            left = set().union(*frontier.query_ball_point(line, GLIMPSE[-1]))
            is_sealed = cut_off[site.index_of(line)].any() and not mine[site.index_of(line)].any()
            is_new = all(math.dist(point, way.place) > 2 * HALF_A_DOOR for way in ways)
            if is_sealed and is_new and len(left) * site.cell >= LEAST_FRONTIER:
                ways.append(ShutWay((float(point[0]), float(point[1])), shuts_in=False))
    return ways


def still_shut(site: OccupancyMap, parent: Point, places: Sequence[Point]) -> list[ShutWay]:
    """Of ways that were shut, those where enough is left to keep a robot from a frontier.

    A door that opens during a sweep, or too near the scanner, is cleared only in part.
    """
    if not places or not len(newcomers := newcomers_on(site)):
        return []
    room = site.rules.wall_distance
    regions = ndimage.label(
        (site.state == OPEN) & (site.clearance * site.cell >= room), EIGHT_WAYS
    )[0]
    regions[_joined_to(site, regions, parent)] = 0
    ways = []
    for place in places:
        left = newcomers[np.linalg.norm(newcomers - place, axis=1) < HALF_A_DOOR]
        near = regions[site.disc(place, 2 * HALF_A_DOOR)]
        beside = ndimage.maximum_filter(np.isin(regions, near[near > 0]), 3)
        if len(left) and (site.edge & beside).sum() * site.cell >= LEAST_FRONTIER:
            x, y = left.mean(axis=0).tolist()
            ways.append(ShutWay((x, y), shuts_in=False))
    return ways


def shut_since(site: OccupancyMap, parent: Point) -> Floats:
    """Points of all that stands where a scan has seen through."""
    sealed = np.reshape([way.place for way in sealed_ways(site, parent)], (-1, 2))
    return np.concatenate([newcomers_on(site), sealed])


def _joined_to(site: OccupancyMap, regions: NDArray[np.int32], place: Point) -> Mask:
    near = regions[site.disc(place, site.rules.radius)]
    return np.isin(regions, near[near > 0])


def _room_without(site: OccupancyMap, newcomers: Floats) -> Mask:
    """The cells near them in which a body would fit, if they were gone."""
    rules, theirs = site.rules, KDTree(newcomers)
    near = np.zeros(site.state.shape, np.bool_)
    near[site.index_of(newcomers)] = True
    reach = math.ceil(rules.wall_distance / site.cell) + 2
    near = ndimage.binary_dilation(near, EIGHT_WAYS, reach) & (site.state != UNSEEN)
    walls = site.wall_points
    others = walls[np.isinf(theirs.query(walls, distance_upper_bound=SAME_WALL)[0])]
    near[near] = KDTree(others).query(site.to_metres(centres_of(near)))[0] >= rules.radius
    return np.asarray(near)
