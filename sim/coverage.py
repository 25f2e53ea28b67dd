"""The share of the floor that has been in plain view of a scan."""

import math
import threading
from functools import cached_property

import numpy as np
from scipy import ndimage

from trigpoint.planning.geometry import Point
from trigpoint.sim.walls import Mask, Walls

BODY_MARGIN = 0.10  # Floor is what a body this much wider in radius can cover.
# The fan of rays is part of the measure: another fan grazes other cells at a shadow's edge.
RAY_SPACING_CELLS = 0.5  # At full range.
RAY_PHASE = 0.37  # Keeps rays off the grid's axes and diagonals.


class Coverage:
    """Does no work until a figure is asked for, and then only for scans not yet counted."""

    def __init__(self, walls: Walls, start: Point, radius: float, reach: float) -> None:
        self._walls, self._start, self._radius, self._reach = walls, start, radius, reach
        self._seen = np.zeros_like(walls.solid)
        self._places: list[Point] = []
        self._percents: list[float] = []
        self._counting = threading.Lock()

    def add(self, place: Point) -> None:
        self._places.append(place)

    def percents(self) -> list[float]:
        """The coverage after each scan so far. Any thread may ask."""
        with self._counting:
            return self._count()

    def _count(self) -> list[float]:
        rays = int(math.tau * self._reach / self._walls.resolution / RAY_SPACING_CELLS)
        angles = math.tau * (np.arange(rays) + RAY_PHASE) / max(rays, 1)
        for place in self._places[len(self._percents) :]:
            self._walls.mark_visible(self._seen, place, angles, self._reach)
            covered = int(np.count_nonzero(self._seen & self._floor))
            self._percents.append(100 * covered / max(int(np.count_nonzero(self._floor)), 1))
        return list(self._percents)

    @cached_property
    def _floor(self) -> Mask:
        free = ~self._walls.solid
        body = (self._radius + BODY_MARGIN) / self._walls.resolution
        regions, count = ndimage.label(ndimage.distance_transform_edt(free) > body + 0.5)
        if not count:
            return np.zeros_like(free)
        rows, columns = np.nonzero(regions)
        x, y = self._walls.cells(self._start)
        nearest = np.argmin(np.hypot(columns + 0.5 - x, rows + 0.5 - y))
        elsewhere = regions != regions[rows[nearest], columns[nearest]]
        floor: Mask = free & (ndimage.distance_transform_edt(elsewhere) <= body)
        return floor
