"""The survey's coordinator."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from trigpoint.actors.common.commands import BATTERY_PERCENT, Figures, Phase
from trigpoint.actors.common.job_coordinator import JobCoordinator, JobState
from trigpoint.actors.common.messages import Go
from trigpoint.actors.common.view import View
from trigpoint.actors.coordinator.battery_monitor import BatteryMonitor, restarted
from trigpoint.actors.coordinator.battery_readings import BatteryReadings
from trigpoint.actors.coordinator.limit_monitor import LimitMonitor
from trigpoint.actors.coordinator.limited_progress import LimitedProgress
from trigpoint.actors.coordinator.picture import draw, survey_view
from trigpoint.actors.coordinator.picture_messages import GetPicture, Picture
from trigpoint.actors.coordinator.progress import begin, hindered
from trigpoint.actors.coordinator.records import Journal, Logbook
from trigpoint.actors.coordinator.survey import Survey, describe
from trigpoint.actors.parent.messages import Scan
from trigpoint.common.errors import InputError
from trigpoint.planning.ending import LOW_BATTERY, TIME_BUDGET, Ending, not_home
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.planning.formation.robot_names import CHILDREN, PARENT, check_child_count
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.rules import SurveyRules
from trigpoint.runtime.actor import Message, handles
from trigpoint.runtime.compute import COMPUTE_SECONDS
from trigpoint.runtime.errors import ActorError

T = TypeVar("T")

CLOCK_SECONDS = 5.0  # between two counts of the time spent
SHORTEST_WAIT = 0.01  # [s]


@dataclass(frozen=True)
class SurveyState(JobState):
    """What a survey's coordinator saves, and resumes from."""

    progress: LimitedProgress


