"""The plan for a known site: scan stations, their order, and the hops that join them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trigpoint.common.errors import InputError
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.exploration.unseen_areas import Unreached
from trigpoint.planning.formation.and_region import STANDING_MARGIN
from trigpoint.planning.formation.leapfrog import Formation, Hop
from trigpoint.planning.formation.leapfrog_search import DeadEnd, search_hops
from trigpoint.planning.formation.retreat import LONGEST_TRAIL
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.known_site.floor_plan import KnownSite
from trigpoint.planning.known_site.set_cover import SetCover
from trigpoint.planning.known_site.setting_out import ROOMS, TRIPOD_ROOM, choose_backsight, has_room
from trigpoint.planning.mapping.floor_coverage import Floor, Mask
from trigpoint.planning.mapping.occupancy_map import centres_of
from trigpoint.planning.paths.routes import find_route, travel_costs
from trigpoint.planning.point_sets import TIE_TOLERANCE, Places
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.strategies.default import DefaultStrategy

START = 0  # among the places
MOST_PLACES = 20_000  # that are weighed as stations; a larger site has them farther apart
CLOSEST_PLACES = 3  # [cells]
BARRED_REACH = 1.0  # [m] of driving from a station that failed, at least, is not tried again
BARRED_SHARE = 0.7  # and this much of the way by which the search fell short
MOST_FAILURES = 150  # after which a station that fails is left out, and not replaced
SAME_PATCH = 1.0  # [m] unseen cells this near each other are reported together
STUCK_SHARE = 0.05  # of the floor: with more than this unseen for want of hops, a plan has failed
MOST_CELLS = 36_000_000  # of the robots' map: a square of 600 m
NO_HOPS = "no hops were found to a place with a view of it"


@dataclass(frozen=True)
class PlannedMove:
    """One robot's drive. `child` is its index among the children, or None for the parent."""

    child: int | None
    path: list[Point]


@dataclass(frozen=True)
class SetUp:
    """The parent at one place, fixed by the children where they stand in `formation`.

    `moves` lead here from the set-up before, and both ends sight each child `rounds` times.
    `coverage` is the percentage seen once this set-up's scan is taken, or None if it has none.
    """

    formation: Formation
    moves: list[PlannedMove]
    rounds: int
    coverage: float | None


@dataclass(frozen=True)
class TraversePlan:
    """The set-ups that survey a known site, in the map's frame. The first is the start.

    `beyond_m2` is free on the map but does not count as floor, because no robot can get there.
    `backsight` is a place to sight from the start, which orients the traverse.
    """

    set_ups: list[SetUp]
    floor_m2: float
    beyond_m2: float
    unreached: list[Unreached]
    backsight: Point | None = None

    @property
    def status(self) -> str:
        cut_off = sum(patch.area_m2 for patch in self.unreached if patch.reason == NO_HOPS)
        return "stuck" if cut_off > STUCK_SHARE * self.floor_m2 else "complete"


def check_plannable(source: object, grid: Grid, rules: SurveyRules) -> None:
    area, most = grid.cells.size * grid.resolution**2, MOST_CELLS * rules.cell**2
    if area > most:
        raise InputError(
            f"{source}: it spans {area:,.0f} m², over the limit of {most:,.0f} m² for a plan. "
            "Check its resolution, or crop it."
        )


