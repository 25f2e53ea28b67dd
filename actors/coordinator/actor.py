"""The coordinator's actor: it keeps a survey going, and answers to the operator."""

import asyncio
from dataclasses import dataclass, replace
from typing import TypeVar

from trigpoint.actors.coordinator.commands import Command, GetStatus, JobStatus, Phase
from trigpoint.actors.coordinator.progress import Progress, begin
from trigpoint.actors.coordinator.records import Journal, Logbook
from trigpoint.actors.coordinator.survey import Setback, Survey, describe
from trigpoint.actors.messages import ROBOTS
from trigpoint.devices.common import Halt
from trigpoint.devices.estop import EmergencyStop, EmergencyStopped
from trigpoint.devices.lease import RenewLease
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.planner import Ending
from trigpoint.planning.rules import SurveyRules
from trigpoint.runtime.actor import Actor, Message, handles, require_operator
from trigpoint.runtime.errors import ActorError, RemoteError

T = TypeVar("T")

RETRY_SECONDS = (0.2, 5.0)  # the first wait after a setback, and the longest


@dataclass(frozen=True)
class State:
    progress: Progress
    phase: Phase = "waiting"
    ending: Ending | None = None
    emergency_stop: bool = False


class Coordinator(Actor):
    """`parent` and `children` are where the robots were set down; the children only roughly.

    After `patience` seconds in which every try fails, the survey ends as `gave_up`.
    """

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
        self._state = self.restore(State) or State(begin(parent, children))
        self._patience = patience
        self._commanded = asyncio.Event()
        self._order_deadline: asyncio.Timeout | None = None
        self._ticket: int | None = None
        self._trouble: str | None = None

    async def on_start(self) -> None:
        self.spawn(self._work())

    async def on_stop(self) -> None:
        self._ticket = None

    @handles(urgent=True)
    def renew_lease(self, message: RenewLease) -> bool:
        return message.ticket == self._ticket

    @handles(urgent=True)
    def get_status(self, message: GetStatus) -> JobStatus:
        return self._status()

    @handles
    async def command(self, message: Command) -> JobStatus:
        require_operator(self.sender)
        await self._obey(_commanded(self._state, message))
        return self._status()

    @handles
    async def emergency_stop(self, message: EmergencyStop) -> None:
        require_operator(self.sender)
        await self._obey(_latched(self._state, message.engaged))

    async def _obey(self, state: State) -> None:
        if state.phase != "running" and self._state.phase == "running":
            self._ticket = None
            if self._order_deadline is not None and not self._order_deadline.expired():
                self._order_deadline.reschedule(self.now())
            self.spawn(self._halt_robots())
        self._commanded.set()
        await self._become(state)

    async def order(self, robot: str, message: Message[T], seconds: float) -> T:
        """Ask a robot, unless the operator says otherwise before it has answered."""
        if self._state.phase != "running":
            raise Setback("held by the operator")
        try:
            async with asyncio.timeout(None) as self._order_deadline:
                return await self.ask(robot, message, seconds)
        except TimeoutError:
            raise Setback("held by the operator") from None
        finally:
            self._order_deadline = self._ticket = None

    def new_ticket(self) -> int:
        self._ticket = int(self.random.integers(1 << 52))
        return self._ticket

    async def _work(self) -> None:
        failing_since: float | None = None
        settled = False
        while True:
            if self._state.phase not in ("running", "ending"):
                self._commanded.clear()
                failing_since = None
                if not (self._state.ending and self._state.ending.status == "gave_up"):
                    self._trouble = None
                self.publish(self._status())
                await self._commanded.wait()
                continue
            try:
                if not settled:
                    await self._settle()
                    settled = True
                await self._advance()
                failing_since = None
                if self._state.ending is None:
                    self._trouble = None
            except (ActorError, Setback) as error:
                settled = False
                failing_since = self.now() if failing_since is None else failing_since
                await self._after_setback(error, self.now() - failing_since)

    async def _settle(self) -> None:
        """After a restart or a setback, no one knows what the robots and the journal were doing."""
        if self._state.phase == "running":
            self.spawn(self._halt_robots())
        await self._survey.catch_up()

    async def _advance(self) -> None:
        if self._state.phase == "ending" and self._state.ending is not None:
            await self._survey.conclude(self._state.progress, self._state.ending)
            await self._become(replace(self._state, phase="ended"))
            return
        outcome = await self._survey.step(self._state.progress)
        if isinstance(outcome, Ending):
            await self._become(replace(self._state, phase="ending", ending=outcome))
        else:
            await self._become(replace(self._state, progress=outcome))

    async def _after_setback(self, error: Exception, failing_for: float) -> None:
        if self._state.phase not in ("running", "ending"):
            return
        if isinstance(error, RemoteError) and error.kind == EmergencyStopped.__name__:
            # The base heard an emergency stop that this actor missed.
            await self._obey(_latched(self._state, True))
            return
        if str(error) != self._trouble:
            self.log.info("%s: %s", self._status().doing, error)
        self._trouble = str(error)
        self.publish(self._status())
        if failing_for > self._patience:
            phase: Phase = "ending"
            if self._state.phase == "ending":
                await self._survey.abandon()
                phase = "ended"
            await self._become(replace(self._state, phase=phase, ending=Ending("gave_up")))
        await asyncio.sleep(min(max(failing_for / 2, RETRY_SECONDS[0]), RETRY_SECONDS[1]))

    async def _halt_robots(self) -> None:
        """A robot that does not hear this stops when its lease runs out."""
        await asyncio.gather(*(self.ask(robot, Halt()) for robot in ROBOTS), return_exceptions=True)

    async def _become(self, state: State) -> None:
        self._state = state
        await self.save(state)
        self.publish(self._status())

    def _status(self) -> JobStatus:
        state = self._state
        doing = {"running": describe(state.progress), "ending": "writing the results"}
        return JobStatus(
            state.phase,
            state.ending.status if state.ending else None,
            doing.get(state.phase, ""),
            state.progress.scans,
            round(self._survey.mapped_m2, 1),
            self._trouble,
            state.emergency_stop,
        )


def _latched(state: State, engaged: bool) -> State:
    """Clearing an emergency stop sets nothing in motion: that takes a `resume`."""
    phase = "paused" if engaged and state.phase == "running" else state.phase
    return replace(state, phase=phase, emergency_stop=engaged)


def _commanded(state: State, command: Command) -> State:
    """A survey that ended before it was complete can be started again, and goes on from there."""
    if command.reason == "complete":
        raise ValueError("only the planner can call a survey complete: give another reason")
    if state.emergency_stop and command.verb in ("start", "resume"):
        raise ValueError("the emergency stop is engaged: clear it first")
    match command.verb, state.phase:
        case ("start", "waiting" | "paused" | "running") | ("resume", "paused" | "running"):
            return replace(state, phase="running")
        case "start", "ended" if state.ending and state.ending.status != "complete":
            return State(state.progress, "running")
        case "pause", "running" | "paused":
            return replace(state, phase="paused")
        case "stop", "waiting" | "running" | "paused":
            return replace(state, phase="ending", ending=Ending(command.reason))
        case "stop", _:
            return state
    raise ValueError(f"cannot {command.verb} a survey that is {state.phase}")
