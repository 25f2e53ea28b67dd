"""What a corridor robot is told: the plan of the building, and what its base can do."""

from dataclasses import dataclass

from trigpoint.actors.corridor.ring import INCH

PAPER_SPEED = 10 * INCH


@dataclass(frozen=True)
class Corridor:
    """One corridor as the plan shows it, in metres. `start` and `end` name junctions."""

    name: str
    start: str
    end: str
    length: float
    width: float
    cell: float


@dataclass(frozen=True)
class Base:
    """A base that moves in any direction under a ring that does not turn. Metres and seconds."""

    top_speed: float = 1.0
    acceleration: float = 0.75
    braking: float = 2.5
    """The hardest that it can brake."""
