"""The emergency stop. It latches in every actor that runs a motor, and outlasts restarts."""

import asyncio
from collections.abc import Awaitable

from trigpoint.devices.common import Halt, Subordinate, answer
from trigpoint.devices.interfaces import DeviceError
from trigpoint.runtime.actor import Message, handles, require_operator
from trigpoint.runtime.errors import ActorError


class EmergencyStop(Message[None]):
    """Engage it or clear it. The reply comes once that is on the disk."""

    engaged: bool = True


class EmergencyStopped(Exception):
    """A motion was refused because the emergency stop is engaged."""

    _is_expected = True


class Motor(Subordinate):
    @handles(urgent=True)
    def halt(self, message: Halt) -> None:
        self.check_sender()
        self.interrupt()

    @handles(urgent=True)
    def emergency_stop(self, message: EmergencyStop) -> asyncio.Task[None]:
        require_operator(self.sender)
        self._latched = message.engaged
        if message.engaged:
            self.interrupt()
        # Not spawned: a full disk must fail the command, and not restart the actor unlatched.
        return asyncio.create_task(self.save(message.engaged))

    async def on_start(self) -> None:
        self._latched = bool(self.restore(bool))

    async def halt_at_shutdown(self, halt: Awaitable[object]) -> None:
        """The port may well have gone first. A driver's own error comes as an ActorError."""
        try:
            await answer(halt)
        except (DeviceError, ActorError) as error:
            self.log.error("%s could not halt its motor while stopping: %s", self.name, error)

    def check_may_move(self) -> None:
        self.check_sender()
        if self._latched:
            raise EmergencyStopped(
                f"{self.name} is under emergency stop, until an operator clears it"
            )
