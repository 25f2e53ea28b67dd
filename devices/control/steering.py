"""The velocities that keep a two-wheeled base on a path. Pure functions."""

import math
from dataclasses import dataclass, replace

from trigpoint.devices.control.wheels import WheelReading
from trigpoint.planning.geometry import Point, Pose, bearing, wrap

ACCELERATION = 0.25  # [m/s²] a little under a Pioneer's usual limit, so that it keeps up
TURN_RATE = 0.9  # [rad/s]
TURN_ACCELERATION = 1.0  # [rad/s²]
LAG = 0.15  # [s] from a reading to the middle of the motion that answers it
CRAWL = 0.03  # [m/s]
SLOWEST_TURN = math.radians(2)  # [rad/s]
THERE = 0.008  # [m]
LINED_UP = math.radians(2)
ASTRAY = math.radians(25)  # off the way to go, beyond which the base stops and turns on the spot
CORNER_CUT = 0.02  # [m] about how far the base may swing wide at a corner that it rolls through
REJOIN = (0.2, 1.2)  # it aims at the path this many metres ahead, plus this many seconds


@dataclass(frozen=True)
class RemainingPath:
    """What is left of a path. The base is on the leg from the first corner to the second."""

    corners: tuple[Point, ...] = ()
    face: float | None = None
    pivoting: bool = True

    @property
    def finished(self) -> bool:
        return len(self.corners) < 2 and self.face is None


def steer(
    course: RemainingPath, pose: Pose, wheels: WheelReading, top_speed: float
) -> tuple[RemainingPath, float, float]:
    """The course that is left, and the speed and turn rate to take up."""
    corners, speed, turn_rate = course.corners, wheels.speed, wheels.turn_rate
    while len(corners) > 1 and _along_and_beside(corners, pose)[0] < THERE + speed * LAG / 2:
        corners = corners[1:]
    course = replace(course, corners=corners)
    if len(corners) < 2:
        if course.face is None or speed > CRAWL:
            return course, 0.0, 0.0
        rate = _pivot(wrap(course.face - pose.heading), turn_rate)
        return (course if rate else replace(course, face=None)), 0.0, rate
    left, beside = _along_and_beside(corners, pose)
    reach = REJOIN[0] + REJOIN[1] * speed
    way = bearing(corners[0], corners[1]) - math.atan2(beside, reach)
    error = wrap(way - pose.heading)
    if course.pivoting or abs(error) > ASTRAY:
        rate = 0.0 if speed > 2 * CRAWL else _pivot(error, turn_rate)
        pivoting = bool(rate) or speed > 2 * CRAWL
        return replace(course, pivoting=pivoting), 0.0, rate
    wanted = min(_fastest(corners, left - speed * LAG, top_speed), _corner_speed(error))
    rate = min(max(3.0 * (error - turn_rate * LAG / 2), -TURN_RATE), TURN_RATE)
    return course, max(wanted, CRAWL), rate


def stopping_distance(speed: float) -> float:
    return speed * LAG + speed**2 / (2 * ACCELERATION)


def _along_and_beside(corners: tuple[Point, ...], pose: Pose) -> Point:
    """How far the leg's end lies ahead, and how far the base is left of the leg."""
    if corners[0] == corners[1]:
        return 0.0, 0.0
    past, beside = Pose(*corners[1], bearing(corners[0], corners[1])).inward(pose.point)
    return -past, beside


def _pivot(error: float, turn_rate: float) -> float:
    """The turn rate for a turn on the spot, or 0 once that is over."""
    if abs(error) < LINED_UP and abs(turn_rate) < 4 * SLOWEST_TURN:
        return 0.0
    error -= turn_rate * LAG
    rate = min(math.sqrt(2 * TURN_ACCELERATION * abs(error)), 3 * abs(error), TURN_RATE)
    return math.copysign(max(rate, SLOWEST_TURN), error)


def _corner_speed(swing: float) -> float:
    """A swing takes about half a second, in which the base goes on as it was headed."""
    return 0.0 if abs(swing) > ASTRAY else 2 * CORNER_CUT / max(abs(swing), 1e-6)


def _fastest(corners: tuple[Point, ...], left: float, top_speed: float) -> float:
    """The speed from which the base can still slow down for each corner ahead, and for the end."""
    fastest = top_speed
    for index in range(1, len(corners)):
        allowed, onward = 0.0, corners[index : index + 2]
        if len(onward) == 2:
            swing = bearing(*onward) - bearing(corners[index - 1], corners[index])
            allowed = _corner_speed(wrap(swing))
        fastest = min(fastest, math.sqrt(allowed**2 + 2 * ACCELERATION * max(left, 0.0)))
        left += math.dist(onward[0], onward[-1])
        if left > stopping_distance(top_speed):
            break
    return fastest
