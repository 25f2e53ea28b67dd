"""What the rover makes of one range frame."""

from dataclasses import dataclass, field
from typing import Literal

from trigpoint.planning.geometry import Point

Mode = Literal["auto", "image", "dem"]
Method = Literal["image", "dem"]

ARRIVED = 0.1  # Metres from the goal.
STRIDE = 1.0  # Metres between decisions, at most.


@dataclass(frozen=True)
class Decision:
    """To drive is either to follow `path`, or with an empty path to turn on the spot to `face`.

    The path is in world metres and safe to its end. Decide again after `again_after` metres of it,
    or once at rest.
    """

    kind: Literal["drive", "arrived", "unreachable"]
    by: Method
    path: list[Point] = field(default_factory=list)
    face: float | None = None
    again_after: float = 0.0
