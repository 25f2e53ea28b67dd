"""Gaps through which a robot may not fit, but a scan would show what lies behind."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import cKDTree

from trigpoint.planning.exploration.frontier import MOST_MISSES, frontier_in
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, Window, centres_of
from trigpoint.planning.mapping.raster import OPEN, UNSEEN
from trigpoint.planning.mapping.ray_casting import is_clear
from trigpoint.planning.paths.routes import travel_costs

NARROWEST = 0.5  # [m] of a gap that is looked through
IN_FRONT = math.radians(45)  # from a gap's axis
MEASURING_RANGE = 4.0  # [m] from farther, the beam's width hides centimetres of a gap
SAME_STATION = 0.5  # [m] a scan from this near an earlier one adds too little
AROUND = np.ones((3, 3), np.bool_)


@dataclass(frozen=True)
class Opening:
    """A gap at the rim of the floor that the parent can drive on.

    `ends` are the wall points at its narrowest, and `mouth` is the nearest place on that floor.
    Until it `is_measured`, from in front, it may be wider than it looks.
    """

    ends: tuple[Point, Point]
    mouth: Point
    is_measured: bool

    @property
    def centre(self) -> Point:
        (ax, ay), (bx, by) = self.ends
        return (ax + bx) / 2, (ay + by) / 2

    @property
    def width(self) -> float:
        return math.dist(*self.ends)


def room_to_look(site: OccupancyMap) -> float:
    """The least clearance of an opening, in cells. Its middle may lie between two centres."""
    return min(NARROWEST / 2, site.rules.radius) / site.cell - 0.5


def floor_through_gaps(site: OccupancyMap, window: Window, home: Mask) -> Mask:
    """Where the centre of a disc as wide as the narrowest opening could go from `home`.

    It may cross the thin shadows of furniture legs. The masks are of the window.
    """
    room = room_to_look(site)
    fits = ((site.state[window] == OPEN) | site.edge[window]) & (site.clearance[window] >= room)
    regions, count = ndimage.label(fits, AROUND)
    is_joined = np.zeros(count + 1, np.bool_)
    is_joined[regions[home]] = True
    is_joined[0] = False
    return np.asarray(is_joined[regions])


def mouths_of(
    site: OccupancyMap, home: Mask, beyond: Mask, allowed: Mask
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Where `beyond` leaves `home`: a cell in each gap, and the nearest `allowed` one to it."""
    # The disc gets nearer than a robot to every wall, and nearer yet to a corner.
    band = math.ceil(1.5 * (site.rules.wall_distance - NARROWEST / 2) / site.cell + 1)
    near = ndimage.maximum_filter(home, 2 * band + 1)
    rim = ndimage.maximum_filter(near, 3) & ~near & beyond
    gaps, count = ndimage.label(rim, AROUND)
    if not (count and allowed.any()):
        return np.empty((0, 2)), np.empty((0, 2))
    cells, labels = centres_of(rim), gaps[rim] - 1
    sums = np.column_stack([np.bincount(labels, cells[:, axis]) for axis in range(2)])
    middles = sums / np.bincount(labels)[:, None]
    return middles, _nearest_allowed(allowed, middles)


def _nearest_allowed(allowed: Mask, cells: NDArray[np.float64]) -> NDArray[np.float64]:
    rim = centres_of(allowed & ~ndimage.minimum_filter(allowed, 3))
    return np.asarray(rim[cKDTree(rim).query(cells)[1]])


def is_new_station(site: OccupancyMap, places: NDArray[np.float64]) -> Mask:
    return np.asarray(cKDTree(site.stations).query(places)[0] > SAME_STATION)


