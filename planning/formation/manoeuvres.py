"""An exhaustive search for hops in a tight place, such as a door off a narrow corridor.

A standing parent cuts the floor round it into sides, and a child can drive anywhere on its own
side. So a state is only a station and each child's side, and there are few enough to try them all.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.formation.and_region import STANDING_MARGIN, sighted_from
from trigpoint.planning.formation.child_placement import is_workable, pair_margins
from trigpoint.planning.formation.leapfrog import (
    SAMPLES,
    SHORTEST_HOP,
    Departure,
    Formation,
    Hop,
    PairCosts,
    detour_limit,
    no_costs,
)
from trigpoint.planning.geometry import Point
from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, centres_of
from trigpoint.planning.paths.routes import find_route, shortest_ways, travel_costs
from trigpoint.planning.point_sets import Places, spread_out

SPACING = 0.3  # [m] of the places that are tried
STATION_AREA = 25.0  # [m²] of the nearest floor on which a robot's centre may be
FARTHEST = 40.0  # [m] of driving, however little floor there is so near
LONGEST_HOP = 6.0  # [m]
SIDES = 4  # of one station, at most
HOP_COST = 8.0  # [m] of driving
WELL_APART = 2.5  # [m] Children who stand closer carry the heading over badly,
CLOSE_COST = 2.0  # [m] which costs this much for each time that its variance grows.
HASTE = 2.0  # times the way left, by which the search is drawn to the goal
MOST_STATES = 600
MOST_CHAINS = 5

Indices = NDArray[np.int64]
State = tuple[int, int, int]
"""A station's index, and the side of it that each child is on."""


def manoeuvre(
    site: OccupancyMap,
    start: Formation,
    goal: Point,
    pair_costs: PairCosts,
    avoided: Sequence[Point],
    centre: Point,
    bays: Sequence[Point] = (),
) -> list[Hop]:
    """Hops on the floor round `centre` that take the parent to `goal`, or as near as they can.

    With `bays`, they must end at the goal, and with each child free to drive to its own bay.
    """
    floor = _Floor(site, start, goal, avoided, centre, bays)
    hops: list[Hop] = []
    for _ in range(MOST_CHAINS):
        chain, hops = floor.cheapest_chain(), []
        for before, after in pairwise(chain):
            departure = Departure(site, hops[-1].to if hops else start, pair_costs, avoided)
            if not (hop := next(filter(None, floor.hops(departure, before, after)), None)):
                floor.failed.add((before, after[0]))  # The children are in each other's way.
                break
            hops.append(hop)
        else:
            break
    return hops


