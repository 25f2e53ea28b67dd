"""A floor plan that is known beforehand: the robots' map of it, and what a scan sees of it.

Places here are in the plan's own frame, in metres from its lower left corner along its rows.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.maps.grid import Grid
from trigpoint.planning.geometry import Point
from trigpoint.planning.jit import jit
from trigpoint.planning.placement import Places
from trigpoint.planning.raster import OPEN, WALL, stamp_distances
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.sitemap import SiteMap, centres_of

Mask = NDArray[np.bool_]
Indices = NDArray[np.int32]

# These three define coverage, and equal those that the simulated world measures it with.
BODY_MARGIN = 0.10  # [m] floor is what a body this much wider in radius can cover
RAY_SPACING = 0.5  # [cells] at full range
RAY_PHASE = 0.37  # keeps rays off the grid's axes and diagonals


class KnownSite(SiteMap):
    """The map that the robots would have, had they seen everything."""

    def __init__(self, grid: Grid, rules: SurveyRules) -> None:
        super().__init__(rules, (0.0, 0.0))
        size = np.array([grid.width, grid.height]) * grid.resolution
        self._grow_to_hold(np.array([(0.0, 0.0), size]), math.ceil(self.cap) + 3)
        solid = np.pad(grid.solid, 1, constant_values=True)
        centres = self.to_metres(np.arange(max(self.state.shape))[:, None] + (0.5, 0.5))
        under = np.floor(centres / grid.resolution).astype(np.int64) + 1
        rows = under[: self.state.shape[0], 1].clip(0, grid.height + 1)
        columns = under[: self.state.shape[1], 0].clip(0, grid.width + 1)
        blocked = solid[np.ix_(rows, columns)]
        faces = _wall_faces(solid, math.ceil(2 * grid.resolution / self.cell))
        faces = self.to_cells((faces - 1) * grid.resolution)
        self.state[:] = np.where(blocked, WALL, OPEN)
        self.clearance[:] = np.where(blocked, 0, self.cap)
        stamp_distances(self.clearance, faces, np.zeros(len(faces)), self.cap)
        self.gap[:] = self.clearance


def _wall_faces(solid: Mask, pieces: int) -> Places:
    """Points along every side that parts a solid cell from a free one, in cells."""
    along = np.linspace(-0.5, 0.5, pieces + 1)
    upright = centres_of(solid[:, :-1] != solid[:, 1:])
    level = centres_of(solid[:-1] != solid[1:])
    return np.concatenate(
        [np.add(upright, (0.5, shift)) for shift in along]
        + [np.add(level, (shift, 0.5)) for shift in along]
    )


class Floor:
    """The cells that count towards coverage. They are numbered, and `centres` has their places."""

    def __init__(self, grid: Grid, start: Point, rules: SurveyRules) -> None:
        self.resolution = grid.resolution
        self._solid = np.pad(grid.solid, 1, constant_values=True)
        self._reach = rules.scan_range / grid.resolution
        rays = max(int(math.tau * self._reach / RAY_SPACING), 8)
        angles = math.tau * (np.arange(rays) + RAY_PHASE) / rays
        self._fan = np.column_stack([np.cos(angles), np.sin(angles)])
        body = (rules.radius + BODY_MARGIN) / grid.resolution
        floor = _swept(~self._solid, self._cells(start), body)
        self.centres = (centres_of(floor) - 1) * grid.resolution
        self._numbers = np.full(floor.shape, -1, np.int32)
        self._numbers[floor] = np.arange(len(self.centres))

    def _cells(self, places: Point | Places) -> Places:
        return np.asarray(np.divide(places, self.resolution) + 1)

    def view(self, station: Point | Places) -> Indices:
        """The cells that a scan sees."""
        x, y = self._cells(station)
        seen = np.zeros_like(self._solid)
        _cast(self._solid, x, y, self._fan, self._reach, seen)
        reach = self._reach + 2
        window = tuple(slice(max(int(at - reach), 0), int(at + reach)) for at in (y, x))
        numbers: Indices = self._numbers[window][seen[window]]
        return numbers[numbers >= 0]

    def viewers(self, cell: int, places: Places) -> Indices:
        """Which places see a cell's centre. Sight is mutual, so one fan of rays tells for all."""
        x, y = self.centres[cell]
        column, row = self._cells((x, y))
        depths = _cast(self._solid, column, row, self._fan, self._reach, None)
        return _within(depths * self.resolution, x, y, places)

    def near(self, cell: int, metres: float) -> Indices:
        column, row = self._cells(self.centres[cell]).astype(np.int64)
        n = int(metres / self.resolution)
        block = self._numbers[max(row - n, 0) : row + n + 1, max(column - n, 0) : column + n + 1]
        return np.asarray(block[block >= 0])

    def patches(self, cells: Mask, apart: float) -> list[Indices]:
        """The marked cells, in groups that are more than `apart` metres from each other."""
        marked = np.append(cells, False)[self._numbers]
        labels = ndimage.label(ndimage.maximum_filter(marked, int(apart / self.resolution) + 1))[0]
        order = np.argsort(labels[marked], kind="stable")
        breaks = np.flatnonzero(np.diff(labels[marked][order])) + 1
        return np.split(self._numbers[marked][order], breaks) if len(order) else []


def _swept(free: Mask, start: Places, body: float) -> Mask:
    regions, count = ndimage.label(ndimage.distance_transform_edt(free) > body + 0.5)
    if not count:
        return np.zeros_like(free)
    roomy = centres_of(regions > 0)
    column, row = roomy[np.argmin(((roomy - start) ** 2).sum(axis=1))].astype(np.int64)
    return np.asarray(
        free & (ndimage.distance_transform_edt(regions != regions[row, column]) <= body)
    )


@jit
def _cast(solid: Mask, x: float, y: float, fan: Places, reach: float, seen: Mask | None) -> Places:
    """How far each ray runs, up to `reach`. Each free cell that one enters is marked."""
    depths = np.empty(len(fan))
    for ray in range(len(fan)):
        east, north, column, row = fan[ray, 0], fan[ray, 1], int(x), int(y)
        column_step, row_step = (1 if east > 0 else -1), (1 if north > 0 else -1)
        per_column, per_row = abs(1 / east), abs(1 / north)
        column_exit = (column + (east > 0) - x) / east
        row_exit = (row + (north > 0) - y) / north
        run = 0.0
        while run <= reach and not solid[row, column]:
            if seen is not None:
                seen[row, column] = True
            if column_exit < row_exit:
                run, column_exit = column_exit, column_exit + per_column
                column += column_step
            else:
                run, row_exit = row_exit, row_exit + per_row
                row += row_step
        depths[ray] = min(run, reach)
    return depths


@jit
def _within(depths: Places, x: float, y: float, places: Places) -> Indices:
    """The places that the rays on both sides of them get past."""
    found, count = np.empty(len(places), np.int32), 0
    rays, farthest = len(depths), depths.max()
    for index in range(len(places)):
        dx, dy = places[index, 0] - x, places[index, 1] - y
        squared = dx * dx + dy * dy
        if squared <= farthest * farthest:
            ray = math.floor(math.atan2(dy, dx) / (2 * math.pi) * rays - RAY_PHASE)
            if squared <= min(depths[ray % rays], depths[(ray + 1) % rays]) ** 2:
                found[count] = index
                count += 1
    return found[:count]
