"""What a plan needs to be set out by hand: room for tripods, and a backsight to orient by."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trigpoint.maps.occupancy.grid import OCCUPIED, Grid
from trigpoint.planning.formation.and_region import sighted_from, standing_places
from trigpoint.planning.formation.leapfrog import Formation, Hop
from trigpoint.planning.geometry import Point
from trigpoint.planning.known_site.floor_plan import KnownSite
from trigpoint.planning.point_sets import Places

TRIPOD_ROOM = 0.6  # [m] from a wall, for the spread of its legs
SIGHT_ROOM = 0.3  # [m] beside a line, for taped places and a plan that is a little out
# For tripods and for sight lines: what is tried in turn, where a robot's room would be too little.
ROOMS = ((TRIPOD_ROOM, SIGHT_ROOM), (0.0, SIGHT_ROOM), (0.0, 2 * SIGHT_ROOM / 3))
TAPE = 30.0  # [m]
HANDY_TAPE = 3.0  # [m] of offsets, which are taken to double the error of a taped place


def has_room(site: KnownSite, start: Formation, hops: Sequence[Hop]) -> bool:
    """Whether hops that were found on another view of a site would do on this one."""
    for before, hop in zip([start, *(hop.to for hop in hops)], hops, strict=False):
        prisms = np.array(hop.to.children)
        room = site.gap[site.index_of([hop.to.parent, *hop.to.children])] * site.cell
        in_sight = all(sighted_from(site, at.parent, prisms).all() for at in (before, hop.to))
        if room.min() < site.rules.wall_distance or not in_sight:
            return False
    return True


def choose_backsight(sites: Sequence[KnownSite], grid: Grid, start: Formation) -> Point:
    """The place in sight that orients the start best: far off, and near walls to tape it from.

    It is on the first of the `sites` that has one. Places are in the plan's own frame.
    """
    for site in sites:
        places = standing_places(site, start.parent)
        if len(places := places[sighted_from(site, start.parent, places)]):
            errors = 1 + _offsets(grid, places) / HANDY_TAPE
            x, y = places[np.argmax(np.hypot(*(places - start.parent).T) / errors)].tolist()
            return x, y
    return start.children[0]


def _offsets(grid: Grid, places: Places) -> Places:
    """From each place, the metres to the nearest wall in its row and in its column, added up."""

    def nearest(cells: NDArray[np.int8], own: int) -> float:
        walls = np.flatnonzero(cells == OCCUPIED)
        return float(np.min(np.abs(walls - own) * grid.resolution, initial=TAPE))

    cells = (places / grid.resolution).astype(np.int64).tolist()
    return np.array([nearest(grid.cells[y], x) + nearest(grid.cells[:, x], y) for x, y in cells])
