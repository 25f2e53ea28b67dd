"""Steering straight from a range image, after Itoh, Nakatani, Kubota and Iijima.

`steer` judges one image alone. `ImageSteerer` drives: it adds the rover's attitude and a memory,
and keeps the whole rover on ground that it has seen. Neither builds an elevation map.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigpoint.actors.rover.candidates import ARC_BEARINGS, clearances, trace
from trigpoint.actors.rover.decision import side_text
from trigpoint.actors.rover.fuzzy import DEFAULT_RULES, Rules
from trigpoint.actors.rover.memory import HazardMemory
from trigpoint.actors.rover.obstacle_dilation import grow, with_unseen_parts
from trigpoint.actors.rover.obstacles import (
    STEP_RUN,
    Floats,
    Ground,
    Obstacles,
    Ranges,
    find_obstacles,
    fit_ground,
    rays,
)
from trigpoint.actors.rover.vehicle import COLUMNS, HORIZONTAL_VIEW, ROWS, RoverSpec
from trigpoint.devices.interfaces import RangeFrame
from trigpoint.planning.geometry import Point, wrap

MARGIN = 0.05  # Metres added to the radius, for the parts of an obstacle between pixels.
# Shares of the largest step that count as one. Rays seldom strike a rock's very top.
STEP_SHARE, DRIVING_STEP_SHARE = 0.9, 0.75
DRIVING_RELIEF = 1.5  # In steps. Ground so far from one plane is for the elevation map.
DRIVING_MARGIN = 0.1
LOOK_AHEAD = 3.0  # Metres for which a candidate must be free, while driving.
SHORTEST_PATH = 0.5
SPACING = 0.1  # Metres between the places at which a path is checked.


@dataclass(frozen=True)
class Curve:
    """An arc that leaves along the rover's heading. Left is positive."""

    bearing: float
    curvature: float
    free: bool
    score: float


@dataclass(frozen=True, eq=False)
class Steering:
    """The best straight candidate (None if no column is free), and how it was found.

    `free`, `scores` and `reach` are by column; `reach` is the metres that can be driven along it.
    """

    column: int | None
    steer: float | None
    score: float | None
    free: NDArray[np.bool_]
    scores: Floats
    reach: Floats
    curves: tuple[Curve, ...]
    obstacles: Obstacles
    ground: Ground


