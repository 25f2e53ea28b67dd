"""Clears the scanner's view where the children hide the only way on, as in a narrow corridor."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trigpoint.planning.exploration.frontier import MOST_MISSES, find_frontier, look_from
from trigpoint.planning.formation.and_region import STANDING_MARGIN, landed_span, sighted_from
from trigpoint.planning.formation.child_placement import workable_pairs
from trigpoint.planning.formation.leapfrog import SHORTEST_HOP, Formation, Hop
from trigpoint.planning.formation.tracked_legs import is_trackable
from trigpoint.planning.geometry import Point, path_length
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, centres_of
from trigpoint.planning.mapping.sight_lines import has_sight_line
from trigpoint.planning.paths.routes import find_route, travel_costs
from trigpoint.planning.point_sets import Places, distances_to_path, spread_out

RAYS = 720
DEPTH = 3.0  # [m] that a view is taken to reach into the unseen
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
    aside = step_aside(site, last.to, avoided, least=MUCH_MORE * shown + LEAST_GAIN)
    return [*hops[:-1], replace(last, scan=False), aside] if aside else hops


def step_aside(
    site: OccupancyMap,
    start: Formation,
    avoided: Sequence[Point],
    fruitless: Sequence[Point] = (),
    least: float = LEAST_GAIN,
) -> Hop | None:
    """The short move, of the parent or of the children, after which a scan shows the most.

    Children may step nearer than they can be sighted. The parent then stays, and keeps its fix.
    It is None if that is under `least` m². Where scans have been `fruitless`, they are given up.
    """
    frontier = find_frontier(site, start.parent)[0]
    hops = [*_parent_steps(site, start, avoided), *_child_steps(site, start, frontier, avoided)]
    hops = [
        hop
        for hop in hops
        if sum(math.dist(hop.to.parent, at) < SHORTEST_HOP for at in fruitless) < MOST_FRUITLESS
    ]
    gains = {h: round(_View(site, frontier, h.to.parent).past(h.to.children), 4) for h in hops}
    least = max(least, POOR_SHARE * max(gains.values(), default=0.0))
    useful = (hop for hop in hops if gains[hop] > least)
    # After a step that cannot be sighted, the parent has no landmarks to take its own by.
    return max(useful, key=lambda hop: (hop.rounds, gains[hop]), default=None)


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
    places = places[(lengths >= SHORTEST_HOP) & (lengths <= LONGEST_STEP)]
    for points, apart in ((others, rules.planned_robot_distance), (avoided, rules.radius)):
        for point in points:
            if point != start:
                places = places[np.linalg.norm(places - point, axis=1) > apart]
    return places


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
        yield Hop(Formation(places[index], start.children), (), ROUNDS, scan=True)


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
            yield Hop(to, tuple(movers), ROUNDS if is_sighted else 0, scan=True)
