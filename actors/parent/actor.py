"""The parent's actor."""

import math

from trigpoint.actors.messages import Scan, Sight
from trigpoint.actors.robot import ASK_SECONDS, Robot
from trigpoint.devices.common import Halt
from trigpoint.devices.interfaces import DeviceError
from trigpoint.devices.scanner import DOWNLOAD_SECONDS, FinishSweep, StartSweep
from trigpoint.devices.stage import Rewind, TurnFullCircle
from trigpoint.devices.station import SEARCH_SECONDS, Measure
from trigpoint.planning.readings import Sighting, Sweep
from trigpoint.planning.scans import SLICES, is_whole
from trigpoint.runtime.actor import handles

SLICES_PER_SECOND = 25
SWEEP_SECONDS = SLICES / SLICES_PER_SECOND
SEARCH_RADII = (
    0.15,
    0.2,
    0.25,
    0.3,
)  # [m] round the aim; never so wide as to take in the other child
LARGEST_SURPRISE = 0.3  # [m] a prism this much nearer or farther than expected is another one


class Parent(Robot):
    def __init__(self, master: str, base: str, scanner: str, stage: str, station: str) -> None:
        super().__init__(master, base)
        self._scanner, self._stage, self._station = scanner, stage, station
        self._stoppable += [stage, station]

    @handles
    async def scan(self, message: Scan) -> Sweep:
        self.check_sender()
        await self.ask(self._stage, Halt())  # An earlier life may have left it turning.
        await self.ask(self._stage, Rewind(), SWEEP_SECONDS)
        await self.ask(self._scanner, StartSweep(), ASK_SECONDS)
        await self.ask(self._stage, TurnFullCircle(math.tau / SWEEP_SECONDS), 3 * SWEEP_SECONDS)
        sweep = await self.ask(self._scanner, FinishSweep(), DOWNLOAD_SECONDS + ASK_SECONDS)
        if not is_whole(sweep):
            raise DeviceError(f"the sweep has gaps: {len(sweep.azimuths)} of {SLICES} slices came")
        return sweep

    @handles
    async def sight(self, message: Sight) -> list[Sighting] | None:
        self.check_sender()
        await self.ask(self._station, Halt())
        sightings = []
        for _ in range(message.rounds):
            if (sighting := await self._find_prism(message.aim)) is None:
                return None
            sightings.append(sighting)
        return sightings

    async def _find_prism(self, aim: Sighting) -> Sighting | None:
        for radius in SEARCH_RADII:
            search = Measure(aim.azimuth, aim.elevation, math.atan2(radius, aim.distance))
            found = await self.ask(self._station, search, SEARCH_SECONDS + ASK_SECONDS)
            if found and abs(found.distance - aim.distance) < LARGEST_SURPRISE:
                return found
        return None