def steer(
    ranges: NDArray[Any], goal_bearing: float, spec: RoverSpec, rules: Rules = DEFAULT_RULES
) -> Steering:
    """Choose a column of one image. Angles are in radians, positive to the left."""
    image, camera, radius = _as_image(ranges), spec.camera, spec.radius + MARGIN
    ground = fit_ground(image, camera, spec.max_slope)
    obstacles = find_obstacles(image, camera, ground, STEP_SHARE * spec.max_step)
    nearest = with_unseen_parts(obstacles)
    reach = grow(nearest, radius)
    free = np.isinf(reach)

    dangers = (np.column_stack(rays(camera)[2:]) * nearest[:, None])[np.isfinite(nearest)]
    bearings = np.concatenate([camera.azimuths(), ARC_BEARINGS])
    length = float(obstacles.far[COLUMNS // 2])
    gaps = clearances(bearings, COLUMNS, length, dangers) - radius
    scores = rules.score(gaps, bearings, goal_bearing)
    # An arc crosses columns, so it must also keep out of what the obstacles hide.
    depths = np.arange(0, length + radius, SPACING)[:, None, None]
    hidden = (dangers * (1 + depths / np.hypot(*dangers.T)[:, None])).reshape(-1, 2)
    open_arcs = clearances(ARC_BEARINGS, 0, length, hidden) > radius
    curves = tuple(
        Curve(float(bearing), 2 * math.sin(bearing) / length, bool(is_open), float(score))
        for bearing, is_open, score in zip(ARC_BEARINGS, open_arcs, scores[COLUMNS:], strict=True)
    )
    scores = np.where(free, scores[:COLUMNS], np.nan)
    if not free.any():
        return Steering(None, None, None, free, scores, reach, curves, obstacles, ground)
    column = int(np.nanargmax(scores))
    angle, score = float(bearings[column]), float(scores[column])
    return Steering(column, angle, score, free, scores, reach, curves, obstacles, ground)


def _as_image(ranges: NDArray[Any]) -> Ranges:
    if ranges.shape != (ROWS, COLUMNS):
        raise ValueError(f"a range image has shape {(ROWS, COLUMNS)}, not {ranges.shape}")
    # A read-only array, as from a message, would be compiled for separately.
    return np.array(ranges, dtype=np.float32, order="C")


class ImageSteerer:
    """Short safe paths from image after image.

    The sensor cannot see the ground around its first place. That is taken to be clear, as far as
    the blind zone and one radius more, unless `clear_start` is False.

    `hardness`, after `decide`, is the share of candidates that were blocked: 0 on open ground,
    and 1 when there was no path. `reason` then says why it took that path, or found none.
    """

    def __init__(
        self, spec: RoverSpec, rules: Rules = DEFAULT_RULES, *, clear_start: bool = True
    ) -> None:
        self.hardness, self.reason = 0.0, ""
        self._too_steep = False
        self._spec, self._rules, self._clear_start = spec, rules, clear_start
        self._memory = HazardMemory(spec.camera)
        # The first is replaced by the goal's own bearing.
        lines = np.concatenate([[0.0], spec.camera.azimuths()[3::6]])
        self._lines = len(lines)
        self._bearings = np.concatenate([lines, ARC_BEARINGS])

    def assume_clear(self, centre: Point, radius: float) -> None:
        """Trust a disc of ground that is known by other means to be clear."""
        self._memory.assume_clear(centre, radius)

    def observe(self, frame: RangeFrame) -> None:
        """Remember the frame's dangers and its clear ground."""
        spec, image = self._spec, _as_image(frame.ranges)
        ground = fit_ground(image, spec.camera, spec.max_slope)
        to_world, gradient = _ground_attitude(frame, ground)
        # On a slope, less is left for any further rise before the ground is too steep.
        spare = (math.tan(spec.max_slope) - gradient) * (STEP_RUN + SPACING)
        step = min(DRIVING_STEP_SHARE * spec.max_step, spare)
        obstacles = find_obstacles(image, spec.camera, ground, step, DRIVING_RELIEF * spec.max_step)
        self._too_steep = spare < spec.max_step / 4
        if self._too_steep:
            obstacles.far[:] = obstacles.near
        if self._clear_start:
            self._clear_start = False
            blind = spec.camera.height / math.tan(spec.camera.depressions()[-1])
            self.assume_clear((frame.pose.x, frame.pose.y), blind + spec.radius)
        self._memory.add(frame.pose, to_world, obstacles)

    def decide(self, frame: RangeFrame, goal: Point) -> list[Point] | None:
        """A path in the world from the frame's place, safe to its end, or None if none is free."""
        self.observe(frame)
        self.hardness = 1.0
        if self._too_steep:
            self.reason = "The ground is too near the slope limit to judge from the image."
            return None
        pose, radius = frame.pose, self._spec.radius
        here = (pose.x, pose.y)
        distance = math.dist(here, goal)
        goal_bearing = wrap(math.atan2(goal[1] - pose.y, goal[0] - pose.x) - pose.heading)
        length = min(LOOK_AHEAD, distance)
        cos, sin = math.cos(pose.heading), math.sin(pose.heading)
        turn = np.array([[cos, -sin], [sin, cos]])

        bearings = self._bearings
        bearings[0] = goal_bearing if abs(goal_bearing) < HORIZONTAL_VIEW / 2 else 0.0
        dangers = (self._memory.dangers - here) @ turn
        gaps = clearances(bearings, self._lines, length, dangers) - (radius + DRIVING_MARGIN)
        scores = self._rules.score(gaps, bearings, goal_bearing)
        goal_in_reach = distance <= LOOK_AHEAD and bearings[0] == goal_bearing
        if goal_in_reach:
            scores[0] = math.inf
        free = np.flatnonzero(gaps > 0)
        unseen: list[int] = []
        for index in free[np.argsort(-scores[free], kind="stable")].tolist():
            curved = index >= self._lines
            places = trace(bearings[index], curved, length, SPACING)
            seen = self._memory.seen_places(places, pose, radius + MARGIN)
            whole = seen == len(places)
            if not whole and (seen - 1) * SPACING < SHORTEST_PATH:
                unseen.append(index)
                continue
            self.hardness = 1 - len(free) / len(bearings)
            if whole and index == 0 and goal_in_reach:
                self.reason = f"The goal is {distance:.1f} m away, over ground seen to be clear."
                return [here, goal]
            self.reason = self._why(index, goal_bearing, free.tolist(), unseen)
            corners = places[1:seen] if curved else places[seen - 1 : seen]
            return [here, *((x, y) for x, y in (corners[:, :2] @ turn.T + here).tolist())]
        self.reason = (
            f"The {len(free)} free paths of {len(bearings)} all cross ground not yet seen."
            if len(free)
            else f"Hazards block all {len(bearings)} paths in view."
        )
        return None

    def _why(self, taken: int, goal_bearing: float, free: list[int], unseen: list[int]) -> str:
        goal, count = side_text(goal_bearing), f"{len(self._bearings)} paths ({len(free)} free)"
        if self._bearings[0] != goal_bearing:
            cause = f"The goal is out of view, {goal}."
        elif taken == 0:
            return f"The line to the goal, {goal}, is clear, and the best of {count}."
        elif 0 not in free:
            cause = f"A hazard blocks the line to the goal, {goal}."
        elif 0 in unseen:
            cause = f"The line to the goal, {goal}, crosses ground not yet seen."
        else:
            cause = f"The line to the goal, {goal}, is free but scores no better."
        shape = "an arc" if taken >= self._lines else "a line"
        return (
            f"{cause} It takes {shape} {side_text(self._bearings[taken])}: of {count}, the best "
            f"for clearance and direction{' that is over seen ground' * bool(unseen)}."
        )


def _ground_attitude(frame: RangeFrame, ground: Ground) -> tuple[tuple[float, ...], float]:
    """The 2 x 2 map of the ground from the rover's frame to the world's, and its true gradient."""
    cos_p, sin_p = math.cos(frame.pitch), math.sin(frame.pitch)
    cos_r, sin_r = math.cos(frame.roll), math.sin(frame.roll)
    cos_h, sin_h = math.cos(frame.pose.heading), math.sin(frame.pose.heading)

    def in_world(x: float, y: float, z: float) -> tuple[float, float, float]:
        y, z = cos_r * y - sin_r * z, sin_r * y + cos_r * z
        x, z = cos_p * x + sin_p * z, cos_p * z - sin_p * x
        return cos_h * x - sin_h * y, sin_h * x + cos_h * y, z

    ahead, left = in_world(1, 0, ground.ahead), in_world(0, 1, ground.left)
    normal = in_world(-ground.ahead, -ground.left, 1)
    gradient = math.hypot(normal[0], normal[1]) / max(normal[2], 1e-9)
    return (ahead[0], left[0], ahead[1], left[1]), gradient
