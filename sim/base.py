"""The driver of a simulated base. `hold` and `wait` are in the event loop's seconds."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from trigpoint.devices.control.obstacle_detection import ObstacleDetector
from trigpoint.devices.control.paths import path_ahead
from trigpoint.devices.drivers.pioneer.protocol import MODELS
from trigpoint.devices.interfaces import BaseState, Guide
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.localization.ekf import PoseEstimate
from trigpoint.planning.readings import Echo
from trigpoint.sim.clock import MotionWaiter, SimClock
from trigpoint.sim.wheels import SPEED

SONARS = MODELS["p3dx-sh"].sonars[:8]  # The front ring, since the base never reverses.
MOUNTS = [[at.x, at.y, at.heading] for at in SONARS]
ROUND_SECONDS = 0.25  # of the world's time, between two readings of a sonar
UNHEARD_SECONDS = 0.45  # for which the base rolls on without one, however busy the machine
ROUNDS_AT_REST = 2  # before each drive, since any one echo may be lost
ON_PATH = 0.03  # [m]
EXACT = np.zeros((4, 4))


class WheeledWorld(Protocol):
    """What a `SimBase` needs of its world."""

    def load(
        self, now: float, robot: str, path: Sequence[Point], face: float | None, /
    ) -> None: ...

    def proceed(self, now: float, robot: str, hold: float, /) -> None: ...

    def halt(self, now: float, robot: str, /) -> BaseState: ...

    def base_state(self, now: float, robot: str, /) -> BaseState: ...

    def seconds_to_arrive(self, now: float, robot: str, /) -> float: ...


class SimBase:
    """A `Base` that drives one robot of a simulated world, with exact odometry.

    In a world that has a `sonar`, it has a Pioneer's, and stops for what they hear in its way.
    """

    def __init__(self, world: WheeledWorld, clock: SimClock, robot: str) -> None:
        self._world, self._clock, self._robot = world, clock, robot
        self._motion = MotionWaiter(clock, lambda now: world.seconds_to_arrive(now, robot))
        self._sonar, self._radius = getattr(world, "sonar", None), getattr(world, "radius", 0.0)
        self._detector = ObstacleDetector(self._radius)
        self._way: list[Point] = []
        self._rounds_due = 0

    async def load(
        self, path: list[Point], face: float | None = None, guide: Guide | None = None
    ) -> None:
        now = self._clock.now()
        self._way = [self._world.halt(now, self._robot).odometry.point, *path]
        self._world.load(now, self._robot, path, face)
        surfaces = None if guide is None else guide.surfaces.astype(np.float64)
        self._detector = ObstacleDetector(self._radius, surfaces)
        self._rounds_due = ROUNDS_AT_REST if path else 0
        self._motion.changed()

    async def divert(self, path: list[Point], tolerance: float) -> bool:
        now = self._clock.now()
        state = self._world.base_state(now, self._robot)
        ahead = path_ahead(path, state.odometry.point, tolerance)
        if ahead is None or state.arrived:
            return False
        self._way = [state.odometry.point, *ahead]
        self._world.load(now, self._robot, self._way, None)
        self._motion.changed()
        return True

    async def state(self) -> BaseState:
        return self._with_obstacle(self._world.base_state(self._clock.now(), self._robot))

    async def proceed(self, hold: float, wait: float) -> BaseState:
        if self._sonar is None:
            return await self._roll(hold, wait)
        loop, pace = asyncio.get_running_loop(), self._clock.speed
        began, state = loop.time(), await self.state()
        while not (state.arrived or state.obstacle):
            self._listen(state.odometry)
            if self._detector.obstacle:
                state = await self.halt()
                await asyncio.sleep(ROUND_SECONDS / pace)
                self._listen(state.odometry)  # A whole round more, for the obstacle's shape.
                return await self.state()
            spent, self._rounds_due = loop.time() - began, max(self._rounds_due - 1, 0)
            held = 0.0 if self._rounds_due else min(hold - spent, UNHEARD_SECONDS / pace)
            state = await self._roll(held, min(wait - spent, ROUND_SECONDS / pace))
            if loop.time() - began > wait - 1e-6:
                break
        return state

    async def halt(self) -> BaseState:
        self._motion.changed()
        return self._with_obstacle(self._world.halt(self._clock.now(), self._robot))

    async def _roll(self, hold: float, wait: float) -> BaseState:
        self._world.proceed(self._clock.now(), self._robot, hold * self._clock.speed)
        self._motion.changed()
        await self._motion.wait(wait)
        return await self.state()

    def _listen(self, pose: Pose) -> None:
        assert self._sonar is not None
        if ahead := path_ahead(self._way, pose.point, ON_PATH):
            self._way = self._way[-len(ahead) - 1 :]
        estimate = PoseEstimate(np.array([pose.x, pose.y, pose.heading, 0.0]), EXACT)
        corners, ranges = tuple(self._way[1:]), self._sonar(self._clock.now(), self._robot, MOUNTS)
        for mount, heard in zip(SONARS, ranges, strict=True):
            self._detector.hear(Echo(mount, heard), estimate, corners, SPEED * UNHEARD_SECONDS)

    def _with_obstacle(self, state: BaseState) -> BaseState:
        if (obstacle := self._detector.obstacle) is None:
            return state
        return replace(state, obstacle=obstacle, echoes=self._detector.echoes)
