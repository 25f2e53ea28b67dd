"""One step of planning: from the map so far to the next hops, or to the end of the survey."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.default import DefaultStrategy, site_scale
from trigpoint.planning.ending import Ending
from trigpoint.planning.frontier import (
    STRIKES_OUT,
    expected_cells,
    find_frontier,
    look_from,
    strike,
)
from trigpoint.planning.geometry import Point
from trigpoint.planning.hops import Formation, Hop
from trigpoint.planning.itinerary import DeadEnd, Strategy, cut_path, find_itinerary
from trigpoint.planning.paper import PaperStrategy
from trigpoint.planning.placement import distances_to_path
from trigpoint.planning.routes import find_route, travel_costs
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.scans import Outline
from trigpoint.planning.sitemap import SiteMap

CLOSE_LOOK = 3.0  # [m] a frontier that stays unseen from this near is unlikely ever to be seen
NEARLY_THERE = 5.0  # [m] a search that ends this near its goal failed because of the goal
GOAL_SIZE = 0.6  # [m] round a goal that failed, others are taken to fail too
FINE_RAYS = 5760
SEARCHES_PER_BOTTLENECK = 3
MOST_SEARCHES = 80  # in one step, so that a fleet that is stuck finds that out in bounded time
STUCK_SHARE = 0.05  # of the mapped floor: with more than this in view of a goal, it is not complete


class Planner:
    """Holds the map. All that it does follows from the calls made to it, in their order."""

    def __init__(self, rules: SurveyRules, start: Point) -> None:
        self.rules = rules
        self.site = SiteMap(rules, start)
        self._strategy: Strategy = (
            PaperStrategy(rules) if rules.planner == "paper" else DefaultStrategy(rules)
        )
        self._failed_goals: list[Point] = []
        self._barren: list[Point] = []
        self._scans = 0

    def add_scan(self, outline: Outline) -> float:
        """Draw a scan, strike each edge that it should have cleared, and return the m² mapped."""
        site, place = self.site, outline.station.pose.point
        expected = expected_cells(site, site.edge, place) if self._scans else np.empty((0, 2))
        seen_before = site.seen_cells
        site.add(outline)
        self._scans += 1
        if site.seen_cells == seen_before:
            # Whatever promised a view from here, perhaps one lucky ray, must not do so again.
            self._barren.append(place)
            expected = expected_cells(site, site.edge, place, FINE_RAYS)
        missed = expected[site.edge[site.index_of(expected)]]
        strike(site, missed, 1 + (np.linalg.norm(missed - place, axis=1) < CLOSE_LOOK))
        return site.open_area

    def route(self, start: Point, goal: Point, others: Sequence[Point]) -> list[Point] | None:
        return find_route(self.site, start, goal, others, self.rules.robot_distance)

    def plan(self, formation: Formation, shunned: Sequence[Point] = ()) -> list[Hop] | Ending:
        """The hops to the next scan. No robot is sent to a place in `shunned`."""
        site = self.site
        frontier = find_frontier(site, formation.parent)[0] & (site.strikes < STRIKES_OUT)
        distances = travel_costs(site, formation.parent)
        hops = None
        if frontier.any():
            old_failures = len(self._failed_goals)
            hops = self._find_hops(formation, frontier, distances, shunned)
            if hops is None and old_failures:
                # What failed on an earlier map, or from elsewhere, gets another chance at the end.
                del self._failed_goals[:old_failures]
                hops = self._find_hops(formation, frontier, distances, shunned)
        if hops is not None:
            return self._schedule(formation, hops, frontier)
        goals = self._strategy.goals(site, frontier, distances) if frontier.any() else []
        forgone = max((self._gain(frontier, goal, CLOSE_LOOK) for goal in goals), default=0.0)
        return Ending("stuck" if forgone > STUCK_SHARE * site.open_area else "complete")

    def _find_hops(
        self,
        formation: Formation,
        frontier: NDArray[np.bool_],
        distances: NDArray[np.float32],
        shunned: Sequence[Point],
    ) -> list[Hop] | None:
        bottlenecks: list[Point] = []
        tried = [*shunned, *self._barren]
        for _ in range(MOST_SEARCHES):
            allowed = distances.copy()
            for place in [*self._failed_goals, *tried]:
                allowed[self.site.disc(place, GOAL_SIZE)] = np.inf
            goals = self._strategy.goals(self.site, frontier, allowed)
            goal = next((g for g in goals if not self._is_barred(formation, g, bottlenecks)), None)
            if goal is None:
                break
            found = find_itinerary(self.site, self._strategy, formation, goal, shunned)
            if not isinstance(found, DeadEnd):
                return found
            onward = find_route(self.site, found.place, goal)
            if onward is None or found.remaining < NEARLY_THERE:
                self._failed_goals.append(goal)
            else:
                tried.append(goal)
                bottlenecks.append(cut_path(onward, 2.0)[-1])
        return None

    def _is_barred(self, formation: Formation, goal: Point, bottlenecks: list[Point]) -> bool:
        """Whether the way to a goal leads past where several searches have already ended."""
        if len(bottlenecks) < SEARCHES_PER_BOTTLENECK:
            return False
        route = find_route(self.site, formation.parent, goal) or [formation.parent, goal]
        passed = distances_to_path(np.array(bottlenecks), np.array(route)) < GOAL_SIZE
        return int(passed.sum()) >= SEARCHES_PER_BOTTLENECK

    def _gain(self, frontier: NDArray[np.bool_], place: Point, depth: float) -> float:
        return float(look_from(self.site, frontier, place, depth)[0].sum())

    def _schedule(
        self, formation: Formation, hops: list[Hop], frontier: NDArray[np.bool_]
    ) -> list[Hop]:
        """Decide where along an itinerary to scan, and how often to sight."""
        always = self._strategy.scans_at_subgoals
        scheduled, depth = [], site_scale(self.site)
        gains = [self._gain(frontier, hop.to.parent, depth) for hop in hops]
        for hop, gain in zip(hops, gains, strict=True):
            # A subgoal that reveals as much as the goal changes the map enough to plan afresh.
            last = hop is hops[-1] or (not always and gain > gains[-1])
            rounds = self._strategy.rounds(formation, hop)
            scheduled.append(replace(hop, rounds=rounds, scan=last or always))
            formation = hop.to
            if last:
                break
        return scheduled
