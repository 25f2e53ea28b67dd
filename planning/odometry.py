"""Ties each robot's odometry to the map, so that it can follow a path between two fixes."""

import math
from dataclasses import dataclass, replace

from trigpoint.planning.geometry import Point, Pose, bearing, wrap

FIX_SIGMA = 0.005  # [m] across a child's move, from the two fixes at its ends
TURN_SIGMA = 2e-4  # [rad] how far the map's frame may have turned since a child's last move
ASKEW = 4.0  # standard deviations, beyond which a child did not face the way that it was thought to


@dataclass(frozen=True)
class Reckoning:
    """`frame` is the odometry's origin on the map, and `odometry` its latest reading."""

    frame: Pose
    odometry: Pose = Pose()  # noqa: RUF009 (it is frozen)
    last_fix: Point | None = None
    heading_variance: float = 1e-6

    @property
    def pose(self) -> Pose:
        x, y = self.frame.outward(self.odometry.point)
        return Pose(x, y, wrap(self.frame.heading + self.odometry.heading))


def fixed_at(reckoning: Reckoning, pose: Pose) -> Reckoning:
    """Move the frame so that the latest reading falls on a known pose."""
    heading = wrap(pose.heading - reckoning.odometry.heading)
    x, y = Pose(0, 0, heading).outward(reckoning.odometry.point)
    return replace(reckoning, frame=Pose(pose.x - x, pose.y - y, heading), last_fix=pose.point)


def prism_at(reckoning: Reckoning, place: Point) -> Reckoning:
    """A prism shows no heading. That comes from the way the child went since its last fix."""
    expected, start = reckoning.pose, reckoning.last_fix
    heading, variance = expected.heading, reckoning.heading_variance
    if start is not None and (length := math.dist(start, place)) > 100 * FIX_SIGMA:
        variance += TURN_SIGMA**2
        noise = (FIX_SIGMA / length) ** 2
        surprise = wrap(bearing(start, place) - bearing(start, expected.point))
        if surprise**2 > ASKEW**2 * (variance + noise):
            variance = surprise**2
        weight = variance / (variance + noise)
        heading += weight * surprise
        variance *= 1 - weight
    return fixed_at(replace(reckoning, heading_variance=variance), Pose(*place, heading))
