"""Carries out a survey one task at a time, by asking the robots."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from trigpoint.actors.common.job_coordinator import Setback, Unsafe
from trigpoint.actors.common.misplaced import WAY_OUT
from trigpoint.actors.coordinator import progress as changes
from trigpoint.actors.coordinator import recovery, registration, rescans, yielding
from trigpoint.actors.coordinator.driving import (
    CoordinatorCalls,
    GoalUnreachable,
    MoveExecutor,
    TooSteep,
)
from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress, Task
from trigpoint.actors.coordinator.records import Journal, Logbook, LookNumber
from trigpoint.actors.coordinator.targets import IN_THE_WAY, TargetFinder
from trigpoint.actors.parent.messages import Scan
from trigpoint.planning.ending import (
    COVERAGE_TARGET,
    FAILED,
    INCOMPLETE,
    NOT_HOME,
    ONE_LEVEL,
    Ending,
)
from trigpoint.planning.explanation import Explanation
from trigpoint.planning.exploration.coverage_estimate import estimate_floor
from trigpoint.planning.exploration.unseen_areas import find_unseen_areas
from trigpoint.planning.exploration.unseen_reasons import BEHIND_A_CHILD
from trigpoint.planning.formation.leapfrog import Formation, Hop
from trigpoint.planning.formation.robot_names import PARENT
from trigpoint.planning.geometry import Point
from trigpoint.planning.localization.cooperative_positioning import BadFix, Fix
from trigpoint.planning.localization.pose_graph import PoseGraph
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.planner import Planner
from trigpoint.planning.readings import Sighting, Sweep
from trigpoint.planning.rules import SurveyRules
from trigpoint.runtime.errors import ActorError

AT_LAST_FIX = 0.15  # [m]
SCAN_SECONDS = 600.0
MOST_MISSES = 3  # in a row; beyond that the fault lies with an instrument, and not with a place
SIGHTING_TRIES = 12  # with a wait between, before a sight line is taken to be blocked
BOXED_IN = (
    "A child hides floor from the scanner, where the fleet has no room to get past it. That floor "
    "is not on the map, though a simulation's coverage counts it. Start in a wider place."
)
STATE_LOST = "The coordinator's state was lost or out of date, so these results are the journal's."


class Survey:
    """Plans and runs a survey's tasks, and keeps the planner's map in step with the journal."""

    def __init__(
        self,
        coordinator: CoordinatorCalls,
        rules: SurveyRules,
        starts: Formation,
        journal: Journal,
        logbook: Logbook,
        zeroed: bool,
    ) -> None:
        self._coordinator, self._rules, self._journal, self._logbook = (
            coordinator,
            rules,
            journal,
            logbook,
        )
        self._starts = starts
        self.planner = Planner(rules, starts.parent)
        self._moves = MoveExecutor(coordinator, self.planner, logbook, zeroed)
        self.targets = TargetFinder(coordinator, self.planner, self._moves, journal)
        self._graph = PoseGraph(rules)
        self.yielding = yielding.Yielding(
            coordinator, self.planner, journal, starts.parent, self._glance
        )
        self._drawn: dict[int, Point] = {}  # the station of each scan on the map
        self._looks: set[LookNumber] = set()  # on the map
        self._damaged: set[int] = set()  # scans that the journal lacked when last read through
        self._is_checked = False
        self._stored_fixes = 0
        self.stored_scans = 0
        self.mapped_m2 = 0.0

    @property
    def moves(self) -> MoveExecutor:
        return self._moves

    async def catch_up(self, progress: SurveyProgress) -> None:
        """Draw the scans and looks that the journal has and the map has not, in their order.

        If the stations have shifted since they were drawn, the map is begun again.
        """
        has_more = True
        while has_more or self._graph.is_stale:
            if self._graph.is_stale:
                await self._coordinator.compute(self.planner.clear)
                self._drawn, self._looks, self._graph.is_stale = {}, set(), False
            contents = await self._journal.contents(sorted(self._drawn), tuple(sorted(self._looks)))
            self.stored_scans = max(self.stored_scans, contents.scans)
            self._stored_fixes, has_more = contents.fixes, contents.has_more
            looks, ties = list(contents.looks), dict(contents.registrations)
            for number, outline in contents.outlines:
                if number not in self._graph:
                    tie = ties.get(number) or registration.of_an_earlier_release(outline)
                    await self._coordinator.compute(self._graph.add, number, tie)
            if self._graph.is_stale:
                continue
            for number, outline in contents.outlines:
                while looks and looks[0][0][0] <= number:
                    await self._draw_look(*looks.pop(0))
                await self._draw(number, outline)
            for look in looks:
                await self._draw_look(*look)
        if self._undrawn(progress) or not self._looks.issuperset(progress.looks):
            goals = [task.goal for task in progress.agenda if task.do == "move"]
            starts = [self._starts.parent, *self._starts.children]
            places = [*progress.places, progress.haven, *progress.stations, *goals, *starts]
            await self._coordinator.compute(self.planner.site.include, places)

    async def _draw(self, number: int, outline: ScanOutline) -> None:
        outline = registration.as_drawn(outline, self._graph, number, self._rules.cell)
        self.yielding.latest_scan = outline
        self.mapped_m2 = await self._coordinator.compute(self.planner.add_scan, outline)
        self._drawn[number] = outline.station.pose.point
        self._damaged.discard(number)

    async def _draw_look(self, number: LookNumber, outline: ScanOutline) -> None:
        outline = registration.as_drawn(outline, self._graph, number[0] - 1, self._rules.cell)
        self.mapped_m2 = await self._coordinator.compute(self.planner.add_scan, outline, True)
        self._looks.add(number)

    async def recovered(self, progress: SurveyProgress) -> SurveyProgress:
        """What to go on from, which is mostly `progress` itself. Raises Unsafe if nothing is."""
        await self.yielding.draw(progress)
        await self.targets.draw(progress)
        if lost := self._undrawn(progress) - set(progress.lost):
            progress = replace(progress, lost=(*progress.lost, *sorted(lost)))
        if lost_looks := set(progress.looks) - self._looks:  # The planner will ask for them again.
            progress = replace(progress, looks=tuple(sorted(set(progress.looks) - lost_looks)))
        if not self._is_checked:
            recovery.check_journal(progress, self.stored_scans, self._stored_fixes)
            progress = await self._moves.check_places(progress)
        if lost or lost_looks:
            progress, route = await self._moves.break_off(progress), None
            if move := progress.move:
                ends = progress.formation.parent, move.goal
                route = await self._coordinator.compute(self.planner.route, *ends, ())
            progress = rescans.replanned(progress, route is not None)
        self._is_checked = True
        return progress

    async def step(self, progress: SurveyProgress) -> SurveyProgress | Ending:
        if not progress.agenda:
            return await self._planned(progress)
        task = progress.agenda[0]
        carry_out = {
            "move": self._move,
            "sight": self._sight,
            "scan": self._scan,
            "look": self._look,
            "inspect": self.yielding.inspect,
            "wait": self.yielding.wait,
            "measure": self.targets.measure,
        }
        return await carry_out[task.do](progress, task)

    async def _planned(self, progress: SurveyProgress) -> SurveyProgress | Ending:
        if rescan := await self._rescan(progress):
            return rescan
        plan = await self._coordinator.compute(self._plan, progress)
        if isinstance(plan, Ending):
            if (again := await self.yielding.before_ending(progress, plan)) is not plan:
                return again
            # With a prism still lost, running out of goals does not show that all was seen.
            if progress.misses:
                return Ending("gave_up")
            self._damaged = set(await self._journal.lost(progress.scans))
            more = await self._rescan(progress) or await self.targets.go_back(progress)
            return more or await self._fill_shadows(progress, plan) or plan
        hops, explanation = plan
        if explanation is not None:
            with suppress(ActorError):  # The survey can do without its reasons.
                reasons = replace(explanation, scans=progress.scans)
                await self._journal.store_plan(progress.fixes, reasons)
                progress = replace(progress, plans=(*progress.plans, progress.fixes))
        return changes.planned(progress, hops)

    async def _fill_shadows(self, progress: SurveyProgress, end: Ending) -> SurveyProgress | None:
        """Once the floor is done, the surfaces may take as many scans again."""
        floor_scans = progress.floor_scans or progress.scans
        is_due = self._rules.brief.cover == "surfaces" and end.status in ("complete", ONE_LEVEL)
        if not is_due or progress.scans >= 2 * floor_scans:
            return None
        hops = await self._coordinator.compute(
            self.planner.hops_to_shadows, progress.formation, progress.unusable_places
        )
        return changes.planned(replace(progress, floor_scans=floor_scans), hops) if hops else None

    def _plan(self, progress: SurveyProgress) -> tuple[list[Hop], Explanation | None] | Ending:
        plan = self.planner.plan(progress.formation, progress.unusable_places)
        return plan if isinstance(plan, Ending) else (plan, self.planner.explain(plan))

    def is_to_scan(self, progress: SurveyProgress) -> bool:
        """Whether the next task is a scan that the journal does not have yet."""
        is_next = bool(progress.agenda) and progress.agenda[0].do == "scan"
        return is_next and progress.scans not in self._drawn

    def _undrawn(self, progress: SurveyProgress) -> set[int]:
        return set(range(progress.scans)) - self._drawn.keys()

    def _stations(self, progress: SurveyProgress) -> dict[int, Point]:
        """A state of the first release lists no stations, so the earliest may be unknown."""
        first = progress.scans - len(progress.stations)
        return dict(enumerate(progress.stations, first)) | self._drawn

    def _rescans(self, progress: SurveyProgress) -> dict[int, int | None]:
        """For each lost scan, the one that took its place."""
        lost, stations = self._undrawn(progress) | self._damaged, self._stations(progress)
        return {number: rescans.rescan_of(number, stations, lost) for number in sorted(lost)}

    def scans_due(self, progress: SurveyProgress) -> list[int]:
        """The lost scans that have not been taken again."""
        return [number for number, again in self._rescans(progress).items() if again is None]

    async def _rescan(self, progress: SurveyProgress) -> SurveyProgress | None:
        due = self.scans_due(progress)
        here, stations = progress.formation.parent, self._stations(progress)
        if not self._drawn.keys() >= set(due) and not any(
            rescans.is_near(here, station) for station in self._drawn.values()
        ):  # The floor round the fleet may be unknown now, so it looks before it drives.
            return replace(progress, agenda=(Task("scan"),))
        if places := [stations[number] for number in due if number in stations]:
            return await self._coordinator.compute(
                rescans.plan_rescan, self.planner, progress, places
            )
        return None

    async def conclude(self, progress: SurveyProgress, ending: Ending, cause: str | None) -> Ending:
        site, (here, *children) = self.planner.site, progress.places
        has_failed = ending.status == FAILED  # Perhaps the planner did, so it is asked nothing.
        unreached, estimate, compute = [], None, self._coordinator.compute
        if not has_failed:
            unreached = await compute(find_unseen_areas, site, here, children, ending.status)
            estimate = await compute(estimate_floor, site, here)
        is_behind = recovery.is_behind(progress, self.stored_scans, self._stored_fixes)
        fixes = max(progress.fixes, self._stored_fixes) if is_behind else progress.fixes
        adjustment = await self._journal.export(fixes, progress.scans, progress.plans)
        whole = {station.number for station in adjustment.stations}
        self._damaged = set(range(progress.scans)) - whole
        stations, is_short = self._stations(progress), is_behind
        for number, again in self._rescans(progress).items():
            if again is not None:
                adjustment.warnings.append(
                    f"The scan at station {number + 1} was taken again, as station {again + 1}."
                )
            # With no station to go back to, it is enough that the planner did without the scan.
            elif number in self._damaged and (number in stations or number not in progress.lost):
                is_short = True
        if ending.status.startswith("stuck") and BEHIND_A_CHILD in (at.reason for at in unreached):
            adjustment.warnings.append(BOXED_IN)
        adjustment.warnings.extend(yielding.barrier_warning(progress, ending.status))
        if has_failed:
            adjustment.warnings.insert(0, f"The survey failed: {cause}")
        elif is_behind:
            adjustment.warnings.append(STATE_LOST)
        elif progress.move and not self._undrawn(progress) - set(progress.lost):
            await self._moves.log_unfinished(progress, progress.move)
        outcome = ending.status.removesuffix(NOT_HOME)
        is_done = outcome in ("complete", "stuck", ONE_LEVEL) and self._rules.brief.targets
        if is_done and (names := await compute(self.targets.in_the_way, progress)):
            adjustment.warnings.append(IN_THE_WAY.format(" or ".join(names)))
            ending, outcome = Ending(ending.status.replace(outcome, "stuck")), "stuck"
        if is_short and outcome in ("complete", COVERAGE_TARGET):
            ending = Ending(ending.status.replace(outcome, INCOMPLETE))
        shadows = None
        if self._rules.brief.cover == "surfaces" and self._drawn and not has_failed:
            shadows = await compute(self.planner.surfaces.shadows, here)
        await self._logbook.ended(ending.status, unreached, adjustment, estimate, shadows)
        return ending

    async def abandon(self, status: str) -> None:
        """End without the map and the cloud, when those cannot be made."""
        await self._logbook.ended(status, [])

    async def _move(self, progress: SurveyProgress, task: Task) -> SurveyProgress | Ending:
        if (holdup := progress.hindrances.holdup) and holdup.is_new:
            return await self.yielding.after_stop(progress)
        checked = await self._coordinator.compute(
            registration.with_room, progress, self.planner, self._graph
        )
        if checked is not progress:
            return checked
        try:
            return await self._moves.advance(progress, task)
        except GoalUnreachable as error:
            if _is_last_resort(progress, task.goal) and (at := yielding.nearest_blockage(progress)):
                return yielding.cut_off_at(error.progress, at)
            return self._give_up(error.progress, task.goal, str(error))

    async def _sight(self, progress: SurveyProgress, task: Task) -> SurveyProgress | Ending:
        try:
            return await self._fix(await self._moves.with_tilts(progress), task)
        except TooSteep as error:
            problem = f"the total station cannot level itself where the parent stands ({error})"
            if not (progress.fixes or progress.scans):
                most = math.degrees(self._rules.rig.levelling_range)
                mend = f"Start the parent on ground that slopes less than {most:g}°."
                raise Unsafe(f"{problem}. {mend} {WAY_OUT}") from error
            if progress.fixed[PARENT_INDEX]:
                raise Setback(problem) from error
            return self._give_up(progress, progress.formation.parent, problem)

    async def _fix(self, progress: SurveyProgress, task: Task) -> SurveyProgress | Ending:
        sightings: list[tuple[int, Sighting]] = []
        for robot in task.robots:
            found = await self._moves.sight(progress, robot, task.rounds, SIGHTING_TRIES)
            if found is None:
                return await self._missed(progress, robot)
            sightings += [(robot, sighting) for sighting in found]
        try:
            after = changes.sighted(progress, sightings, self._rules.rig)
        except BadFix as error:
            raise Setback(str(error)) from error
        of_children = tuple((robot - 1, sighting) for robot, sighting in sightings)
        tilts = progress.tilts if self._rules.ground else ()
        fix = Fix(progress.stands, of_children, after.belief.mean, tilts)
        await self._journal.store_fix(progress.fixes, fix)
        return after

    async def _missed(self, progress: SurveyProgress, child: int) -> SurveyProgress | Ending:
        """A prism stays out of sight. If the scanner shows why, no instrument is to blame."""
        is_fixed = progress.fixed[PARENT_INDEX]
        place = progress.places[child if is_fixed else PARENT_INDEX]
        can_look = is_fixed or _is_last_resort(progress, place)
        if can_look and (obstruction := await self.yielding.obstruction(progress, child)):
            if is_fixed:
                return await self.yielding.after_obstruction(progress, child, obstruction)
            return yielding.cut_off_at(progress, obstruction)
        problem = f"the prism of {self._coordinator.robots[child]} is not in sight"
        if progress.misses >= MOST_MISSES and is_fixed:
            raise Setback(problem)
        return self._give_up(replace(progress, misses=progress.misses + 1), place, problem)

    def _give_up(self, progress: SurveyProgress, place: Point, problem: str) -> SurveyProgress:
        if _is_last_resort(progress, place):
            raise Setback(problem)
        return changes.blocked_at(progress, place)

    async def _scan(self, progress: SurveyProgress, task: Task) -> SurveyProgress:
        compute, graph = self._coordinator.compute, self._graph
        if self.is_to_scan(progress):
            sweep = await self._sweep()
            scan = await compute(registration.matched, sweep, progress, self._rules, graph)
            await self._journal.store(progress.scans, scan)
            await compute(graph.add, progress.scans, scan.registration)
            if graph.is_stale:
                await self.catch_up(progress)
            else:
                await self._draw(progress.scans, scan.outline)
        covariance = progress.belief.covariance[:2, :2].tolist()
        if (tie := graph.registration(progress.scans)).covariance:
            progress, covariance = registration.placed_at(progress, tie.place), tie.covariance
        belief = progress.belief
        estimate = (*belief.parent.point, belief.parent_z)[: 3 if self._rules.ground else 2]
        await self._logbook.scanned(progress.scans, estimate, covariance)
        return self.targets.after_scan(changes.done(self.yielding.scanned(progress)))

    async def _look(self, progress: SurveyProgress, task: Task) -> SurveyProgress:
        number = progress.scans, progress.fixes
        if number not in self._looks:
            tilt = None
            with suppress(TooSteep):
                tilt = await self._moves.read_tilt(PARENT_INDEX)
            if tilt is None:  # Taken as level, a sweep from a slope would show ground that is none.
                return changes.blocked_at(progress, progress.formation.parent)
            tilted = await self._moves.with_tilt(progress, PARENT_INDEX, tilt)
            sweep = await self._sweep()
            look = await self._coordinator.compute(
                registration.unmatched, sweep, tilted, self._rules
            )
            await self._journal.store_look(number, look)
            await self._draw_look(number, look.outline)
        return changes.looked(progress)

    async def _sweep(self) -> Sweep:
        return await self._coordinator.order(PARENT, Scan(), SCAN_SECONDS)

    async def _glance(self, progress: SurveyProgress) -> ScanOutline | None:
        """A sweep that is kept nowhere. None if the parent's tilt is not to be had."""
        with suppress(TooSteep):
            progress, sweep = await self._moves.with_tilts(progress), await self._sweep()
            compute = self._coordinator.compute
            return (await compute(registration.unmatched, sweep, progress, self._rules)).outline
        return None


def _is_last_resort(progress: SurveyProgress, place: Point) -> bool:
    """Whether the parent has retreated to this place, and has nowhere else to go."""
    return not progress.fixed[PARENT_INDEX] and math.dist(place, progress.haven) < AT_LAST_FIX


def describe(progress: SurveyProgress, robots: Sequence[str]) -> str:
    if not progress.agenda:
        return "planning"
    task = progress.agenda[0]
    names = " and ".join(robots[robot] for robot in task.robots)
    if (holdup := progress.hindrances.holdup) and task.do == "move" and holdup.is_new:
        return f"{names} waits for the way at {holdup.place[0]:.1f},{holdup.place[1]:.1f} to clear"
    return {
        "inspect": f"looking at what is in the way at {task.goal[0]:.1f},{task.goal[1]:.1f}",
        "wait": f"waiting for the way at {task.goal[0]:.1f},{task.goal[1]:.1f} to open",
        "move": f"{names} drives to {task.goal[0]:.1f},{task.goal[1]:.1f}",
        "sight": f"sighting {names}",
        "scan": "scanning",
        "measure": "measuring the targets in view",
        "look": "scanning from a slope",
    }[task.do]
