"""Exact geometry against the thin upright rectangles that doors and panes are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from trigpoint.maps.meshes.mesh import Mesh, join_meshes
from trigpoint.maps.occupancy.grid import OCCUPIED, Grid
from trigpoint.planning.geometry import Point
from trigpoint.sim.survey.walls import BODY_HEIGHT, Floats, Mask


@dataclass(frozen=True)
class Panel:
    """A rectangle that stands on the line from `start` to `end`, between two heights."""

    start: Point
    end: Point
    bottom: float = -math.inf
    top: float = math.inf

    def gap(self, x: float, y: float, z: float) -> float:
        """From the axis of a body that stands there, or infinity if it is on another level."""
        if not self.bottom - BODY_HEIGHT < z < self.top:
            return math.inf
        return distance_to_segment((x, y), self.start, self.end)

    def gaps(self, places: Floats) -> Floats:
        """The same for rows of x, y and z. With no z, every level counts."""
        offsets, span = places[:, :2] - self.start, np.subtract(self.end, self.start)
        shares = np.clip(offsets @ span / max(span @ span, 1e-18), 0.0, 1.0)
        gaps = np.linalg.norm(offsets - shares[:, None] * span, axis=1)
        z = places[:, 2:]
        return np.where(((self.bottom - BODY_HEIGHT < z) & (z < self.top)).all(1), gaps, np.inf)

    def cast(self, origins: ArrayLike, ways: ArrayLike) -> Floats:
        """How many of its `ways` each ray goes to the panel, or infinity. Both are x, y, z."""
        origins, ways = np.asarray(origins), np.asarray(ways)
        x, y = self.start[0] - origins[..., 0], self.start[1] - origins[..., 1]
        east, north = self.end[0] - self.start[0], self.end[1] - self.start[1]
        cross = ways[..., 0] * north - ways[..., 1] * east
        cross = np.where(cross == 0, 1e-30, cross)
        along, share = (x * north - y * east) / cross, (x * ways[..., 1] - y * ways[..., 0]) / cross
        z = origins[..., 2] + along * ways[..., 2]
        hit = (along >= 0) & (share >= 0) & (share <= 1) & (self.bottom <= z) & (z <= self.top)
        return np.where(hit, along, np.inf)


def distance_to_segment(point: Point, start: Point, end: Point) -> float:
    x, y = point[0] - start[0], point[1] - start[1]
    east, north = end[0] - start[0], end[1] - start[1]
    share = min(max((x * east + y * north) / max(east**2 + north**2, 1e-18), 0.0), 1.0)
    return math.hypot(x - share * east, y - share * north)


def within(panels: Sequence[Panel], places: Floats, distance: float) -> Mask:
    near = np.zeros(len(places), bool)
    for panel in panels:
        near |= panel.gaps(places) < distance
    return near


def walled_mesh(mesh: Mesh, panels: Sequence[Panel]) -> Mesh:
    """The mesh, with a wall on every level wherever a panel stands."""
    bottom, top = mesh.bounds[:, 2] + (0, BODY_HEIGHT)
    halves = np.array([(0, 1, 2), (0, 2, 3)])
    walls = [
        np.array([(*at.start, bottom), (*at.end, bottom), (*at.end, top), (*at.start, top)])
        for at in panels
    ]
    return join_meshes([mesh, *(Mesh(corners, halves) for corners in walls)])


def walled_map(grid: Grid, panels: Sequence[Panel]) -> Grid:
    """The map, with every cell that a panel crosses made solid."""
    cells = grid.cells.copy()
    for panel in panels:
        ends = grid.to_cells([panel.start, panel.end])
        along = np.linspace(ends[0], ends[1], 2 + int(4 * math.dist(*ends)))
        columns, rows = np.floor(along).astype(int).T
        on_map = (columns >= 0) & (columns < grid.width) & (rows >= 0) & (rows < grid.height)
        cells[rows[on_map], columns[on_map]] = OCCUPIED
    return replace(grid, cells=cells)
