"""One step of planning: from the map so far to the next hops, or to the end of the survey."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trigpoint.planning.ending import ONE_LEVEL, Ending
from trigpoint.planning.explanation import Explanation, explain
from trigpoint.planning.exploration.closer_looks import (
    CLOSE_LOOK,
    MOST_LOOKS_TRIED,
    gap_viewpoints,
    seam_viewpoints,
    unscanned_viewpoints,
)
from trigpoint.planning.exploration.completion import has_more
from trigpoint.planning.exploration.coverage_estimate import estimate_coverage
from trigpoint.planning.exploration.frontier import (
    GOAL_SIZE,
    MOST_MISSES,
    count_misses,
    expected_cells,
    live_frontier,
    look_from,
)
from trigpoint.planning.exploration.islands import ISLAND_REACH, set_aside_islands
from trigpoint.planning.exploration.openings import is_new_station
from trigpoint.planning.exploration.second_looks import SecondLook, rescan, second_looks
from trigpoint.planning.exploration.steep_looks import (
    set_ups_for,
    steep_viewpoints,
    unscanned_ground,
    way_out,
)
from trigpoint.planning.exploration.stepping_aside import (
    hidden_by,
    is_near_enough,
    step_aside,
    with_clear_view,
)
from trigpoint.planning.exploration.surface_views import SurfaceViews
from trigpoint.planning.exploration.unseen_areas import ways_to_another_level
from trigpoint.planning.formation.leapfrog import Formation, Hop
from trigpoint.planning.formation.leapfrog_search import DeadEnd, SearchPlan, search_hops
from trigpoint.planning.formation.return_to_start import parking_place, regroup
from trigpoint.planning.geometry import Point, cut_path
from trigpoint.planning.mapping.ground_model import NEAREST_LOOK
from trigpoint.planning.mapping.heard_surfaces import Segment, points_on
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.paths.routes import find_route
from trigpoint.planning.point_sets import distances_to_path
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.strategies.interface import load_strategy

NEARLY_THERE = 5.0  # [m] a search that ends this near its goal failed because of the goal
NEARER = 0.7  # of the distance from which uneven ground stayed unseen, to try from next
SHORT_TRIP = 2  # hops, which take no longer than a scan
FINE_RAYS = 5760
SEARCHES_PER_BOTTLENECK = 3
MOST_SEARCHES = 80  # in one step, so that a fleet that is stuck finds that out in bounded time
LEAST_VIEW = 0.5  # [m²]
NEARLY_DONE = 99.5  # [%] of the drivable floor, at the cautious end of the estimate


class Planner:
    """Holds the map, searches for hops by the chosen strategy, and knows when to stop.

    All that it does follows from the calls made to it, in their order.
    """

    def __init__(self, rules: SurveyRules, start: Point) -> None:
        self.rules, self._start = rules, start
        self.site = OccupancyMap(rules, start)
        self._begin()

    def _begin(self) -> None:
        self._strategy = load_strategy(self.site)
        self.surfaces = SurfaceViews(self.site)
        self._failed_goals: list[Point] = []
        self._fruitless: list[Point] = []
        self._set_ups: list[Point] = []  # of scans alone
        self._second_looks: list[SecondLook] = []
        self._dead_ends: list[DeadEnd] = []  # of the searches since `plan` was last called
        self._goal: Point | None = None
        self.heard: tuple[tuple[Segment, ...], tuple[Segment, ...]] = (), ()
        self.kept_out: tuple[Point, ...] = ()

    def clear(self) -> None:
        """Forget every scan, so that they can be drawn again. `site` stays the same object."""
        OccupancyMap.__init__(self.site, self.rules, self._start)
        self._begin()

    def add_scan(self, outline: ScanOutline, is_look: bool = False) -> float:
        """Draw a scan, count the edge cells that it should have cleared, and return the m²."""
        site, place = self.site, outline.station.pose.point
        expected = expected_cells(site, site.edge, place) if site.stations else np.empty((0, 2))
        seen_before = site.seen_cells
        site.add(outline, is_look)
        if not is_look:
            self._set_ups.append(place)
            self.surfaces.add(outline)
        if site.seen_cells == seen_before:
            # Whatever promised a view from here, perhaps one lucky ray, must not do so again.
            self._fruitless.append(place)
            expected = expected_cells(site, site.edge, place, FINE_RAYS)
        missed = expected[site.edge[site.index_of(expected)]]
        missed = missed[~hidden_by(missed, place, outline.station.children, self.rules.radius)]
        distances = np.linalg.norm(missed - place, axis=1)
        is_close = distances < CLOSE_LOOK
        if not site.ground:
            count_misses(site, missed, 1 + is_close)
        else:  # Uneven ground may well hide from afar, so that only calls for a nearer scan.
            count_misses(site, missed, 3 * (distances <= NEAREST_LOOK) + 1 * is_close)
            site.ground.look_closer(site.index_of(missed), NEARER * distances)
            set_aside_islands(site, site.ground, site.window_round(outline.ends(), ISLAND_REACH))
        self._strategy.scanned(outline)
        return site.open_area

    def set_heard(self, glass: tuple[Segment, ...], blockages: tuple[Segment, ...]) -> None:
        """Draw what only sonars have found: the glass so far, and what is in the way for now."""
        added, gone = glass[len(self.heard[0]) :], self.heard[1]
        self.site.add_glass(points_on(added))
        self.site.set_obstacles(points_on(blockages))
        self._strategy.redrawn(points_on([*added, *blockages, *gone]))
        self.heard = glass, blockages

    def keep_out(self, points: tuple[Point, ...]) -> None:
        """Draw where the targets' prisms stand, or may stand."""
        changed = np.reshape(sorted(set(points) ^ set(self.kept_out)), (-1, 2))
        self.site.set_keep_out(np.reshape(points, (-1, 2)), changed)
        if len(changed):
            self._strategy.redrawn(changed)
        self.kept_out = points

    def has_more_without(self, points: Sequence[Point], formation: Formation) -> bool:
        """Whether a robot could drive to a view of more, were it not kept off these points."""
        kept, lifted = self.kept_out, set(points)
        self.keep_out(tuple(point for point in kept if point not in lifted))
        try:
            return self._has_more(formation, [])
        finally:
            self.keep_out(kept)

    def route(self, start: Point, goal: Point, others: Sequence[Point]) -> list[Point] | None:
        return find_route(self.site, start, goal, others, self.rules.robot_distance)

    def plan(self, formation: Formation, avoided: Sequence[Point] = ()) -> list[Hop] | Ending:
        """The hops to the next scan. No robot is sent to a place in `avoided`."""
        old_failures, self._dead_ends = len(self._failed_goals), []
        hops = self._find_hops(formation, avoided)
        if hops is None and old_failures:
            # What failed on an earlier map, or from elsewhere, gets another chance at the end.
            del self._failed_goals[:old_failures]
            hops = self._find_hops(formation, avoided)
        if (hops is None or len(hops) > SHORT_TRIP) and (again := self._rescan(formation)):
            return again
        if hops is not None:
            self._goal = hops[-1].to.parent
            hops = self._with_rounds(formation, self._strategy.schedule_scans(hops))
            return with_clear_view(self.site, hops, avoided)
        self._goal, closer_looks = None, gap_viewpoints(self.site, formation.parent)
        unscanned = unscanned_ground(self.site, formation.parent)
        for place in [
            *closer_looks[:MOST_SEARCHES],
            *unscanned_viewpoints(self.site, unscanned, formation.parent, self._set_ups),
        ]:
            if hops := self.hops_to(formation, place, avoided):
                return _ending_in_a_scan(hops)
        steep = self._steep_viewpoints(formation.parent)
        for place in steep[:MOST_LOOKS_TRIED]:
            if hops := self._hops_to_look(formation, place, avoided):
                return hops
        if hops := self._hops_to_a_seam(formation, avoided) or self._hops_to_a_dead_end(formation):
            return hops
        for look in second_looks(self.site, formation.parent, self._second_looks):
            if hops := self.hops_to(formation, look.place, avoided):
                self._second_looks.append(look)
                return _ending_in_a_scan(hops)
        if steep or unscanned.any() or self._has_more(formation, closer_looks):
            again = self._rescan(formation, is_stuck=True)
            return again or self._hops_aside(formation, avoided) or Ending("stuck")
        return Ending(
            ONE_LEVEL if ways_to_another_level(self.site, formation.parent) else "complete"
        )

    def hops_to_shadows(self, formation: Formation, avoided: Sequence[Point]) -> list[Hop] | None:
        """To the best view of surfaces that the cloud lacks, if any is worth a scan."""
        for place in self.surfaces.best_places(formation.parent, avoided):
            if hops := self.hops_to(formation, place, avoided):
                return _ending_in_a_scan(hops)
        return None

    def _rescan(self, formation: Formation, is_stuck: bool = False) -> list[Hop] | None:
        if not (look := rescan(self.site, formation, self._second_looks, is_stuck)):
            return None
        self._second_looks.append(look)
        self._goal = None
        return [Hop(formation, (), rounds=0, scan=True)]

    def _steep_viewpoints(self, parent: Point) -> list[Point]:
        if self.site.ground is None:
            return []
        return steep_viewpoints(
            self.site, live_frontier(self.site, parent), parent, self.site.stations
        )

    def _hops_to_a_seam(self, formation: Formation, avoided: Sequence[Point]) -> list[Hop] | None:
        """For a scan that tells a high ledge from the way on to another level."""
        site = self.site
        for place in seam_viewpoints(site, formation.parent):
            if not site.set_up_cells[site.index_of(place)]:
                hops = self._hops_to_look(formation, place, avoided)
            elif hops := self.hops_to(formation, place, avoided):
                hops = _ending_in_a_scan(hops)
            if hops:
                return hops
        return None

    def _hops_to_look(
        self, formation: Formation, look: Point, avoided: Sequence[Point]
    ) -> list[Hop] | None:
        if any(math.dist(look, place) <= GOAL_SIZE for place in avoided):
            return None
        for place in set_ups_for(self.site, formation.parent, look):
            if place == formation.parent:
                is_fixed = not any(child in avoided for child in formation.children)
                hops = [Hop(formation, ())] if is_fixed else None
            else:
                hops = self.hops_to(formation, place, [*avoided, *way_out(self.site, place, look)])
            apart = self.rules.planned_robot_distance
            if hops and find_route(self.site, place, look, hops[-1].to.children, apart):
                return [*hops[:-1], replace(hops[-1], look=look)]
        return None

    def _has_more(self, formation: Formation, gaps: list[Point]) -> bool:
        goals = self._strategy.plan(formation.parent).goals
        if not has_more(self.site, formation, goals, gaps):
            return False
        return has_more(self.site, formation, (), ()) or not self._is_nearly_done(formation)

    def _is_nearly_done(self, formation: Formation) -> bool:
        """Whether the fleet is free to move, and hardly any floor is left that it cannot see."""
        if estimate_coverage(self.site, formation.parent) < NEARLY_DONE:
            return False
        home = parking_place(self.site, self._start)
        return math.dist(formation.parent, home) < GOAL_SIZE or bool(self.hops_to(formation, home))

    def explain(self, hops: Sequence[Hop]) -> Explanation | None:
        """Why `plan` has just returned these hops, if the strategy chose them."""
        if self._goal is None:
            return None
        return explain(len(self.site.stations), self._goal, self._strategy.choice(self._goal), hops)

    def hops_to(
        self, formation: Formation, goal: Point, avoided: Sequence[Point] = ()
    ) -> list[Hop] | None:
        """The hops that take the parent to a place, with no scan on the way or there."""
        plan = self._strategy.plan(formation.parent, goals=[goal])
        found = self._search(plan, formation, goal, avoided)
        return None if isinstance(found, DeadEnd) else self._with_rounds(formation, found)

    def hops_to_park(
        self, formation: Formation, starts: Sequence[Point], avoided: Sequence[Point] = ()
    ) -> list[Hop]:
        """Hops that bring the parent back here, with each child on the side of its own start."""
        plan = self._strategy.plan(formation.parent, goals=[formation.parent])
        return self._with_rounds(formation, regroup(self.site, plan, formation, starts, avoided))

    def _find_hops(self, formation: Formation, avoided: Sequence[Point]) -> list[Hop] | None:
        bottlenecks: list[Point] = []
        tried = [*avoided, *self._fruitless]
        for _ in range(MOST_SEARCHES):
            plan = self._strategy.plan(formation.parent, [*self._failed_goals, *tried])
            goals = (g for g in plan.goals if not self._is_barred(formation, g, bottlenecks))
            goal = next(goals, None)
            if goal is None:
                break
            found = self._search(plan, formation, goal, avoided)
            if not isinstance(found, DeadEnd):
                return found
            if found.remaining < NEARLY_THERE and is_near_enough(self.site, found.hops, goal):
                return list(found.hops)
            onward = find_route(self.site, found.place, goal)
            if onward is None or found.remaining < NEARLY_THERE:
                self._failed_goals.append(goal)
            else:
                tried.append(goal)
                bottlenecks.append(cut_path(onward, 2.0)[-1])
        return None

    def _search(
        self, plan: SearchPlan, formation: Formation, goal: Point, avoided: Sequence[Point]
    ) -> list[Hop] | DeadEnd:
        found = search_hops(self.site, plan, formation, goal, avoided)
        if isinstance(found, DeadEnd) and found.hops:
            self._dead_ends.append(found)
        return found

    def _hops_to_a_dead_end(self, formation: Formation) -> list[Hop] | None:
        """Where the fleet cannot get to a view, it scans from as near as it can get."""
        site = self.site
        live = site.edge & (site.misses < MOST_MISSES)
        for end in sorted(self._dead_ends, key=lambda end: len(end.hops)):
            is_new = is_new_station(site, np.array([end.place]))[0]
            if is_new and look_from(site, live, end.place, CLOSE_LOOK)[0].sum() > LEAST_VIEW:
                return _ending_in_a_scan(self._with_rounds(formation, list(end.hops)))
        return None

    def _hops_aside(self, formation: Formation, avoided: Sequence[Point]) -> list[Hop] | None:
        """For a scan past the children, from here or from where a search has ended."""
        for hops in sorted([[], *(list(end.hops) for end in self._dead_ends)], key=len):
            last = hops[-1].to if hops else formation
            if aside := step_aside(self.site, last, avoided, self._fruitless):
                return [*self._with_rounds(formation, hops), *aside]
        return None

    def _is_barred(self, formation: Formation, goal: Point, bottlenecks: list[Point]) -> bool:
        """Whether the way to a goal leads past where several searches have already ended."""
        if len(bottlenecks) < SEARCHES_PER_BOTTLENECK:
            return False
        route = find_route(self.site, formation.parent, goal) or [formation.parent, goal]
        passed = distances_to_path(np.array(bottlenecks), np.array(route)) < GOAL_SIZE
        return int(passed.sum()) >= SEARCHES_PER_BOTTLENECK

    def _with_rounds(self, formation: Formation, hops: list[Hop]) -> list[Hop]:
        starts = [formation, *(hop.to for hop in hops)]
        return [
            replace(hop, rounds=self._strategy.rounds(start, hop))
            for start, hop in zip(starts, hops, strict=False)
        ]


def _ending_in_a_scan(hops: Sequence[Hop]) -> list[Hop]:
    return [*hops[:-1], replace(hops[-1], scan=True)]