class _Floor:
    """The stations and the children's places near a point, and which see which.

    The first station is the parent's. The first places are the children's, and then their bays.
    """

    def __init__(
        self,
        site: OccupancyMap,
        start: Formation,
        goal: Point,
        avoided: Sequence[Point],
        centre: Point,
        bays: Sequence[Point],
    ) -> None:
        self._site, self._has_bays, rules = site, bool(bays), site.rules
        self.failed: set[tuple[State, int]] = set()
        self._ways: dict[int, NDArray[np.int32]] = {}
        driving = travel_costs(site, centre, limit=FARTHEST * (3 if bays else 1))
        nearest = np.sort(driving[np.isfinite(driving)])
        count = int(STATION_AREA * (3 if bays else 1) / site.cell**2)
        near, in_reach = (driving <= nearest[:cells][-1] for cells in (count, 2 * count))
        in_reach[site.index_of(start.parent)] = True
        window = site.window_round(site.to_metres(centres_of(in_reach)), 2 * site.cell)
        self._corner = np.array([window[1].start, window[0].start])
        self._gap = np.where(in_reach[window], site.gap[window], np.float32(0))
        self._clearance = site.clearance[window].copy()

        standing = in_reach & (site.gap * site.cell >= rules.wall_distance + STANDING_MARGIN)
        level = near & (site.gap * site.cell >= rules.wall_distance) & site.set_up_cells
        # Beside a wall a robot lets another pass, and in the middle it sees through a door.
        lattice = _one_per_square(site, standing, -site.gap, SPACING)
        stations = np.concatenate([
            _one_per_square(site, level, site.gap, 1.5 * SPACING),
            _one_per_square(site, level & standing, -site.gap, 2 * SPACING),
        ])  # fmt: skip
        stations = np.unique(stations, axis=0)
        goals = [goal] if in_reach[site.index_of(goal)] else []
        stations = np.concatenate([np.reshape(goals, (-1, 2)), stations])
        stations = stations[site.set_up_cells[site.index_of(stations)]]
        is_allowed = Departure(site, start, no_costs, avoided).is_allowed
        self._stations = np.concatenate([[start.parent], stations[is_allowed(stations)]])
        self._station_cells = self._cells(self._stations)
        self._is_goal = (self._stations == goal).all(axis=1)
        self._remaining = travel_costs(site, goal)[site.index_of(self._stations)].astype(float)

        given = [*start.children, *bays]
        self._places = np.concatenate([given, lattice])
        self._place_cells = self._cells(self._places)
        self._in_sight = np.array(
            [sighted_from(site, (x, y), self._places) for x, y in self._stations.tolist()]
        )
        self._in_sight[0, :2], self._in_sight[:, 2 : len(given)] = True, False
        self._in_sight &= is_allowed(self._places)
        anchors = self._place_cells.copy()
        for index, place in enumerate(given):
            anchors[index] = self._way_in(place, start.parent if index < 2 else goal, in_reach)
        self._sides = _sides(
            self._gap >= rules.wall_distance / site.cell,
            site.to_cells(self._stations) - self._corner - 0.5,
            rules.planned_robot_distance / site.cell,
            anchors, len(given), self._in_sight,
        )  # fmt: skip

    def _cells(self, places: Places) -> Indices:
        return np.asarray(np.floor(self._site.to_cells(places)).astype(np.int64) - self._corner)

    def _way_in(self, place: Point, parent: Point, in_reach: Mask) -> Indices:
        """The first cell of this floor that a child gets to. It may be far off, or by a shadow."""
        site, rules = self._site, self._site.rules
        cells = centres_of(in_reach & (site.gap >= rules.wall_distance / site.cell))
        places = site.to_metres(cells)
        driving = travel_costs(site, place, [parent], detour_limit(place, parent))
        metres = driving[site.index_of(places)]
        metres[np.linalg.norm(places - parent, axis=1) < rules.planned_robot_distance] = np.inf
        if not np.isfinite(metres).any():
            return np.zeros(2, np.int64)  # The corner is never floor.
        return self._cells(places[metres.argmin()])

    def cheapest_chain(self) -> list[State]:
        """By A*, to the goal or the edge of this floor, or else to the state that is nearest."""
        first = (0, int(self._sides[0, 0]), int(self._sides[0, 1]))
        if min(first) < 0:
            return []
        costs = np.full((len(self._stations), SIDES, SIDES), np.inf)
        costs[first], best = 0.0, first
        came_from: dict[State, State] = {}
        queue, done = [(0.0, first)], set[State]()
        while queue and len(done) < MOST_STATES * (3 if self._has_bays else 1):
            if (state := heapq.heappop(queue)[1]) in done:
                continue
            done.add(state)
            if self._is_end(state):
                best = state
                break
            if not self._has_bays and self._remaining[state[0]] < self._remaining[best[0]] - 0.3:
                best = state
            onward = self._onward(state, costs[state], costs)[0]
            for station, one, other in np.argwhere(onward < costs).tolist():
                if (state, station) not in self.failed and (station, one, other) not in done:
                    after = station, one, other
                    costs[after], came_from[after] = onward[after], state
                    heapq.heappush(queue, (costs[after] + HASTE * self._remaining[station], after))
        chain = [best]
        while chain[-1] != first:
            chain.append(came_from[chain[-1]])
        return chain[::-1]

    def _is_end(self, state: State) -> bool:
        station, *sides = state
        if self._has_bays:
            return bool(self._is_goal[station]) and sides == self._sides[station, 2:4].tolist()
        if self._is_goal[1:].any():
            return station > 0 and bool(self._is_goal[station])
        return station > 0 and self._remaining[station] < self._remaining.min() + 1.0

    def _onward(self, state: State, cost: float, to_beat: Places) -> tuple[Places, Indices]:
        site = self._site
        return _onward(
            state, cost, to_beat, self._way_from(state[0]), self._stations, self._station_cells,
            self._places, self._place_cells, self._in_sight, self._sides,
            site.rules.planned_robot_distance / site.cell, site.cell, pair_margins(site.rules),
        )  # fmt: skip

    def _way_from(self, station: int) -> NDArray[np.int32]:
        if station not in self._ways:
            column, row = self._station_cells[station].tolist()
            self._ways[station] = shortest_ways(
                self._site, self._gap, self._clearance, (column, row), LONGEST_HOP
            )
        return self._ways[station]

    def hops(self, departure: Departure, before: State, after: State) -> Iterator[Hop | None]:
        """Tries at one link of a chain: with the pairs that cost least, then the one found."""
        site, here, there = self._site, before[0], after[0]
        x, y = self._stations[there].tolist()
        if not (path := find_route(site, departure.formation.parent, (x, y))):
            return
        usable = self._in_sight[here] & self._in_sight[there]
        apart = site.rules.planned_robot_distance / site.cell
        way = _way_to(self._way_from(here), self._station_cells[there])
        usable &= [_is_off(way, column, row, apart) for column, row in self._place_cells.tolist()]
        choices = []
        for child, own in enumerate(departure.formation.children):
            sides = (before[1 + child], after[1 + child]) == self._sides[[here, there]].T
            places = self._places[usable & np.all(sides, axis=1)]
            stays = places[(places == own).all(axis=1)]
            choices.append(np.concatenate([stays, places[spread_out(places, SAMPLES)]]))
        to_beat = np.zeros((len(self._stations), SIDES, SIDES))
        to_beat[after] = np.inf
        one, other = self._places[self._onward(before, 0.0, to_beat)[1][after]][:, None]
        for first, second in (choices, (one, other), (other, one)):
            if option := departure.option_among(path, (first, second), self._places[usable]):
                yield from option.hops()


