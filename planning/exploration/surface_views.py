"""Where to scan from to fill the shadows on walls, ceilings and objects, and which remain."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from trigpoint.planning.exploration.openings import is_new_station
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.beams import Floats, Station
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.mapping.voxel_map import VOXEL, Indices, VoxelMap
from trigpoint.planning.paths.routes import travel_costs

SPACING = 1.0  # [m] between the places that are weighed, or more where they would be too many
MOST_PLACES = 1500
RAYS, FINE_RAYS = 3000, 60_000  # to weigh a place, and to meet each voxel in view of one
LEAST_GAIN = 0.5  # [m²] that is worth a scan. Rays meet only a shadow's rim, so a scan adds more.
LEAST_SHARE = 0.00025  # of all that is measured, likewise
HALVING_DRIVE = 60.0  # [m] that makes a view worth half as much
MOST_TRIED, TRIED_APART = 12, 2.0  # views in one step, and the metres between them
LARGEST_SHADOW = 4.0  # [m] across. A wider one is listed in parts, so that each has a place.
SMALLEST_SHADOW = 0.25  # [m²] that is listed


@dataclass(frozen=True)
class Shadow:
    """Surface that the cloud lacks. `centre` is x, y and z, and the area is an estimate."""

    centre: tuple[float, float, float]
    area_m2: float


class SurfaceViews:
    """Keeps the voxel map. Like the floor's map, it follows from the scans in their order."""

    def __init__(self, site: OccupancyMap) -> None:
        self._site, self.space = site, VoxelMap(site.rules)
        self._stations: list[Station] = []

    def add(self, outline: ScanOutline) -> None:
        """Draw a scan that the floor's map has already, and give up on what it failed to clear."""
        if outline.depths is None:
            return
        station, rules, space = outline.station, self._site.rules, self.space
        space.add(outline.depths, station)
        self._stations.append(station)
        eye = np.array([*station.pose.point, station.z + rules.rig.scanner_height])
        left = space.shadows_from(eye, self._ground(), FINE_RAYS)[0]
        offsets = space.centres(left)[:, :2] @ (1, 1j) - complex(*station.pose.point)
        is_hidden = np.zeros(len(left), np.bool_)
        for child in station.children:  # What a child hid, another scan may yet show.
            to_child = complex(*child) - complex(*station.pose.point)
            half_angle = math.atan2(rules.radius + VOXEL, abs(to_child))
            is_hidden |= np.abs(np.angle(offsets * to_child.conjugate())) < half_angle
        space.give_up(left[~is_hidden])

    def best_places(self, parent: Point, avoided: Sequence[Point] = ()) -> list[Point]:
        """A few places, well apart, whose view is worth a scan. The best comes first."""
        least = max(LEAST_GAIN, LEAST_SHARE * self.space.measured_m2)
        worth: dict[Point, float] = {}
        for place, drive, met, areas in self._views(parent):
            if (gain := float(areas[~self.space.is_given_up(met)].sum())) >= least:
                worth[place] = gain / (1 + drive / HALVING_DRIVE)
        chosen: list[Point] = []
        for place in sorted(worth, key=lambda place: -worth[place]):
            is_apart = all(math.dist(place, at) > TRIED_APART for at in (*chosen, *avoided))
            if is_apart and is_new_station(self._site, np.array([place]))[0]:
                chosen.append(place)
            if len(chosen) == MOST_TRIED:
                break
        return chosen

    def shadows(self, parent: Point) -> list[Shadow]:
        """Those in view of floor that the parent can get to, the largest first."""
        seen = [met for _, _, met, _ in self._views(parent)]
        voxels = np.unique(np.concatenate([np.empty((0, 3), np.int64), *seen]), axis=0)
        if not len(voxels):
            return []
        centres = self.space.centres(voxels)
        links = cKDTree(voxels).query_pairs(1.8, output_type="ndarray")
        blocks = np.floor(centres / LARGEST_SHADOW)
        links = links[(blocks[links[:, 0]] == blocks[links[:, 1]]).all(axis=1)]
        graph = coo_matrix((np.ones(len(links)), links.T), (len(voxels),) * 2)
        labels = connected_components(graph, directed=False)[1]
        shadows = []
        for label in np.flatnonzero(np.bincount(labels) * VOXEL**2 >= SMALLEST_SHADOW):
            part = labels == label
            x, y, z = np.round(centres[part].mean(axis=0), 2).tolist()
            if (area := _outline_area(voxels[part])) >= SMALLEST_SHADOW:
                shadows.append(Shadow((x, y, z), round(area, 2)))
        return sorted(shadows, key=lambda shadow: -shadow.area_m2)

    def _views(self, parent: Point) -> Iterator[tuple[Point, float, Indices, Floats]]:
        """For level places all over the floor: the drive there, and the shadows in view."""
        if not self._stations:
            return
        site, ground = self._site, self._ground()
        costs = travel_costs(site, parent)
        cells = centres_of(np.isfinite(costs) & site.set_up_cells)
        spacing = max(SPACING / site.cell, math.sqrt(len(cells) / MOST_PLACES))
        places = site.to_metres(cells)
        roomiest_first = np.argsort(-site.gap[site.index_of(places)], kind="stable")
        blocks = np.floor(cells[roomiest_first] / spacing) @ (1, 1j)
        for place in places[roomiest_first[np.unique(blocks, return_index=True)[1]]]:
            column = np.floor(place / VOXEL).astype(np.int64) - self.space.corner[:2]
            if (column < 0).any() or (column >= ground.shape).any():
                continue
            eye = np.array([*place, ground[tuple(column)] + site.rules.rig.scanner_height])
            drive = float(costs[site.index_of(place)])
            yield (float(eye[0]), float(eye[1])), drive, *self.space.shadows_from(eye, ground, RAYS)

    def _ground(self) -> Floats:
        """The height under each column of voxels: that of the nearest ground that was measured."""
        site, space = self._site, self.space
        shape = space.voxels.shape[:2]
        heights = np.full(shape, np.nan)
        if site.ground is not None:
            is_known = np.isfinite(site.ground.height)
            places = site.to_metres(centres_of(is_known))
            columns = np.floor(places / VOXEL).astype(np.int64) - space.corner[:2]
            inside = ((columns >= 0) & (columns < shape)).all(axis=1)
            heights[tuple(columns[inside].T)] = site.ground.height[site.index_of(places[inside])]
        if np.isnan(heights).all():
            return np.full(shape, float(self._stations[-1].z))
        nearest = distance_transform_edt(
            np.isnan(heights), return_distances=False, return_indices=True
        )
        return np.asarray(heights[tuple(nearest)])


def _outline_area(voxels: Indices) -> float:
    """Their outlines along the three axes together: a shadow is deep, and may turn a corner."""
    counts = (len(np.unique(np.delete(voxels, axis, axis=1), axis=0)) for axis in range(3))
    return sum(counts) * VOXEL**2
