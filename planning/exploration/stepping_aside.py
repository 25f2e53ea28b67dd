"""Clears the scanner's view where the children hide the only way on, as in a narrow corridor."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trigpoint.planning.exploration.frontier import MOST_MISSES, find_frontier, look_from
from trigpoint.planning.formation.and_region import (
    STANDING_MARGIN,
    and_region,
    landed_span,
    sighted_from,
)
from trigpoint.planning.formation.child_placement import workable_pairs
from trigpoint.planning.formation.leapfrog import SHORTEST_HOP, Departure, Formation, Hop, no_costs
from trigpoint.planning.formation.tracked_legs import is_trackable
from trigpoint.planning.geometry import Point, path_length
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, centres_of
from trigpoint.planning.mapping.sight_lines import has_sight_line
from trigpoint.planning.paths.routes import find_route, travel_costs
from trigpoint.planning.point_sets import Places, distances_to_path, spread_out

RAYS = 720
DEPTH = 3.0  # [m] that a view is taken to reach into the unseen
SHORTEST_STEP = 0.2  # [m]
LONGEST_STEP = 1.2  # [m] so short that odometry alone places a robot well
STATIONS = 16
LEAST_GAIN = 0.01  # [m²] since one unseen cell can shut a corridor
LEAST_VIEW = 0.05  # [m²]
WORTH_A_STEP = 1.0  # [m²]
MUCH_MORE, POOR_SHARE = 2.0, 0.1
MOST_FRUITLESS = 3
STEP_COST = 0.02  # [m²] for each metre
ROUNDS = 4


def hidden_by(places: Places, station: Point, children: Sequence[Point], radius: float) -> Mask:
    """Which places lie in a child's shadow."""
    bodies = np.reshape(
        [child for child in children if math.dist(child, station) > radius], (-1, 2)
    )
    lines = (distances_to_path(bodies, np.array([station, place])) for place in places)
    return np.array([(line < radius).any() for line in lines], np.bool_)


def is_near_enough(site: OccupancyMap, hops: Sequence[Hop], goal: Point) -> bool:
    """Whether hops that stop short, as in a doorway, reach a new place with much of the view."""
    if not hops or any(math.dist(hops[-1].to.parent, at) < SHORTEST_HOP for at in site.stations):
        return False
    frontier = site.edge & (site.misses < MOST_MISSES)
    there, wanted = (_View(site, frontier, at).past(()) for at in (hops[-1].to.parent, goal))
    return there > max(wanted / MUCH_MORE, LEAST_VIEW)


def with_clear_view(site: OccupancyMap, hops: list[Hop], avoided: Sequence[Point]) -> list[Hop]:
    """The hops, with a step aside before the last scan if the children would hide most from it."""
    last = hops[-1]
    view = _View(site, site.edge & (site.misses < MOST_MISSES), last.to.parent)
    shown, whole = view.past(last.to.children), view.past(())
    if whole <= MUCH_MORE * shown + (WORTH_A_STEP if shown > LEAST_GAIN else 0.0):
        return hops
    aside = step_aside(site, last.to, avoided, least=MUCH_MORE * shown + LEAST_GAIN, is_stuck=False)
    return [*hops[:-1], replace(last, scan=False), *aside] if aside else hops


def step_aside(
    site: OccupancyMap,
    start: Formation,
    avoided: Sequence[Point],
    fruitless: Sequence[Point] = (),
    least: float = LEAST_GAIN,
    is_stuck: bool = True,
) -> list[Hop]:
    """The short move, of the parent or of the children, after which a scan shows the most.

    Children may step nearer than they can be sighted. The parent then stays, and keeps its fix.
    There is none if that is under `least` m², or where several scans have been `fruitless`.
    """
    frontier = find_frontier(site, start.parent)[0]
    single = [*_parent_steps(site, start, avoided), *_child_steps(site, start, frontier, avoided)]

    def gain(hops: list[Hop]) -> float:
        to = hops[-1].to
        if sum(math.dist(to.parent, at) < SHORTEST_STEP for at in fruitless) >= MOST_FRUITLESS:
            return 0.0
        return round(_View(site, frontier, to.parent).past(to.children), 4)

    # A whole hop adds to the error, so it is only for a fleet that would otherwise be stuck.
    whole = _steps_of_all(site, start, frontier, avoided) if is_stuck else ()
    for chains in (([hop] for hop in single), whole):
        gains = [(gain(hops), hops) for hops in chains]
        enough = max([least, *(POOR_SHARE * area for area, _ in gains)])
        # After a step that cannot be sighted, the parent has no landmarks to take its own by.
        if useful := [(hops[-1].rounds, area, hops) for area, hops in gains if area > enough]:
            *hops, last = max(useful, key=lambda entry: entry[:2])[2]
            return [*hops, replace(last, scan=True)]
    return []


