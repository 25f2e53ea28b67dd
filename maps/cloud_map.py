"""From a point cloud to an occupancy grid, in three passes that each hold one chunk at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from trigpoint.maps.cloud_file import Chunk
from trigpoint.maps.cloud_floor import classify
from trigpoint.maps.cloud_ground import MAX_SLOPE, find_ground
from trigpoint.maps.grid import FREE, OCCUPIED, Grid, check_size
from trigpoint.maps.heights import OBSTACLE_HEIGHTS
from trigpoint.maps.ros_yaml import MAX_ORIGIN
from trigpoint.runtime.files import InputError

GAP = 2.0  # [m] of unseen floor that is bridged, or four cells where that is more
_SLIT = 0.2  # [m] a wall with no wider holes is whole
_SAMPLE_POINTS = 100_000
_RESOLUTIONS = (0.05, *(n * 10.0**power for power in range(-1, 6) for n in (1, 2, 5)))
_MOST_DEFAULT_CELLS = 16_000_000
_PATCH, _MOST_PATCHES = 0.25, 1_000_000  # [m] the ground is found on this coarser grid

Floats = NDArray[np.float64]


@dataclass
class Tally:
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
) -> tuple[Grid, Tally]:
    """Map the cloud, with z up, that each call of `read` streams. `unit` is its unit in metres."""
    tally = Tally()
    sample, low, high = _overview(_usable(read(), unit, tally))
    if not len(sample):
        raise InputError(
            f"{name}: none of its {tally.points:,} points is a finite place other than 0,0,0. "
            "Check that it is the right file."
        )
    low, high = _without_strays(sample, low, high)
    kept = tally.points - tally.not_finite - tally.at_origin - tally.strays
    resolution = resolution or _suitable_resolution(sample, kept, high - low)
    # Cell edges fall on multiples of the resolution, so maps of one site line up.
    corner = np.floor(low / resolution) * resolution
    width, height = (int(side / resolution) + 1 for side in high - corner)
    check_size(name, width, height)

    def chunks(tally: Tally) -> Iterator[Chunk]:
        for chunk in _usable(read(), unit, Tally()):
            x, y, _ = chunk.T
            inside = (x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1])
            tally.strays += len(chunk) - int(np.count_nonzero(inside))
            yield (chunk if inside.all() else chunk[inside]) - (*corner, 0.0)

    patch = max(_PATCH, resolution, resolution * math.sqrt(width * height / _MOST_PATCHES))
    patches = int(height * resolution / patch) + 1, int(width * resolution / patch) + 1
    ground = find_ground(*_extremes(chunks(tally), patches, patch), patch, heights)

    floor, obstacle = np.zeros((2, height, width), np.bool_)
    for chunk in chunks(Tally()):
        rows, columns = _cells(chunk, resolution, floor.shape)
        at = chunk[:, 1::-1].T / patch - 0.5
        above = chunk[:, 2] - ndimage.map_coordinates(ground, at, order=1, mode="nearest")
        on_floor = np.abs(above) <= heights[0]
        in_the_way = (above > heights[0]) & (above < heights[1])
        floor[rows[on_floor], columns[on_floor]] = True
        obstacle[rows[in_the_way], columns[in_the_way]] = True

    bridge = max(GAP / resolution, 4) if gap is None else min(gap / resolution, width + height)
    cells = classify(floor, obstacle, round(bridge), min(round(_SLIT / resolution / 2), 10))
    row_patch, column_patch = (
        ((np.arange(n) + 0.5) * resolution / patch).astype(int) for n in cells.shape
    )
    cells[_is_cliff(ground, patch)[np.ix_(row_patch, column_patch)] & (cells == FREE)] = OCCUPIED
    x, y = (float(f"{value:z.15g}") for value in corner)
    return Grid(cells, resolution, (x, y, 0.0)), tally


def _usable(chunks: Iterable[Chunk], unit: float, tally: Tally) -> Iterator[Chunk]:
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


def _overview(chunks: Iterable[Chunk]) -> tuple[Floats, Floats, Floats]:
    """An even random sample of the points' x and y, and the least and greatest of them all."""
    random = np.random.default_rng(0)
    sample, share = np.empty((0, 3)), 1.0  # The third column is each point's lot.
    low, high = np.full(2, np.inf), np.full(2, -np.inf)
    for chunk in chunks:
        x, y, _ = chunk.T
        low, high = np.minimum(low, (x.min(), y.min())), np.maximum(high, (x.max(), y.max()))
        lots = random.random(len(chunk))
        drawn = lots < share
        sample = np.concatenate([sample, np.column_stack([x[drawn], y[drawn], lots[drawn]])])
        if len(sample) > _SAMPLE_POINTS:
            share = np.partition(sample[:, 2], _SAMPLE_POINTS)[_SAMPLE_POINTS]
            sample = sample[sample[:, 2] < share]
    return sample[:, :2], low, high


