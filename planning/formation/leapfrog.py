"""Hops: the children take their places, then the parent moves and is fixed by them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.formation.and_region import sighted_from, standing_places
from trigpoint.planning.formation.child_placement import workable_pairs
from trigpoint.planning.formation.tracked_legs import is_trackable
from trigpoint.planning.geometry import Point, path_length
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.paths.routes import find_route, travel_costs
from trigpoint.planning.point_sets import (
    TIE_TOLERANCE,
    Places,
    by_distance,
    distances_to_path,
    spread_out,
)

SAMPLES = 48  # places of the AND region that are paired up; the work grows as its square
PAIRS_TRIED = 5
SHORTEST_HOP = 0.3  # [m]
CHILD_MOVE_COST = 4.0  # [m] of driving that starting a child and sighting it again are worth
IN_THE_WAY_COST = 25.0  # [m] for a place that may well block the parent


Trail = tuple[tuple[Point, ...], ...]
"""Where the parent and then each child stood at the end of the latest hops, the earliest first."""


@dataclass(frozen=True)
class Formation:
    """Where all the robots stand and, if that is known, how they came there."""

    parent: Point
    children: tuple[Point, ...]
    trail: Trail = field(default=(), compare=False, repr=False)


@dataclass(eq=False)
class RouteToGoal:
    """The route to the goal. A strategy that searches a visibility graph notes what it found."""

    route: Sequence[Point] = ()
    corners: Sequence[Point] = ()
    edges: Places = field(default_factory=lambda: np.empty((0, 2, 2)))


@dataclass(frozen=True, eq=False)
class HopBasis:
    """What a hop was chosen from: the way on, and the sampled places of its AND region."""

    onward: RouteToGoal
    region: Places


@dataclass(frozen=True)
class Hop:
    """One move of the parent, after those of the children in `movers`, in that order.

    `rounds` is how often each child is sighted: never, only if the parent stays. `look` is a place,
    too steep for the total station, to which the parent then drives for a sweep, and from which it
    comes back.
    """

    to: Formation
    movers: tuple[int, ...]
    rounds: int = 1
    scan: bool = False
    look: Point | None = None
    basis: HopBasis | None = field(default=None, compare=False, repr=False)


PairCosts = Callable[[Point, Point, Places, Places], Places]
"""From a hop's two stations and each child's places, each pair's cost in metres of driving."""


def no_costs(here: Point, there: Point, first: Places, second: Places) -> Places:
    return np.zeros((len(first), len(second)))


def detour_limit(start: Point, goal: Point) -> float:
    """The costliest route worth a search, for a child's move."""
    return 3 * math.dist(start, goal) + 25


class Departure:
    """The hops that can start from one formation."""

    def __init__(
        self,
        site: OccupancyMap,
        formation: Formation,
        pair_costs: PairCosts,
        avoided: Sequence[Point],
    ) -> None:
        self.site, self.formation = site, formation
        self._pair_costs, self._avoided = pair_costs, avoided
        self.onward = RouteToGoal()
        # Straight-line guesses stand in for these, until one proves wrong.
        self._driving: dict[int, NDArray[np.float32]] = {}

    @cached_property
    def places(self) -> Places:
        """Where a child could stand in sight of the parent."""
        places = standing_places(self.site, self.formation.parent)
        return places[self.is_allowed(places)]

    def is_allowed(self, places: Places) -> NDArray[np.bool_]:
        allowed = np.ones(len(places), np.bool_)
        for point in self._avoided:
            allowed &= np.linalg.norm(places - point, axis=1) > self.site.rules.radius
        return allowed

    def option(self, path: list[Point], region: Places) -> "HopOption | None":
        """The ways to hop to the end of `path`, or None if its AND region has no room for two."""
        there = path[-1]
        can_set_up = self.site.set_up_cells[self.site.index_of(there)]
        if not (can_set_up and self.is_allowed(np.array([there]))[0]):
            return None
        children = np.array(self.formation.children)
        stays = sighted_from(self.site, there, children) & self.is_allowed(children)
        sample = spread_out(region, SAMPLES)
        choices = []
        for child in range(2):
            nearest = by_distance(region, self.formation.children[child])[:12:3]
            own = children[[child]][: int(stays[child])]
            choices.append(np.concatenate([own, region[np.union1d(sample, nearest)]]))
        return self.option_among(path, (choices[0], choices[1]), region)

    def option_among(
        self, path: list[Point], choices: tuple[Places, Places], region: Places
    ) -> "HopOption | None":
        """The same, with each child at one of its own choice of places in the AND region."""
        here, there, (first, second) = self.formation.parent, path[-1], choices
        workable = workable_pairs(self.site.rules, here, there, first, second)
        if not workable.any():
            return None
        penalties = np.where(workable, self._pair_costs(here, there, first, second), np.inf)
        for child, places in enumerate(choices):
            penalties += np.expand_dims(self._obstruction(places, path), 1 - child)
        return HopOption(self, path, (first, second), penalties, region)

    def _obstruction(self, places: Places, path: list[Point]) -> Places:
        """A child on the parent's path costs a swerve, and in a narrow place bars the way."""
        rules = self.site.rules
        room = self.site.gap[self.site.index_of(places)] * self.site.cell
        on_path = distances_to_path(places, np.array(path)) < rules.planned_robot_distance
        narrow = room < rules.wall_distance + rules.planned_robot_distance
        cramped = np.clip(rules.wall_distance + 0.15 - room, 0, None) * 20
        return np.asarray(on_path * np.where(narrow, IN_THE_WAY_COST, 2.0) + cramped)

    def driving(self, child: int, places: Places) -> Places:
        direct = np.linalg.norm(places - self.formation.children[child], axis=1)
        known = self._driving.get(child)
        metres = direct if known is None else known[self.site.index_of(places)]
        return np.where(direct > 0, metres + CHILD_MOVE_COST, 0.0)

    def learn_driving(self, child: int) -> None:
        if child not in self._driving:
            start, parent = self.formation.children[child], self.formation.parent
            farthest = float(np.linalg.norm(self.places - start, axis=1).max(initial=0))
            self._driving[child] = travel_costs(self.site, start, [parent], 1.5 * farthest + 25)


