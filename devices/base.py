"""The actor of a wheeled base."""

from trigpoint.devices.common import answer
from trigpoint.devices.estop import Motor
from trigpoint.devices.interfaces import Base, BaseState
from trigpoint.devices.lease import LEASE_SECONDS, LONGEST_SILENCE, RENEW_SECONDS, RenewLease
from trigpoint.planning.geometry import Point
from trigpoint.runtime.actor import Message, handles
from trigpoint.runtime.errors import ActorError


class Drive(Message[BaseState]):
    """Follow a path in the odometry's frame, for as long as `lessor` renews the ticket's lease."""

    path: list[Point]
    lessor: str
    ticket: int


class Rest(Message[BaseState]):
    """Stand still, and say where."""


class BaseActor(Motor):
    def __init__(self, master: str, base: Base) -> None:
        self.master, self._base = master, base

    async def on_stop(self) -> None:
        await answer(self._base.halt())

    @handles
    async def rest(self, message: Rest) -> BaseState:
        self.check_sender()
        return await answer(self._base.halt())

    @handles
    async def drive(self, message: Drive) -> BaseState:
        self.check_may_move()
        try:
            await answer(self._base.load(message.path))
            while (hold := await self._lease(message)) > 0:
                if (await answer(self._base.proceed(hold, RENEW_SECONDS))).arrived:
                    break
        finally:
            state = await answer(self._base.halt())
        return state

    async def _lease(self, drive: Drive) -> float:
        """For how many more seconds the base may move. Its last lease runs out meanwhile."""
        give_up = self.now() + LONGEST_SILENCE
        while (asked := self.now()) < give_up:
            try:
                if not await self.ask(drive.lessor, RenewLease(drive.ticket), give_up - asked):
                    break
            except ActorError:
                break
            if (hold := asked + LEASE_SECONDS - self.now()) > 0:
                return hold
        return 0.0
