"""Drivers for the simulated world's devices. They sleep on the running event loop.

`seconds` are the loop's seconds. Rates and speeds are per world second.
"""

import asyncio

from trigpoint.common.errors import InputError
from trigpoint.devices.interfaces import BatteryState, NotLevel, StageState
from trigpoint.devices.settings import checked_choice
from trigpoint.planning.readings import Sighting, Sweep, Tilt
from trigpoint.sim.clock import MotionWaiter, SimClock
from trigpoint.sim.survey.station import seconds_to_measure
from trigpoint.sim.survey.world import World

SETTLING_SECONDS = 1.0  # of an inclinometer


class SimScanner:
    """A `Scanner` on the simulated parent's stage."""

    def __init__(self, world: World, clock: SimClock) -> None:
        self._world, self._clock = world, clock

    async def start(self) -> None:
        self._world.start_scan(self._clock.now())

    async def finish(self) -> Sweep:
        return self._world.finish_scan(self._clock.now())


class SimStage:
    """The `Stage` that turns the simulated scanner."""

    def __init__(self, world: World, clock: SimClock) -> None:
        self._world, self._clock = world, clock
        self._motion = MotionWaiter(clock, world.seconds_to_turn)

    async def turn(self, angle: float, rate: float) -> None:
        self._world.turn_stage(self._clock.now(), angle, rate)
        self._motion.changed()

    async def wait(self, seconds: float) -> StageState:
        await self._motion.wait(seconds)
        return self._world.stage_state(self._clock.now())

    async def halt(self) -> None:
        self._world.halt_stage(self._clock.now())
        self._motion.changed()


class SimTotalStation:
    """A `TotalStation` on the simulated parent."""

    def __init__(self, world: World, clock: SimClock) -> None:
        self._world, self._clock = world, clock

    async def measure(self, azimuth: float, elevation: float, window: float) -> Sighting | None:
        self._clock.now()  # The clock starts at first use, and this may be it.
        await asyncio.sleep(seconds_to_measure(window) / self._clock.speed)
        if not self._world.is_levelled(self._clock.now()):
            raise NotLevel("the parent leans too far for the total station's mount to level itself")
        return self._world.measure(self._clock.now(), azimuth, elevation, window)


class SimInclinometer:
    """An `Inclinometer` on a simulated robot."""

    def __init__(self, world: World, clock: SimClock, robot: str) -> None:
        self._world, self._clock = world, clock
        self._robot = checked_choice("robot", robot, world.robots)

    async def tilt(self) -> Tilt:
        self._clock.now()  # The clock starts at first use, and this may be it.
        await asyncio.sleep(SETTLING_SECONDS / self._clock.speed)
        return self._world.tilt(self._clock.now(), self._robot)


class SimBatteryGauge:
    """An exact `BatteryGauge` on a simulated robot."""

    def __init__(self, world: World, clock: SimClock, robot: str) -> None:
        if world.batteries is None:
            raise InputError('the robots have no batteries. Add battery = "90m" under [world].')
        self._batteries, self._clock = world.batteries, clock
        self._robot = checked_choice("robot", robot, world.robots)

    async def read(self) -> BatteryState:
        asked = self._clock.now(), self._robot
        is_charging = self._batteries.is_charging(*asked)
        return BatteryState(self._batteries.charge(*asked), is_plugged_in=is_charging)
