"""Whether a route has room for the drift between the fleet and the walls that the map shows.

The tracking margin holds a little. After many hops with no scan, or beside the walls of a scan that
no match has tied to the latest, there may be more.
"""

from collections.abc import Sequence

import numpy as np

from trigpoint.planning.geometry import Point
from trigpoint.planning.localization.cooperative_positioning import Belief
from trigpoint.planning.localization.pose_graph import REDRAW_SHIFT, PoseGraph
from trigpoint.planning.localization.scan_matching import misclosures
from trigpoint.planning.mapping.beams import Floats
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.sight_lines import has_sight_line
from trigpoint.planning.point_sets import distances_to_path

SIGMAS = 3.0
BESIDE = 0.5  # [m] of room, beyond which no drift that sightings allow could matter
PLAIN_VIEW = 9.0  # [m] within which a scan draws a wall to 2 cm


def drift_at(graph: PoseGraph, belief: Belief, points: Floats, ways: Floats) -> Floats:
    """How far the map may be out at some points, as the fleet sees it, each along a unit vector.

    The map at a point is taken to be the nearest scan's. `belief` is relative to the latest scan.
    """
    apart = np.linalg.norm(points[:, None] - graph.places[:, :2], axis=2)
    rows, nearest = np.unique(apart.argmin(axis=1), return_inverse=True)

    def by_place(origins: Floats) -> Floats:
        east, north = (points - origins[..., :2]).T
        return np.column_stack([ways, 0 * east, east * ways[:, 1] - north * ways[:, 0]])

    by_nearest, by_parent = by_place(graph.places[rows][nearest]), by_place(belief.mean)
    jacobian = np.zeros((len(points), len(rows) + 1, 4))
    jacobian[np.arange(len(points)), nearest] = by_nearest
    jacobian[:, -1] = -by_place(graph.places[-1])
    flat = jacobian.reshape(len(points), -1)
    variances = (flat @ graph.covariance([*rows, len(graph.places) - 1]) * flat).sum(axis=1)
    variances += (by_parent @ belief.covariance[:4, :4] * by_parent).sum(axis=1)
    undrawn = (by_nearest * misclosures(graph.places, graph.drawn)[rows][nearest]).sum(axis=1)
    return np.asarray(SIGMAS * np.sqrt(np.maximum(variances, 0)) + np.abs(undrawn))


def is_within_margin(graph: PoseGraph, belief: Belief, places: Sequence[Point]) -> bool:
    """Whether the tracking margin holds the drift at some places, whichever way it goes."""
    ways = np.tile(np.eye(2), (len(places), 1))
    drifts = drift_at(graph, belief, np.repeat(places, 2, axis=0), ways)
    return bool(np.linalg.norm(drifts.reshape(-1, 2), axis=1).max() <= REDRAW_SHIFT)


def has_room(
    site: OccupancyMap, graph: PoseGraph, belief: Belief, route: list[Point], has_scanned: bool
) -> bool:
    """If the parent `has_scanned` where it stands, the walls in its view have not drifted."""
    rules, corners = site.rules, np.array(route)
    least = rules.wall_distance - REDRAW_SHIFT
    low, high = corners.min(axis=0) - least - BESIDE, corners.max(axis=0) + least + BESIDE
    walls = site.wall_points[((site.wall_points > low) & (site.wall_points < high)).all(axis=1)]
    rooms = distances_to_path(walls, corners) - least
    walls, rooms = walls[rooms < BESIDE], rooms[rooms < BESIDE]
    if not len(walls):
        return True
    passed = _nearest_on(corners, walls)
    ways = (walls - passed) / np.maximum(rooms + least, 1e-6)[:, None]
    is_tight = drift_at(graph, belief, walls, ways) > np.maximum(rooms, REDRAW_SHIFT)
    is_tight &= (passed != corners[0]).any(axis=1)  # To drive away from a wall is safe.
    if has_scanned and is_tight.any():
        view = 0.0, min(PLAIN_VIEW, site.view_range)
        return bool(has_sight_line(site, belief.parent.point, passed[is_tight], view).all())
    return not is_tight.any()


def _nearest_on(corners: Floats, points: Floats) -> Floats:
    legs, offsets = np.diff(corners, axis=0), points[:, None] - corners[:-1]
    shares = (offsets * legs).sum(axis=2) / np.maximum((legs**2).sum(axis=1), 1e-12)
    feet = corners[:-1] + shares.clip(0, 1)[..., None] * legs
    legs_nearest = np.linalg.norm(feet - points[:, None], axis=2).argmin(axis=1)
    return np.asarray(feet[np.arange(len(points)), legs_nearest])
