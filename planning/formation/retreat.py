"""Goes back the way that the fleet came. Each hop can be undone, so no room is a trap."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from trigpoint.planning.formation.and_region import landed_span
from trigpoint.planning.formation.leapfrog import Formation, Hop, Trail
from trigpoint.planning.formation.tracked_legs import is_trackable
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.sight_lines import has_sight_line
from trigpoint.planning.paths.routes import find_route

LONGEST_TRAIL = 48  # hops
SAME_PLACE = 0.15  # [m]


def extended(trail: Trail, places: Sequence[Point]) -> Trail:
    """The trail after all have been sighted at `places`. A hop that undoes the last erases it."""
    if trail and math.dist(places[0], trail[-1][0]) < SAME_PLACE:
        return trail
    if len(trail) > 1:
        undone = trail[-2][0], *trail[-1][1:]
        if max(map(math.dist, places, undone)) < SAME_PLACE:
            return trail[:-1]
    return (*trail, tuple(places))[-LONGEST_TRAIL:]


def retrace(site: OccupancyMap, start: Formation, avoided: Sequence[Point]) -> Iterator[Hop]:
    """Hops back along the trail, for as long as the map lets each be driven and sighted."""
    now = start
    if not start.trail or math.dist(start.parent, start.trail[-1][0]) > SAME_PLACE:
        return
    for (_, *children), (parent, *_) in pairwise(start.trail[::-1]):
        moves = [
            math.dist(here, there) > site.rules.tracking_margin or here in avoided
            for here, there in zip(now.children, children, strict=True)
        ]
        places = [children[k] if moves[k] else now.children[k] for k in range(2)]
        to = Formation(parent, tuple(places))
        if any(math.dist(a, b) < site.rules.radius for a in (parent, *places) for b in avoided):
            return
        # These lines have been sighted before, so they need only half the margins.
        for station in (now.parent, parent):
            if not has_sight_line(
                site, station, np.array(places), landed_span(site.rules), 0.5
            ).all():
                return
        movers = tuple(k for k in range(2) if moves[k])
        orders = (order for order in (movers, movers[::-1]) if _can_drive(site, now, to, order))
        if (order := next(orders, None)) is None:
            return
        yield Hop(to, order)
        now = to


def _can_drive(site: OccupancyMap, start: Formation, to: Formation, order: Sequence[int]) -> bool:
    standing, apart = list(start.children), site.rules.robot_distance
    for child in order:
        others = [start.parent, standing[1 - child]]
        route = find_route(site, standing[child], to.children[child], others, apart)
        if route is None or not is_trackable(site, route, start.parent):
            return False
        standing[child] = to.children[child]
    return find_route(site, start.parent, to.parent, standing, apart) is not None