def plan_traverse(grid: Grid, start: Formation, rules: SurveyRules, percent: float) -> TraversePlan:
    """Few scans that see `percent` of the floor, or what they can, and how to get to each."""
    frame = Pose(*grid.origin)
    home = Formation(frame.inward(start.parent), tuple(map(frame.inward, start.children)))
    site, floor = KnownSite(grid, rules), Floor(grid, home.parent, rules)
    places = _candidates(site, home.parent)
    cover = SetCover(floor, places, 0.9 * site.gap[site.index_of(places)] / site.cap, percent / 100)
    roomier = [site.with_room(*room) for room in ROOMS]
    hops = _visit(site, roomier, cover, places, home)

    seen, set_ups = np.zeros(len(floor.centres), np.bool_), []
    for before, hop in zip([home, *(hop.to for hop in hops)], hops, strict=False):
        if hop.scan:
            seen[floor.view(hop.to.parent)] = True
        children = tuple(map(frame.outward, hop.to.children))
        moves = [
            PlannedMove(move.child, list(map(frame.outward, move.path)))
            for move in _moves(site, before, hop) or ()
        ]
        formation = Formation(frame.outward(hop.to.parent), children)
        coverage = 100 * int(seen.sum()) / max(len(seen), 1) if hop.scan else None
        set_ups.append(SetUp(formation, moves, hop.rounds, coverage))
    unreached = [
        replace(left, centre=frame.outward(left.centre))
        for left in _unreached(floor, ~seen, places, cover.allowed)
    ]
    cell_m2, beyond = grid.resolution**2, grid.counts()["free"] - len(seen)
    backsight = frame.outward(choose_backsight([*roomier, site], grid, home))
    return TraversePlan(set_ups, len(seen) * cell_m2, beyond * cell_m2, unreached, backsight)


