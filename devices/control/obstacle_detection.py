"""The rule by which every survey base stops for what its sonars hear in its way."""

import math
from itertools import pairwise

import numpy as np

from trigpoint.planning.geometry import Point, Pose, bearing
from trigpoint.planning.localization.ekf import Floats, PoseEstimate, expected_echo, position_sigma
from trigpoint.planning.readings import Echo

# An echo this much nearer than the map allows is from something else: metres, and for each metre.
STRANGER = (0.06, 0.08)
TOUCHING = 0.02  # [m]
BERTH = 0.07  # [m] an echo may come from this far to the side of where it seems to
STAND_OFF = 0.3  # [m] of free way that a base keeps, beyond what it needs to stop


class ObstacleDetector:
    """Listens during one drive. `surfaces` are the map's, as `ekf.expected_echo` takes them.

    `obstacle` is the first place at which something was heard in the way.
    """

    def __init__(self, radius: float, surfaces: Floats | None = None) -> None:
        self._radius = radius
        self.surfaces = np.empty((0, 3)) if surfaces is None else surfaces
        self.obstacle: Point | None = None
        self._unexplained: dict[Pose, Echo] = {}

    @property
    def echoes(self) -> tuple[Echo, ...]:
        """At an obstacle, each sonar's last near echo that the map does not explain.

        Their mounts are in the frame of the odometry.
        """
        return tuple(self._unexplained.values()) if self.obstacle else ()

    def hear(
        self, echo: Echo, estimate: PoseEstimate, corners: tuple[Point, ...], stopping: float
    ) -> None:
        """For a base with these `corners` still ahead, which needs `stopping` metres to stop."""
        reach = stopping + STAND_OFF
        if not corners or echo.range > reach + 2 * self._radius:
            return
        pose, radius = estimate.pose, self._radius
        mount = Pose(*pose.outward(echo.mount.point), pose.heading + echo.mount.heading)
        heard, way = Echo(mount, echo.range), (pose.point, *corners)
        place = heard.place()
        is_near_the_way = blocks(place, way, reach, radius + BERTH)
        if not (is_near_the_way or self.obstacle):
            return
        leeway = 3 * position_sigma(estimate.pose_covariance)
        allowed = echo.range * (1 + STRANGER[1]) + STRANGER[0] + leeway
        is_strange = allowed < expected_echo(estimate, echo, self.surfaces)[0]
        # Beside a door frame the map explains any range. But no wall is where the body is to go.
        sides = (heard.place(side * Echo.HALF_CONE) for side in (-1, 0, 1))
        is_in_the_way = all(blocks(side, way, reach, radius) for side in sides)
        if is_strange or is_in_the_way:
            self._unexplained[echo.mount] = heard
        ahead, left = Pose(*pose.point, bearing(pose.point, corners[0])).inward(place)
        is_touching = ahead > abs(left) / 2 and math.hypot(ahead, left) < radius + TOUCHING
        if self.obstacle is None and (is_strange or is_in_the_way or is_touching):
            self.obstacle = place


def blocks(place: Point, way: tuple[Point, ...], reach: float, radius: float) -> bool:
    """Whether a body would touch `place` within the next `reach` metres of its way."""
    for start, end in pairwise(way):
        length = min(math.dist(start, end), reach)
        along, beside = Pose(*start, bearing(start, end)).inward(place)
        if length and along > 0 and math.hypot(max(along - length, 0.0), beside) < radius:
            return True
        if (reach := reach - length) <= 0:
            break
    return False
