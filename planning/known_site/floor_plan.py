"""A floor plan that is known beforehand: the robots' map of it.

Places here are in the plan's own frame, in metres from its lower left corner along its rows.
"""

import copy
import math

import numpy as np
from numpy.typing import NDArray

from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.mapping.raster import OPEN, WALL, stamp_distances
from trigpoint.planning.point_sets import Places
from trigpoint.planning.rules import SurveyRules

Mask = NDArray[np.bool_]


class KnownSite(OccupancyMap):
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
        self._sight_gap = self.gap

    @property
    def sight_gap(self) -> NDArray[np.float32]:
        return self._sight_gap

    def with_room(self, standing: float, sight: float) -> "KnownSite":
        """A view in which places and sight lines keep at least so many metres from the walls."""

        def less(metres: float) -> NDArray[np.float32]:
            return (
                np.maximum(self.gap - np.float32(metres / self.cell), 0) if metres > 0 else self.gap
            )

        roomy = copy.copy(self)
        roomy.gap = roomy.clearance = less(standing - self.rules.wall_distance)
        roomy._sight_gap = less(sight - self.rules.sight_width)
        return roomy


def _wall_faces(solid: Mask, pieces: int) -> Places:
    """Points along every side that parts a solid cell from a free one, in cells."""
    along = np.linspace(-0.5, 0.5, pieces + 1)
    upright = centres_of(solid[:, :-1] != solid[:, 1:])
    level = centres_of(solid[:-1] != solid[1:])
    return np.concatenate(
        [np.add(upright, (0.5, shift)) for shift in along]
        + [np.add(level, (shift, 0.5)) for shift in along]
    )
