"""The solid part of the true world, and exact geometry against it."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trigpoint.maps.occupancy.grid import FREE, Grid
from trigpoint.planning.geometry import Point, bearing
from trigpoint.planning.jit import jit

WALL_HEIGHT = 2.5
BODY_HEIGHT = 1.5
SIGHT_HALF_WIDTH = 0.0005  # Wider than the log's rounding, so a logged sight is clear as logged.

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class TrueWalls:
    """Every cell that is not free, and everything outside the map."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.resolution = grid.resolution
        # A solid rim stands for the outside, and ends every ray.
        self.solid: Mask = np.pad(grid.cells != FREE, 1, constant_values=True)

    def cells(self, points: ArrayLike) -> Floats:
        """Metres to continuous (column, row) in `solid`."""
        return self.grid.to_cells(points) + 1

    def metres(self, cells: ArrayLike) -> Floats:
        return self.grid.to_metres(np.asarray(cells) - 1)

    def cast(self, origins: Floats, bearings: Floats, reach: float) -> Floats:
        """Metres along each ray to the first wall, or infinity if none is within `reach`."""
        angles = bearings - self.grid.origin[2]
        hits = _cast(self.solid, self.cells(origins), angles, reach / self.resolution)
        return hits * self.resolution

    def is_clear(self, source: Point, target: Point) -> bool:
        angle = bearing(source, target)
        side = SIGHT_HALF_WIDTH * np.array([-math.sin(angle), math.cos(angle)])
        edges = np.array(source) + np.array([side, -side])
        return bool(np.isinf(self.cast(edges, np.full(2, angle), math.dist(source, target))).all())

    def clearance(self, points: ArrayLike, limit: float) -> Floats:
        """Metres from each point to the nearest wall's face, up to `limit`."""
        cells = self.cells(points).reshape(-1, 2)
        return _clearance(self.solid, cells, limit / self.resolution) * self.resolution

    def mark_visible(self, seen: Mask, place: Point, angles: Floats, reach: float) -> None:
        """Set each free cell that a ray enters within `reach`. Angles are in the grid's frame."""
        x, y = self.cells(place)
        _mark(self.solid, seen, x, y, angles, reach / self.resolution)


@jit
def _walk(solid: Mask, x: float, y: float, angle: float, reach: float, seen: Mask | None) -> float:
    """Step from cell to cell along a ray, and return how far the first solid one is."""
    if not (0 <= x < solid.shape[1] and 0 <= y < solid.shape[0]):
        return 0.0
    column, row = int(x), int(y)
    east, north = math.cos(angle), math.sin(angle)
    column_step, row_step = (1 if east > 0 else -1), (1 if north > 0 else -1)
    per_column, per_row = 1 / max(abs(east), 1e-300), 1 / max(abs(north), 1e-300)
    column_exit = (column + 1 - x if east > 0 else x - column) * per_column
    row_exit = (row + 1 - y if north >= 0 else y - row) * per_row
    travelled = 0.0
    while travelled <= reach:
        if solid[row, column]:
            return travelled
        if seen is not None:
            seen[row, column] = True
        if column_exit < row_exit:
            travelled = column_exit
            column_exit += per_column
            column += column_step
        else:
            travelled = row_exit
            row_exit += per_row
            row += row_step
    return math.inf


@jit
def _cast(solid: Mask, origins: Floats, angles: Floats, reach: float) -> Floats:
    hits = np.empty(len(angles))
    for ray in range(len(angles)):
        hits[ray] = _walk(solid, origins[ray, 0], origins[ray, 1], angles[ray], reach, None)
    return hits


@jit
def _mark(solid: Mask, seen: Mask, x: float, y: float, angles: Floats, reach: float) -> None:
    for angle in angles:
        _walk(solid, x, y, angle, reach, seen)


@jit
def _clearance(solid: Mask, points: Floats, limit: float) -> Floats:
    rows, columns = solid.shape
    distances = np.zeros(len(points))
    for index in range(len(points)):
        x, y = points[index, 0], points[index, 1]
        if not (0 <= x < columns and 0 <= y < rows):
            continue
        nearest = limit * limit
        for row in range(int(max(y - limit, 0)), int(min(y + limit + 1, rows))):
            across = max(abs(row + 0.5 - y) - 0.5, 0.0) ** 2
            for column in range(int(max(x - limit, 0)), int(min(x + limit + 1, columns))):
                if solid[row, column]:
                    nearest = min(nearest, across + max(abs(column + 0.5 - x) - 0.5, 0.0) ** 2)
        distances[index] = math.sqrt(nearest)
    return distances


def cast_at_body(origins: Floats, bearings: Floats, centres: Floats, radius: float) -> Floats:
    """Metres along each ray to a robot's side, or infinity if the ray misses it."""
    east, north = (centres - origins).T
    cos, sin = np.cos(bearings), np.sin(bearings)
    along, beside = east * cos + north * sin, north * cos - east * sin
    half_chord = np.sqrt(np.maximum(radius**2 - beside**2, 0.0))
    hit = (np.abs(beside) <= radius) & (along > 0)
    return np.where(hit, np.maximum(along - half_chord, 0.0), np.inf)


def cast_at_cylinder(
    ways: Floats, feet: Floats, radius: float, height: float = BODY_HEIGHT
) -> Floats:
    """The same in 3D, for unit vectors from the origin, and a body that stands on `feet`."""
    east, north, up = np.moveaxis(np.asarray(ways, float), -1, 0)
    x, y, z = np.moveaxis(feet, -1, 0)
    level = np.maximum(east**2 + north**2, 1e-18)
    nearest = (east * x + north * y) / level
    inside = radius**2 - (east * nearest - x) ** 2 - (north * nearest - y) ** 2
    half_chord = np.sqrt(np.maximum(inside, 0.0) / level)
    up = np.where(up == 0, 1e-12, up)
    to_base, to_top = z / up, (z + height) / up
    enters = np.maximum(np.maximum(nearest - half_chord, np.minimum(to_base, to_top)), 0.0)
    leaves = np.minimum(nearest + half_chord, np.maximum(to_base, to_top))
    return np.where((inside >= 0) & (enters <= leaves), enters, np.inf)
