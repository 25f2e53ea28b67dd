"""Choose, frame by frame, between steering from the image and planning on the elevation map."""

import math
from collections import deque
from collections.abc import Sequence

from trigpoint.actors.rover.decision import ARRIVED, Decision, Method, Mode, drive, side_text
from trigpoint.actors.rover.elevation import ElevationMap
from trigpoint.actors.rover.steering import ImageSteerer
from trigpoint.actors.rover.terrain_planner import TerrainPlanner
from trigpoint.actors.rover.vehicle import COLUMNS, HORIZONTAL_VIEW, ROWS, RoverSpec
from trigpoint.common.errors import InputError
from trigpoint.devices.interfaces import RangeFrame
from trigpoint.planning.geometry import Point, bearing, wrap

__all__ = ["Decision", "Mode", "Pilot"]

FARTHEST_GOAL = 5_000.0
KEPT_FRAMES = 4  # Enough to cover the blind zone, and the ground beside the rover.
HARD, EASY = 0.9, 0.3  # Shares of candidates blocked: hand over above one, back below the other.
PROGRESS = 0.25  # Metres nearer to the goal than ever before.
PATIENCE = {"auto": 4, "image": 60}  # Decisions from the image without progress.
FIRST_MAP_DISTANCE = (
    2.0  # Metres of progress that the map makes before handing back. It then grows.
)
MAP_DISTANCE_GROWTH = 1.5


class Pilot:
    """Drives to one goal. It has no clock and does no I/O: the same frames give the same answers.

    A pilot that takes over in mid-route needs `trail`: the places of earlier decisions in order.
    The very first start must be on ground that is clear through the blind zone, and `whole_trail`
    says that the trail still begins there.
    """

    def __init__(
        self,
        spec: RoverSpec,
        mode: Mode,
        goal: Point,
        trail: Sequence[Point] = (),
        *,
        whole_trail: bool = False,
    ) -> None:
        self._spec, self._mode, self._goal = spec, mode, goal
        self._planner: TerrainPlanner | None = None
        self._start = trail[0] if trail else None
        self._start_is_clear = whole_trail or not trail
        self._trail = list(trail)  # What the planner has yet to be told.
        self._frames: deque[RangeFrame] = deque(maxlen=KEPT_FRAMES)
        self._nearest = self._hand_back_at = math.inf
        self._stalled = 0
        self._map_distance = FIRST_MAP_DISTANCE
        # In mid-route hazards may lie in the blind zone, and only the map can find its way out.
        self._by: Method = "dem" if mode == "dem" or trail else "image"
        self._cause = (
            "It takes over in mid-route, where only the map knows the ground at its feet."
            if trail and mode != "dem"
            else ""
        )
        self._steerer = ImageSteerer(spec, clear_start=not trail)

    @property
    def map(self) -> ElevationMap | None:
        """None until the image has not been enough."""
        return None if self._planner is None else self._planner.map

    def decide(self, frame: RangeFrame) -> Decision:
        decision = self._decide(frame)
        cause, self._cause = self._cause, ""
        return decision.after(cause)

    def _decide(self, frame: RangeFrame) -> Decision:
        left = math.dist(frame.pose.point, self._goal)
        _check(frame, left)
        if left <= ARRIVED:
            return Decision("arrived", self._by, reason=f"It is within {ARRIVED:g} m of the goal.")
        if self._start is None:
            self._start = frame.pose.point
        if self._nearest == math.inf:
            self._hand_back_at = left - self._map_distance
        self._stalled += 1
        if left < self._nearest - PROGRESS:
            self._nearest, self._stalled = left, 0
        if self._by == "dem":
            return self._hand_back(frame, left) or self._plan(frame)
        self._trail.append(frame.pose.point)
        if decision := self._steer(frame):
            self._frames.append(frame)
            return decision
        if self._mode == "image":
            return Decision("unreachable", "image", reason="With the image alone, it gives up.")
        self._cause += " So it changes to the elevation map."
        self._by, self._hand_back_at = "dem", self._nearest - self._map_distance
        self._map_distance *= MAP_DISTANCE_GROWTH
        return self._plan(frame)

    def _steer(self, frame: RangeFrame) -> Decision | None:
        """None if the image is not enough, and then `_cause` says why."""
        if self._stalled > PATIENCE[self._mode]:
            self._cause = f"It has not come {PROGRESS:g} m nearer in {self._stalled} decisions."
            return None
        to_goal = bearing(frame.pose.point, self._goal)
        in_view = abs(wrap(to_goal - frame.pose.heading)) < HORIZONTAL_VIEW / 2
        if not in_view and not self._frames and self._planner is None:
            self._steerer.observe(frame)
            side = side_text(to_goal - frame.pose.heading)
            reason = f"The goal is out of view, so it turns {side} to face it."
            return Decision("drive", "image", face=to_goal, reason=reason)
        path = self._steerer.decide(frame, self._goal)
        reason = self._steerer.reason
        if self._mode == "auto" and (not path or self._steerer.hardness > HARD):
            crowded = f"Hazards block {self._steerer.hardness:.0%} of the paths, over {HARD:.0%}."
            self._cause = crowded if path else reason
            return None
        if not path:
            face = wrap(frame.pose.heading + HORIZONTAL_VIEW / 2)
            reason += f" It turns {side_text(HORIZONTAL_VIEW / 2)} to look for a way."
            return Decision("drive", "image", face=face, reason=reason)
        return drive("image", frame.pose.point, path, reason)

    def _plan(self, frame: RangeFrame) -> Decision:
        if self._planner is None:
            start = self._start or frame.pose.point
            self._planner = TerrainPlanner(self._spec, start, self._goal, self._start_is_clear)
        if self._trail:
            self._planner.add_trail([*self._trail, frame.pose.point])
        decision = self._planner.decide(frame, self._frames)
        self._trail.clear()
        self._frames.clear()
        return decision

    def _hand_back(self, frame: RangeFrame, left: float) -> Decision | None:
        """Only well beyond the nearest that the image ever came, so no trap is entered twice."""
        if self._mode == "dem":
            return None
        if left > self._hand_back_at or not (self._planner and self._planner.heads_for_goal):
            self._steerer.observe(frame)
            return None
        path = self._steerer.decide(frame, self._goal)
        if not path or (self._mode == "auto" and self._steerer.hardness > EASY):
            return None
        self._by, self._stalled = "image", 0
        self._trail.append(frame.pose.point)
        self._frames.append(frame)
        self._cause = (
            "It is well past where the map took over, the route is all but straight, and hazards "
            f"block {self._steerer.hardness:.0%} of the paths. So it changes back to the image."
        )
        return drive("image", frame.pose.point, path, self._steerer.reason)


def _check(frame: RangeFrame, left: float) -> None:
    if frame.ranges.shape != (ROWS, COLUMNS):
        raise InputError(
            f"the range finder gave an image of shape {frame.ranges.shape}: "
            f"set it to {ROWS} rows of {COLUMNS} ranges"
        )
    if not math.isfinite(left + frame.pose.heading + frame.z + frame.pitch + frame.roll):
        raise InputError("the rover's pose or its goal is not a number: check both")
    if left > FARTHEST_GOAL:
        raise InputError(
            f"the goal is {left:,.0f} m away, and the limit is {FARTHEST_GOAL:,.0f} m: "
            "give a nearer goal on the way"
        )