def _one_per_square(
    site: OccupancyMap, allowed: Mask, merit: NDArray[np.float32], side: float
) -> Places:
    """The best allowed cell of each. The squares stay put, so the way in is also found out."""
    places = site.to_metres(centres_of(allowed))
    order = np.argsort(-merit[allowed], kind="stable")
    squares = np.floor(places[order] / side + 1e-6).astype(np.int64) @ np.array([1 << 24, 1])
    return np.asarray(places[order[np.unique(squares, return_index=True)[1]]])


@jit
def _sides(
    floor: Mask, stations: Places, apart: float, cells: Indices, given: int, in_sight: Mask
) -> NDArray[np.int8]:
    """For each station, the side that each place in sight or given is on, or -1. In cells."""
    result = np.full(in_sight.shape, -1, np.int8)
    stack = np.empty((floor.size, 2), np.int64)
    blank = np.where(floor, np.int8(SIDES), np.int8(-1))
    for station in range(len(stations)):
        labels, count = blank.copy(), 0
        x, y = stations[station, 0], stations[station, 1]
        for row in range(max(int(y - apart), 0), min(int(y + apart) + 2, floor.shape[0])):
            for column in range(max(int(x - apart), 0), min(int(x + apart) + 2, floor.shape[1])):
                if (column - x) ** 2 + (row - y) ** 2 < apart * apart:
                    labels[row, column] = -1
        for place in range(len(cells)):
            if place >= given and not in_sight[station, place]:
                continue
            column, row = cells[place, 0], cells[place, 1]
            if labels[row, column] == SIDES and count < SIDES:
                labels[row, column], stack[0, 0], stack[0, 1], size = count, column, row, 1
                while size:
                    size -= 1
                    across, down = stack[size, 0], stack[size, 1]
                    for j in range(down - 1, down + 2):
                        for i in range(across - 1, across + 2):
                            if labels[j, i] == SIDES:
                                labels[j, i], stack[size, 0], stack[size, 1] = count, i, j
                                size += 1
                count += 1
            if labels[row, column] < SIDES:
                result[station, place] = labels[row, column]
    return result