class Coordinator(JobCoordinator[LimitedProgress]):
    """Runs a survey: it plans, gives the robots their orders, and stores what they measure.

    `parent` and `children` are where the robots were set down; the children only roughly.
    `child_names` are the children's actors, in the same order.
    `pace` is the seconds of a time budget that pass in one real second, in a simulated world.
    `zeroed` says that each base's odometry reads zero until it first moves.
    `start_height` is the z of the ground under the parent's start.
    `batteries` names, for each robot that has a gauge, the actor that reads it.
    """

    noun, success = "survey", "complete"
    status_fields: ClassVar[Mapping[str, str]] = {"scans": "scans", "mapped_m2": "mapped_m2"}

    def __init__(
        self,
        rules: SurveyRules,
        parent: Pose,
        children: tuple[Point, ...],
        journal: Journal,
        logbook: Logbook,
        patience: float = 1800.0,
        pace: float = 1.0,
        zeroed: bool = True,
        child_names: tuple[str, ...] = CHILDREN,
        start_height: float = 0.0,
        batteries: dict[str, str] | None = None,
    ) -> None:
        check_child_count(len(children))
        if len(child_names) != len(children):
            raise InputError("`child_names` must have one name for each of `children`")
        self.robots = (PARENT, *child_names)
        formation = Formation(parent.point, children)
        self._survey = Survey(self, rules, formation, journal, logbook, zeroed)
        self._limits = LimitMonitor(self, self._survey, formation, self._budget_clock)
        if strangers := set(batteries or ()) - set(self.robots):
            raise InputError(f"`batteries` names {min(strangers)}, which is not one of the robots")
        self._readings = BatteryReadings(self, batteries or {}, self.now, pace)
        self._batteries = None
        if batteries:
            self._batteries = BatteryMonitor(
                self, self._survey, self._limits, self._readings, logbook, formation
            )
        self._has_budget, self._pace = rules.brief.time_budget is not None, pace
        self._is_timed = self._has_budget or bool(batteries)
        self._goes_home = rules.brief.return_to_start
        self._map_in_use = asyncio.Lock()
        self._picture: Picture | None = None
        self._path: tuple[Point, ...] = ()
        fresh = begin(parent, children, rules, start_height)
        super().__init__(SurveyState(LimitedProgress(fresh)), patience)

    async def on_start(self) -> None:
        self._readings.restore(self._state.progress.batteries, self._state.progress.read_at)
        if self._is_timed:
            self._state = self.amended(self._state, self._state)  # The downtime counts.
        if self._has_budget:
            self.spawn(self._keep_time())
        if self._batteries:
            self.spawn(self._watch_batteries())
        await super().on_start()

    async def _watch_batteries(self) -> None:
        while True:
            state, shown = self._state, self._readings.percents
            is_out = state.progress.trip.stage in ("leaving", "out")
            await self._readings.read(is_working=is_out and state.phase == "running")
            if self._readings.percents != shown:
                self.publish(self._status())
            await asyncio.sleep(self._readings.period)

    def commanded(self, verb: str, was: Phase) -> None:
        if self._batteries:  # To resume after a pause is only to go back to waiting.
            self._batteries.wake(send_on=(verb, was) == ("resume", "running"))

    async def _keep_time(self) -> None:
        """Cut any task short when the time is out. A fleet that must go home does that itself."""
        while True:
            left = self._seconds_left()
            is_cut = not (self._goes_home and self._state.progress.survey.scans)
            if left <= 0 and is_cut and self._state.phase == "running":
                await self._obey(replace(self._state, phase="ending", ending=Ending(TIME_BUDGET)))
            await asyncio.sleep(min(max(left, SHORTEST_WAIT), CLOCK_SECONDS) if left > 0 else 1.0)
            await self.checkpoint()

    def _seconds_left(self) -> float:
        """Real ones, as of now."""
        return self._limits.seconds_left(self._counted(self._state)) / self._pace

    def _counted(self, state: JobState) -> LimitedProgress:
        """The clock runs on across restarts. If it is behind, the host has booted since."""
        progress: LimitedProgress = state.progress
        now, then = self.now(), progress.counted_at
        is_running = state.phase == "running" and then is not None
        elapsed = max(now - (then or 0.0), 0.0) if is_running else 0.0
        return replace(progress, spent=progress.spent + self._pace * elapsed, counted_at=now)

    def amended(self, old: JobState, new: JobState) -> JobState:
        progress: LimitedProgress = new.progress
        if (old.phase, new.phase) == ("ended", "running"):  # The limits may have changed since.
            progress = replace(progress, survey=hindered(progress.survey, retries=(), barrier=None))
            progress = restarted(replace(progress, verdict=None, tries=0))
        if self._batteries:
            batteries, read_at = dict(self._readings.batteries), self._readings.read_at
            progress = replace(progress, batteries=batteries, read_at=read_at)
        if self._is_timed:
            counted = self._counted(old)
            progress = replace(progress, spent=counted.spent, counted_at=counted.counted_at)
        return replace(new, progress=progress)

    def _budget_clock(self) -> float:
        return self._pace * self.now() if self._is_timed else 0.0

    async def catch_up(self) -> None:
        await self._survey.catch_up(self._state.progress.survey)

    async def step(self, progress: LimitedProgress) -> LimitedProgress | Ending:
        return await (self._batteries or self._limits).step(progress)

    async def conclude(self, progress: LimitedProgress, ending: Ending) -> Ending:
        if progress.verdict and ending.status == "gave_up":
            ending = not_home(progress.verdict)
        if self._batteries:
            with suppress(ActorError):
                await self._batteries.note("end")
        return await self._survey.conclude(progress.survey, ending, self._state.cause)

    async def abandon(self, status: str) -> None:
        await self._survey.abandon(status)

    async def compute(
        self, function: Callable[..., T], *args: Any, timeout: float = COMPUTE_SECONDS
    ) -> T:
        """One at a time, so that the map is never drawn for a watcher while it is written."""
        async with self._map_in_use:
            return await super().compute(function, *args, timeout=timeout)

    async def order(self, robot: str, message: Message[T], seconds: float) -> T:
        self._path = tuple(message.path) if isinstance(message, Go) else ()
        is_timed = isinstance(message, Scan) and self._has_budget and self._goes_home
        if is_timed and self._limits.may_cut_sweep(self._state.progress):
            seconds = min(seconds, max(self._seconds_left(), SHORTEST_WAIT))
        return await super().order(robot, message, seconds)

    async def wait(self, seconds: float) -> None:
        """For so long on the site, which in a simulated world may be quicker than the clock."""
        await asyncio.sleep(seconds / self._pace)

    def view(self, revision: int) -> View:
        return survey_view(self._status(), self.robots, self._state.progress.survey, self._path)

    def picture(self, have: int, parent: Point) -> Picture | None:
        """The map, if it holds over `have` scans. Nothing may be writing to it meanwhile."""
        planner = self._survey.planner
        scans = len(planner.site.boxes)
        return draw(planner, scans, parent) if scans > max(have, 0) else None

    @handles(urgent=True)
    def get_picture(self, message: GetPicture) -> asyncio.Task[Picture | None]:
        return asyncio.create_task(self._latest_picture(message.scans))

    async def _latest_picture(self, have: int) -> Picture | None:
        """Each map is drawn once, however many ask for it."""
        async with self._map_in_use:
            drawn = self._picture.scans if self._picture else 0
            if len(self._survey.planner.site.boxes) > drawn:
                parent = self._state.progress.survey.haven
                self._picture = await super().compute(self.picture, drawn, parent)
        return self._picture if self._picture and self._picture.scans > have else None

    def describe(self, progress: LimitedProgress) -> tuple[str, Figures]:
        doing = describe(progress.survey, self.robots)
        if progress.verdict:
            why = " to charge" if progress.verdict.status == LOW_BATTERY else ""
            doing = f"going home{why}: {doing}"
        if self._batteries:
            doing = self._batteries.doing(progress) or doing
        scans = max(progress.survey.scans, self._survey.stored_scans)
        figures: Figures = {"scans": scans, "mapped_m2": round(self._survey.mapped_m2, 1)}
        for robot, percent in self._readings.percents.items():
            if percent is not None:
                figures[robot + BATTERY_PERCENT] = percent
        return doing, figures
