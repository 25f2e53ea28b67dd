"""Keeps the latest state of each robot's battery, by asking its gauge."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import replace

from trigpoint.actors.coordinator.driving import CoordinatorCalls
from trigpoint.devices.actors.battery import ReadBattery
from trigpoint.devices.interfaces import BatteryState
from trigpoint.planning.discharge import Discharge, assumed_full, recharged, with_reading
from trigpoint.runtime.errors import ActorError

POLL_SECONDS = 10.0  # of the survey's
SHORTEST_POLL = 0.1  # [s] however fast a simulated world runs
ASK_SECONDS = 8.0
LOST_SECONDS = 120.0, 20.0  # with no reading: so many of the survey's, and so many real ones


class BatteryReadings:
    """`gauges` names the actor that reads each robot's battery.

    `now` is in real seconds, in each of which `pace` of the survey's pass.
    """

    def __init__(
        self,
        coordinator: CoordinatorCalls,
        gauges: Mapping[str, str],
        now: Callable[[], float],
        pace: float,
    ) -> None:
        self._coordinator, self._gauges, self._now, self._pace = coordinator, gauges, now, pace
        self._lost_after = max(LOST_SECONDS[0], pace * LOST_SECONDS[1])
        self.period = max(POLL_SECONDS / pace, SHORTEST_POLL)
        self.batteries = dict.fromkeys(gauges, Discharge())
        self.read_at: float | None = None
        self._turn = asyncio.Lock()

    def restore(self, saved: Mapping[str, Discharge], read_at: float | None) -> None:
        self.batteries = {robot: saved.get(robot, Discharge()) for robot in self._gauges}
        self.read_at = read_at

    async def read(self, is_working: bool) -> None:
        async with self._turn:
            states = await asyncio.gather(*map(self._ask, self._gauges.values()))
            now = self._now()
            elapsed = 0.0 if self.read_at is None else self._pace * (now - self.read_at)
            if elapsed < 0:  # The host has booted, and no one knows how long that took.
                elapsed, is_working = 0.0, False
            self.read_at = now
            for robot, state in zip(self._gauges, states, strict=True):
                old = self.batteries[robot]
                new = with_reading(old, state.charge, state.resolution, elapsed, is_working)
                self.batteries[robot] = replace(new, is_plugged_in=state.is_plugged_in)

    async def _ask(self, gauge: str) -> BatteryState:
        try:
            return await self._coordinator.ask(gauge, ReadBattery(), ASK_SECONDS)
        except ActorError:
            return BatteryState(None)

    def set_out(self) -> None:
        """Begin a new charge. A battery that has no reading is then on the operator's word."""
        for robot, battery in self.batteries.items():
            is_vouched = battery.charge is None or battery.age > 0 or battery.is_plugged_in
            self.batteries[robot] = recharged(assumed_full(battery) if is_vouched else battery)

    @property
    def lost(self) -> list[str]:
        return [
            robot
            for robot, battery in self.batteries.items()
            if battery.age > self._lost_after and not battery.is_assumed
        ]

    @property
    def percents(self) -> dict[str, int | None]:
        lost = self.lost
        return {
            robot: None
            if battery.charge is None
            or battery.is_assumed
            or robot in lost
            or (battery.is_plugged_in and battery.age > 0)
            else round(100 * battery.charge)
            for robot, battery in self.batteries.items()
        }