@jit
def _way_to(came_from: NDArray[np.int32], end: Indices) -> Indices:
    """The cells of the way, or none if there is no way."""
    width = came_from.shape[1]
    way = np.empty((int(LONGEST_HOP / 0.05) + 2, 2), np.int64)
    cell, count = end[1] * width + end[0], 0
    while cell >= 0 and came_from[cell // width, cell % width] > -2:
        way[count, 0], way[count, 1] = cell % width, cell // width
        cell, count = came_from[cell // width, cell % width], count + 1
    return way[:count]


@jit
def _is_off(way: Indices, column: int, row: int, apart: float) -> bool:
    step = 0
    while step < len(way):
        spare = math.sqrt((way[step, 0] - column) ** 2 + (way[step, 1] - row) ** 2) - apart
        if spare < 0:
            return False
        step += 1 + int(spare / 1.5)
    return True


@jit
def _onward(
    state: State,
    cost: float,
    to_beat: Places,
    came_from: NDArray[np.int32],
    stations: Places,
    station_cells: Indices,
    places: Places,
    place_cells: Indices,
    in_sight: Mask,
    sides: NDArray[np.int8],
    apart: float,
    cell: float,
    margins: tuple[float, float],
) -> tuple[Places, Indices]:
    """The cost of each state that one hop reaches for less than `to_beat`, and by which places."""
    here = state[0]
    costs, pairs = np.full(to_beat.shape, np.inf), np.zeros((*to_beat.shape, 2), np.int64)
    seen, ends = np.flatnonzero(in_sight[here]), np.empty((2, 2))
    members, counts = np.empty((2, SIDES, len(seen)), np.int64), np.zeros((2, SIDES), np.int64)
    for there in range(len(stations)):
        for axis in range(2):
            ends[0, axis], ends[1, axis] = stations[here, axis], stations[there, axis]
        length = math.hypot(ends[1, 0] - ends[0, 0], ends[1, 1] - ends[0, 1])
        if not SHORTEST_HOP <= length <= LONGEST_HOP:
            continue
        way = _way_to(came_from, station_cells[there])
        if not len(way):
            continue
        least = cost + HOP_COST + len(way) * cell
        counts[:] = 0
        for place in seen:
            side = sides[there, place]
            if side < 0 or not in_sight[there, place]:
                continue
            if _is_off(way, place_cells[place, 0], place_cells[place, 1], apart):
                for child in range(2):
                    if sides[here, place] == state[1 + child] and (place > 1 or place == child):
                        members[child, side, counts[child, side]] = place
                        counts[child, side] += 1
        for one in range(SIDES):
            for other in range(SIDES):
                if counts[0, one] and counts[1, other] and least < to_beat[there, one, other]:
                    first = members[0, one, : counts[0, one]]
                    second = members[1, other, : counts[1, other]]
                    a, b, squared = _widest_pair(ends, places, first, second, margins)
                    if squared:
                        closeness = max(WELL_APART**2 / squared - 1, 0.0)
                        costs[there, one, other] = least + CLOSE_COST * closeness
                        pairs[there, one, other, 0], pairs[there, one, other, 1] = a, b
    return costs, pairs


@jit
def _widest_pair(
    ends: Places, places: Places, first: Indices, second: Indices, margins: tuple[float, float]
) -> tuple[int, int, float]:
    """The workable pair that is farthest apart, or well apart, and the square of that, or 0."""
    one, other, widest = 0, 0, 0.0
    for a in first:
        for b in second[::-1]:
            ax, ay, bx, by = places[a, 0], places[a, 1], places[b, 0], places[b, 1]
            squared = (ax - bx) ** 2 + (ay - by) ** 2
            if squared > widest + 1e-6 and is_workable(ends, ax, ay, bx, by, margins):
                one, other, widest = a, b, squared
                if widest >= WELL_APART**2:
                    return one, other, widest
    return one, other, widest
