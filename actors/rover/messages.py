"""What the coordinator asks of the rover, and where each puts what happened."""

from dataclasses import dataclass
from typing import Literal, Protocol

from trigpoint.planning.geometry import Point
from trigpoint.runtime.actor import Message

ROVER = "rover"


@dataclass(frozen=True)
class Headway:
    """`decisions` were made since the last answer. `outcome` is None until the journey is over."""

    place: Point | None
    decisions: int
    by: str | None
    outcome: Literal["arrived", "unreachable"] | None


class Travel(Message[Headway]):
    """Set off for a goal, or with the same ticket carry on. Answered within about a second."""

    goal: Point
    ticket: int


class DecisionLog(Protocol):
    async def decided(self, by: str, kind: str) -> None: ...


class RoverLogbook(Protocol):
    async def ended(self, status: str) -> int:
        """Write result.json, and return the number of collisions that are known."""
