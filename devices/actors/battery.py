"""The actor of a battery gauge."""

from trigpoint.devices.actors.common import answer
from trigpoint.devices.interfaces import BatteryGauge, BatteryState
from trigpoint.runtime.actor import Actor, Message, handles


class ReadBattery(Message[BatteryState]):
    """Reply with the battery's state. Anyone may ask, since it moves nothing."""


class BatteryActor(Actor):
    """Calls a `BatteryGauge`, with a deadline."""

    def __init__(self, gauge: BatteryGauge) -> None:
        self._gauge = gauge

    @handles
    async def read_battery(self, message: ReadBattery) -> BatteryState:
        return await answer(self._gauge.read())
