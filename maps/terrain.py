"""Terrain: heights on a grid, and the ground between them."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trigpoint.runtime.files import InputError

MAX_CELLS = 25_000_000  # 5,000 x 5,000, which is 200 MB of heights.
MAX_HEIGHT = 100_000.0  # Metres. No planet's ground is this far from its datum.


@dataclass(frozen=True, eq=False)
class Terrain:
    """`heights[row, column]` in metres at cell centres, with row 0 at the lowest y.

    NaN is no data. `cell` is a cell's size along x and y, and `origin` the lower left corner.
    The ground is bilinear between centres, and level across the outer half of the edge cells.
    """

    heights: NDArray[np.float64]
    cell: tuple[float, float]
    origin: tuple[float, float] = (0.0, 0.0)

    @property
    def size(self) -> tuple[float, float]:
        rows, columns = self.heights.shape
        return (columns * self.cell[0], rows * self.cell[1])

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The lowest x and y, then the highest."""
        (x, y), (width, depth) = self.origin, self.size
        return (x, y, x + width, y + depth)

    def height_at(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """NaN off the terrain, and beside a cell with no data."""
        rows, columns = self.heights.shape
        u = (np.asarray(x, float) - self.origin[0]) / self.cell[0]
        v = (np.asarray(y, float) - self.origin[1]) / self.cell[1]
        inside = (u >= 0) & (u <= columns) & (v >= 0) & (v <= rows)
        u = np.clip(np.where(inside, u, 0) - 0.5, 0, columns - 1)
        v = np.clip(np.where(inside, v, 0) - 0.5, 0, rows - 1)
        i, j = np.minimum(u.astype(int), columns - 2), np.minimum(v.astype(int), rows - 2)
        u, v, z = u - i, v - j, self.heights
        south = z[j, i] * (1 - u) + z[j, i + 1] * u
        north = z[j + 1, i] * (1 - u) + z[j + 1, i + 1] * u
        return np.where(inside, south * (1 - v) + north * v, math.nan)


def check_size(path: Path, columns: int, rows: int) -> None:
    if columns * rows > MAX_CELLS:
        raise InputError(
            f"{path}: {columns:,} x {rows:,} cells is over the limit of {MAX_CELLS:,}. "
            "Crop the terrain to the area of the drive."
        )
    if min(columns, rows) < 2:
        raise InputError(
            f"{path}: {columns} x {rows} cells is not a surface. Give at least 2 x 2 heights."
        )
