"""From a point cloud to an occupancy grid, in three passes that each hold one chunk at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from trigpoint.common.errors import InputError
from trigpoint.maps.clouds.extent import bounds_without_strays, overview, suitable_resolution
from trigpoint.maps.clouds.floor import classify
from trigpoint.maps.clouds.ground import MAX_SLOPE, above_echoes, find_ground
from trigpoint.maps.clouds.source import Chunk
from trigpoint.maps.heights import OBSTACLE_HEIGHTS
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid, check_size
from trigpoint.maps.occupancy.ros_yaml import MAX_ORIGIN

GAP = 2.0  # [m] of unseen floor that is bridged, or four cells where that is more
_SLIT = 0.2  # [m] a wall with no wider holes is whole
_HANDS = 7  # A prime, so that the rows of a regular scan are dealt to all of them.
_ON_THE_EDGE = 0.001  # [cells] so that rounding does not scatter a wall that lies on a cell's edge
_PATCH, _MOST_PATCHES = 0.25, 1_000_000  # [m] the ground is found on this coarser grid

Floats = NDArray[np.float64]


@dataclass
class HitCounts:
    """`points` is all that the file holds. The others are those of them that were left out."""

    points: int = 0
    not_finite: int = 0
    at_origin: int = 0
    strays: int = 0


def map_cloud(
    name: object,
    read: Callable[[], Iterable[Chunk]],
    *,
    resolution: float | None = None,
    heights: tuple[float, float] = OBSTACLE_HEIGHTS,
    gap: float | None = None,
    unit: float = 1.0,
) -> tuple[Grid, HitCounts]:
    """Map the cloud, with z up, that each call of `read` streams. `unit` is its unit in metres."""
    tally = HitCounts()
    cloud = overview(_usable(read(), unit, tally))
    if not tally.points:
        raise InputError(f"{name}: it holds no points. Export the cloud again.")
    if not cloud.count:
        raise InputError(
            f"{name}: none of its {tally.points:,} points is a finite place other than 0,0,0. "
            "Check that it is the right file."
        )
    low, high = bounds_without_strays(cloud)
    resolution = resolution or suitable_resolution(name, cloud, high - low)
    # Cell edges fall on multiples of the resolution, so maps of one site line up.
    corner = np.floor(low / resolution + _ON_THE_EDGE) * resolution
    width, height = (int(side / resolution + _ON_THE_EDGE) + 1 for side in high - corner)
    check_size(name, width, height)

    def chunks(tally: HitCounts) -> Iterator[Chunk]:
        for chunk in _usable(read(), unit, HitCounts()):
            x, y, _ = chunk.T
            inside = (x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1])
            tally.strays += len(chunk) - int(np.count_nonzero(inside))
            yield (chunk if inside.all() else chunk[inside]) - (*corner, 0.0)

    patch = max(_PATCH, resolution, resolution * math.sqrt(width * height / _MOST_PATCHES))
    patches = int(height * resolution / patch) + 1, int(width * resolution / patch) + 1
    ground = find_ground(*_extremes(chunks(tally), patches, patch, heights[0]), patch, heights)

    floor, obstacle = _hits(
        chunks(HitCounts()), ground, patch, (height, width), resolution, heights
    )
    bridge = max(GAP / resolution, 4) if gap is None else min(gap / resolution, width + height)
    margin = min(int(_SLIT / resolution / 2 + 0.5), 10)
    # A rim, because a wall's holes are not closed at the very edge, where the outer walls lie.
    rim = margin + 1
    cells = classify(np.pad(floor, rim), np.pad(obstacle, rim), round(bridge), margin)
    cells = cells[rim:-rim, rim:-rim].copy()
    cliffs = _in_cells(_is_cliff(ground, patch), patch, cells.shape, resolution)
    cells[cliffs & (cells == FREE)] = OCCUPIED
    x, y = (float(f"{value:z.15g}") for value in corner)
    return Grid(cells, resolution, (x, y, 0.0)), tally


@dataclass(frozen=True)
class GroundSurface:
    """The ground's height at the centres of square patches, the first of which is at `corner`."""

    heights: Floats
    corner: Floats
    patch: float

    @classmethod
    def under(
        cls, read: Callable[[], Iterable[Chunk]], viewpoints: Floats
    ) -> "GroundSurface | None":
        """Of the finite points, if any, that each call of `read` streams, and their scanners."""
        low, high = np.full(2, np.inf), np.full(2, -np.inf)
        for x, y, _ in (chunk.T for chunk in read() if len(chunk)):
            low, high = np.minimum(low, (x.min(), y.min())), np.maximum(high, (x.max(), y.max()))
        if not np.isfinite(low).all():
            return None
        patch = max(_PATCH, math.sqrt((high - low).prod() / _MOST_PATCHES))
        columns, rows = (int(side / patch) + 2 for side in high - low)
        chunks = (chunk - (*low, 0.0) for chunk in read())
        lowest, highest = _extremes(chunks, (rows, columns), patch, OBSTACLE_HEIGHTS[0])
        # What lies below the scanner is no ceiling, though from a stairwell it may seem one.
        seen = np.isfinite(highest)
        _, nearest = KDTree(viewpoints[:, :2] - low).query(lowest[seen, :2])
        is_below = highest[seen] < viewpoints[nearest, 2]
        highest[seen] = np.where(is_below, lowest[seen, 2], highest[seen])
        return cls(find_ground(lowest, highest, patch, OBSTACLE_HEIGHTS), low, patch)

    def height_at(self, points: Chunk) -> Floats:
        at = (points[:, 1::-1] - self.corner[::-1]).T / self.patch - 0.5
        return np.asarray(ndimage.map_coordinates(self.heights, at, order=1, mode="nearest"))


