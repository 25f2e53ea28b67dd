"""The search for a chain of hops that takes the fleet to a goal."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, islice

import numpy as np

from trigpoint.planning.formation.and_region import and_region
from trigpoint.planning.formation.corner_subgoals import corner_subgoals
from trigpoint.planning.formation.leapfrog import (
    SHORTEST_HOP,
    Departure,
    Formation,
    Hop,
    HopOption,
    PairCosts,
)
from trigpoint.planning.formation.manoeuvres import manoeuvre
from trigpoint.planning.formation.retreat import retrace
from trigpoint.planning.geometry import Point, cut_path, path_length
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.paths.routes import find_route, travel_costs
from trigpoint.planning.point_sets import by_distance, spread_out

PATIENCE = 20  # pairs of places tried without getting nearer, before other ways are tried
SIDE_STEPS = 10
SIDE_STEP_REACH = 5.0  # [m]
AHEAD = 1.5  # [m] past where a search has stalled, which is taken to be the tight place


@dataclass(frozen=True)
class SearchPlan:
    """What a strategy tells the search: where to go, by way of where, and where children stand.

    `subgoals` gives the hops that could start on a route, and may give None for one that has no
    AND region. Both they and the `goals` come best first.
    """

    goals: list[Point]
    subgoals: Callable[[Departure, list[Point]], Iterator[HopOption | None]]
    pair_costs: PairCosts


@dataclass(frozen=True)
class DeadEnd:
    """No chain of hops was found. The search got as far as `place`, `remaining` metres short.

    `hops` lead there.
    """

    place: Point
    remaining: float
    hops: Sequence[Hop] = ()


@dataclass
class _Stop:
    formation: Formation
    hops: list[Hop]
    remaining: float
    onward: Iterator[Hop | None] = field(repr=False)


def search_hops(
    site: OccupancyMap, plan: SearchPlan, start: Formation, goal: Point, avoided: Sequence[Point]
) -> list[Hop] | DeadEnd:
    """By the strategy's subgoals, and wherever they stall by the first way past that helps."""
    found = _search_subgoals(site, plan, start, goal, avoided)
    while isinstance(found, DeadEnd) and math.isfinite(found.remaining):
        for hops in _ways_past(site, plan, start, found, goal, avoided):
            if hops[-1].to.parent == goal:
                return hops
            route = find_route(site, hops[-1].to.parent, goal)
            if route and path_length(route) < found.remaining - SHORTEST_HOP:
                break
        else:
            break
        rest = _search_subgoals(site, plan, hops[-1].to, goal, avoided)
        if not isinstance(rest, DeadEnd):
            return hops + rest
        found = replace(rest, hops=[*hops, *rest.hops])
    return found


def _ways_past(
    site: OccupancyMap,
    plan: SearchPlan,
    start: Formation,
    stall: DeadEnd,
    goal: Point,
    avoided: Sequence[Point],
) -> Iterator[list[Hop]]:
    """Chains from the start: by the paper's subgoals, by any station, and back along the trail."""
    hops = list(stall.hops)
    formations = [start, *(hop.to for hop in hops)]
    route = find_route(site, stall.place, goal) or [stall.place, goal]
    departure = Departure(site, formations[-1], plan.pair_costs, avoided)
    departure.onward.route = route
    for option in filter(None, corner_subgoals(departure, route)):
        if hop := next(filter(None, option.hops()), None):
            yield [*hops, hop]
            break
    centre = cut_path(route, AHEAD)[-1]
    # The last short hops led into the dead end, and there may be no need of them.
    kept = next(n for n, at in enumerate(formations) if math.dist(at.parent, centre) < 2 * AHEAD)
    if more := manoeuvre(site, formations[kept], goal, plan.pair_costs, avoided, centre):
        yield [*hops[:kept], *more]
    if start.trail and stall.remaining > AHEAD:
        to_goal = travel_costs(site, goal)
        stations = [places[0] for places in start.trail[-2::-1]]
        enough = to_goal[site.index_of(stall.place)] - AHEAD
        depth = next(
            (n + 1 for n, at in enumerate(stations) if to_goal[site.index_of(at)] < enough), 0
        )
        if back := list(islice(retrace(site, start, avoided), depth)):
            yield back


