"""Parks the robots where they started, once the survey is over."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from trigpoint.planning.formation.and_region import standing_places
from trigpoint.planning.formation.leapfrog import Formation, Hop
from trigpoint.planning.formation.leapfrog_search import DeadEnd, SearchPlan, search_hops
from trigpoint.planning.formation.manoeuvres import manoeuvre
from trigpoint.planning.formation.retreat import retrace
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.paths.routes import find_route
from trigpoint.planning.point_sets import by_distance, spread_out

PARKING_REACH = 0.5  # [m] from a start that is too tight to drive to, within which to park instead
AT_HOME = 0.15  # [m]
PASSING_PLACES = 16

ChildMove = tuple[int, Point]
"""A child, 0 or 1, and where it drives to."""


def parking_place(site: OccupancyMap, start: Point) -> Point:
    """A start, or the nearest place to it that has the room that a route needs."""
    room = site.rules.wall_distance / site.cell
    rows, columns = site.disc(start, PARKING_REACH)
    roomy = site.gap[rows, columns] >= room
    if not roomy.any() or site.gap[site.disc(start, site.cell)].min() >= room:
        return start
    places = site.to_metres(np.column_stack([columns[roomy], rows[roomy]]) + 0.5)
    x, y = places[by_distance(places, start)[0]].tolist()
    return x, y


def is_home(site: OccupancyMap, place: Point, start: Point) -> bool:
    return min(math.dist(place, start), math.dist(place, parking_place(site, start))) < AT_HOME


def parking_moves(
    site: OccupancyMap,
    formation: Formation,
    starts: Sequence[Point],
    obstacles: Sequence[Point],
) -> list[ChildMove]:
    """Moves that bring both children to their starts, or else one, or else none."""
    direct = [
        (child, parking_place(site, start))
        for child, start in enumerate(starts)
        if not is_home(site, formation.children[child], start)
    ]

    def can_drive(moves: list[ChildMove]) -> bool:
        standing = list(formation.children)
        for child, goal in moves:
            others = [formation.parent, standing[1 - child], *obstacles]
            apart = site.rules.planned_robot_distance
            if find_route(site, standing[child], goal, others, apart) is None:
                return False
            standing[child] = goal
        return True

    for moves in (direct, direct[::-1]):
        if can_drive(moves):
            return moves
    # One stands in the other's way, so it first steps aside.
    places = standing_places(site, formation.parent)
    places = places[spread_out(places, PASSING_PLACES)]
    for x, y in places[by_distance(places, formation.parent)].tolist():
        for other, goal in direct:
            child = 1 - other
            moves = [(child, (x, y)), (other, goal), (child, parking_place(site, starts[child]))]
            if can_drive(moves):
                return moves
    return next(([move] for move in direct if can_drive([move])), [])


def can_park(site: OccupancyMap, formation: Formation, starts: Sequence[Point]) -> bool:
    places = list(formation.children)
    for child, goal in parking_moves(site, formation, starts, ()):
        places[child] = goal
    return all(is_home(site, *pair) for pair in zip(places, starts, strict=True))


def regroup(
    site: OccupancyMap,
    plan: SearchPlan,
    formation: Formation,
    starts: Sequence[Point],
    avoided: Sequence[Point],
) -> list[Hop]:
    """Hops that end where the parent stands, after which both children can park; or none.

    In a corridor the robots may have come home in the wrong order, and must go and change places.
    """
    home, bays = formation.parent, [parking_place(site, start) for start in starts]

    def chains() -> Iterator[list[Hop]]:
        yield manoeuvre(site, formation, home, plan.pair_costs, avoided, home, bays)
        back: list[Hop] = []
        for hop in retrace(site, formation, avoided):
            back.append(hop)
            if not isinstance(onward := search_hops(site, plan, hop.to, home, avoided), DeadEnd):
                yield back + onward

    at_home = (hops for hops in chains() if hops and hops[-1].to.parent == home)
    return next((hops for hops in at_home if can_park(site, hops[-1].to, starts)), [])