def _candidates(site: KnownSite, start: Point) -> Places:
    """The start, then the roomiest place in each block of the floor that can be driven to."""
    usable = np.isfinite(travel_costs(site, start))
    usable &= site.gap * site.cell >= site.rules.wall_distance + STANDING_MARGIN
    cells = centres_of(usable)
    side = max(CLOSEST_PLACES, math.ceil(math.sqrt(len(cells) / MOST_PLACES)))
    blocks = (cells // side) @ (1, site.gap.shape[1])
    order = np.lexsort((-site.gap[usable], blocks))
    best = order[np.unique(blocks[order], return_index=True)[1]]
    return np.concatenate([[start], site.to_metres(cells[best])])


def _visit(
    site: KnownSite, roomier: list[KnownSite], cover: SetCover, places: Places, home: Formation
) -> list[Hop]:
    """The hops to every station, after one that stands for the start and goes nowhere."""
    points: list[Point] = [(x, y) for x, y in places.tolist()]
    driving: dict[int, NDArray[np.float32]] = {}

    def metres_from(place: int) -> NDArray[np.float32]:
        if place not in driving:
            driving[place] = travel_costs(site, points[place])[site.index_of(places)]
        return driving[place]

    def in_order(here: int, stations: list[int]) -> list[int]:
        stops = [here, *cover.moved_to(fits_a_tripod, done, stations)]
        metres = np.array([metres_from(stop)[stops] for stop in stops], np.float64)
        # The start may be too tight to drive back to.
        return [stops[index] for index in short_tour(np.minimum(metres, metres.T))[1:]]

    fits_a_tripod = site.gap[site.index_of(places)] * site.cell >= TRIPOD_ROOM + STANDING_MARGIN
    fits_a_tripod[START] = True  # It is the user's choice.
    hops, failures = [Hop(home, ())], 0
    done: list[int] = []
    in_a_row = 0
    waiting = in_order(START, cover.reduce(cover.complete([], [])) or [START])
    while waiting:
        if START in waiting:  # However late it is chosen, its scan can be the first.
            hops[0] = replace(hops[0], scan=True)
            done.insert(0, waiting.pop(waiting.index(START)))
            continue
        station = waiting.pop(0)
        found = _hops_to(site, hops, points[station])
        if not isinstance(found, DeadEnd):
            found = _with_most_room(roomier, hops, found)
            hops += [*found[:-1], replace(found[-1], scan=True)]
            done.append(station)
            in_a_row = 0
            continue
        failures, in_a_row = failures + 1, in_a_row + 1
        beyond = found.remaining if math.isfinite(found.remaining) else 0.0
        reach = max(BARRED_REACH * math.sqrt(in_a_row), BARRED_SHARE * beyond)
        cover.allowed &= metres_from(station) > reach
        cover.allowed[START] = True
        if failures <= MOST_FAILURES:
            waiting = in_order(done[-1] if done else START, cover.complete(done, waiting))
    return hops


def _with_most_room(roomier: list[KnownSite], so_far: list[Hop], hops: list[Hop]) -> list[Hop]:
    """Hops to the same station, on the first view of the site that has any."""
    for site in roomier:
        if has_room(site, so_far[-1].to, hops):
            break
        if not isinstance(found := _hops_to(site, so_far, hops[-1].to.parent), DeadEnd):
            return found
    return hops


def _hops_to(site: KnownSite, so_far: list[Hop], goal: Point) -> list[Hop] | DeadEnd:
    strategy = DefaultStrategy(site)
    trail = tuple((hop.to.parent, *hop.to.children) for hop in so_far[-LONGEST_TRAIL:])
    now = replace(so_far[-1].to, trail=trail)
    hops = search_hops(site, strategy.plan(now.parent, goals=[goal]), now, goal, ())
    if isinstance(hops, DeadEnd):
        return hops
    legs = list(zip([now, *(hop.to for hop in hops)], hops, strict=False))
    if any(_moves(site, before, hop) is None for before, hop in legs):
        return DeadEnd(goal, 0.0)
    return [replace(hop, rounds=strategy.rounds(before, hop)) for before, hop in legs]


def _moves(site: KnownSite, before: Formation, hop: Hop) -> list[PlannedMove] | None:
    standing: dict[int | None, Point] = {None: before.parent, **dict(enumerate(before.children))}
    moves = []
    for robot in (*hop.movers, None):
        here = standing.pop(robot)
        there = hop.to.parent if robot is None else hop.to.children[robot]
        if here != there:
            others, apart = list(standing.values()), site.rules.planned_robot_distance
            if (path := find_route(site, here, there, others, apart)) is None:
                return None
            moves.append(PlannedMove(robot, path))
        standing[robot] = there
    return moves


def short_tour(metres: Places) -> list[int]:
    """An open path from stop 0 through all the others, by 2-opt from several beginnings."""
    count = len(metres)
    # One more stop, no distance from any other, lets the path end wherever it likes.
    closed = np.pad(metres, (0, 1))
    tours = []
    for second in np.argsort(metres[0, 1:], kind="stable")[:8] + 1:
        tour, left = [0, int(second)], np.ones(count, np.bool_)
        left[tour] = False
        while left.any():
            tour.append(int(np.flatnonzero(left)[np.argmin(metres[tour[-1], left])]))
            left[tour[-1]] = False
        tours.append(_uncrossed(closed, np.array([*tour, count]))[:-1].tolist())
    return min(tours, key=lambda tour: closed[tour[:-1], tour[1:]].sum(), default=[0])


def _uncrossed(metres: Places, tour: NDArray[np.int64]) -> NDArray[np.int64]:
    while True:
        tails, heads = tour[:-1], tour[1:]
        legs = metres[tails, heads]
        joined = metres[np.ix_(tails, tails)] + metres[np.ix_(heads, heads)]
        savings = np.triu(legs[:, None] + legs - joined, 2)
        first, last = divmod(int(np.argmax(savings)), len(legs))
        if not savings[first, last] > TIE_TOLERANCE:
            return tour
        tour[first + 1 : last + 1] = tour[last:first:-1]


def _unreached(floor: Floor, unseen: Mask, places: Places, allowed: Mask) -> list[Unreached]:
    left = []
    for cells in floor.patches(unseen, SAME_PATCH):
        centres = floor.centres[cells]
        middle = cells[np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1))]
        viewers = floor.viewers(middle, places)
        if not len(viewers):
            reason = "no place that a robot can reach has a view of it"
        elif not allowed[viewers].any():
            reason = NO_HOPS
        else:
            reason = "it is not worth a station at this coverage"
        x, y = floor.centres[middle].tolist()
        left.append(Unreached((x, y), round(len(cells) * floor.resolution**2, 4), reason))
    return sorted(left, key=lambda patch: -patch.area_m2)
