"""What every job's coordinator does: it keeps the job going, and answers to the operator."""

import asyncio
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

from trigpoint.actors.common.commands import Command, Figures, GetStatus, JobStatus, Phase
from trigpoint.actors.common.robot import ASK_SECONDS, RESUME_SECONDS
from trigpoint.actors.common.view import GetView, View
from trigpoint.common.files import NO_ROOM
from trigpoint.devices.actors.common import Halt
from trigpoint.devices.actors.lease import RenewLease
from trigpoint.devices.actors.motor import EmergencyStop, EmergencyStopped, NotResumed, Resume
from trigpoint.planning.ending import FAILED, Ending
from trigpoint.runtime.actor import Actor, Message, handles, require_operator
from trigpoint.runtime.compute import COMPUTE_SECONDS
from trigpoint.runtime.errors import ActorError, DeadlineExceeded, RemoteError, failure_from

T = TypeVar("T")
P = TypeVar("P")

RETRY_SECONDS = (0.2, 5.0)  # the first wait after a setback, and the longest
MOST_BUGS = 3
MOST_RESTARTS = 12
DISK_FULL = "disk is full"


class BadCommand(Exception):
    """The operator asked for something that the job cannot do now."""

    _is_expected = True


class Setback(Exception):
    """A task failed in a way that may pass, so it is to be tried again."""


class Unsafe(Exception):
    """To go on could do harm, so the job pauses and says why, until the operator resumes it."""


@dataclass(frozen=True)
class JobState:
    """Each job's subclass gives `progress` its type, so that the state can be saved.

    `cause` is why the job paused or ended by itself. `restarts` and `bugs` count the
    coordinator's deaths and its unexpected exceptions since it last finished a task.
    """

    progress: Any
    phase: Phase = "waiting"
    ending: Ending | None = None
    emergency_stop: bool = False
    cause: str | None = None
    restarts: int = 0
    bugs: int = 0


