"""The frontier: unseen floor that borders on floor where a robot could be."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, Window
from trigpoint.planning.mapping.raster import OPEN
from trigpoint.planning.mapping.ray_casting import nearby_height, unseen_in_view, viewpoints_of

MOST_MISSES = 6  # an edge cell that scans have missed this often is set aside
GOAL_SIZE = 0.6  # [m] round a goal that failed, others are taken to fail too
BEHIND = 0.3  # [m] from a child, within which a frontier is of its own shadow
LOOKING_DISTANCE = 1.5  # [m] from where a frontier is best looked past


def find_frontier(site: OccupancyMap, parent: Point) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The edge cells that a robot's body could cover, were the unseen all free.

    That leaves out slivers along walls. The first mask is what the parent can get to. The second
    is the rest, which was seen through windows and gaps narrower than a robot.
    """
    return frontier_in(site, site.everywhere, parent, np.zeros_like(site.edge))[1:]


def live_frontier(
    site: OccupancyMap, parent: Point, visited: Sequence[Point] = ()
) -> NDArray[np.bool_]:
    """What the parent can get to, from here or from a place `visited`, and is not set aside."""
    frontier = frontier_in(site, site.everywhere, parent, near_places(site, visited))[1]
    return np.asarray(frontier & (site.misses < MOST_MISSES))


def near_places(site: OccupancyMap, places: Sequence[Point]) -> NDArray[np.bool_]:
    near = np.zeros_like(site.edge)
    for place in places:
        near[site.disc(place, 2 * site.cell)] = True
    return near


def frontier_in(
    site: OccupancyMap,
    window: Window,
    parent: Point,
    known_home: NDArray[np.bool_],
    clearance: NDArray[np.float32] | None = None,
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_]]:
    """The floor joined to the parent or to `known_home`, and then as `find_frontier`.

    All four masks are of the window. The frontier is found only in its `inner` part.
    """
    room = site.rules.wall_distance / site.cell
    clearance = site.clearance if clearance is None else clearance
    floor = (site.state[window] == OPEN) & (clearance[window] >= room)
    regions, count = ndimage.label(floor, np.ones((3, 3)))
    rows, columns = site.disc(parent, 2 * site.cell)
    rows, columns = rows - window[0].start, columns - window[1].start
    within = (rows >= 0) & (rows < floor.shape[0]) & (columns >= 0) & (columns < floor.shape[1])
    is_home = np.zeros(count + 1, np.bool_)
    is_home[regions[rows[within], columns[within]]] = is_home[regions[known_home]] = True
    is_home[0] = False
    body = site.rules.radius / site.cell
    span = np.arange(-int(body), int(body) + 1)
    down, across = (span[axis] for axis in np.nonzero(np.hypot(span[:, None], span) <= body))
    inner = site.inner
    rows, columns = np.add(np.nonzero(site.edge[window][inner]), inner[0].start)
    around = regions[rows[:, None] + down, columns[:, None] + across]
    frontier, beyond = np.zeros_like(floor), np.zeros_like(floor)
    frontier[rows, columns] = is_home[around].any(axis=1)
    beyond[rows, columns] = around.any(axis=1)
    return is_home[regions], frontier, beyond & ~frontier


def behind_children(
    site: OccupancyMap, parent: Point, children: Sequence[Point]
) -> NDArray[np.bool_]:
    """The frontier at the children's backs. It counts even if scans have failed to clear it."""
    near = np.zeros_like(site.edge)
    for child in children:
        around = site.disc(child, site.rules.radius + BEHIND)
        if ground := site.ground:  # Where beams went below its wheels, the child hid nothing.
            wheels = nearby_height(ground.height, *site.to_cells(child))
            near[around] |= ~(ground.air_low[around] < wheels)
        else:
            near[around] = True
    return np.asarray(find_frontier(site, parent)[0] & near)


def look_from(
    site: OccupancyMap, frontier: NDArray[np.bool_], place: Point, depth: float, rays: int = 720
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """For each ray, the m² that a scan should reveal, and its frontier cell's flat index or -1."""
    areas, entries = np.empty(rays), np.empty(rays, np.int64)
    x, y = site.to_cells(place)
    reach = site.view_range / site.cell - 1
    unseen_in_view(
        site.state, site.gap, frontier, site.relief, x, y, reach, depth / site.cell, areas, entries
    )
    return areas * site.cell**2, entries


def expected_cells(
    site: OccupancyMap, frontier: NDArray[np.bool_], place: Point, rays: int = 720
) -> NDArray[np.float64]:
    """The centres, in metres, of the frontier cells that a scan from `place` should see."""
    entries = look_from(site, frontier, place, site.cell, rays)[1]
    rows, columns = np.divmod(np.unique(entries[entries >= 0]), frontier.shape[1])
    return site.to_metres(np.column_stack([columns, rows]) + 0.5)


def count_misses(
    site: OccupancyMap, cells: NDArray[np.float64], count: NDArray[np.int64] | int
) -> None:
    index = site.index_of(cells)
    site.misses[index] = np.minimum(site.misses[index] + count, MOST_MISSES)


def viewpoints(
    site: OccupancyMap, allowed: NDArray[np.bool_], targets: NDArray[np.float64]
) -> NDArray[np.float64]:
    """For each target, a roomy allowed cell that sees it, or NaN. Both are in cells."""
    reach = (site.rules.floor_range - 0.5) / site.cell
    near = min(LOOKING_DISTANCE / site.cell, reach / 2)
    return viewpoints_of(site.state, site.gap, allowed, targets, reach, near)


def one_per_block(cells: NDArray[np.float64], side: float) -> NDArray[np.float64]:
    """Thin points to one in each square block: the middle one in their order."""
    keys = (cells // side).astype(np.int64) @ np.array([1, 1 << 24])
    order = np.argsort(keys, kind="stable")
    _, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    return np.asarray(cells[order[firsts + counts // 2]])
