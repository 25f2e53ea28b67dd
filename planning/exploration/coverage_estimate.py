"""How much floor is still unseen, and behind which frontier, as far as the fleet's map can tell.

Unseen space is floor or solid. Each cell of it is put down to the nearest frontier that could lead
there, so none counts twice, and it counts with the chance that it is floor. The constants come from
surveys of halls, yards, warehouses and offices. benchmarks/unseen.py checks them on other surveys.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.maps.occupancy.grid import OCCUPIED
from trigpoint.planning.exploration.blocks import predict_blocks
from trigpoint.planning.exploration.frontier import live_frontier
from trigpoint.planning.exploration.steep_looks import unscanned_ground
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.flood_fill import NOBODY, UNREACHED, Cells, flood
from trigpoint.planning.mapping.hazards import DROP
from trigpoint.planning.mapping.occupancy_map import FORBIDDEN, Mask, OccupancyMap
from trigpoint.planning.mapping.raster import OPEN, UNSEEN, WALL

SLIVER_WIDTH = 0.2  # [m] a frontier this near a wall is mostly more of that wall
SLIVER_DEPTH = 1.0  # [m] of floor that may lie behind such a frontier
SLIVER_WEIGHT = 0.1  # of its length, as a sign of floor
NECK = 0.25  # [m] half the widest gap in a wall that is taken for a shadow on it
VERGE = 0.5  # [m] along the boundary, into which floor is traced only from farther in
ROOM_DEPTH = 12.0  # [m] of floor that may lie behind a frontier that no robot can cross
HIDDEN_DEPTH = 20.0  # [m] with no boundary, behind one that a robot can, while the map spreads
QUIET_SCANS = 3  # that must not enlarge the map, before its extent is taken as known
LEAST_GROWTH = 1.0  # [m] beyond the box round the earlier scans
MOST_FLOOR = 0.9  # of unseen space: the rest is walls and furniture
NEAR_DEPTH = 1.0  # [m] behind the frontier, over which the seen floor most likely just goes on
EVEN_SPACING = 1.1  # [m] of floor for each metre of wall, at which floor and solid are as likely
WIDEST_SPACING = 20.0  # [m] a site with hardly a wall tells no more than this
SPACING_POWER, FRONTIER_POWER = 0.75, 0.33  # with which each raises the odds of floor
THICKEST_WALL = 2.4  # [m] with floor on both sides. What is thicker is a block.
THIN_SHARE = 0.5  # of the walls seen among rooms, that are known to have floor on both sides
TELLING_WALL = 170.0  # [m] of wall that must be seen before that share says anything
THIN_POWER = 4
HOLLOW_BLOCK = 0.15  # the chance that what looks like a block is a room
HIDDEN_IN_VIEW = 0.05  # of overlooked ground, that lies in a hollow or behind something low
UNCERTAINTY = 2.0  # the factor by which the estimate may fall short

BY_BOUNDARY = "the unseen space inside the boundary"
BY_EXTENT = "the extent of the map so far. With no boundary, one door may hide any amount"

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class UnseenFloor:
    """The estimate, in m². `behind` is a layer of the map: what lies behind each frontier cell.

    `drivable` is the part that a robot might get to, and `most_drivable` is its upper end.
    `overlooked` is uneven ground that is in the cloud, but was too far off for the map.
    """

    behind: Floats
    drivable: float
    most_drivable: float
    overlooked: float = 0.0


@dataclass(frozen=True)
class FloorEstimate:
    """The fleet's own figures for a result. `basis` is what they rest on, in words."""

    seen_m2: float
    unseen_m2: float
    joined_percent: float
    coverage_percent: float
    basis: str


def estimate_coverage(site: OccupancyMap, parent: Point) -> float:
    """The least percentage of the drivable floor that is likely to have been seen."""
    return _percent(site.open_area, estimate_unseen_floor(site, parent).most_drivable)


def estimate_floor(site: OccupancyMap, parent: Point) -> FloorEstimate:
    """Ground that is on the map, but in no scan, counts as unseen."""
    unseen = estimate_unseen_floor(site, parent)
    unscanned_m2 = int(np.count_nonzero(unscanned_ground(site, parent))) * site.cell**2
    seen = site.open_area + unseen.overlooked - unscanned_m2
    left = float(unseen.behind.sum()) + unscanned_m2
    return FloorEstimate(
        round(seen, 2),
        round(left, 2),
        round(_percent(seen, left), 2),
        round(_percent(seen, unseen.drivable + unscanned_m2), 2),
        BY_BOUNDARY if site.rules.brief.boundary else BY_EXTENT,
    )


