"""The default planner: scans in the order of a tour, and children placed for the hops to come."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from trigpoint.planning.explanation import Candidate, Choice, centimetres
from trigpoint.planning.exploration.frontier import GOAL_SIZE, look_from
from trigpoint.planning.exploration.next_best_view import SCALES, NextBestViews, Views, site_scale
from trigpoint.planning.exploration.tour import HORIZON, plan_tour
from trigpoint.planning.formation.and_region import and_region, sighted_from
from trigpoint.planning.formation.child_placement import hop_variances
from trigpoint.planning.formation.leapfrog import Departure, Formation, Hop, HopOption
from trigpoint.planning.formation.leapfrog_search import SearchPlan, stops_along
from trigpoint.planning.geometry import Point, path_length
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.paths.roadmap import Roadmap
from trigpoint.planning.point_sets import Places
from trigpoint.planning.readings import ARC_SECOND

# Costs are in metres of driving.
HOP_COST = 8.0  # for the sightings of a hop
HEADING_GOAL = 10 * ARC_SECOND  # the error that one hop should add
HEADING_COST = 12.0  # for that much variance, over the site's scale: small rooms take many hops
SHADOW_COST = 12.0  # for hiding a square metre from a scan; any shadow may take a trip of its own
CATCHING_UP = 0.4  # for each metre that a child is left behind
MOVING_AGAIN = 4.0  # for a place from which a child cannot serve the next stop
ROUNDS = (2, 6)  # One sighting leaves 2 mm at every hop, which soon outweighs the error of heading.
# Proving the ground takes several times the hops, so each must add less error.
GROUND_HEADING_COST, MOST_GROUND_ROUNDS = 60.0, 16
WALLED_SCALE = 20.0  # [m] below which walls are so near that matched scans bound the error
GROUND_EXTENTS = (35.0, 100.0)  # [m] across the map, between which HEADING_GOAL tightens with it
# And every patch of it needs a visit, so to leave a small one behind only means coming back.
GROUND_HORIZON = 0.5
CLUTTER_HORIZON = 1.2  # So it is among furniture, where the way back takes many hops.
FORESIGHT = 150.0  # [m] of driving, beyond which places are all alike
RIM = 2.0  # [m] beyond a scan's outline, within which it can change where a robot fits
SHADOW_RAYS = 360
SHOWN, SHOWN_APART = 12, 0.15  # candidates in an explanation, and their spacing over the scale


class DefaultStrategy:
    """Keeps the paper's frontier and AND region, and replaces its other steps."""

    def __init__(self, site: OccupancyMap) -> None:
        self._site, self.rules = site, site.rules
        self._next_best, self._roadmap = NextBestViews(site), Roadmap(site)
        self._new_scans: list[ScanOutline] = []
        self._tour: list[Point] = []
        self._weighed: tuple[Views, Places, list[int]] | None = None
        self._goal: Point | None = None
        self._driving_to: dict[Point, Callable[[Places], Places]] = {}

    def plan(
        self, parent: Point, barred: Sequence[Point] = (), goals: list[Point] | None = None
    ) -> SearchPlan:
        if goals is None:
            # 1. Find the frontier and, in place of K-means, the next-best views of it.
            self._update_near_new_scans(parent)
            views, travel = self._reachable_views(parent, barred)
            if not len(travel):
                # Before the survey ends, look everywhere, and for other places than those barred.
                self._next_best.update(self._site.everywhere, parent, barred, is_last=True)
                views, travel = self._reachable_views(parent, barred)
            # 2. In place of the score G, the goal is the first stop of the best tour.
            goals = self._rank_by_tour(views, travel)
        # 3. Within the AND region, the children stand where the heading's variance is least.
        # 4. In place of the visibility graph's vertices, subgoals lie along the route.
        return SearchPlan(goals, self._cheapest_subgoals, self._variance_and_later_costs)

    def scanned(self, outline: ScanOutline) -> None:
        self._new_scans.append(outline)
        self._tour = []

    def redrawn(self, places: Places) -> None:
        self._roadmap.update(self._site.window_round(places, RIM + self.rules.radius))
        self._tour, self._driving_to = [], {}

    def schedule_scans(self, hops: list[Hop]) -> list[Hop]:
        """A subgoal that reveals more than the goal changes the map enough to plan afresh."""
        views = (self._next_best.views_from(np.array([hop.to.parent])) for hop in hops)
        gains = [float(view.areas.sum()) for view in views]
        last = next((n for n, gain in enumerate(gains) if gain > gains[-1]), len(hops) - 1)
        return [*hops[:last], replace(hops[last], scan=True)]

    def rounds(self, start: Formation, hop: Hop) -> int:
        """The weaker the geometry, the more sightings are averaged, as a surveyor would."""
        first, second = (np.array([place]) for place in hop.to.children)
        variance = hop_variances(self.rules, start.parent, hop.to.parent, first, second)[0, 0]
        is_open_ground = self._site.ground and site_scale(self._site) > WALLED_SCALE
        most = MOST_GROUND_ROUNDS if is_open_ground else ROUNDS[1]
        return min(max(math.ceil(variance / self._heading_goal() ** 2), ROUNDS[0]), most)

    def _heading_goal(self) -> float:
        """An error of heading misplaces a station in proportion to the site's extent."""
        if not self._site.ground:
            return HEADING_GOAL
        boxes = np.array(self._site.boxes)
        extent = math.dist(boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0))
        return HEADING_GOAL * GROUND_EXTENTS[0] / float(np.clip(round(extent), *GROUND_EXTENTS))

    def choice(self, goal: Point) -> Choice:
        """The goal, the tour's stops, and the best of the other places that lie well apart."""
        assert self._weighed is not None
        views, travel, ranked = self._weighed
        order, apart = np.array(ranked), SHOWN_APART * self._next_best.scale
        places, wanted = views.places[order], list(dict.fromkeys([goal, *self._tour]))
        shown: list[int] = []
        left = np.ones(len(order), np.bool_)
        while len(shown) < SHOWN and (wanted or left.any()):
            shown.append(int(np.argmax((places == wanted.pop()).all(axis=1) if wanted else left)))
            left &= np.linalg.norm(places - places[shown[-1]], axis=1).round(3) > apart
        candidates = [
            Candidate(
                (float(views.places[view, 0]), float(views.places[view, 1])),
                round(float(views.areas[view].sum(dtype=np.float64)), 2),
                round(float(travel[view]), 1),
            )
            for view in order[sorted(shown)]
        ]
        frontier = centimetres(self._site.to_metres(centres_of(self._next_best.frontier)))
        return Choice(frontier, candidates, len(order), centimetres([]), centimetres(self._tour))

    def _update_near_new_scans(self, parent: Point) -> None:
        if not self._new_scans:
            return
        outlines, self._new_scans = self._new_scans, []
        extent = [part for o in outlines for part in (o.ends(), o.station.children)]
        window = self._site.window_round(np.concatenate(extent), RIM + self.rules.radius)
        self._roadmap.update(window)
        self._next_best.add_walls(outlines)
        self._next_best.update(window, parent)

    def _rank_by_tour(self, views: Views, travel: Places) -> list[Point]:
        if not len(travel):
            return []
        next_best = self._next_best

        def between(start: Places, places: Places) -> Places:
            limit = 3 * next_best.scale
            # To wait for a place that lies beyond the limit would take the search all the way.
            within = np.linalg.norm(places - start, axis=1) <= limit
            metres = self._roadmap.driving_from(start, limit, places[within])(places)
            return np.where(within, metres, np.inf)

        horizon = float(np.interp(next_best.scale, SCALES, (CLUTTER_HORIZON, HORIZON)))
        horizon = GROUND_HORIZON if self._site.ground else horizon
        tour, ranked = plan_tour(views, travel, between, next_best.block, next_best.scale, horizon)
        places = [(x, y) for x, y in views.places.tolist()]
        self._tour, self._driving_to = [places[index] for index in tour], {}
        self._weighed = views, travel, ranked
        return [places[index] for index in ranked]

    def _reachable_views(self, parent: Point, barred: Sequence[Point]) -> tuple[Views, Places]:
        views = self._next_best.views
        travel = self._roadmap.driving_from(np.array(parent), math.inf, views.places)(views.places)
        for place in barred:
            travel[np.linalg.norm(views.places - place, axis=1) <= GOAL_SIZE] = np.inf
        return views[np.isfinite(travel)], travel[np.isfinite(travel)]

    def _cheapest_subgoals(self, departure: Departure, route: list[Point]) -> Iterator[HopOption]:
        """The cheapest hop per metre gained, counting the hop that a stop short makes necessary."""
        site, self._goal = self._site, route[-1]
        options = (
            departure.option(path, and_region(site, departure.places, path[-1]))
            for path in [route, *stops_along(site, route)]
        )

        def price(option: HopOption) -> float:
            extra = 0.0 if option.path is route else HOP_COST
            return (option.cost + HOP_COST + extra) / max(path_length(option.path), 0.1)

        yield from sorted(filter(None, options), key=price)

    def _variance_and_later_costs(
        self, here: Point, there: Point, first: Places, second: Places
    ) -> Places:
        variances = hop_variances(self.rules, here, there, first, second)
        later = self._later_costs(there, np.concatenate([first, second]))
        pairs = later[: len(first), None] + later[len(first) :]
        cost = GROUND_HEADING_COST if self._site.ground else HEADING_COST
        return np.asarray(
            cost / self._next_best.scale * variances / self._heading_goal() ** 2 + pairs
        )

    def _later_costs(self, there: Point, places: Places) -> Places:
        """What a child's place will cost after this hop: catching up, and the floor it hides."""
        if self._goal is None or not self._tour:
            return np.zeros(len(places))
        scans = there == self._goal
        ahead = self._tour[:2][-1] if scans and there == self._tour[0] else self._goal
        if ahead not in self._driving_to:
            self._driving_to[ahead] = self._roadmap.driving_from(np.array(ahead), FORESIGHT)
        behind = np.minimum(self._driving_to[ahead](places), FORESIGHT)
        costs = CATCHING_UP * (behind - behind.min())
        costs += MOVING_AGAIN * ~sighted_from(self._site, ahead, places)
        if scans:
            costs += SHADOW_COST * self._shadows(there, places) ** 0.25
        return np.asarray(costs)

    def _shadows(self, station: Point, places: Places) -> Places:
        """The unseen m² that a child at each place would hide from a scan."""
        site, next_best = self._site, self._next_best
        areas, entries = look_from(site, next_best.frontier, station, next_best.scale, SHADOW_RAYS)
        rays = np.flatnonzero(entries >= 0)
        rows, columns = np.divmod(entries[rays], site.state.shape[1])
        starts = np.linalg.norm(site.to_metres(np.column_stack([columns, rows])) - station, axis=1)
        turns = np.exp(-1j * math.tau * (rays + 0.3) / SHADOW_RAYS)
        seen = ((places - station) @ (1, 1j))[:, None] * turns
        in_line = np.abs(seen.imag) < self.rules.radius + self.rules.sight_width
        return np.asarray((in_line & (seen.real > 0) & (seen.real < starts)) @ areas[rays])


STRATEGY = DefaultStrategy
