"""Makes a base that takes velocities, on wheels that slip, follow paths."""

import asyncio
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from trigpoint.common.files import write_atomically
from trigpoint.common.input_files import read_saved
from trigpoint.devices.control.obstacle_detection import ObstacleDetector
from trigpoint.devices.control.paths import path_ahead
from trigpoint.devices.control.steering import CRAWL, RemainingPath, steer, stopping_distance
from trigpoint.devices.control.wheels import WheelReading, Wheels
from trigpoint.devices.interfaces import BaseState, Guide
from trigpoint.devices.settings import checked_number
from trigpoint.planning.geometry import Point, Pose, wrap
from trigpoint.planning.localization.ekf import (
    ZERO_COVARIANCE,
    Covariance,
    estimate_at,
    expected_echo,
    in_plan,
    predict_motion,
    predict_uncounted_motion,
    update_with_echo,
)
from trigpoint.planning.readings import Echo, Slip
from trigpoint.transport.codec import CodecError, codec_for

HEADER = b"trigpoint odometry 1\n"
LARGEST_CHECKPOINT = 65_536  # [bytes]
TOP_SPEEDS = (0.15, 1.0)  # [m/s] a drive has a deadline, and a sonar is heard every 0.4 s
LISTENING = 8  # readings at rest before each drive: two rounds, since any one echo may be lost
LEAST_STOP = 0.3  # [m] allowed at any speed, or a base would creep up to what it stopped for
COASTING_SECONDS = 0.6  # for which a base rolls on, when its node dies after a checkpoint


@dataclass(frozen=True)
class Checkpoint:
    """The pose estimate that outlasts a restart. `doubt` is its covariance."""

    life: float
    pose: Pose
    doubt: Covariance
    speed: float


