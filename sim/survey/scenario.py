"""What a site that is in use has, and no plan shows: people, doors and glass."""

from collections.abc import Sequence
from dataclasses import dataclass

from trigpoint.planning.geometry import Point

PERSON_RADIUS, PERSON_HEIGHT = 0.2, 1.75  # [m] of an upright cylinder

TimedPath = Sequence[tuple[float, float, float]]
"""Rows of time, x and y. Its walker stands at the first until then, and stays at the last."""


@dataclass(frozen=True)
class Pane:
    """Full-height glass. Light passes it, sonar hears it, and a body hits it."""

    start: Point
    end: Point


@dataclass(frozen=True)
class Door:
    """It is due to be shut during each interval of `closed`, which are in order and apart."""

    start: Point
    end: Point
    closed: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class Scenario:
    """`people` choose their own ways. `scripted` people keep to theirs, whatever is in it."""

    people: int = 0
    doors: Sequence[Door] = ()
    glass: Sequence[Pane] = ()
    scripted: Sequence[TimedPath] = ()