def unmeasured_ways(site: OccupancyMap, parent: Point) -> list[Point]:
    """A new station before each gap that may let a robot through, to unseen space that holds one.

    A wide beam thickens far walls, so a long corridor seems to close. And the shadow of a door's
    own frame, or of a chair, bars a way until it has been seen from in front.
    """
    reachable = np.isfinite(travel_costs(site, parent))
    room = site.rules.wall_distance / site.cell
    fits = ((site.state == OPEN) | site.edge) & (site.optimistic_clearance() >= room)
    ways, _ = ndimage.label(fits & ~reachable, AROUND)
    side, body = 2 * round(room_to_look(site)) + 1, 2 * math.ceil(room) + 1
    deep = ndimage.maximum_filter(ndimage.minimum_filter(site.state == UNSEEN, side), side)
    more = deep & site.edge & (site.misses < MOST_MISSES) & (site.clearance >= room_to_look(site))
    more &= ~ndimage.maximum_filter(reachable, body + 2)  # That is the frontier, and no gap.
    leading = np.setdiff1d(ways[ndimage.maximum_filter(more, 3)], [0])
    mouths = np.isin(ways, leading) & ndimage.maximum_filter(reachable, 3)
    allowed = reachable & site.set_up_cells
    if not (mouths.any() and allowed.any()):
        return []
    far = ndimage.distance_transform_edt(~more)
    cells = ndimage.minimum_position(far, ways * mouths, np.unique(ways[mouths]))
    places = site.to_metres(_nearest_allowed(allowed, np.reshape(cells, (-1, 2))[:, ::-1] + 0.5))
    return [(x, y) for x, y in places[is_new_station(site, places)].tolist()]


def find_openings(site: OccupancyMap, parent: Point) -> list[Opening]:
    """Every gap of about half a metre or more that no route leads through."""
    home = frontier_in(site, site.everywhere, parent, np.zeros_like(site.edge))[0]
    beyond = floor_through_gaps(site, site.everywhere, home)
    allowed = home & (site.gap * site.cell >= site.rules.wall_distance)
    middles, mouths = (site.to_metres(cells) for cells in mouths_of(site, home, beyond, allowed))
    if not (len(middles) and len(site.wall_points)):
        return []
    walls, openings = cKDTree(site.wall_points), {}
    reach = 2 * site.rules.wall_distance + NARROWEST
    for middle, (x, y) in zip(middles, mouths.tolist(), strict=True):
        ends = _narrowest(site.wall_points[walls.query_ball_point(middle, reach)], middle)
        if ends is not None and math.dist(*ends) < reach:
            openings[ends] = Opening(ends, (x, y), _is_measured(site, ends))
    return list(openings.values())


def _narrowest(
    points: NDArray[np.float64], middle: NDArray[np.float64]
) -> tuple[Point, Point] | None:
    """The nearest two wall points on opposite sides of a place."""
    if not len(points):
        return None
    offsets = (points - middle) @ (1, 1j)
    first = offsets[np.abs(offsets).argmin()]
    opposite = offsets[(offsets * first.conjugate()).real < 0]
    if not len(opposite):
        return None
    ends = [first, opposite[np.abs(opposite).argmin()]]
    for turn in range(4):  # Each end slides along its own side, to be near the other.
        own, other = ends[turn % 2], ends[1 - turn % 2]
        side = offsets[np.abs(offsets - own) < np.abs(own - other) / 3]
        ends[turn % 2] = side[np.abs(side - other).argmin()]
    a, b = sorted((float(middle[0] + end.real), float(middle[1] + end.imag)) for end in ends)
    return a, b


def _is_measured(site: OccupancyMap, ends: tuple[Point, Point]) -> bool:
    a, b = np.array(ends) @ (1, 1j)
    centre = np.mean(ends, axis=0)
    for station in site.stations:
        view = (complex(*station) - (a + b) / 2) * (b - a).conjugate() / abs(b - a)
        if abs(view) < MEASURING_RANGE and abs(view.real) <= abs(view) * math.sin(IN_FRONT):
            (x, y), (to_x, to_y) = site.to_cells([station, centre])
            if is_clear(site.clearance, x, y, to_x, to_y, 0.7):
                return True
    return False
