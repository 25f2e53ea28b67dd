"""What a site that is in use has, and no plan shows: people, doors and glass."""

from collections.abc import Sequence
from dataclasses import dataclass

from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.geometry import Point
from trigpoint.sim.survey.panels import Panel, walled_map, walled_mesh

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
    closed: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Scenario:
    """`people` choose their own ways. `scripted` people keep to theirs, whatever is in it."""

    people: int = 0
    doors: Sequence[Door] = ()
    glass: Sequence[Pane] = ()
    scripted: Sequence[TimedPath] = ()


def with_walls(site: Grid | Mesh, scenario: Scenario | None) -> Grid | Mesh:
    """The site to set a fleet down on: glass, and each door that ever shuts, is a wall there."""
    if scenario is None:
        return site
    panels = [Panel(pane.start, pane.end) for pane in scenario.glass]
    panels += [Panel(door.start, door.end) for door in scenario.doors if door.closed]
    return walled_map(site, panels) if isinstance(site, Grid) else walled_mesh(site, panels)
