"""A 2D map as a true site: a level floor, on which every cell that is not free is a wall."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.geometry import Point
from trigpoint.planning.readings import LEVEL, Rig, Tilt
from trigpoint.sim.survey import scanner
from trigpoint.sim.survey.collisions import wall_contacts
from trigpoint.sim.survey.coverage import Coverage
from trigpoint.sim.survey.panels import Panel
from trigpoint.sim.survey.true_site import Contact, Coordinates, Stance
from trigpoint.sim.survey.walls import Floats, TrueWalls


class RaisedMap:
    """The `TrueSite` of a 2D map."""

    is_level = True

    def __init__(self, grid: Grid, radius: float, scan_range: float, rig: Rig) -> None:
        self._walls = TrueWalls(grid)
        self._radius, self._scan_range, self._rig = radius, scan_range, rig

    def ground_near(self, point: Point, z: float) -> float:
        return 0.0

    def follow(self, path: Sequence[Point], z: float) -> Floats:
        return np.zeros(len(path))

    def tilt(self, robot: Stance) -> Tilt:
        return LEVEL

    def coordinates(self, point: Point, z: float) -> Coordinates:
        return list(point)

    def logged_path(self, path: Sequence[Point], z: float) -> list[Coordinates]:
        return [list(point) for point in path]

    def contacts(self, path: Sequence[Coordinates]) -> list[Contact]:
        touched = wall_contacts(self._walls, [(x, y) for x, y in path], self._radius)
        return [Contact("touch", "wall", list(place)) for place in touched]

    def take_slices(
        self,
        parent: Floats,
        children: Sequence[Floats],
        azimuths: Floats,
        elevations: Floats,
        noise: np.random.Generator,
    ) -> NDArray[np.uint32]:
        return scanner.take_slices(
            self._walls,
            *scanner.mirrors(parent, azimuths, self._rig),
            [child[:, :2] for child in children],
            radius=self._radius,
            height=self._rig.scanner_height,
            reach=self._scan_range,
            noise=noise,
            elevations=elevations,
        )

    def slice_planes(self, parent: Floats, azimuths: Floats) -> tuple[Floats, Floats, Floats]:
        places, bearings = scanner.mirrors(parent, azimuths, self._rig)
        origins = np.insert(places, 2, self._rig.scanner_height, axis=1)
        forward = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(len(bearings))])
        return origins, forward, np.tile([0.0, 0.0, 1.0], (len(bearings), 1))

    def on_mast(self, robot: Stance, offset: Point, height: float) -> Floats:
        return np.array([*robot.pose.outward(offset), height])

    def is_clear(self, source: Floats, target: Floats) -> bool:
        return self._walls.is_clear((source[0], source[1]), (target[0], target[1]))

    def sonar_ranges(
        self, robot: Stance, origins: Floats, bearings: Floats, reach: float
    ) -> Floats:
        return self._walls.cast(origins, bearings, reach)

    def standing_places(self, window: Floats, spacing: float, clearance: float) -> Floats:
        xs, ys = (np.arange(low, high, spacing) for low, high in window.T)
        places = np.stack(np.meshgrid(xs, ys, 0.0), axis=-1).reshape(-1, 3)
        return np.asarray(
            places[self._walls.clearance(places[:, :2], 1.1 * clearance) >= clearance]
        )

    def coverage(self, start: Stance, barriers: Sequence[Panel] = ()) -> Coverage:
        return Coverage(self._walls, start.pose.point, self._radius, self._scan_range, barriers)