def _usable(chunks: Iterable[Chunk], unit: float, tally: HitCounts) -> Iterator[Chunk]:
    for chunk in chunks:
        x, y, z = np.abs(chunk.T)
        farthest = np.maximum(np.maximum(x, y), z)
        # Scanners write a beam with no return as NaN or as 0,0,0.
        finite, at_origin = np.isfinite(farthest), farthest == 0
        usable = (farthest < MAX_ORIGIN / 2) & ~at_origin
        tally.points += len(chunk)
        tally.not_finite += int(np.count_nonzero(~finite))
        tally.at_origin += int(np.count_nonzero(at_origin))
        tally.strays += int(np.count_nonzero(finite & ~at_origin & ~usable))
        if usable.any():
            yield (chunk if usable.all() else chunk[usable]) * unit


def _hits(
    chunks: Iterable[Chunk],
    ground: Floats,
    patch: float,
    shape: tuple[int, int],
    resolution: float,
    heights: tuple[float, float],
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The cells in which floor was hit, and those in which something is in the way."""
    step, headroom = heights
    floor, tops = np.zeros(shape, np.bool_), np.zeros(math.prod(shape), np.float32)
    totals, counts = np.zeros((2, ground.size))
    surface = GroundSurface(ground, np.zeros(2), patch)
    for chunk in chunks:
        above = chunk[:, 2] - surface.height_at(chunk)
        cells, low, on_floor = (
            _index(chunk, resolution, shape),
            above < headroom,
            abs(above) <= step,
        )
        floor.flat[cells[on_floor]] = True
        np.maximum.at(tops, cells[low], above[low].astype(np.float32))
        patches = _index(chunk[on_floor], patch, ground.shape)
        np.add.at(totals, patches, above[on_floor])
        np.add.at(counts, patches, 1.0)
    # The ground runs through the lowest points, and so along the underside of a noisy floor.
    # The median is for the feet of walls, which would raise it.
    means = (totals / np.maximum(counts, 1)).reshape(ground.shape).astype(np.float32)
    least = step + np.maximum(ndimage.median_filter(means, 5), 0)
    return floor, tops.reshape(shape) > _in_cells(least, patch, shape, resolution)


def _in_cells(
    patches: NDArray[Any], patch: float, shape: tuple[int, ...], resolution: float
) -> NDArray[Any]:
    rows, columns = (((np.arange(n) + 0.5) * resolution / patch).astype(int) for n in shape)
    return np.asarray(patches[np.ix_(rows, columns)])


def _index(chunk: Chunk, size: float, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """Each point's place in a flattened grid of squares."""
    rows, columns = (
        np.minimum((chunk[:, axis] / size + _ON_THE_EDGE).astype(np.int64), limit - 1)
        for axis, limit in zip((1, 0), shape, strict=True)
    )
    return np.asarray(rows * shape[1] + columns)


def _extremes(
    chunks: Iterable[Chunk], shape: tuple[int, int], patch: float, step: float
) -> tuple[Floats, Floats]:
    """Each patch's lowest point that is no plain echo from below, and its greatest height."""
    lowest, highest = np.full((3, math.prod(shape)), np.inf), np.full(math.prod(shape), -np.inf)
    minima, dealt = np.full(_HANDS * len(highest), np.inf), 0
    for chunk in chunks:
        index, z = _index(chunk, patch, shape), chunk[:, 2].copy()
        np.minimum.at(minima, _HANDS * index + np.arange(dealt, dealt + len(z)) % _HANDS, z)
        np.minimum.at(lowest[2], index, z)
        np.maximum.at(highest, index, z)
        is_lowest, dealt = z == lowest[2, index], dealt + len(z)
        lowest[:2, index[is_lowest]] = chunk[is_lowest, :2].T
    lowest[2] = above_echoes(minima.reshape(-1, _HANDS), step)
    return lowest.T.reshape(*shape, 3), highest.reshape(shape)


def _is_cliff(ground: Floats, patch: float) -> NDArray[np.bool_]:
    """Where two levels of ground meet. The face between them is often not in the cloud."""
    north, east = (ndimage.correlate1d(ground, [-0.5, 0, 0.5], axis) for axis in (0, 1))
    return np.asarray(np.hypot(north, east) > 1.5 * MAX_SLOPE * patch)