def estimate_unseen_floor(site: OccupancyMap, parent: Point) -> UnseenFloor:
    if not site.edge.any():
        return UnseenFloor(np.zeros(site.edge.shape), 0.0, 0.0)
    space = _Space.of(site, parent)
    owners, steps, is_drivable = _nearest_frontier(site, space)
    areas = np.full(owners.shape, site.cell**2)
    if site.rules.brief.boundary:
        _add_what_is_off_the_map(site, areas, is_drivable)
    counted = owners != NOBODY
    areas, owners = areas[counted], owners[counted]
    is_drivable = is_drivable[counted] | space.live.ravel()[owners]

    chances = _chance_of_floor(site, space)[counted]
    nearness = np.exp(-steps[counted] * site.cell / NEAR_DEPTH) * space.roomy.ravel()[owners]
    chances += (MOST_FLOOR - chances) * nearness
    chances[predict_blocks(space.walls, space.floor, site.cell)[counted]] *= HOLLOW_BLOCK
    most, overlooked = np.minimum(UNCERTAINTY * chances, 1), 0.0
    if site.ground:  # A scan reaches much farther than the ground that it proves sound.
        in_view = np.pad(site.ground.in_view, space.rim)[counted]
        overlooked = float(np.count_nonzero(in_view) * site.cell**2 * (1 - HIDDEN_IN_VIEW))
        chances[in_view] *= HIDDEN_IN_VIEW
    behind = np.bincount(owners, areas * chances, counted.size).reshape(counted.shape)
    (height, width), rim = site.edge.shape, space.rim
    return UnseenFloor(
        behind[rim : rim + height, rim : rim + width].astype(np.float64),
        float((areas * chances)[is_drivable].sum()),
        float((areas * most)[is_drivable].sum()),
        overlooked,
    )


@dataclass(frozen=True)
class _Space:
    """Masks of the map, with a `rim` of unseen cells round it if there is no boundary.

    Of the `edge`, `roomy` is what hugs no wall, `live` what a robot can get to, and `crossable`
    what it has room to drive across.
    """

    rim: int
    unseen: Mask
    floor: Mask
    walls: Mask
    edge: Mask
    roomy: Mask
    live: Mask
    crossable: Mask

    @classmethod
    def of(cls, site: OccupancyMap, parent: Point) -> "_Space":
        outward = HIDDEN_DEPTH if _is_spreading(site) else ROOM_DEPTH
        rim = 0 if site.rules.brief.boundary else math.ceil(outward / site.cell)
        unseen = site.state == UNSEEN
        if site.ground:
            unseen &= site.ground.hazard != DROP
        walls = (site.state == WALL) & (site.to_grid().cells == OCCUPIED)  # Not the geofence.
        edge, room = site.edge & unseen, site.clearance * site.cell
        roomy, live = edge & (room > SLIVER_WIDTH), edge & live_frontier(site, parent)
        crossable = live & (room >= site.rules.wall_distance)
        masks = site.state == OPEN, walls, edge, roomy, live, crossable
        return cls(rim, np.pad(unseen, rim, constant_values=True), *(np.pad(m, rim) for m in masks))


def _nearest_frontier(site: OccupancyMap, space: _Space) -> tuple[Cells, Cells, Mask]:
    """As `flood` from the frontier, and the cells to which a crossable one leads."""
    # A wall most likely goes on across a thin shadow, so no flood passes so near both its ends.
    unseen = space.unseen
    wide = unseen & ~ndimage.maximum_filter(space.walls, 2 * int(NECK / site.cell) + 1)
    if site.rules.brief.boundary:  # Nor does one creep between an outer wall and the boundary.
        wide &= ~ndimage.maximum_filter(site.state == FORBIDDEN, 2 * int(VERGE / site.cell) + 1)
    owners, steps = _flood_wide(site, wide, unseen, space.crossable, math.inf)
    if not site.rules.brief.boundary:
        box = _span(space.floor, axis=1)[:, None] & _span(space.floor, axis=0)
        too_far = ~box & (steps > space.rim)
        owners[too_far], steps[too_far] = NOBODY, UNREACHED
        wide &= box  # A room that was looked into has widened the box already.
    is_drivable = owners != NOBODY
    for others, fewer in (
        _flood_wide(site, wide, unseen, space.roomy & ~space.crossable, ROOM_DEPTH),
        flood(unseen, space.edge & ~space.roomy, SLIVER_DEPTH / site.cell),
    ):
        is_nearer = fewer < steps
        owners[is_nearer], steps[is_nearer] = others[is_nearer], fewer[is_nearer]
    return owners, steps, is_drivable


