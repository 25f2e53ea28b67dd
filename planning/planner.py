"""One step of planning: from the map so far to the next hops, or to the end of the survey."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.default import DefaultStrategy
from trigpoint.planning.frontier import (
    STRIKES_OUT,
    Unreached,
    describe_leftovers,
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
SEARCHES_PER_BOTTLENECK = 3


@dataclass(frozen=True)
class Ending:
    """`status` is `complete`, or `stuck` if there was more to see but the fleet could not go."""

    status: str
    unreached: list[Unreached]


class Planner:
    """Holds the map. All that it does follows from the calls made to it, in their order."""

    def __init__(self, rules: SurveyRules, start: Point) -> None:
        self.rules = rules
        self.site = SiteMap(rules, start)
        self._strategy: Strategy = (
            PaperStrategy(rules) if rules.planner == "paper" else DefaultStrategy(rules)
        )
        self._failed_goals: list[Point] = []
        self._scans = 0

    def add_scan(self, outline: Outline) -> float:
        """Draw a scan, strike each edge that it should have cleared, and return the m² mapped."""
        site, place = self.site, outline.station.pose.point
        expected = expected_cells(site, site.edge, place) if self._scans else np.empty((0, 2))
        site.add(outline)
        self._scans += 1
        missed = expected[site.edge[site.index_of(expected)]]
        strike(site, missed, 1 + (np.linalg.norm(missed - place, axis=1) < CLOSE_LOOK))
        return site.open_area

    def route(self, start: Point, goal: Point, others: Sequence[Point]) -> list[Point] | None:
        return find_route(self.site, start, goal, others, self.rules.robot_distance)

    def plan(self, formation: Formation, shunned: Sequence[Point] = ()) -> list[Hop] | Ending:
        """The hops to the next scan. No robot is sent to a place in `shunned`."""
        site = self.site
        whole = find_frontier(site, formation.parent)
        distances = travel_costs(site, formation.parent)
        bottlenecks: list[Point] = []
        while True:
            frontier = whole & (site.strikes < STRIKES_OUT)
            open_to_goals = distances.copy()
            for place in [*self._failed_goals, *shunned]:
                open_to_goals[site.disc(place, GOAL_SIZE)] = np.inf
            failures = len(self._failed_goals)
            goals = self._strategy.goals(site, frontier, open_to_goals) if frontier.any() else []
            for goal in goals:
                if hops := self._try(formation, goal, frontier, shunned, bottlenecks):
                    return hops
                if len(self._failed_goals) > failures:
                    break
            else:
                allowed = np.isfinite(distances)
                status = "stuck" if bottlenecks and goals else "complete"
                return Ending(status, describe_leftovers(site, whole, allowed))

    def _try(
        self,
        formation: Formation,
        goal: Point,
        frontier: NDArray[np.bool_],
        shunned: Sequence[Point],
        bottlenecks: list[Point],
    ) -> list[Hop] | None:
        site = self.site
        if len(bottlenecks) >= SEARCHES_PER_BOTTLENECK:
            route = find_route(site, formation.parent, goal) or [formation.parent, goal]
            blocked = distances_to_path(np.array(bottlenecks), np.array(route)) < GOAL_SIZE
            if blocked.sum() >= SEARCHES_PER_BOTTLENECK:
                return None
        found = find_itinerary(site, self._strategy, formation, goal, shunned)
        if not isinstance(found, DeadEnd):
            return self._schedule(formation, found, frontier)
        if found.remaining < NEARLY_THERE or math.isinf(found.remaining):
            self._failed_goals.append(goal)
            cells = expected_cells(site, frontier, goal)
            strike(site, cells[np.linalg.norm(cells - goal, axis=1) < CLOSE_LOOK], 1)
        else:
            onward = find_route(site, found.place, goal) or [found.place]
            bottlenecks.append(cut_path(onward, 2.0)[-1])
        return None

    def _schedule(
        self, formation: Formation, hops: list[Hop], frontier: NDArray[np.bool_]
    ) -> list[Hop]:
        """Decide where along an itinerary to scan, and how often to sight."""

        def gain(hop: Hop) -> float:
            return float(look_from(self.site, frontier, hop.to.parent, 10.0)[0].sum())

        scheduled, worthwhile = [], gain(hops[-1]) / 2
        for hop in hops:
            # A subgoal that reveals much changes the map enough to plan afresh.
            last = hop is hops[-1] or (
                not self._strategy.scans_at_subgoals and gain(hop) > worthwhile
            )
            rounds = self._strategy.rounds(formation, hop)
            scheduled.append(
                replace(hop, rounds=rounds, scan=last or self._strategy.scans_at_subgoals)
            )
            formation = hop.to
            if last:
                break
        return scheduled
