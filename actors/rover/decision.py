"""What the rover makes of one range frame."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from trigpoint.planning.geometry import Point, wrap

Mode = Literal["auto", "image", "dem"]
Method = Literal["image", "dem"]

ARRIVED = 0.1  # Metres from the goal.
STRIDE = 1.0  # Metres between decisions, at most.
CHORD_ERROR = 0.05  # The rover keeps this near to the straight line between two decisions.


@dataclass(frozen=True)
class Decision:
    """To drive is either to follow `path`, or with an empty path to turn on the spot to `face`.

    The path is in world metres and safe to its end. Decide again after `again_after` metres of it,
    or once at rest. The `reason` is for people, and steers nothing.
    """

    kind: Literal["drive", "arrived", "unreachable"]
    by: Method
    path: list[Point] = field(default_factory=list)
    face: float | None = None
    again_after: float = 0.0
    reason: str = field(default="", compare=False)

    def after(self, cause: str) -> "Decision":
        """The same, with what led to it before its reason."""
        return replace(self, reason=f"{cause} {self.reason}".strip())


def drive(by: Method, here: Point, path: list[Point], reason: str = "") -> Decision:
    """Decide again at a sharp corner too, so that the places of decisions make a true trail."""
    driven, last, corners = 0.0, here, list[complex]()
    for point in path:
        leg = math.dist(last, point)
        share = min(1.0, (STRIDE - driven) / leg) if leg else 1.0
        end = (1 - share) * complex(*last) + share * complex(*point) - complex(*here)
        if any(_gap(corner, end) > CHORD_ERROR for corner in corners):
            break
        driven, last = driven + share * leg, point
        corners.append(end)
        if share < 1:
            break
    return Decision("drive", by, path, again_after=driven, reason=reason)


def side_text(angle: float) -> str:
    """A bearing from the rover's heading, in words."""
    degrees = round(math.degrees(wrap(angle)))
    return f"{abs(degrees)}° {'left' if degrees > 0 else 'right'}" if degrees else "straight ahead"


def _gap(corner: complex, end: complex) -> float:
    """From `corner` to the line segment between 0 and `end`."""
    share = min(max((corner / end).real, 0.0), 1.0) if end else 0.0
    return abs(corner - share * end)
