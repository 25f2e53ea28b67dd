"""The actor of a range finder."""

from trigpoint.devices.common import Subordinate, answer
from trigpoint.devices.interfaces import RangeFinder, RangeFrame
from trigpoint.runtime.actor import Message, handles


class Capture(Message[RangeFrame]):
    pass


class RangeFinderActor(Subordinate):
    def __init__(self, master: str, finder: RangeFinder) -> None:
        self.master, self._finder = master, finder

    @handles
    async def capture(self, message: Capture) -> RangeFrame:
        self.check_sender()
        return await answer(self._finder.capture())
