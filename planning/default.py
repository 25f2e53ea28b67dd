"""The default planner: scans in the order of a tour, and children placed for the hops to come."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from trigpoint.planning.frontier import GOAL_SIZE, look_from
from trigpoint.planning.geometry import Point, path_length
from trigpoint.planning.hops import Departure, Formation, Hop, Option
from trigpoint.planning.itinerary import spaced_lengths, stopping_places
from trigpoint.planning.placement import Places, hop_variances, sighted_from
from trigpoint.planning.prospects import Prospects, Views
from trigpoint.planning.readings import ARC_SECOND
from trigpoint.planning.roadmap import Roadmap
from trigpoint.planning.scans import Outline
from trigpoint.planning.sitemap import SiteMap
from trigpoint.planning.tour import plan_tour

HEADING_GOAL = 15 * ARC_SECOND  # the error of one hop that is worth...
MOST_ROUNDS = 6
RIM = 2.0  # [m] beyond a scan's outline, within which it can change where a robot fits


class DefaultStrategy:
    scans_at_subgoals = False

    def __init__(self, site: SiteMap) -> None:
        self._site, self.rules = site, site.rules
        self._prospects, self._roadmap = Prospects(site), Roadmap(site)
        self._changes: list[tuple[Places, Point]] = []
        self._tour: list[Point] = []
        self._route: list[Point] = []

    def scanned(self, outline: Outline) -> None:
        self._prospects.note(outline)
        station = outline.station
        self._changes.append(
            (np.concatenate([outline.ends(), station.children]), station.pose.point)
        )

    def gain(self, place: Point) -> float:
        return float(self._prospects.views_from(np.array([place])).areas.sum())

    def goals(self, parent: Point, barred: Sequence[Point]) -> list[Point]:
        site, prospects = self._site, self._prospects
        while self._changes:
            extent, station = self._changes.pop(0)
            window = site.window_round(extent, RIM + self.rules.radius)
            self._roadmap.update(window)
            prospects.update(window, station)
        views, travel = self._open_views(parent, barred)
        if not len(travel):
            # Before the survey ends, look everywhere, and for other places than those barred.
            prospects.update(site.everywhere, parent, barred)
            views, travel = self._open_views(parent, barred)
        if not len(travel):
            return []

        def between(start: Places, places: Places) -> Places:
            return self._roadmap.distances(start, places, 3 * prospects.scale)

        tour, ranked = plan_tour(views, travel, between, prospects.block, prospects.scale)
        places = [(x, y) for x, y in views.places.tolist()]
        self._tour = [places[index] for index in tour]
        return [places[index] for index in ranked]

    def _open_views(self, parent: Point, barred: Sequence[Point]) -> tuple[Views, Places]:
        views = self._prospects.views
        travel = self._roadmap.distances(np.array(parent), views.places)
        for place in barred:
            travel[np.linalg.norm(views.places - place, axis=1) <= GOAL_SIZE] = np.inf
        return views[np.isfinite(travel)], travel[np.isfinite(travel)]

    def subgoals(self, departure: Departure, route: list[Point]) -> Iterator[Option]:
        """The cheapest hop per metre gained, counting the hop that a stop short makes necessary."""
        total = path_length(route)
        self._route = route
        lengths = spaced_lengths(total, 2 * self.rules.baseline[1])
        paths = [route, *stopping_places(departure.site, route, lengths)]

        def price(option: Option) -> float:
            extra = 0.0 if option.path is route else 8.0
            if 0:
                return option.cost + extra + 0 * (total - path_length(option.path))
            return (option.cost + 8.0 + extra) / max(path_length(option.path), 0.1)

        yield from sorted(filter(None, map(departure.option, paths)), key=price)

    def judge_pairs(self, here: Point, there: Point, first: Places, second: Places) -> Places:
        variances = hop_variances(self.rules, here, there, first, second)
        later = self._later_cost(there, np.concatenate([first, second]))
        later_pairs = later[: len(first), None] + later[len(first) :]
        return np.asarray(1.0 * variances / HEADING_GOAL**2 + later_pairs)

    def _later_cost(self, there: Point, places: Places) -> Places:
        """What a child's place will cost after this hop: floor that it hides, and catching up."""
        cost, goal = np.zeros(len(places)), self._route[-1]
        if there == goal and self._tour:
            cost += 1 * np.sqrt(self._shadows(goal, places))
        onward = goal if there != goal else None
        if onward is not None:
            serves = sighted_from(self._site, onward, places)
            cost += 0.5 * np.where(serves, 0, np.linalg.norm(places - there, axis=1) + 4)
        else:
            cost += 0 * np.maximum(np.linalg.norm(places - there, axis=1) - 15, 0)
        return cost

    def _shadows(self, station: Point, places: Places) -> Places:
        """The unseen m² that a child at each place would hide from a scan."""
        site, prospects = self._site, self._prospects
        areas, entries = look_from(site, prospects.frontier, station, prospects.scale, 360)
        rows, columns = np.divmod(entries, site.state.shape[1])
        starts = np.linalg.norm(site.to_metres(np.column_stack([columns, rows])) - station, axis=1)
        offsets = (places - station) @ (1, 1j)
        rays = np.exp(1j * np.radians(np.arange(360) + 0.3))
        seen = offsets[:, None] * rays.conjugate()
        blocked = (
            (np.abs(seen.imag) < self.rules.radius + 0.15) & (seen.real > 0) & (seen.real < starts)
        )
        return np.asarray(blocked @ areas)

    def rounds(self, start: Formation, hop: Hop) -> int:
        """Where the geometry is weak, average several sightings, as a surveyor would."""
        first, second = (np.array([place]) for place in hop.to.children)
        variance = hop_variances(self.rules, start.parent, hop.to.parent, first, second)[0, 0]
        return min(math.ceil(variance / (15 * ARC_SECOND) ** 2), MOST_ROUNDS)
