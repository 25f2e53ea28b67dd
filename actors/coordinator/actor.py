"""The survey's coordinator."""

import asyncio
from dataclasses import dataclass, replace

from trigpoint.actors.coordinator.job import JobCoordinator, JobState
from trigpoint.actors.coordinator.mission import Mission, Steward
from trigpoint.actors.coordinator.progress import begin
from trigpoint.actors.coordinator.records import Journal, Logbook
from trigpoint.actors.coordinator.survey import Survey, describe
from trigpoint.actors.messages import ROBOTS
from trigpoint.planning.ending import Ending, not_home
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.hops import Formation
from trigpoint.planning.rules import SurveyRules

CLOCK_SECONDS = 5.0  # the most running time that a crash can drop from the count


@dataclass(frozen=True)
class State(JobState):
    progress: Mission


class Coordinator(JobCoordinator[Mission]):
    """`parent` and `children` are where the robots were set down; the children only roughly.

    `pace` is the seconds of a time budget that pass in one real second, in a simulated world.
    """

    noun, robots, success = "survey", ROBOTS, "complete"

    def __init__(
        self,
        rules: SurveyRules,
        parent: Pose,
        children: tuple[Point, Point],
        journal: Journal,
        logbook: Logbook,
        patience: float = 1800.0,
        pace: float = 1.0,
    ) -> None:
        self._survey = Survey(self, rules, parent.point, journal, logbook)
        self._steward = Steward(self, self._survey, Formation(parent.point, children))
        self._is_timed, self._pace = rules.brief.time_budget is not None, pace
        self._counted_until = 0.0
        super().__init__(State(Mission(begin(parent, children, rules))), patience)

    async def on_start(self) -> None:
        await super().on_start()
        if self._is_timed:
            self._counted_until = self.now()
            self.spawn(self._keep_time())

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(CLOCK_SECONDS)
            await self.checkpoint()

    def amended(self, old: JobState, new: JobState) -> JobState:
        mission: Mission = new.progress
        if (old.phase, new.phase) == ("ended", "running"):  # The brief may have changed since.
            mission = replace(mission, verdict=None, tries=0)
        if self._is_timed:
            elapsed, self._counted_until = self.now() - self._counted_until, self.now()
            running = self._pace * elapsed if old.phase == "running" else 0.0
            mission = replace(mission, spent=old.progress.spent + running)
        return replace(new, progress=mission)

    async def catch_up(self) -> None:
        await self._survey.catch_up()

    async def step(self, progress: Mission) -> Mission | Ending:
        return await self._steward.step(progress)

    async def conclude(self, progress: Mission, ending: Ending) -> Ending:
        if progress.verdict and ending.status == "gave_up":
            ending = not_home(progress.verdict)
        await self._survey.conclude(progress.survey, ending)
        return ending

    async def abandon(self) -> None:
        await self._survey.abandon()

    def describe(self, progress: Mission) -> tuple[str, int, float]:
        doing = ("going home: " if progress.verdict else "") + describe(progress.survey)
        return doing, progress.survey.scans, round(self._survey.mapped_m2, 1)
