"""What the sonars of a survey robot hear."""

import math
from collections.abc import Sequence

import numpy as np

from trigpoint.planning.jit import inlined, jit
from trigpoint.planning.readings import Echo
from trigpoint.sim.survey.panels import Panel
from trigpoint.sim.survey.true_site import Stance, TrueSite
from trigpoint.sim.survey.walls import Floats

RAYS = np.linspace(-Echo.HALF_CONE, Echo.HALF_CONE, 15)
HEIGHT = 0.25  # [m] above the ground
REACH = 5.0  # [m]
RANGE_NOISE = 0.01  # [m]
LOST_SHARE = 0.05
EDGE_RADIUS = 0.02  # [m] of the edge of a door or pane, which is heard even from end on
STEEPEST_ECHO = math.radians(45)  # from a wall's normal; at more, the sound glances away


def listen(
    site: TrueSite,
    stance: Stance,
    mounts: Floats,
    discs: Sequence[tuple[float, float, float]],
    panels: Sequence[Panel],
    noise: np.random.Generator,
) -> list[float]:
    """The nearest echo in each cone, or infinity. Rows: x, y, heading; and x, y, radius."""
    robot, count = stance.pose, len(mounts)
    origins, bearings = _rays(float(robot.x), float(robot.y), float(robot.heading), mounts)
    hits = site.sonar_ranges(stance, origins, bearings, REACH)
    edges = [(*end, EDGE_RADIUS) for panel in panels for end in (panel.start, panel.end)]
    near = [at for at in (*discs, *edges) if math.dist(at[:2], robot.point) < REACH + at[2] + 1]
    lines = np.array([(*panel.start, *panel.end) for panel in panels], float).reshape(-1, 4)
    _shorten(hits, origins, bearings, np.array(near, float).reshape(-1, 3), lines)
    errors = noise.normal(0.0, RANGE_NOISE, count)
    return list(_echoes(hits.reshape(count, len(RAYS)), errors, noise.random(count)).tolist())


# Every driving base listens several times a second, so these are compiled.


@jit
def _rays(x: float, y: float, heading: float, mounts: Floats) -> tuple[Floats, Floats]:
    origins, bearings = np.empty((len(mounts) * len(RAYS), 2)), np.empty(len(mounts) * len(RAYS))
    cos, sin = math.cos(heading), math.sin(heading)
    for ray in range(len(bearings)):
        ahead, left, facing = mounts[ray // len(RAYS)]
        origins[ray, 0], origins[ray, 1] = (
            x + cos * ahead - sin * left,
            y + sin * ahead + cos * left,
        )
        bearings[ray] = heading + facing + RAYS[ray % len(RAYS)]
    return origins, bearings


@jit
def _shorten(hits: Floats, origins: Floats, bearings: Floats, discs: Floats, lines: Floats) -> None:
    """End each ray at any nearer disc, or line between two points."""
    for ray in range(len(hits)):
        cos, sin = math.cos(bearings[ray]), math.sin(bearings[ray])
        x, y = origins[ray, 0], origins[ray, 1]
        for disc in discs:
            along, beside = _along_and_beside(disc[0] - x, disc[1] - y, cos, sin)
            if along > 0 and abs(beside) <= disc[2]:
                hits[ray] = min(hits[ray], max(along - math.sqrt(disc[2] ** 2 - beside**2), 0.0))
        for line in lines:
            along, beside = _along_and_beside(line[0] - x, line[1] - y, cos, sin)
            end_along, end_beside = _along_and_beside(line[2] - x, line[3] - y, cos, sin)
            if (beside < 0) != (end_beside < 0):
                crossing = along + (end_along - along) * beside / (beside - end_beside)
                if crossing >= 0:
                    hits[ray] = min(hits[ray], crossing)


@inlined
def _along_and_beside(east: float, north: float, cos: float, sin: float) -> tuple[float, float]:
    return east * cos + north * sin, north * cos - east * sin


@jit
def _echoes(cones: Floats, errors: Floats, chances: Floats) -> Floats:
    ranges = np.full(len(cones), np.inf)
    for number in range(len(cones)):
        heard = max(cones[number].min() + errors[number], 0.0)
        if heard < REACH and chances[number] >= LOST_SHARE and not _glances(cones[number]):
            ranges[number] = heard
    return ranges


@jit
def _glances(cone: Floats) -> bool:
    """Whether the nearest hit is at the cone's edge, on a surface that slopes steeply away."""
    nearest = cone.min()
    edge, inner = (cone[-1], cone[-3]) if nearest == cone[-1] else (cone[0], cone[2])
    steepest = edge * (1 + math.tan(STEEPEST_ECHO) * (RAYS[2] - RAYS[0]))
    return bool(nearest == edge and inner > steepest)