def _flood_wide(
    site: OccupancyMap, wide: Mask, unseen: Mask, seeds: Mask, depth: float
) -> tuple[Cells, Cells]:
    """Through the `wide` part of the unseen, to so many metres, and then up to the walls."""
    inner, steps = flood(wide, seeds, depth / site.cell)
    nearest, more = flood(unseen, inner != NOBODY, (NECK + VERGE) / site.cell)
    found = nearest != NOBODY
    more[found] += steps.ravel()[nearest[found]]
    nearest[found] = inner.ravel()[nearest[found]]
    return nearest, more


def _chance_of_floor(site: OccupancyMap, space: _Space) -> Floats:
    """It is the same all over one pocket of unseen space.

    A pocket that is ringed by frontier is a shadow, and one that is ringed by wall is a block. And
    the farther apart the walls are in what was seen, the less of the rest is likely to be solid.
    """
    (pockets, count), walls = ndimage.label(space.unseen), space.walls
    frontier = np.where(space.roomy, 1.0, SLIVER_WEIGHT * space.edge)
    open_rim = np.bincount(pockets.ravel(), frontier.ravel(), count + 1) * site.cell
    walled_rim = np.bincount(pockets[ndimage.binary_dilation(walls)], None, count + 1) * site.cell
    spacing = min(site.open_area / max(np.count_nonzero(walls) * site.cell, 1), WIDEST_SPACING)
    odds = (spacing / EVEN_SPACING) ** SPACING_POWER
    odds = odds * (open_rim / (walled_rim + site.cell)) ** FRONTIER_POWER
    odds *= _floor_behind_walls(site, space) ** (walled_rim / (walled_rim + open_rim + site.cell))
    return np.asarray((MOST_FLOOR * odds / (1 + odds))[pockets])


def _floor_behind_walls(site: OccupancyMap, space: _Space) -> float:
    """1 among rooms. It falls where wall after wall shows no floor behind it, as in a basement."""
    walls, side = space.walls, 2 * round(THICKEST_WALL / 2 / site.cell) + 1
    between = ndimage.minimum_filter(ndimage.maximum_filter(space.floor, side), side + 4)
    thin, all_walls = (np.count_nonzero(mask) * site.cell for mask in (walls & between, walls))
    return float(min((thin / THIN_SHARE + TELLING_WALL) / max(all_walls, 1), 1) ** THIN_POWER)


def _add_what_is_off_the_map(site: OccupancyMap, areas: Floats, reached: Mask) -> None:
    """The map grows only as far as a scan could see. Its last cells stand for the rest."""
    assert site.geofence
    last = site.state == UNSEEN
    last[1:-1, 1:-1] = False
    off_map = max(site.geofence.allowed_area - site.allowed_cells * site.cell**2, 0.0)
    areas[last & reached] += off_map / max(int(np.count_nonzero(last)), 1)


def _percent(seen: float, unseen: float) -> float:
    return 100 * seen / (seen + unseen) if seen > 0 else 0.0


def _is_spreading(site: OccupancyMap) -> bool:
    if len(site.boxes) <= QUIET_SCANS:
        return True
    earlier, lately = (np.concatenate(boxes) for boxes in (site.boxes[:-QUIET_SCANS], site.boxes))
    return bool((np.ptp(lately, axis=0) - np.ptp(earlier, axis=0)).max() > LEAST_GROWTH)


def _span(mask: Mask, axis: int) -> Mask:
    marked = np.asarray(mask.any(axis=axis))
    return np.logical_or.accumulate(marked) & np.logical_or.accumulate(marked[::-1])[::-1]
