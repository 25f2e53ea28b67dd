"""The survey's coordinator."""

from dataclasses import dataclass

from trigpoint.actors.coordinator.job import JobCoordinator, JobState
from trigpoint.actors.coordinator.progress import Progress, begin
from trigpoint.actors.coordinator.records import Journal, Logbook
from trigpoint.actors.coordinator.survey import Survey, describe
from trigpoint.actors.messages import ROBOTS
from trigpoint.planning.ending import Ending
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.rules import SurveyRules


@dataclass(frozen=True)
class State(JobState):
    progress: Progress


class Coordinator(JobCoordinator[Progress]):
    """`parent` and `children` are where the robots were set down; the children only roughly."""

    noun, robots, success = "survey", ROBOTS, "complete"

    def __init__(
        self,
        rules: SurveyRules,
        parent: Pose,
        children: tuple[Point, Point],
        journal: Journal,
        logbook: Logbook,
        patience: float = 1800.0,
    ) -> None:
        self._survey = Survey(self, rules, parent.point, journal, logbook)
        super().__init__(State(begin(parent, children, rules)), patience)

    async def catch_up(self) -> None:
        await self._survey.catch_up()

    async def step(self, progress: Progress) -> Progress | Ending:
        return await self._survey.step(progress)

    async def conclude(self, progress: Progress, ending: Ending) -> Ending:
        await self._survey.conclude(progress, ending)
        return ending

    async def abandon(self) -> None:
        await self._survey.abandon()

    def describe(self, progress: Progress) -> tuple[str, int, float]:
        return describe(progress), progress.scans, round(self._survey.mapped_m2, 1)