def _search_subgoals(
    site: OccupancyMap, plan: SearchPlan, start: Formation, goal: Point, avoided: Sequence[Point]
) -> list[Hop] | DeadEnd:
    """Search from whichever formation is nearest the goal, and back up when it leads nowhere."""

    def stop_at(formation: Formation, hops: list[Hop]) -> _Stop | None:
        route = find_route(site, formation.parent, goal)
        if route is None:
            return None
        departure = Departure(site, formation, plan.pair_costs, avoided)
        departure.onward.route = route
        return _Stop(formation, hops, path_length(route), _hops_from(departure, plan, route))

    best = stop_at(start, [])
    if best is None:
        return DeadEnd(start.parent, math.inf)
    ticket = count()
    queue = [(best.remaining, next(ticket), best)]
    visited, patience = {_rounded(start)}, PATIENCE
    while queue and patience:
        priority, _, stop = heapq.heappop(queue)
        hop = next(stop.onward, False)
        if hop is False:
            continue
        patience -= 1
        # Each try makes a formation less promising, so that the one before it gets its turn.
        heapq.heappush(queue, (priority + 0.4, next(ticket), stop))
        if not isinstance(hop, Hop):
            continue
        if hop.to.parent == goal:
            return [*stop.hops, hop]
        if _rounded(hop.to) in visited or not (reached := stop_at(hop.to, [*stop.hops, hop])):
            continue
        visited.add(_rounded(hop.to))
        heapq.heappush(queue, (reached.remaining, next(ticket), reached))
        if reached.remaining < best.remaining - SHORTEST_HOP:
            best, patience = reached, PATIENCE
    return DeadEnd(best.formation.parent, best.remaining, best.hops)


def _rounded(formation: Formation) -> tuple[int, ...]:
    return tuple(round(2 * value) for p in (formation.parent, *formation.children) for value in p)


def _hops_from(departure: Departure, plan: SearchPlan, route: list[Point]) -> Iterator[Hop | None]:
    for options in (plan.subgoals(departure, route), _side_steps(departure)):
        for option in filter(None, options):
            for hop in option.hops():
                yield hop
                if hop:
                    break


def _side_steps(departure: Departure) -> Iterator[HopOption]:
    """Short hops off the route, which let a child pass or open a view round a corner."""
    site, here = departure.site, departure.formation.parent
    cells = site.disc(here, SIDE_STEP_REACH)
    roomy = site.gap[cells] * site.cell >= site.rules.wall_distance + 0.05
    roomy &= site.set_up_cells[cells]
    places = site.to_metres(np.column_stack([cells[1][roomy], cells[0][roomy]]) + 0.5)
    places = places[by_distance(places, here)]
    places = places[spread_out(places, 4 * SIDE_STEPS)[1:]]
    paths = (
        find_route(site, here, (x, y), limit=3 * SIDE_STEP_REACH)
        for x, y in places[by_distance(places, here)][:SIDE_STEPS].tolist()
    )
    options = (
        departure.option(path, and_region(site, departure.places, path[-1]))
        for path in filter(None, paths)
    )
    yield from sorted(filter(None, options), key=lambda option: option.cost)


def stops_along(site: OccupancyMap, route: list[Point]) -> list[list[Point]]:
    """The route cut short at several lengths, each end moved to the roomiest cell close by."""
    paths: dict[Point, list[Point]] = {}
    for length in _spaced_lengths(path_length(route), 2 * site.rules.baseline[1]):
        path = cut_path(route, length)
        rows, columns = site.disc(path[-1], site.rules.radius)
        best = int(np.argmax(site.gap[rows, columns] * site.set_up_cells[rows, columns]))
        end = site.point_at((columns[best] + 0.5, rows[best] + 0.5))
        roomy = site.gap[rows[best], columns[best]] * site.cell >= site.rules.wall_distance
        if roomy and math.dist(end, route[0]) >= SHORTEST_HOP:
            paths.setdefault(end, [*path[:-1], end])
    return list(paths.values())


def _spaced_lengths(total: float, longest: float) -> list[float]:
    """Lengths along a route at which to try a stop: close together at first, the longest first."""
    lengths, length = [], 0.6
    while length < min(total - SHORTEST_HOP, longest):
        lengths.append(length)
        length += max(0.6, 0.25 * length)
    return lengths[::-1]
