"""Where a base with slipping wheels is, between fixes: an extended Kalman filter.

The unknowns are x, y, heading, and the share by which the wheels undercount distance.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose, wrap
from trigpoint.planning.readings import Echo, Slip

Floats = NDArray[np.float64]
Doubt = tuple[float, ...]
"""The covariance of x, y and heading, row by row."""

SURE: Doubt = (0.0,) * 9
CREEP = 0.003  # [m] per root metre, in any direction
ECHO_SIGMA = 0.03  # [m] well above a sonar's noise, because the map's errors repeat
FARTHEST_ECHO = 3.5  # [m] beyond this a cone is too wide to say what it struck
CONE_DOUBT = math.radians(4)
SAME_RANGE = 0.02  # [m]
ECHO_GATE = 3.0  # standard deviations
SURPRISE = 4.0  # standard deviations, beyond which the wheels slipped more than they should


@dataclass(frozen=True, eq=False)
class Estimate:
    mean: Floats
    covariance: Floats

    @property
    def pose(self) -> Pose:
        x, y, heading, _ = self.mean.tolist()
        return Pose(x, y, wrap(heading))

    @property
    def doubt(self) -> Doubt:
        return tuple(self.covariance[:3, :3].ravel().tolist())


def estimate_at(pose: Pose, doubt: Doubt, slip: Slip) -> Estimate:
    covariance = np.zeros((4, 4))
    covariance[:3, :3], covariance[3, 3] = np.reshape(doubt, (3, 3)), slip.distance**2
    return Estimate(np.array([pose.x, pose.y, pose.heading, 0.0]), covariance)


def spread(doubt: Doubt) -> float:
    """The standard deviation of the place, in its worst direction."""
    xx, xy, yy = doubt[0], doubt[1], doubt[4]
    return math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0.0))


def turned(doubt: Doubt, angle: float) -> Doubt:
    """The same doubt, in a frame in which directions read `angle` more."""
    cos, sin = math.cos(angle), math.sin(angle)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return tuple((turn @ np.reshape(doubt, (3, 3)) @ turn.T).ravel().tolist())


def rolled(estimate: Estimate, step: Pose, slip: Slip) -> Estimate:
    """After a short motion, which the wheels counted in the frame of the pose before it."""
    _, _, heading, scale = estimate.mean.tolist()
    east, north = Pose(0, 0, heading).outward(step.point)
    distance = math.hypot(east, north)
    slopes = np.eye(4)
    slopes[0, 2:], slopes[1, 2:] = (-north, east), (east, north)
    creep, wander = CREEP**2 * distance, 2 * slip.distance**2 * distance / Slip.SCALE_METRES
    swerve = slip.heading_variance(distance, step.heading)
    covariance = slopes @ estimate.covariance @ slopes.T + np.diag([creep, creep, swerve, wander])
    change = np.array([east * (1 + scale), north * (1 + scale), step.heading, 0.0])
    return Estimate(estimate.mean + change, covariance)


def rolled_blind(estimate: Estimate, metres: float) -> Estimate:
    """After up to so many metres ahead that were not counted."""
    heading = float(estimate.mean[2])
    ahead = np.array([math.cos(heading), math.sin(heading), 0.0, 0.0]) * metres / 2
    aside = (0.05 * metres) ** 2
    extra = np.outer(ahead, ahead) / 2 + np.diag([aside, aside, min(metres, 0.15) ** 2, 0.0])
    return Estimate(estimate.mean + ahead, estimate.covariance + extra)


def expected_echo(pose: Pose, echo: Echo, surfaces: Floats) -> tuple[float, Point | None]:
    """The least range that the map allows, and the way to the echo if that is surely its source.

    It is sure where a wall's nearest point, or a corner, lies well inside the cone. Elsewhere
    the range depends on the cone's edge, which no two sonars share.
    """
    x, y = pose.outward(echo.mount.point)
    aim = pose.heading + echo.mount.heading
    east, north = surfaces[:, 0] - x, surfaces[:, 1] - y
    ranges = np.hypot(east, north)
    ahead = east * math.cos(aim) + north * math.sin(aim)
    ranges[ahead <= ranges * math.cos(Echo.HALF_CONE + CONE_DOUBT)] = np.inf
    least = float(ranges.min(initial=np.inf))
    if least > FARTHEST_ECHO:
        return least, None
    near = ranges < least + SAME_RANGE
    way = math.atan2(north[near].sum(), east[near].sum())
    nearest = int(ranges.argmin())
    if ahead[nearest] < least * math.cos(Echo.HALF_CONE - CONE_DOUBT):
        return least, None
    return least, (math.cos(way), math.sin(way))


def heard(estimate: Estimate, echo: Echo, expected: float, way: Point) -> Estimate:
    """Take in an echo from the mapped surface that lies that `way`, unless it cannot be that."""
    east, north = Pose(0, 0, float(estimate.mean[2])).outward(echo.mount.point)
    slopes = np.array([-way[0], -way[1], way[0] * north - way[1] * east, 0.0])
    shared = estimate.covariance @ slopes
    variance, surprise = float(slopes @ shared) + ECHO_SIGMA**2, echo.range - expected
    if not surprise**2 < ECHO_GATE**2 * variance:
        return estimate
    gain = shared / variance
    return Estimate(estimate.mean + gain * surprise, estimate.covariance - np.outer(gain, shared))


def corrected(estimate: Estimate, surprise: Floats, slopes: Floats, noise: Floats) -> Estimate:
    """Take in a measurement that is trusted. `slopes` are by x, y and heading."""
    slopes, covariance = np.pad(slopes, ((0, 0), (0, 1))), estimate.covariance
    misfit = float(surprise @ np.linalg.solve(slopes @ covariance @ slopes.T + noise, surprise))
    if misfit > SURPRISE**2:
        covariance = covariance * misfit / len(surprise)
    gain = np.linalg.solve(slopes @ covariance @ slopes.T + noise, slopes @ covariance).T
    kept = np.eye(4) - gain @ slopes
    covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T
    return Estimate(estimate.mean + gain @ surprise, covariance)
