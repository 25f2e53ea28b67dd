"""The planner of Nagakura, Kurazume, Iwashita and Hasegawa. See docs/guides/survey-method.md."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trigpoint.planning.explanation import Candidate, Choice, centimetres
from trigpoint.planning.exploration import frontier, goal_score, kmeans_clusters
from trigpoint.planning.formation.and_region import and_region
from trigpoint.planning.formation.corner_subgoals import corner_subgoals
from trigpoint.planning.formation.leapfrog import Departure, Formation, Hop, HopOption
from trigpoint.planning.formation.leapfrog_search import SearchPlan, stops_along
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.paths.routes import travel_costs
from trigpoint.planning.point_sets import Places

# The paper gives no figure for these.
CHILDREN_APART = 5.0  # [m]
CHILDREN_ANGLE = math.radians(30)
TOO_CLOSE_COST = 200.0  # [m] so high that the children close up only where they must


class PaperStrategy:
    """The published method, mended where a literal reading fails. `plan` has its steps."""

    def __init__(self, site: OccupancyMap) -> None:
        self._site = site
        self._weighed: tuple[Places, Places, list[Candidate]] | None = None

    def plan(
        self, parent: Point, barred: Sequence[Point] = (), goals: list[Point] | None = None
    ) -> SearchPlan:
        site = self._site
        if goals is None:
            # 1. Find the frontier, and cluster the cells near it. The centres are the candidates.
            edge, travel = frontier.live_frontier(site, parent), travel_costs(site, parent)
            centres = kmeans_clusters.cluster_centres(site, edge)
            places = kmeans_clusters.candidates(site, centres, edge, travel, barred)
            # 2. The goal is the candidate with the highest G.
            ranked = goal_score.ranked(site, places, edge, travel)
            goals = [candidate.place for candidate in ranked]
            self._weighed = centres_of(edge), centres, ranked

        def subgoals(departure: Departure, route: list[Point]) -> Iterator[HopOption | None]:
            # 3. Put the children in the AND region of the parent's place and its goal.
            yield departure.option(route, and_region(site, departure.places, route[-1]))
            # 4. Failing that, pick a subgoal with an AND region from the visibility graph.
            yield from corner_subgoals(departure, route)
            for path in stops_along(site, route):
                yield departure.option(path, and_region(site, departure.places, path[-1]))

        return SearchPlan(goals, subgoals, _apart_in_distance_and_angle)

    def scanned(self, outline: ScanOutline) -> None:
        """Each plan starts afresh from the map."""

    def redrawn(self, places: Places) -> None:
        """As `scanned`."""

    def schedule_scans(self, hops: list[Hop]) -> list[Hop]:
        return [replace(hop, scan=True) for hop in hops]

    def rounds(self, start: Formation, hop: Hop) -> int:
        return 1

    def choice(self, goal: Point) -> Choice:
        assert self._weighed is not None
        edge, centres, ranked = self._weighed
        edge_cm, centres_cm = (centimetres(self._site.to_metres(c)) for c in (edge, centres))
        return Choice(edge_cm, ranked, len(ranked), centres_cm, centimetres([]))


def _apart_in_distance_and_angle(
    here: Point, there: Point, first: Places, second: Places
) -> Places:
    """The cost of each pair of places for the children, as seen from both stations."""
    apart = np.linalg.norm(first[:, None] - second, axis=2)
    shortfall = np.clip(1 - apart / CHILDREN_APART, 0, None)
    for x, y in (here, there):
        one, other = (np.arctan2(p[:, 1] - y, p[:, 0] - x) for p in (first, second))
        angle = np.arccos(np.cos(one[:, None] - other))
        shortfall += np.clip(1 - angle / CHILDREN_ANGLE, 0, None)
    return np.asarray(TOO_CLOSE_COST * shortfall)


STRATEGY = PaperStrategy
