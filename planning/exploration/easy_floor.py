"""The easy floor: what a survey must cover before it may say "complete".

One robot may pass a narrower gap and the fleet still find no formation that gets through.
"""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import cKDTree

from trigpoint.planning.exploration.frontier import frontier_in, near_places
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, centres_of

EASY_MARGIN = (0.10, 0.15)  # [m] beside a robot's body, on a level floor and on uneven ground
MAP_ERROR = 0.015  # [m] by which a gap may be wider than it was measured
LEAST_SHARE = 0.5  # of the passable floor. With less, the fleet began in a side room.
OFFSETS = (-0.4, -0.2, 0.0, 0.2, 0.4)  # [cells] since a gap's middle seldom falls on a centre


def easy_floor(site: OccupancyMap) -> tuple[Mask, Mask]:
    """The easy floor that is joined to the first station, and its frontier.

    Where the map no longer shows how the fleet got to a station, the floor there counts too.
    """
    start, nowhere, clearance = site.stations[0], np.zeros_like(site.edge), _easy_clearance(site)
    passable = frontier_in(site, site.everywhere, start, nowhere)[0]
    easy = frontier_in(site, site.everywhere, start, nowhere, clearance)[0]
    visited = near_places(site, site.stations)
    if easy.sum() > LEAST_SHARE * passable.sum():
        visited &= ~passable
    floor, frontier, _ = frontier_in(site, site.everywhere, start, visited, clearance)
    if floor.sum() < LEAST_SHARE * passable.sum():  # It is a site of narrow ways, and all count.
        floor, frontier, _ = frontier_in(site, site.everywhere, start, visited)
    return ndimage.maximum_filter(floor, 2 * int(site.rules.radius / site.cell) + 1), frontier


def _easy_clearance(site: OccupancyMap) -> NDArray[np.float32]:
    """The map's clearance, but 0 where a robot only just fits."""
    room = site.rules.radius + EASY_MARGIN[site.ground is not None] - MAP_ERROR
    metres, clearance = site.clearance * site.cell, site.clearance.copy()
    tight = (metres >= site.rules.wall_distance) & (metres < room)
    if tight.any() and len(site.wall_points):
        walls, centres = cKDTree(site.wall_points), centres_of(tight)
        rooms = [
            walls.query(site.to_metres(centres + offset))[0]
            for offset in itertools.product(OFFSETS, repeat=2)
        ]
        clearance[tight] *= np.max(rooms, axis=0) >= room
    return clearance