class JobCoordinator(Actor, ABC, Generic[P]):
    """Phases, commands, the emergency stop, leases, retries and saved progress, of type P.

    After `patience` seconds in which every try fails, the job ends as `gave_up`. A bug that
    comes back after restarts ends it as `failed`.
    """

    noun: ClassVar[str] = "job"
    robots: tuple[str, ...]
    success: ClassVar[str] = "complete"  # The one ending after which it cannot be started again.
    status_fields: ClassVar[Mapping[str, str]] = {}  # The figure in `scans`, and in `mapped_m2`.

    def __init__(self, fresh: JobState, patience: float = 600.0) -> None:
        self._state = self.restore(type(fresh)) or fresh
        self._patience = patience
        self._commanded = asyncio.Event()
        self._order_deadline: asyncio.Timeout | None = None
        self._ticket: int | None = None
        self._trouble: str | None = None

    @abstractmethod
    async def step(self, progress: P) -> P | Ending:
        """Do one task. It may be begun again from the same progress, after any failure."""

    async def conclude(self, progress: P, ending: Ending) -> Ending:
        """Write the results, and return the ending to report."""
        return ending

    def describe(self, progress: P) -> tuple[str, Figures]:
        """The `doing` and the `figures` of the job's status."""
        return "", {}

    def view(self, revision: int) -> View:
        """What a watcher sees. It must change nothing: a simulation calls it between turns."""
        return View(self._status())

    async def catch_up(self) -> None:
        """Called before the first step, and after each setback. Each robot must handle `Halt`."""
        if self._state.phase == "running":
            # Waited for, so that the halt which follows a setback cannot overtake the next order.
            for robot in self.robots:
                await self.order(robot, Halt(), ASK_SECONDS)

    async def abandon(self, status: str) -> None:
        """The last resort, when `conclude` keeps failing."""

    def amended(self, old: JobState, new: JobState) -> JobState:
        """The state to save, when the job goes from one to another."""
        return new

    def commanded(self, verb: str, was: Phase) -> None:
        """Called once an operator's command is obeyed, with the phase that it found."""

    async def checkpoint(self) -> None:
        """Save the state in the middle of a task, if the job is running."""
        if self._state.phase == "running":
            await self._become(self._state)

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

    @handles(urgent=True)
    def get_view(self, message: GetView) -> View:
        return self.view(message.revision)

    @handles
    async def command(self, message: Command) -> JobStatus:
        require_operator(self.sender)
        if message.verb in ("start", "resume"):
            self._after(message)
            # Now or never: a late one could lift the interlock of a later emergency stop.
            await self._tell_robots(Resume(), RESUME_SECONDS + 0.5)
        was = self._state.phase
        if trouble := await self._obey(self._after(message)):
            raise BadCommand(trouble)
        self.commanded(message.verb, was)
        return self._status()

    @handles
    async def emergency_stop(self, message: EmergencyStop) -> None:
        require_operator(self.sender)
        if trouble := await self._obey(_latched(self._state, message.engaged)):
            raise BadCommand(trouble)

    def _after(self, command: Command) -> JobState:
        """A job that ended early can be started again, and goes on from there."""
        state = self._state
        if command.reason == self.success:
            raise BadCommand(
                f"only the planner can call a {self.noun} {self.success}: give another reason"
            )
        if state.emergency_stop and command.verb in ("start", "resume"):
            raise BadCommand("the emergency stop is engaged: clear it first")
        match command.verb, state.phase:
            case ("start", "waiting" | "paused" | "running") | ("resume", "paused" | "running"):
                return replace(state, phase="running", cause=None, restarts=0)
            case "start", "ended" if state.ending and state.ending.status != self.success:
                return replace(state, phase="running", ending=None, cause=None)
            case "pause", "running" | "paused":
                return replace(state, phase="paused")
            case "stop", "waiting" | "running" | "paused":
                return replace(state, phase="ending", ending=Ending(command.reason))
            case "stop", _:
                return state
        raise BadCommand(f"cannot {command.verb} a {self.noun} that is {state.phase}")

    async def _obey(self, state: JobState) -> str | None:
        self._hold_robots(state)
        self._commanded.set()
        return await self._become(state)

    def _hold_robots(self, state: JobState) -> None:
        if state.phase != "running" and self._state.phase == "running":
            self._ticket = None
            if self._order_deadline is not None and not self._order_deadline.expired():
                self._order_deadline.reschedule(self.now())
            self.spawn(self._tell_robots(Halt()))

    async def order(self, robot: str, message: Message[T], seconds: float) -> T:
        """Ask a robot, unless the operator says otherwise first. Its lease ends with the answer."""
        try:
            return await self.consult(robot, message, seconds)
        finally:
            self._ticket = None

    async def consult(self, robot: str, message: Message[T], seconds: float) -> T:
        """As `order`, but the lease runs on, until a setback or the operator ends it."""
        if self._state.phase != "running":
            raise Setback("held by the operator")
        try:
            async with asyncio.timeout(None) as self._order_deadline:
                return await self.ask(robot, message, seconds)
        except TimeoutError:
            raise Setback("held by the operator") from None
        finally:
            self._order_deadline = None

    async def compute(
        self, function: Callable[..., T], *args: Any, timeout: float = COMPUTE_SECONDS
    ) -> T:
        try:
            return await super().compute(function, *args, timeout=timeout)
        except DeadlineExceeded as error:  # No setback: its data may be half written.
            raise TimeoutError(str(error)) from None

    def new_ticket(self) -> int:
        self._ticket = int(self.random.integers(1 << 52))
        return self._ticket

    def standing_ticket(self) -> int:
        """The ticket whose lease is being renewed, or else a new one."""
        return self.new_ticket() if self._ticket is None else self._ticket

    async def _work(self) -> None:
        await self._count_restart()
        failing_since: float | None = None
        settled = False
        while True:
            if self._state.phase not in ("running", "ending"):
                self._commanded.clear()
                failing_since = self._trouble = None
                self.publish(self._status())
                await self._commanded.wait()
                continue
            try:
                if not settled:
                    await self._settle()
                    settled = True
                await self._advance()
                failing_since = self._trouble = None
            except Unsafe as error:
                settled = False
                await self._stop_short(str(error))
            except (ActorError, Setback) as error:
                settled, self._ticket = False, None
                failing_since = self.now() if failing_since is None else failing_since
                await self._after_setback(error, self.now() - failing_since)
            except (Exception, SystemExit) as error:
                settled, self._ticket = False, None
                if not await self._after_bug(error):
                    raise

    async def _count_restart(self) -> None:
        """A task that kills the whole process raises nothing. This also tries the disk."""
        state = self._state
        if state.phase in ("running", "ending"):
            if state.restarts < MOST_RESTARTS:
                await self._become(replace(state, restarts=state.restarts + 1))
            else:
                await self._fail(f"its coordinator died {state.restarts + 1} times in one task")

    async def _settle(self) -> None:
        """After a restart or a setback, no one knows what the robots were doing."""
        if self._state.phase == "running":
            self.spawn(self._tell_robots(Halt()))
        try:
            await self.catch_up()
        except (ActorError, Setback):
            raise
        except Exception as error:
            if self._state.phase != "ending":
                raise
            # Writing the results moves nothing, and some are better than none.
            self.log.warning("the results may be partial: %s", error)

    async def _advance(self) -> None:
        if self._state.phase == "ending" and self._state.ending is not None:
            self._ticket = None
            ending = await self.conclude(self._state.progress, self._state.ending)
            await self._become(replace(self._state, phase="ended", ending=ending))
            return
        outcome = await self.step(self._state.progress)
        state = replace(self._state, restarts=0, bugs=0)
        if isinstance(outcome, Ending):
            await self._become(replace(state, phase="ending", ending=outcome))
        else:
            await self._become(replace(state, progress=outcome))

    async def _after_setback(self, error: Exception, failing_for: float) -> None:
        if self._state.phase not in ("running", "ending"):
            return
        kind, text = (error.kind, error.text) if isinstance(error, RemoteError) else ("", "")
        if kind == EmergencyStopped.__name__:  # A robot heard a stop that this actor missed.
            await self._obey(replace(_latched(self._state, True), cause=text))
            return
        if kind == NotResumed.__name__:
            await self._stop_short(text)
            return
        if DISK_FULL in (text := _plainly(text)):
            await self._stop_short(text)
            return
        if str(error) != self._trouble:
            self.log.info("%s: %s", self._status().doing, error)
        self._trouble = str(error)
        self.publish(self._status())
        if failing_for > self._patience:
            await self._fail(str(error), "gave_up")
        await asyncio.sleep(min(max(failing_for / 2, RETRY_SECONDS[0]), RETRY_SECONDS[1]))

    async def _after_bug(self, error: BaseException) -> bool:
        """Whether the job is over. If not, a restart rebuilds whatever the bug left half done."""
        if self._state.bugs + 1 < MOST_BUGS:
            await self._become(replace(self._state, bugs=self._state.bugs + 1))
            return False
        self.log.error("the %s has failed", self.noun, exc_info=error)
        failure = failure_from(error)
        await self._fail(f"{failure.kind}: {failure.text}")
        return True

    async def _stop_short(self, cause: str) -> None:
        """Trying again will not help until a person has done something."""
        if self._state.phase == "running":
            self.log.error("the %s is paused: %s", self.noun, cause)
            await self._obey(replace(self._state, phase="paused", cause=cause))
        elif self._state.phase == "ending":
            await self._fail(cause)

    async def _fail(self, cause: str, status: str = FAILED) -> None:
        """End the job and write what it has, or, if that is what fails, the least that will do."""
        is_writing = self._state.phase == "ending"
        if is_writing:
            try:
                await self.abandon(status)
            except Exception as error:
                self.log.error("no result could be written: %s", error)
            cause = self._state.cause or cause
        phase: Phase = "ended" if is_writing else "ending"
        state = replace(self._state, phase=phase, ending=Ending(status), cause=cause)
        self._trouble = None
        await self._obey(replace(state, restarts=0, bugs=0))

    async def _tell_robots(self, message: Halt | Resume, seconds: float = 5.0) -> None:
        """A robot that misses either is safe: its lease runs out, or its interlock holds."""
        told = (self.ask(robot, message, seconds) for robot in self.robots)
        await asyncio.gather(*told, return_exceptions=True)

    async def _become(self, state: JobState) -> str | None:
        """Returns why the state was not saved. The node has then engaged its emergency stop."""
        self._state, trouble = self.amended(self._state, state), None
        try:
            await self.save(self._state)
        except RemoteError as error:
            trouble = f"its state cannot be saved: {_plainly(error.text)}"
            self._hold_robots(stopped := _latched(self._state, True))
            self._state = self.amended(self._state, replace(stopped, cause=trouble))
        self.publish(self._status())
        return trouble

    def _status(self) -> JobStatus:
        state = self._state
        task, figures = self.describe(state.progress)
        fields = {field: figures[name] for field, name in self.status_fields.items()}
        doing = {"running": task, "ending": "writing the results"}
        return JobStatus(
            state.phase,
            state.ending.status if state.ending else None,
            doing.get(state.phase, ""),
            int(fields.get("scans", 0)),
            float(fields.get("mapped_m2", 0)),
            self._trouble or state.cause,
            state.emergency_stop,
            {name: n for name, n in figures.items() if name not in self.status_fields.values()},
        )


def _plainly(error: str) -> str:
    """A device's error reaches an actor only as text."""
    is_full = any(os.strerror(code) in error for code in NO_ROOM)
    return f"the {DISK_FULL}: {error}" if is_full else error


def _latched(state: JobState, engaged: bool) -> JobState:
    """Clearing an emergency stop sets nothing in motion: that takes a `resume`."""
    phase = "paused" if engaged and state.phase == "running" else state.phase
    return replace(state, phase=phase, emergency_stop=engaged)
