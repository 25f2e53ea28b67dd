"""The share of the floor that has been in plain view of a scan."""

import threading
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.floor_coverage import fan_angles, floor_cells
from trigpoint.sim.survey.panels import Panel, walled_map
from trigpoint.sim.survey.walls import Mask, TrueWalls


class Coverage:
    """The true share of the reachable floor that the scans have seen.

    Does no work until a figure is asked for, and then only for scans not yet counted.
    """

    def __init__(
        self,
        walls: TrueWalls,
        start: Point,
        radius: float,
        reach: float,
        barriers: Sequence[Panel] = (),
    ) -> None:
        self._walls, self._start, self._radius, self._reach = walls, start, radius, reach
        self._seen = np.zeros_like(walls.solid)
        self._barriers = barriers
        self._scans: list[tuple[Point, Sequence[Panel]]] = []
        self._percents: list[float] = []
        self._counting = threading.Lock()

    def add(self, place: Sequence[float], doors: Sequence[Panel] = ()) -> None:
        self._scans.append(((place[0], place[1]), doors))

    def percents(self) -> list[float]:
        """The coverage after each scan so far. Any thread may ask."""
        with self._counting:
            return self._count()

    def joined_percent(self) -> float:
        pieces, _ = ndimage.label(~self._walls.solid)
        joined = np.isin(pieces, np.unique(pieces[self._floor]))
        with self._counting:
            self._count()
            seen = int(np.count_nonzero(self._seen & joined))
        return 100 * seen / max(int(np.count_nonzero(joined)), 1)

    def _count(self) -> list[float]:
        angles = fan_angles(self._reach, self._walls.resolution)
        for place, doors in self._scans[len(self._percents) :]:
            self._with(doors).mark_visible(self._seen, place, angles, self._reach)
            covered = int(np.count_nonzero(self._seen & self._floor))
            self._percents.append(100 * covered / max(int(np.count_nonzero(self._floor)), 1))
        return list(self._percents)

    def _with(self, panels: Sequence[Panel]) -> TrueWalls:
        return TrueWalls(walled_map(self._walls.grid, panels)) if panels else self._walls

    @cached_property
    def _floor(self) -> Mask:
        walls = self._with(self._barriers)
        return floor_cells(~walls.solid, walls.cells(self._start), self._radius, walls.resolution)
