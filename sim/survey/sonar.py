"""What the sonars of a survey robot hear."""

import math
from collections.abc import Sequence

import numpy as np

from trigpoint.planning.readings import Echo
from trigpoint.sim.survey.panels import Panel
from trigpoint.sim.survey.true_site import Stance, TrueSite
from trigpoint.sim.survey.walls import Floats, cast_at_body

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
    robot = stance.pose
    places = np.array([robot.outward((x, y)) for x, y, _ in mounts.tolist()])
    origins = np.repeat(places, len(RAYS), axis=0)
    bearings = (robot.heading + mounts[:, 2:] + RAYS).ravel()
    hits = site.sonar_ranges(stance, origins, bearings, REACH)
    if panels:
        sources = np.insert(origins, 2, stance.z + HEIGHT, axis=1)
        ways = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(len(bearings))])
        hits = np.min([hits, *(panel.cast(sources, ways) for panel in panels)], axis=0)
    edges = [(*end, EDGE_RADIUS) for panel in panels for end in (panel.start, panel.end)]
    for x, y, radius in (*discs, *edges):
        if math.dist((x, y), robot.point) < REACH + radius + 1:
            hits = np.minimum(hits, cast_at_body(origins, bearings, np.array([x, y]), radius))
    cones = hits.reshape(len(mounts), -1)
    ranges = np.maximum(cones.min(axis=1) + noise.normal(0.0, RANGE_NOISE, len(cones)), 0.0)
    ranges[noise.random(len(cones)) < LOST_SHARE] = np.inf
    return [
        heard if heard < REACH and not _glances(cone) else math.inf
        for heard, cone in zip(ranges.tolist(), cones.tolist(), strict=True)
    ]


def _glances(cone: list[float]) -> bool:
    """Whether the nearest hit is at the cone's edge, on a surface that slopes steeply away."""
    if min(cone) == cone[-1]:
        cone = cone[::-1]
    steepest = cone[0] * (1 + math.tan(STEEPEST_ECHO) * (RAYS[2] - RAYS[0]))
    return bool(min(cone) == cone[0] and cone[2] > steepest)
