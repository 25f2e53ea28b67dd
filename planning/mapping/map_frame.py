"""Where the cells of the robots' map lie."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.raster import mark_seen
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.rules import SurveyRules


class MapFrame:
    """Between metres and the cells of `state`, which is indexed [y, x]."""

    def __init__(self, rules: SurveyRules, start: Point) -> None:
        self.rules = rules
        self.cell = rules.cell
        self._corner = np.floor(np.array(start) / self.cell).astype(np.int64)
        self.state = np.zeros((1, 1), np.uint8)

    def to_cells(self, points: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(np.divide(points, self.cell) - self._corner)

    def to_metres(self, cells: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(np.add(cells, self._corner) * self.cell)

    def point_at(self, cell: ArrayLike) -> Point:
        x, y = self.to_metres(cell)
        return float(x), float(y)

    def index_of(self, points: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        cells = self.to_cells(points).astype(np.int64)
        return cells[..., 1], cells[..., 0]

    def disc(self, centre: ArrayLike, radius: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The index of the cells whose centres lie within `radius` metres of a point."""
        (x, y), reach = self.to_cells(centre), radius / self.cell
        rows = np.arange(max(int(y - reach), 0), min(int(y + reach) + 1, self.state.shape[0]))
        columns = np.arange(max(int(x - reach), 0), min(int(x + reach) + 1, self.state.shape[1]))
        down, across = np.nonzero(np.hypot(rows[:, None] + 0.5 - y, columns + 0.5 - x) <= reach)
        return rows[down], columns[across]

    def square(self, corner: tuple[int, int], side: int) -> tuple[slice, slice]:
        """So many cells each way from one that is numbered from the origin of the metres."""
        left, bottom = np.subtract(corner, self._corner).tolist()
        return slice(bottom, bottom + side), slice(left, left + side)

    def mark_inside(self, layer: NDArray[np.bool_], outline: ScanOutline) -> None:
        pose = outline.station.pose
        x, y = self.to_cells(pose.point)
        mark_seen(layer, x, y, pose.heading, outline.reach / np.float64(self.cell))