def _steps_of_all(
    site: OccupancyMap, start: Formation, frontier: Mask, avoided: Sequence[Point]
) -> Iterator[list[Hop]]:
    """A short hop, for which the children go where they can be sighted, and then their steps."""
    departure = Departure(site, start, no_costs, avoided)
    places = _steps(site, start.parent, (), avoided)
    for x, y in places[spread_out(places, STATIONS)].tolist():
        option = departure.option(
            [start.parent, (x, y)], and_region(site, departure.places, (x, y))
        )
        if option and (hop := next(filter(None, option.hops()), None)):
            hop = replace(hop, rounds=ROUNDS)
            yield from ([hop, step] for step in _child_steps(site, hop.to, frontier, avoided))


class _View:
    """The unseen m² along each ray from a station."""

    def __init__(self, site: OccupancyMap, frontier: Mask, station: Point) -> None:
        areas, entries = look_from(site, frontier, station, DEPTH, RAYS)
        rays = np.flatnonzero(entries >= 0)
        self._areas, self._turns = areas[rays], np.exp(-1j * math.tau * (rays + 0.3) / RAYS)
        self._station, self._width = station, site.rules.radius + STANDING_MARGIN

    def _blocked(self, places: Places) -> Mask:
        seen = ((places - self._station) @ (1, 1j))[:, None] * self._turns
        return np.asarray((np.abs(seen.imag) < self._width) & (seen.real > 0))

    def hidden_by(self, places: Places) -> Places:
        return np.asarray(self._blocked(places) @ self._areas)

    def past(self, children: Sequence[Point]) -> float:
        return float(self._areas[~self._blocked(np.reshape(children, (-1, 2))).any(axis=0)].sum())


def _steps(
    site: OccupancyMap, start: Point, others: Sequence[Point], avoided: Sequence[Point]
) -> Places:
    """The places nearby at which a robot could stand."""
    rules = site.rules
    roomy = site.gap * site.cell >= rules.wall_distance + STANDING_MARGIN
    reached = np.isfinite(travel_costs(site, start, others, 4 * LONGEST_STEP))
    places = site.to_metres(centres_of(roomy & reached))
    lengths = np.linalg.norm(places - start, axis=1)
    places = places[(lengths >= SHORTEST_STEP) & (lengths <= LONGEST_STEP)]
    for points, apart in ((others, rules.planned_robot_distance), (avoided, rules.radius)):
        for point in points:
            if point != start:
                places = places[np.linalg.norm(places - point, axis=1) > apart]
    return np.asarray(places)


def _parent_steps(site: OccupancyMap, start: Formation, avoided: Sequence[Point]) -> Iterator[Hop]:
    if any(child in avoided for child in start.children):
        return
    rules, children = site.rules, np.array(start.children)
    places = [
        (x, y)
        for x, y in _steps(site, start.parent, start.children, avoided).tolist()
        if site.set_up_cells[site.index_of((x, y))]
        and has_sight_line(site, (x, y), children, landed_span(rules)).all()
        and workable_pairs(rules, (x, y), (x, y), children[:1], children[1:]).all()
    ]
    for index in spread_out(np.reshape(places, (-1, 2)), STATIONS):
        yield Hop(Formation(places[index], start.children), (), ROUNDS)


def _child_steps(
    site: OccupancyMap, start: Formation, frontier: Mask, avoided: Sequence[Point]
) -> Iterator[Hop]:
    """To where each hides least: among the places that can be sighted, and among all."""
    rules, parent = site.rules, start.parent
    view = _View(site, frontier, parent)
    for must_be_sighted in (True, False):
        standing, movers = list(start.children), []
        for child, here in enumerate(start.children):
            others = [parent, standing[1 - child]]
            places = _steps(site, here, others, avoided)
            if must_be_sighted:
                places = places[sighted_from(site, parent, places)]
            places = np.concatenate([[here], places])
            costs = view.hidden_by(places) + STEP_COST * np.linalg.norm(places - here, axis=1)
            x, y = places[np.argmin(costs.round(4))].tolist()
            route = find_route(site, here, (x, y), others, rules.planned_robot_distance)
            if (x, y) == here or route is None or path_length(route) > 1.5 * LONGEST_STEP:
                continue
            if is_trackable(site, route, parent):
                standing[child] = x, y
                movers.append(child)
        pair = np.array(standing)
        is_sighted = (
            sighted_from(site, parent, pair).all()
            and workable_pairs(rules, parent, parent, pair[:1], pair[1:]).all()
        )
        if movers:
            to = Formation(parent, tuple(standing))
            yield Hop(to, tuple(movers), ROUNDS if is_sighted else 0)