def _without_strays(sample: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Bounds that end where, past the middle 98%, a void half as wide as that begins."""
    ordered = np.sort(sample, axis=0)
    first, last = len(sample) // 100, len(sample) - 1 - len(sample) // 100
    void = max(float((ordered[last] - ordered[first]).max()) / 2, 5.0)
    low, high = low.copy(), high.copy()
    for axis, values in enumerate(ordered.T):
        values = np.concatenate([[low[axis]], values, [high[axis]]])
        voids = np.flatnonzero(np.diff(values) > void)
        # The margin is for the points that the sample missed.
        if len(below := voids[voids <= first]):
            low[axis] = values[below[-1] + 1] - void / 4
        if len(beyond := voids[voids > last]):
            high[axis] = values[beyond[0]] + void / 4
    return low, high


def _suitable_resolution(sample: Floats, count: int, size: Floats) -> float:
    """The round one nearest to the points' usual spacing."""
    finest = math.sqrt(size.prod() / _MOST_DEFAULT_CELLS)
    if len(sample) > 8:
        radii, _ = KDTree(sample).query(sample[:: len(sample) // 5000 + 1], [9])
        # A disc out to the eighth neighbour holds eight points of the sample.
        spacings = radii * math.sqrt(math.pi / 8 * len(sample) / count)
        finest = max(finest, np.median(spacings) / math.sqrt(2))
    return next((each for each in _RESOLUTIONS if each >= finest), _RESOLUTIONS[-1])


def _cells(chunk: Chunk, size: float, shape: tuple[int, ...]) -> list[NDArray[np.int64]]:
    return [
        np.minimum((chunk[:, axis] / size).astype(np.int64), limit - 1)
        for axis, limit in zip((1, 0), shape, strict=True)
    ]


def _extremes(
    chunks: Iterable[Chunk], shape: tuple[int, int], patch: float
) -> tuple[Floats, Floats]:
    """Each patch's lowest point, and its greatest height."""
    lowest, highest = np.full((3, math.prod(shape)), np.inf), np.full(math.prod(shape), -np.inf)
    for chunk in chunks:
        rows, columns = _cells(chunk, patch, shape)
        index, z = rows * shape[1] + columns, chunk[:, 2].copy()
        np.minimum.at(lowest[2], index, z)
        np.maximum.at(highest, index, z)
        is_lowest = z == lowest[2, index]
        lowest[:2, index[is_lowest]] = chunk[is_lowest, :2].T
    return lowest.T.reshape(*shape, 3), highest.reshape(shape)


def _is_cliff(ground: Floats, patch: float) -> NDArray[np.bool_]:
    """Where two levels of ground meet. The face between them is often not in the cloud."""
    north, east = (ndimage.correlate1d(ground, [-0.5, 0, 0.5], axis) for axis in (0, 1))
    return np.asarray(np.hypot(north, east) > 1.5 * MAX_SLOPE * patch)