class PathFollower:
    """Its odometry is the wheels', corrected by what the sonars hear of the guide's surfaces.

    With a `checkpoint` file, the odometry outlives the process.
    """

    def __init__(
        self, wheels: Wheels, radius: float, slip: Slip, speed: float, checkpoint: Path | None
    ) -> None:
        self._wheels, self._radius, self._slip = wheels, radius, slip
        self._top_speed = checked_number("speed", speed, *TOP_SPEEDS)
        # Read now, because a slow disk must not hold up a running node.
        self._checkpoint, self._saved = checkpoint, _load(checkpoint) if checkpoint else None
        self._estimate = estimate_at(Pose(), ZERO_COVARIANCE, slip)
        self._life: float | None = None
        self._last: WheelReading | None = None
        self._detector, self._gradients = ObstacleDetector(radius), np.empty((0, 4))
        self._course, self._arrived = RemainingPath(), True
        self._readings_due, self._is_blocked = 0, False
        self._held_until = -math.inf
        self._driving: asyncio.Task[None] | None = None
        self._saving = asyncio.Lock()

    async def load(
        self, path: list[Point], face: float | None = None, guide: Guide | None = None
    ) -> None:
        pose = (await self.halt()).odometry
        self._course = RemainingPath((pose.point, *path), face)
        self._arrived, self._is_blocked = False, False
        self._readings_due = LISTENING if path else 0
        surfaces = None if guide is None else guide.surfaces.astype(np.float64)
        self._detector = ObstacleDetector(self._radius, surfaces)
        gradients = None if guide is None else guide.gradients
        self._gradients = np.empty((0, 4)) if gradients is None else gradients.astype(np.float64)
        if guide is not None:
            self._estimate = estimate_at(pose, guide.doubt, self._slip)

    async def divert(self, path: list[Point], tolerance: float) -> bool:
        here = self._estimate.pose.point
        ahead = path_ahead(path, here, tolerance)
        if ahead is None or self._course.finished:
            return False
        self._course = replace(self._course, corners=(here, *ahead), face=None)
        return True

    async def state(self) -> BaseState:
        if self._driving is None:
            await self._read()
        return self._state()

    async def proceed(self, hold: float, wait: float) -> BaseState:
        self._held_until = asyncio.get_running_loop().time() + hold
        if self._driving is None and not self._arrived and not self._is_blocked:
            self._driving = asyncio.create_task(self._drive())
        if driving := self._driving:
            await asyncio.wait([driving], timeout=wait)
            if driving.done():
                self._driving = None
                if not driving.cancelled():
                    driving.result()
        await self._save()
        return self._state()

    async def halt(self) -> BaseState:
        driving, self._driving, self._course = self._driving, None, RemainingPath()
        if driving is not None and not driving.cancel() and not driving.cancelled():
            driving.exception()
        self._wheels.stop()
        while not _at_rest(await self._read()):
            pass
        await self._save()
        return self._state()

    def _state(self) -> BaseState:
        pose, covariance = self._estimate.pose, self._estimate.pose_covariance
        state = BaseState(pose, self._arrived, covariance, life=self._life or 0.0)
        if not self._is_blocked:
            return state
        return replace(state, obstacle=self._detector.obstacle, echoes=self._detector.echoes)

    async def _drive(self) -> None:
        """Answer each reading with a velocity, for as long as there is leave to move."""
        loop = asyncio.get_running_loop()
        try:
            while True:
                reading, speed, turn_rate = await self._read(), 0.0, 0.0
                if self._readings_due:
                    self._readings_due -= 1
                elif self._detector.obstacle:
                    self._is_blocked = True
                    return
                else:
                    self._course, speed, turn_rate = steer(
                        self._course, self._estimate.pose, reading, self._top_speed
                    )
                if self._course.finished and _at_rest(reading):
                    self._arrived = True
                    return
                if (hold := self._held_until - loop.time()) <= 0:
                    return
                self._wheels.steer(speed, turn_rate, hold)
        finally:
            self._wheels.stop()

    async def _read(self) -> WheelReading:
        if self._life is None:
            self._restore()
        reading = await self._wheels.read()
        last, self._last = self._last or reading, reading
        if reading.blind > last.blind:
            self._estimate = predict_uncounted_motion(self._estimate, reading.blind - last.blind)
        if reading.odometry != last.odometry:
            turn = wrap(reading.odometry.heading - last.odometry.heading)
            step = Pose(*last.odometry.inward(reading.odometry.point), turn)
            if len(self._gradients):
                step = in_plan(step, self._estimate.pose, self._gradients)
            self._estimate = predict_motion(self._estimate, step, self._slip)
            # A base that stands must keep its odometry, or it would seem to have lost its fix.
            for echo in reading.echoes:
                if echo.range < math.inf:
                    self._correct(echo)
        stopping = max(stopping_distance(reading.speed), LEAST_STOP)
        for echo in reading.echoes if self._driving else ():
            self._detector.hear(echo, self._estimate, self._course.corners[1:], stopping)
        return reading

    def _correct(self, echo: Echo) -> None:
        expected, way = expected_echo(self._estimate, echo, self._detector.surfaces)
        if way is not None:
            self._estimate = update_with_echo(self._estimate, echo, expected, way)

    def _restore(self) -> None:
        """With no checkpoint a new life begins, which the coordinator notices."""
        self._life = asyncio.get_running_loop().time()
        if (saved := self._saved) is not None:
            estimate = estimate_at(saved.pose, saved.doubt, self._slip)
            coasted = abs(saved.speed) * COASTING_SECONDS + stopping_distance(saved.speed)
            self._life, self._estimate = saved.life, predict_uncounted_motion(estimate, coasted)

    async def _save(self) -> None:
        if self._checkpoint is None or self._last is None or self._life is None:
            return
        speed = self._last.speed if self._driving is None else max(self._last.speed, 2 * CRAWL)
        saved = Checkpoint(self._life, self._estimate.pose, self._estimate.pose_covariance, speed)
        content = HEADER + codec_for(Checkpoint).encode(saved)
        async with self._saving:
            await asyncio.to_thread(write_atomically, self._checkpoint, content)


def _load(path: Path) -> Checkpoint | None:
    with suppress(OSError, CodecError, ValueError):
        content = read_saved(path, LARGEST_CHECKPOINT)
        if content and content.startswith(HEADER):
            saved: Checkpoint = codec_for(Checkpoint).decode(content.removeprefix(HEADER))
            return saved
    return None


def _at_rest(reading: WheelReading) -> bool:
    return reading.speed == 0 and reading.turn_rate == 0