class HopOption:
    """A place for the parent, and the pairs of places from which the children could fix it."""

    def __init__(
        self,
        departure: Departure,
        path: list[Point],
        choices: tuple[Places, Places],
        penalties: Places,
        region: Places,
    ) -> None:
        self.departure, self.path = departure, path
        self._choices, self._penalties, self._region = choices, penalties, region

    def _costs(self) -> Places:
        first, second = (self.departure.driving(k, self._choices[k]) for k in range(2))
        return self._penalties + first[:, None] + second

    @property
    def cost(self) -> float:
        """In metres of driving, of the best pair that is not yet ruled out."""
        return float(self._costs().min()) + path_length(self.path)

    def hops(self) -> Iterator[Hop | None]:
        """Try the pairs, best first. Each gives a hop that can be driven, or None."""
        for _ in range(PAIRS_TRIED):
            costs = self._costs()
            pair = np.unravel_index(np.argmax(costs <= costs.min() + TIE_TOLERANCE), costs.shape)
            if not np.isfinite(costs[pair]):
                return
            (ax, ay), (bx, by) = (self._choices[k][pair[k]].tolist() for k in range(2))
            yield self._check(Formation(self.path[-1], ((ax, ay), (bx, by))))
            self._penalties[np.ix_(self._near(0, (ax, ay)), self._near(1, (bx, by)))] = np.inf

    def _near(self, child: int, place: Point) -> NDArray[np.bool_]:
        distances = np.linalg.norm(self._choices[child] - place, axis=1)
        return np.asarray(distances < 2 * self.departure.site.rules.radius)

    def _rule_out(self, place: Point) -> None:
        self._penalties[self._near(0, place), :] = np.inf
        self._penalties[:, self._near(1, place)] = np.inf

    def _check(self, to: Formation) -> Hop | None:
        start = self.departure.formation
        limit = 3 * path_length(self.path) + 15
        if not self._route(start.parent, to.parent, to.children, limit):
            for place in to.children:
                if not self._route(start.parent, to.parent, [place], limit):
                    self._rule_out(place)
            return None
        if stranded := [place for place in to.children if not self._can_follow(place, to.parent)]:
            for place in stranded:
                self._rule_out(place)
            return None
        movers = tuple(k for k in range(2) if to.children[k] != start.children[k])
        for order in dict.fromkeys([movers, movers[::-1]]):
            if self._children_can_go(order, to):
                return Hop(to, order, basis=HopBasis(self.departure.onward, self._region))
        for child in movers:
            self.departure.learn_driving(child)
        return None

    def _children_can_go(self, order: tuple[int, ...], to: Formation) -> bool:
        start = self.departure.formation
        standing = list(start.children)
        for child in order:
            here, there = standing[child], to.children[child]
            others = [start.parent, standing[1 - child]]
            route = self._route(here, there, others, detour_limit(here, there))
            if route is None or not is_trackable(self.departure.site, route, start.parent):
                return False
            standing[child] = there
        return True

    def _can_follow(self, child: Point, parent: Point) -> bool:
        """A child that is sighted through a window or over a pit may have no safe way round."""
        site = self.departure.site
        if not (site.ground and site.rules.slip):
            return True
        route = self._route(child, parent, [], detour_limit(child, parent))
        return route is not None and is_trackable(site, route, parent)

    def _route(
        self, start: Point, goal: Point, others: Sequence[Point], limit: float
    ) -> list[Point] | None:
        site = self.departure.site
        return find_route(site, start, goal, others, site.rules.planned_robot_distance, limit)
