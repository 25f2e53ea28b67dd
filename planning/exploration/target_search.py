"""The search for prisms on known marks: where one may stand, where to aim, and whence to look."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.mapping.sight_lines import has_sight_line
from trigpoint.planning.paths.routes import travel_costs
from trigpoint.planning.point_sets import Places, distances_to_path
from trigpoint.planning.survey_limits import Target

Place = tuple[float, float, float]

SEARCH_RADIUS = 1.2  # [m] round a target's `near`: the user's metre, and the map's error
STAND_RADIUS = 0.15  # [m] of what a prism stands on
SAME_PRISM = 0.2  # [m] between two measurements of one prism, before the adjustment
SEARCHES_TO_CLEAR = 2  # that had a spot in view and found nothing, before robots may drive there
OTHER_STATION = 1.0  # [m] at least, for a second measurement to check the first
VIEW_DISTANCE = 4.0  # [m] from which the fleet likes best to look for a target
VIEW_REACH = 15.0  # [m] and the farthest that it goes back to
VIEW_SPACING = 0.5  # [m]
MOST_VIEWS = 150  # that are weighed
SIGHT_ROOM = 0.5  # of the sight width: marks are often close to walls


@dataclass(frozen=True)
class TargetSearch:
    """What is known of one target. `place` is its prism's, once measured from some `stations`.

    `misses` counts, for each of its `spots`, the searches that had the spot in view in vain.
    `returns` are the places to which the fleet has set out for this target's sake.
    """

    place: Place | None = None
    stations: tuple[Point, ...] = ()
    misses: tuple[int, ...] = ()
    returns: tuple[Point, ...] = ()

    def is_new_station(self, place: Point) -> bool:
        return all(math.dist(place, station) >= OTHER_STATION for station in self.stations)


def spots(target: Target, search: TargetSearch, cell: float) -> Places:
    """Points that cover where the prism stands, or else all where it may stand."""
    centre, radius, step = target.near, SEARCH_RADIUS, 2 * cell
    if search.place:
        centre, radius, step = search.place[:2], STAND_RADIUS, STAND_RADIUS / 2
    along = step * np.arange(-round(radius / step), round(radius / step) + 1)
    offsets = np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
    return np.asarray(offsets[np.hypot(*offsets.T) <= radius + 1e-6] + centre)


def open_spots(site: OccupancyMap, target: Target, search: TargetSearch) -> Places:
    """Those on mapped floor which no searches have cleared."""
    places = spots(target, search, site.cell)
    if search.misses and not search.place:
        places = places[np.array(search.misses) < SEARCHES_TO_CLEAR]
    return np.asarray(places[_is_open(site, places)])


def _is_open(site: OccupancyMap, places: Places) -> NDArray[np.bool_]:
    cells = site.to_cells(places)
    is_open = ((cells >= 3) & (cells < np.array(site.state.shape[::-1]) - 3)).all(axis=1)
    is_open[is_open] = site.sight_gap[site.index_of(places[is_open])] > 0
    return np.asarray(is_open)


def in_view(
    site: OccupancyMap, station: Point, places: Places, children: Sequence[Point] = ()
) -> NDArray[np.bool_]:
    """Where the map says that a prism would be seen, past the children."""
    seen, rules = _is_open(site, places), site.rules
    if seen.any():
        seen[seen] = has_sight_line(site, station, places[seen], (0, rules.baseline[1]), SIGHT_ROOM)
    for index in np.flatnonzero(seen) if children else ():
        line = np.array([station, places[index]])
        passes = distances_to_path(np.array(children), line).min()
        seen[index] = passes > rules.radius + rules.sight_width / 2
    return seen


def missed(search: TargetSearch, seen: NDArray[np.bool_]) -> TargetSearch:
    """After a search in vain, which had these of its spots in view."""
    return replace(search, misses=tuple((seen + np.array(search.misses or 0)).tolist()))


def keep_out(
    site: OccupancyMap,
    targets: Sequence[Target],
    searches: Sequence[TargetSearch],
    unmoved: Sequence[Point],
) -> tuple[Point, ...]:
    """What robots must not drive over. One that was set down too near is left room to back away."""
    places = np.concatenate([open_spots(site, *at) for at in zip(targets, searches, strict=True)])
    room = site.rules.wall_distance + 1.5 * site.cell
    for robot in unmoved:
        away = np.maximum(np.linalg.norm(places - robot, axis=1, keepdims=True), 1e-6)
        places = np.where(away < room, robot + (places - robot) * room / away, places)
        places = places[away[:, 0] > site.cell]
    return tuple((x, y) for x, y in places.tolist())


def identify(
    place: Place,
    targets: Sequence[Target],
    searches: Sequence[TargetSearch],
    children: Sequence[tuple[Point, float]],
) -> int | None:
    """Which target a prism is, if any. Each child's prism is within some metres of a point."""
    if any(math.dist(place[:2], prism) < doubt for prism, doubt in children):
        return None
    known = {k: math.dist(place, at.place) for k, at in enumerate(searches) if at.place}
    if known and min(known.values()) < SAME_PRISM:
        return min(known, key=known.__getitem__)
    off = [math.dist(place[:2], target.near) for target in targets]
    nearest = off.index(min(off))
    return nearest if off[nearest] <= SEARCH_RADIUS and nearest not in known else None


def sight_lane(station: Point, target: Target, search: TargetSearch, radius: float) -> list[Point]:
    """Places for children to avoid by a robot's `radius`, so that none hides the target."""
    x, y = search.place[:2] if search.place else target.near
    line = Pose(*station, math.atan2(y - station[1], x - station[0]))
    ahead = np.arange(3 * radius, math.dist(station, (x, y)) + radius, radius).tolist()
    return [line.outward((along, aside)) for along in ahead for aside in (-radius / 2, radius / 2)]


def viewpoints(
    site: OccupancyMap, target: Target, search: TargetSearch, parent: Point
) -> list[Point]:
    """New places that the parent can reach and look for a target from, the best first."""
    centre = search.place[:2] if search.place else target.near
    costs, step = travel_costs(site, parent), round(VIEW_SPACING / site.cell)
    allowed = np.zeros(costs.shape, np.bool_)
    is_roomy = site.gap * site.cell >= site.rules.wall_distance + site.cell
    allowed[::step, ::step] = (np.isfinite(costs) & site.set_up_cells & is_roomy)[::step, ::step]
    places = site.to_metres(centres_of(allowed))
    away = np.linalg.norm(places - centre, axis=1)
    is_fit = (away >= site.rules.baseline[0]) & (away <= min(VIEW_REACH, site.rules.sight_span[1]))
    for tried in (*search.stations, *search.returns):
        is_fit &= np.linalg.norm(places - tried, axis=1) > 1.5 * OTHER_STATION
    places, away = places[is_fit], away[is_fit]
    effort = np.abs(away - VIEW_DISTANCE) + 0.3 * costs[site.index_of(places)]
    order = np.argsort(np.abs(away - VIEW_DISTANCE), kind="stable")
    order = order[:: len(order) // MOST_VIEWS + 1]
    wanted, weighed = open_spots(site, target, search), []
    for (x, y), cost in zip(places[order].tolist(), effort[order].tolist(), strict=True):
        share = float(in_view(site, (x, y), wanted).mean()) if len(wanted) else 0.0
        # A mark off the mapped floor may yet be seen, from somewhere near it.
        if share or not len(wanted):
            weighed.append((cost - 2 * VIEW_REACH * share, (x, y)))
    return [place for _, place in sorted(weighed)]
