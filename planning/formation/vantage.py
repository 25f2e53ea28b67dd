"""Where the robots must stand for the scanner to see what is in the way, or for that to pass."""

import math
from collections.abc import Sequence

import numpy as np

from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.heard_surfaces import (
    DEPTH,
    Segment,
    heard_segment,
    is_enough,
    points_on,
)
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, centres_of
from trigpoint.planning.mapping.ray_casting import is_clear, passes_by
from trigpoint.planning.paths.routes import travel_costs
from trigpoint.planning.point_sets import by_distance, spread_out

SHADOW_MARGIN = 0.1  # [m] round a child, whose place is known only by odometry
RAY_ROOM = 0.03  # [m]
FARTHEST = 8.0  # [m] from which a surface that a sonar placed is looked at
STEP_ASIDE = 4.0  # [m] of driving at most
VANTAGE = (1.0, 4.0)  # [m] from a barrier
MOST_PLACES = 8
PASSING_ROOM = 0.8  # [m] beside a robot, for someone to walk by. The map measures no farther.
BACKING_AWAY = (2.0, 15.0)  # [m] from that person at least, and of driving at most


def in_view(
    site: OccupancyMap, station: Point, children: Sequence[Point], surface: Segment
) -> Mask:
    """Which of a surface's points a sweep would reach. It may be on the map itself."""
    farthest = min(site.rules.floor_range - 2 * DEPTH, FARTHEST)
    shadow, (x, y) = site.rules.radius + SHADOW_MARGIN, site.to_cells(station)

    def reaches(point: Point) -> bool:
        if (distance := math.dist(station, point)) > farthest:
            return False
        short = np.add(station, np.subtract(point, station) * max(1 - DEPTH / distance, 0.0))
        to_x, to_y = site.to_cells(short)
        return all(passes_by(*station, *point, *child) > shadow for child in children) and is_clear(
            site.sight_gap, x, y, to_x, to_y, RAY_ROOM / site.cell
        )

    return np.array([reaches((px, py)) for px, py in points_on([surface]).tolist()])


def place_aside(
    site: OccupancyMap, child: Point, parent: Point, others: Sequence[Point], surface: Segment
) -> Point | None:
    """The nearest place for a child, on its own side of a surface, from which it hides none."""
    wanted = in_view(site, parent, others, surface)
    if not is_enough(surface, wanted):
        return None
    costs = travel_costs(site, child, [parent, *others], STEP_ASIDE)
    places = site.to_metres(
        centres_of(np.isfinite(costs) & (site.gap * site.cell >= site.rules.wall_distance))
    )
    start, end = (complex(*at) for at in surface)
    facing = (end - start) / abs(end - start)
    own_side = ((complex(*child) - start) / facing).imag
    # The rest of a pane is not on the map yet, so it keeps as far from that line as it is now.
    places = places[((places @ (1, 1j) - start) / facing).imag / own_side >= 1]
    for x, y in places[by_distance(places, child)][::3].tolist():
        if is_enough(surface, in_view(site, parent, [*others, (x, y)], surface)):
            return x, y
    return None


def passing_place(
    site: OccupancyMap, robot: Point, others: Sequence[Point], person: Point
) -> Point | None:
    """The nearest place, on a robot's own side of someone, at which they can get past it."""
    costs = travel_costs(site, robot, [*others, person], BACKING_AWAY[1])
    cells = np.isfinite(costs) & (site.gap * site.cell >= site.rules.radius + PASSING_ROOM)
    places, costs = site.to_metres(centres_of(cells)), costs[cells]
    for body in (person, *others):
        costs[np.linalg.norm(places - body, axis=1) < BACKING_AWAY[0]] = np.inf
    if not np.isfinite(costs).any():
        return None
    x, y = places[costs.argmin()].tolist()
    return x, y


def vantage_points(site: OccupancyMap, parent: Point, barrier: Point) -> list[Point]:
    """A few set-ups with a view of a barrier, which the parent could reach, the nearest first."""
    cells = np.isfinite(travel_costs(site, parent)) & site.set_up_cells
    cells &= site.gap * site.cell >= site.rules.wall_distance + site.cell
    places = site.to_metres(centres_of(cells))
    distances = np.linalg.norm(places - barrier, axis=1)
    places = places[(VANTAGE[0] < distances) & (distances < VANTAGE[1])]
    places = places[spread_out(places, 8 * MOST_PLACES)] if len(places) else places
    ordered = [(x, y) for x, y in places[by_distance(places, barrier)].tolist()]
    with_view = (
        at for at in ordered if in_view(site, at, (), heard_segment(barrier, (), at)).all()
    )
    return list(with_view)[:MOST_PLACES]
