"""Ends a survey at its time budget or coverage target, and brings the fleet home."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, takewhile
from typing import Literal

from trigpoint.actors.coordinator import progress as changes
from trigpoint.actors.coordinator.driving import CoordinatorCalls
from trigpoint.actors.coordinator.durations import SCAN_SECONDS, SIGHT_SECONDS, nominal_seconds
from trigpoint.actors.coordinator.limited_progress import LimitedProgress
from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress, Task
from trigpoint.actors.coordinator.survey import Survey
from trigpoint.planning.ending import COVERAGE_TARGET, SHUT_IN, TIME_BUDGET, Ending, not_home
from trigpoint.planning.exploration.coverage_estimate import estimate_coverage
from trigpoint.planning.exploration.frontier import live_frontier, look_from
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.planning.formation.return_to_start import is_home, parking_moves, parking_place
from trigpoint.planning.geometry import Point, cut_path, path_length
from trigpoint.planning.paths.routes import find_route

MOST_TRIES = 8  # plans for the way home; two are enough when nothing goes wrong
FORECAST_MARGIN = 1.15  # on every forecast of time
VIEW_DEPTH = 3.0  # [m] that a view is taken to reach into the unseen
WORTH_A_SCAN = 1.0  # [m²]
RESERVE = 0.05, 20.0  # of a budget, and at most so many seconds, in which to stop the robots
FIRST_SCAN_SECONDS = 300.0  # allowed for the first scan, however small the budget
PART_WAY = (2 / 3, 1 / 3)  # of a hop that does not fit the budget

Agenda = tuple[Task, ...]
WayHome = Literal["by_hops", "roughly"] | None
"""How a forecast counts the way home: by a search for its hops, by a quick guess, or not at all."""


class LimitMonitor:
    """Steps a survey, and shortens or ends it to keep within the user's limits.

    `clock` counts the seconds of a time budget, or of batteries.
    """

    def __init__(
        self,
        coordinator: CoordinatorCalls,
        survey: Survey,
        starts: Formation,
        clock: Callable[[], float],
    ) -> None:
        self._coordinator, self._survey, self._starts, self._clock = (
            coordinator,
            survey,
            starts,
            clock,
        )
        self._planner = survey.planner
        self._site, self._limits = self._planner.site, self._planner.rules.brief
        self._coverage = (0, 0.0)

    def seconds_left(self, state: LimitedProgress) -> float:
        """Of the time budget, until the robots must stop working."""
        budget = self._limits.time_budget or math.inf
        limit = budget - min(RESERVE[0] * budget, RESERVE[1])
        return (limit if state.survey.scans else max(limit, FIRST_SCAN_SECONDS)) - state.spent

    def may_cut_sweep(self, state: LimitedProgress) -> bool:
        """Whether the sweep under way is one that a late fleet can get home without."""
        agenda = state.survey.agenda
        return not state.verdict and bool(agenda) and agenda[0].do in ("scan", "look")

    async def step(self, state: LimitedProgress) -> LimitedProgress | Ending:
        before, is_late = state.survey, self.seconds_left(state) <= 0
        if (recovered := await self._survey.recovered(before)) is not before:
            ending = state.verdict if recovered.lost == before.lost else None
            return replace(state, survey=recovered, verdict=ending)
        if state.verdict and not before.agenda:
            homing = await self._coordinator.compute(self._head_home, state, state.verdict)
            if isinstance(homing, Ending) and homing != state.verdict:
                again = await self._survey.yielding.before_ending(before, homing, only_home=True)
                return again if isinstance(again, Ending) else replace(state, survey=again, tries=0)
            return homing if isinstance(homing, Ending) else await self._with_par(homing)
        if is_late and not (self._limits.return_to_start and before.scans):
            return Ending(TIME_BUDGET)
        # On the way home, a scan is made only where the fleet cannot safely go on without it.
        if is_late and not state.verdict and self._survey.is_to_scan(before):
            return self._finish(state, Ending(TIME_BUDGET))
        if is_late and before.agenda and before.agenda[0].do == "look":
            return replace(state, survey=changes.retreating(before))
        began = self._clock()
        after = await self._survey.step(before)
        if isinstance(after, Ending):
            return self._finish(state, after)
        # The forecast must count this task too: a round of sightings can outlast its margin.
        took = self._clock() - began
        state = replace(state, survey=after, spent=state.spent + took)
        if not (before.agenda and before.agenda[0].do == "wait"):  # That is a delay, and no pace.
            state = replace(state, worked=state.worked + took)
        if state.verdict or after.agenda == before.agenda:
            return state
        if not before.agenda:
            state = await self._with_par(state)
        if between_moves(before, after) and (self._limits.coverage or self._limits.time_budget):
            return await self._coordinator.compute(self._within_limits, state)
        return state

    async def _with_par(self, state: LimitedProgress) -> LimitedProgress:
        """With a new agenda counted among the tasks planned, if any forecast will need that."""
        if not (self._limits.time_budget or state.batteries):
            return state
        progress = state.survey
        nominal, _ = await self._coordinator.compute(
            nominal_seconds, self._site, progress.places, progress.agenda
        )
        return replace(state, par=state.par + nominal)

    def _finish(self, state: LimitedProgress, ending: Ending) -> LimitedProgress | Ending:
        # A fleet that gave up has lost a prism, and is safest where it stands.
        if not self._limits.return_to_start or ending.status in ("gave_up", SHUT_IN):
            return ending
        return replace(state, survey=replace(state.survey, agenda=()), verdict=ending)

    def _within_limits(self, state: LimitedProgress) -> LimitedProgress | Ending:
        progress, limits = state.survey, self._limits
        if limits.coverage and not self._survey.scans_due(progress):
            if self._coverage[0] != progress.scans:
                estimate = estimate_coverage(self._site, progress.formation.parent)
                self._coverage = progress.scans, estimate
            if self._coverage[1] >= limits.coverage and progress.agenda[-1].do != "measure":
                if not (back := self._survey.targets.way_back(replace(progress, agenda=()))):
                    return self._finish(state, Ending(COVERAGE_TARGET))
                dropped, added = (
                    nominal_seconds(self._site, progress.places, at.agenda)[0]
                    for at in (progress, back)
                )
                state = replace(state, survey=back, par=state.par - dropped + added)
        if limits.time_budget is None:
            return state
        home: WayHome = "by_hops" if limits.return_to_start else None
        for option in chain([state], self.shorter(state)):
            if self.forecast(option, home, state.spent - state.waited) <= self.seconds_left(state):
                return option
        return self._finish(state, Ending(TIME_BUDGET))

    def shorter(self, state: LimitedProgress) -> Iterator[LimitedProgress]:
        """The state with its next scan made sooner: at an earlier stop, or else at a new one."""
        progress, site = state.survey, self._site
        frontier = live_frontier(site, progress.formation.parent)

        def has_view(place: Point) -> bool:
            return bool(look_from(site, frontier, place, VIEW_DEPTH)[0].sum() > WORTH_A_SCAN)

        without = state.par - nominal_seconds(self._site, progress.places, progress.agenda)[0]
        for agenda in chain(_cut_short(progress, has_view), self._part_way(progress, has_view)):
            nominal = without + nominal_seconds(self._site, progress.places, agenda)[0]
            yield replace(state, survey=replace(progress, agenda=agenda), par=nominal)

    def _part_way(
        self, progress: SurveyProgress, has_view: Callable[[Point], bool]
    ) -> Iterator[Agenda]:
        """Fresh plans for a scan on the way to the parent's next stop, the farthest first."""
        formation = progress.formation
        stop = next((task.goal for task in progress.agenda if _is_stop(task)), None)
        if stop is None or not (route := find_route(self._site, formation.parent, stop)):
            return
        for place in (cut_path(route, share * path_length(route))[-1] for share in PART_WAY):
            if has_view(place) and (
                hops := self._planner.hops_to(formation, place, progress.unusable_places)
            ):
                yield (*changes.planned(progress, hops).agenda, Task("scan"))

    def forecast(self, state: LimitedProgress, home: WayHome, so_far: float) -> float:
        """The seconds until the next scan is made, and the fleet is home from there if it must.

        It goes at the pace that the tasks done have, if they took `so_far` seconds.
        """
        progress = state.survey
        agenda = progress.agenda
        last = next((n for n, task in enumerate(agenda) if task.do == "scan"), len(agenda))
        ahead, places = nominal_seconds(self._site, progress.places, agenda[: last + 1])
        later, _ = nominal_seconds(self._site, places, agenda[last + 1 :])
        # The opening sightings and scan were never planned, so they are not in `par`.
        done = state.par - ahead - later + len(progress.children) * SIGHT_SECONDS + SCAN_SECONDS
        if home:
            ahead += self._seconds_home(progress, places, home)
        slowness = so_far / max(done, SCAN_SECONDS)
        return FORECAST_MARGIN * ahead * max(slowness, 1.0)

    def _seconds_home(self, progress: SurveyProgress, places: list[Point], way: WayHome) -> float:
        home = parking_place(self._site, self._starts.parent)
        formation = Formation(places[0], tuple(places[1:]))
        hops = self._planner.hops_to(formation, home) if way == "by_hops" else None
        parking = [Task("move", (k + 1,), start) for k, start in enumerate(self._starts.children)]
        if hops is None:  # A way may yet be found, and it will be a slow one.
            return (
                3
                * nominal_seconds(
                    self._site, places, [Task("move", (PARENT_INDEX,), home), *parking]
                )[0]
            )
        return nominal_seconds(
            self._site, places, [*changes.planned(progress, hops).agenda, *parking]
        )[0]

    def _head_home(self, state: LimitedProgress, ending: Ending) -> LimitedProgress | Ending:
        site, progress, starts = self._site, state.survey, self._starts
        pairs = zip(progress.places, (starts.parent, *starts.children), strict=True)
        home = [is_home(site, place, start) for place, start in pairs]
        if all(home):
            return ending
        if home[PARENT_INDEX]:
            moves = parking_moves(site, progress.formation, starts.children, progress.obstacles)
            agenda = tuple(Task("move", (child + 1,), goal) for child, goal in moves)
            progress = replace(progress, agenda=agenda)
            if len({child for child, _ in moves}) < home.count(False):  # The parent is in the way.
                formation, avoided = progress.formation, progress.unusable_places
                if detour := self._planner.hops_to_park(formation, starts.children, avoided):
                    progress = changes.planned(progress, detour)
        else:
            goal = parking_place(site, starts.parent)
            # Home is worth another try, even if it has failed a robot before.
            elsewhere = tuple(
                at for at in progress.shunned if math.dist(at, goal) > site.rules.radius
            )
            avoided = replace(progress, shunned=elsewhere).unusable_places
            if hops := self._planner.hops_to(progress.formation, goal, avoided):
                progress = changes.planned(progress, hops)
        if not progress.agenda or state.tries >= MOST_TRIES:
            return not_home(ending)
        return replace(state, survey=progress, tries=state.tries + 1)


def _is_stop(task: Task) -> bool:
    return task.do == "move" and task.robots == (PARENT_INDEX,)


def _cut_short(progress: SurveyProgress, has_view: Callable[[Point], bool]) -> Iterator[Agenda]:
    """The agenda up to each stop before the next scan, and a scan there, the farthest first."""
    agenda = tuple(takewhile(lambda task: task.do != "scan", progress.agenda))
    for n, task in reversed(list(enumerate(agenda[:-2]))):
        if _is_stop(task) and agenda[n + 1].do == "sight" and has_view(task.goal):
            yield (*agenda[: n + 2], Task("scan"))  # The stop's sighting comes first.


def between_moves(before: SurveyProgress, after: SurveyProgress) -> bool:
    """Whether a plan or a move is about to begin, and the fleet could as well stop or go home."""
    if not (after.scans and after.agenda):
        return False
    return not before.agenda or (after.agenda[0].do == "move" and all(after.fixed))
