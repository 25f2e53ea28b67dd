"""Where a robot can drive on the map so far, among the other robots."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point
from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.ray_casting import Field, gap_at, is_clear, passes_by

COMFORT = 0.2  # [m] of room beyond the least, which a route keeps wherever it can
_FAR = int(np.iinfo(np.int32).max)
_STRAIGHT, _DIAGONAL = 10, 14
_BUCKETS = 128  # more than any step can add to a cell's estimated cost


def travel_costs(
    site: OccupancyMap, start: Point, others: Sequence[Point] = (), limit: float = math.inf
) -> NDArray[np.float32]:
    """Metres from `start` to each cell, counting tight stretches extra; infinite if cut off."""
    apart = site.rules.planned_robot_distance
    costs, _ = _search(site, start, None, others, apart, limit)
    metres = (costs + _FAR).astype(np.float32) * np.float32(site.cell / _STRAIGHT)
    metres[costs == 0] = np.inf
    return metres


def find_route(
    site: OccupancyMap,
    start: Point,
    goal: Point,
    others: Sequence[Point] = (),
    apart: float = 0.0,
    limit: float = math.inf,
) -> list[Point] | None:
    """A short path of few corners that stays `apart` from the others and costs under `limit`."""
    ends, bodies = site.to_cells([start, goal]), _bodies(site, others)
    comfortable = (site.rules.wall_distance + COMFORT) / site.cell
    generous = (apart + COMFORT / 2) / site.cell
    if _is_drivable(site.gap, ends[0], ends[1], comfortable, bodies, generous):
        return [start, goal]
    costs, came_from = _search(site, start, goal, others, apart, limit)
    if costs[site.index_of(goal)] == 0:
        return None
    corners = _pull_tight(site.gap, _trace(came_from, ends), comfortable, bodies, generous)
    return [start, *(site.point_at(corner) for corner in corners[1:-1]), goal]


def shortest_ways(
    site: OccupancyMap, gap: Field, clearance: Field, start: tuple[int, int], limit: float
) -> NDArray[np.int32]:
    """On a part of the map, for each cell the flat index of the one before it on the way there.

    The ways keep no more than the least room. It is -1 at the start, and -2 where none leads.
    """
    room, most = site.rules.wall_distance / site.cell, int(limit / site.cell * _STRAIGHT)
    costs, came_from = _flood(
        np.zeros(gap.shape, np.int32), gap, clearance, start, (-1, -1), room, 1e-6,
        np.empty((0, 2)), 0.0, most,
    )  # fmt: skip
    came_from[costs == 0] = -2
    return came_from


def _bodies(site: OccupancyMap, others: Sequence[Point]) -> NDArray[np.float64]:
    return site.to_cells(np.reshape(others, (-1, 2)))


def _search(
    site: OccupancyMap,
    start: Point,
    goal: Point | None,
    others: Sequence[Point],
    apart: float,
    limit: float,
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    row, column = site.index_of(start)
    goal_row, goal_column = (-1, -1) if goal is None else site.index_of(goal)
    # Costs count up from -_FAR, so that zeros mean "not reached": pages of zeros are free until
    # they are touched, and a short search on a large map touches few.
    return _flood(
        np.zeros(site.gap.shape, np.int32),
        site.gap,
        site.clearance,
        (int(column), int(row)),
        (int(goal_column), int(goal_row)),
        site.rules.wall_distance / site.cell,
        COMFORT / site.cell,
        _bodies(site, others),
        apart / site.cell,
        int(min(limit / site.cell * _STRAIGHT, _FAR - 1000)),
    )


@jit
def _nearest_body(bodies: NDArray[np.float64], x: float, y: float) -> float:
    nearest = 1e18
    for body in range(len(bodies)):
        nearest = min(nearest, (bodies[body, 0] - x) ** 2 + (bodies[body, 1] - y) ** 2)
    return math.sqrt(nearest)


@jit
def _least_cost(column: int, row: int, goal: tuple[int, int]) -> int:
    if goal[0] < 0:
        return 0
    across, down = abs(column - goal[0]), abs(row - goal[1])
    return _STRAIGHT * max(across, down) + (_DIAGONAL - _STRAIGHT) * min(across, down)


@jit
def _flood(
    costs: NDArray[np.int32],
    gap: Field,
    clearance: Field,
    start: tuple[int, int],
    goal: tuple[int, int],
    room: float,
    comfort: float,
    bodies: NDArray[np.float64],
    apart: float,
    limit: int,
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """A* on a ring of buckets, or Dijkstra when the goal is (-1, -1).

    A robot that starts too near to a wall or a robot may only move away from it. A child may also
    start beside its own shadow, and may then edge past that.
    """
    width, least_gap = gap.shape[1], gap[start[1], start[0]]
    least_gap = least_gap - 0.3 if least_gap < room else room
    came_from = np.empty(gap.shape, np.int32)
    # Each bucket is a linked list of entries. Pages that are never used cost no memory.
    heads = np.full(_BUCKETS, -1, np.int32)
    cells, links = np.empty(8 * gap.size, np.int32), np.empty(8 * gap.size, np.int32)
    costs[start[1], start[0]], came_from[start[1], start[0]] = -_FAR, -1
    level = _least_cost(start[0], start[1], goal)
    cells[0], links[0], heads[level % _BUCKETS] = start[1] * width + start[0], -1, 0
    used = waiting = 1
    while waiting and level <= limit:
        entry = heads[level % _BUCKETS]
        if entry < 0:
            level += 1
            continue
        heads[level % _BUCKETS] = links[entry]
        waiting -= 1
        row = cells[entry] // width
        column = cells[entry] - row * width
        cost = costs[row, column] + _FAR
        if cost + _least_cost(column, row, goal) != level:
            continue
        if column == goal[0] and row == goal[1]:
            break
        from_body = _nearest_body(bodies, column + 0.5, row + 0.5)
        for y in range(row - 1, row + 2):
            for x in range(column - 1, column + 2):
                if costs[y, x] + _FAR <= cost + _STRAIGHT:
                    continue
                spare = gap[y, x] - room
                if spare < 0 and (
                    gap[y, x] < least_gap
                    or math.hypot(x - start[0], y - start[1]) > 3 * room
                    or clearance[y, x] < min(room, clearance[row, column])
                ):
                    continue
                if from_body < apart + comfort + 1.5:
                    to_body = _nearest_body(bodies, x + 0.5, y + 0.5)
                    if to_body < apart and to_body <= from_body:
                        continue
                    spare = min(spare, 2 * (to_body - apart))
                step = _STRAIGHT if x == column or y == row else _DIAGONAL
                if spare < comfort:
                    step += int(2 * step * (1 - max(spare, 0.0) / comfort))
                if cost + step < costs[y, x] + _FAR:
                    costs[y, x], came_from[y, x] = cost + step - _FAR, cells[entry]
                    bucket = (cost + step + _least_cost(x, y, goal)) % _BUCKETS
                    cells[used], links[used], heads[bucket] = y * width + x, heads[bucket], used
                    used += 1
                    waiting += 1
    return costs, came_from


@jit
def _trace(came_from: NDArray[np.int32], ends: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the start, through the centre of each cell on the way, to the goal."""
    width = came_from.shape[1]
    cells = [int(ends[1, 1]) * width + int(ends[1, 0])]
    while came_from[cells[-1] // width, cells[-1] % width] >= 0:
        cells.append(int(came_from[cells[-1] // width, cells[-1] % width]))
    path = np.empty((len(cells) + 2, 2))
    for index in range(len(cells)):
        path[-2 - index, 0] = cells[index] % width + 0.5
        path[-2 - index, 1] = cells[index] // width + 0.5
    for axis in range(2):
        path[0, axis], path[-1, axis] = ends[0, axis], ends[1, axis]
    return path


@jit
def _is_drivable(
    gap: Field,
    start: NDArray[np.float64],
    end: NDArray[np.float64],
    room: float,
    bodies: NDArray[np.float64],
    apart: float,
) -> bool:
    for body in range(len(bodies)):
        if passes_by(start[0], start[1], end[0], end[1], bodies[body, 0], bodies[body, 1]) < apart:
            return False
    return is_clear(gap, start[0], start[1], end[0], end[1], room)


@jit
def _pull_tight(
    gap: Field, path: NDArray[np.float64], room: float, bodies: NDArray[np.float64], apart: float
) -> NDArray[np.float64]:
    """Cut corners wherever the short cut is no tighter than the stretch that it replaces.

    The stretch's two ends excuse tightness only at a short cut's ends, by way of short pieces.
    """
    kept = [0]
    while kept[-1] < len(path) - 1:
        first = kept[-1]
        best, least_room, least_apart, misses = first + 1, room, apart, 0
        for last in range(first, len(path)):
            x, y = path[last, 0], path[last, 1]
            here = gap_at(gap, x, y)
            # A tight place must not excuse a long cut past some other corner.
            if last > first + 6 and least_room < min(here, room) - 1.0:
                break
            least_room = min(least_room, here - 0.02)
            least_apart = min(least_apart, _nearest_body(bodies, x, y) - 0.02)
            if last > first + 1:
                if _is_drivable(gap, path[first], path[last], least_room, bodies, least_apart):
                    best, misses = last, 0
                else:
                    misses += 1
                    if misses > 30:
                        break
        kept.append(best)
    corners = np.empty((len(kept), 2))
    for index in range(len(kept)):
        corners[index, 0], corners[index, 1] = path[kept[index], 0], path[kept[index], 1]
    return corners
