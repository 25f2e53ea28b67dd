"""Carries out a survey one task at a time, by asking the robots."""

import math
from contextlib import suppress
from dataclasses import replace

from trigpoint.actors.coordinator import progress as changes
from trigpoint.actors.coordinator.driving import Crew, Driver, NoWay
from trigpoint.actors.coordinator.job import Setback
from trigpoint.actors.coordinator.progress import PARENT_INDEX, Progress, Task
from trigpoint.actors.coordinator.records import Journal, Logbook, StoredScan
from trigpoint.actors.messages import PARENT, ROBOTS, Scan
from trigpoint.planning.ending import Ending
from trigpoint.planning.explanation import Explanation
from trigpoint.planning.geometry import Point
from trigpoint.planning.hops import Hop
from trigpoint.planning.leftovers import find_leftovers
from trigpoint.planning.planner import Planner
from trigpoint.planning.positioning import BadFix, Fix
from trigpoint.planning.readings import Sighting
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.scans import Station, outline_of
from trigpoint.runtime.errors import ActorError

AT_THE_HAVEN = 0.15  # [m]
SCAN_SECONDS = 600.0
MOST_MISSES = 3  # in a row; beyond that the fault lies with an instrument, and not with a place


class Survey:
    def __init__(
        self, crew: Crew, rules: SurveyRules, start: Point, journal: Journal, logbook: Logbook
    ) -> None:
        self._crew, self._rules, self._journal, self._logbook = crew, rules, journal, logbook
        self.planner = Planner(rules, start)
        self._driver = Driver(crew, self.planner, logbook)
        self._drawn = 0
        self.mapped_m2 = 0.0

    async def catch_up(self) -> None:
        """Draw the scans that the journal has and the map has not."""
        for outline in await self._journal.outlines(self._drawn):
            self.mapped_m2 = await self._crew.compute(self.planner.add_scan, outline)
            self._drawn += 1

    async def step(self, progress: Progress) -> Progress | Ending:
        if self._drawn < progress.scans:
            raise Setback(
                f"scan {self._drawn} is missing from the journal: "
                "restore it from a copy, or survey into a new folder"
            )
        if not progress.agenda:
            plan = await self._crew.compute(self._plan, progress)
            if not isinstance(plan, Ending):
                hops, explanation = plan
                with suppress(ActorError):  # The survey can do without its reasons.
                    await self._journal.store_plan(progress.fixes, explanation)
                return changes.planned(progress, hops)
            # With a prism still lost, running out of goals does not show that all was seen.
            return replace(plan, status="gave_up") if progress.misses else plan
        task = progress.agenda[0]
        carry_out = {"move": self._move, "sight": self._sight, "scan": self._scan}[task.do]
        return await carry_out(progress, task)

    def _plan(self, progress: Progress) -> tuple[list[Hop], Explanation] | Ending:
        plan = self.planner.plan(progress.formation, progress.unusable_places)
        return plan if isinstance(plan, Ending) else (plan, self.planner.explain(plan))

    async def conclude(self, progress: Progress, ending: Ending) -> None:
        site = self.planner.site
        unreached = await self._crew.compute(find_leftovers, site, progress.formation.parent)
        adjustment = await self._journal.export(progress.fixes)
        has_whole_map = self._drawn >= progress.scans
        if has_whole_map and progress.agenda and progress.agenda[0].do == "move":
            await self._driver.log_unfinished(progress, progress.agenda[0])
        await self._logbook.ended(ending.status, unreached, adjustment)

    async def abandon(self) -> None:
        """End without the map and the cloud, when those cannot be made."""
        await self._logbook.ended("gave_up", [])

    async def _move(self, progress: Progress, task: Task) -> Progress:
        try:
            return await self._driver.advance(progress, task)
        except NoWay as error:
            return self._give_up(error.progress, task.goal, str(error))

    async def _sight(self, progress: Progress, task: Task) -> Progress:
        sightings: list[tuple[int, Sighting]] = []
        for robot in task.robots:
            found = await self._driver.sight(progress, robot, task.rounds)
            if found is None:
                blamed = robot if progress.fixed[PARENT_INDEX] else PARENT_INDEX
                problem = f"the prism of {ROBOTS[robot]} is not in sight"
                if progress.misses >= MOST_MISSES and blamed != PARENT_INDEX:
                    raise Setback(problem)
                progress = replace(progress, misses=progress.misses + 1)
                return self._give_up(progress, progress.places[blamed], problem)
            sightings += [(robot, sighting) for sighting in found]
        try:
            after = changes.sighted(progress, sightings, self._rules.rig)
        except BadFix as error:
            raise Setback(str(error)) from error
        of_children = tuple((robot - 1, sighting) for robot, sighting in sightings)
        fix = Fix(progress.stands, of_children, after.belief.mean)
        await self._journal.store_fix(progress.fixes, fix)
        return after

    def _give_up(self, progress: Progress, place: Point, problem: str) -> Progress:
        if not progress.fixed[PARENT_INDEX] and math.dist(place, progress.haven) < AT_THE_HAVEN:
            raise Setback(problem)  # The parent has retreated, and has nowhere else to go.
        return changes.thwarted(progress, place)

    async def _scan(self, progress: Progress, task: Task) -> Progress:
        belief = progress.belief
        covariance = belief.covariance[:2, :2].tolist()
        if self._drawn == progress.scans:
            sweep = await self._crew.order(PARENT, Scan(), SCAN_SECONDS)
            station = Station(belief.parent, belief.parent_z, progress.formation.children)
            outline = await self._crew.compute(outline_of, sweep, station, self._rules)
            scan = StoredScan(station, outline, sweep, progress.stands[PARENT_INDEX], covariance)
            await self._journal.store(progress.scans, scan)
            self.mapped_m2 = await self._crew.compute(self.planner.add_scan, outline)
            self._drawn += 1
        await self._logbook.scanned(progress.scans, belief.parent.point, covariance)
        return changes.done(progress)


def describe(progress: Progress) -> str:
    if not progress.agenda:
        return "planning"
    task = progress.agenda[0]
    names = " and ".join(ROBOTS[robot] for robot in task.robots)
    return {
        "move": f"{names} drives to {task.goal[0]:.1f},{task.goal[1]:.1f}",
        "sight": f"sighting {names}",
        "scan": "scanning",
    }[task.do]
