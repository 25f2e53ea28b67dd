"""The occupancy grid, and its place in the world."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

FREE = 0
OCCUPIED = 100
UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells[row, column]`, with row 0 at the bottom, as in a ROS OccupancyGrid.

    `origin` is the x, y and yaw of the lower-left corner.
    """

    cells: NDArray[np.int8]
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def height(self) -> int:
        return int(self.cells.shape[0])

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    def to_cells(self, points: ArrayLike) -> NDArray[np.float64]:
        """Metres to continuous (column, row). Cell (0, 0) spans 0 to 1 on both axes."""
        shifted = np.asarray(points, dtype=np.float64) - self.origin[:2]
        return shifted @ self._axes() / self.resolution

    def to_metres(self, cells: ArrayLike) -> NDArray[np.float64]:
        scaled = np.asarray(cells, dtype=np.float64) * self.resolution
        return scaled @ self._axes().T + np.array(self.origin[:2])

    def _axes(self) -> NDArray[np.float64]:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, -sin], [sin, cos]])
