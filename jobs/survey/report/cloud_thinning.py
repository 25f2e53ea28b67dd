"""Chooses the points of a cloud that a page has room for: most where people measure."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from trigpoint.planning.jit import inlined, jit

MOST_POINTS = 1_500_000  # at 8 bytes each in the page
MOST_VOXELS = 4_000_000  # held while the cloud is read, at under 50 bytes each
VOXEL = (0.04, 0.04, 0.04)  # [m]
BAND_VOXEL = (0.02, 0.02, 0.05)  # [m]
BAND = (0.85, 1.15)  # [m] above the floor at the nearest station
NOISE = 0.025  # [m] as far as a scanner's range noise throws a point off its surface
EDGE_BLOCK = 0.15  # [m] a larger one would often hold both faces of a thin wall
FARTHEST = 20_000.0  # [m] from the origin, which the 21 bits of a voxel's index still hold

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Keys = NDArray[np.int64]
Slots = NDArray[np.int32]


@dataclass(frozen=True)
class CloudLayer:
    """Points from an origin, about `spacing` metres apart."""

    points: Singles
    spacing: float


def thinned_cloud(
    chunks: Iterable[Floats], origin: Floats, stations: Floats, most: int = MOST_POINTS
) -> list[CloudLayer]:
    """A level band, the edges, and the flat surfaces. Every point is one of the cloud's own.

    Each is the one nearest the mean of its voxel, so it has less than its share of the noise.
    """
    floors, corner, cell = _floor_heights(stations - origin)
    band, rest = _Voxels(BAND_VOXEL, MOST_VOXELS // 4), _Voxels(VOXEL, MOST_VOXELS)
    for chunk in chunks:
        in_band, others = _split(np.ascontiguousarray(chunk), origin, floors, corner, cell)
        band.add(in_band)
        rest.add(others)
    layers, others_layer = [_spaced(band.layer(), 2 * most // 5)], rest.layer()
    room = most - len(layers[0].points)
    if len(others_layer.points) > room:
        points, spacing = others_layer.points, others_layer.spacing
        on_edge = _on_an_edge(points, spacing)
        layers.append(_spaced(CloudLayer(points[on_edge], spacing), 2 * room // 3))
        others_layer, room = CloudLayer(points[~on_edge], spacing), room - len(layers[1].points)
    return [layer for layer in (*layers, _spaced(others_layer, room)) if len(layer.points)]


def _floor_heights(stations: Floats) -> tuple[Floats, Floats, float]:
    """The nearest station's height on a raster, with the raster's corner and its cell."""
    corner, span = stations[:, :2].min(axis=0), np.ptp(stations[:, :2], axis=0)
    cell = max(float(span.max()) / 300, 0.5)
    cells = np.moveaxis(np.indices((span // cell).astype(int) + 1), 0, -1)
    nearest = KDTree(stations[:, :2]).query(corner + cell * (cells + 0.5))[1]
    return stations[nearest, 2], corner, cell


@jit
def _split(
    chunk: Floats, origin: Floats, floors: Floats, corner: Floats, cell: float
) -> tuple[Singles, Singles]:
    """The points in the band and those outside it, as rows of x, y, z and a weight of 1."""
    rows, first, last = np.ones((len(chunk), 4), np.float32), 0, len(chunk)
    for n in range(len(chunk)):
        x, y, z = chunk[n, 0] - origin[0], chunk[n, 1] - origin[1], chunk[n, 2] - origin[2]
        if not abs(x) + abs(y) + abs(z) < FARTHEST:
            continue
        i = min(max(int((x - corner[0]) / cell), 0), floors.shape[0] - 1)
        j = min(max(int((y - corner[1]) / cell), 0), floors.shape[1] - 1)
        if BAND[0] <= z - floors[i, j] < BAND[1]:
            row, first = first, first + 1
        else:
            row = last = last - 1
        rows[row, 0], rows[row, 1], rows[row, 2] = x, y, z
    return rows[:first], rows[last:]


class _Voxels:
    """A hash table of at most so many voxels, which grow when it is full."""

    def __init__(self, size: tuple[float, float, float], most: int) -> None:
        self._size, self._most = np.array(size), most
        self._clear()

    def _clear(self) -> None:
        self._slots = np.zeros(1 << (2 * self._most).bit_length(), np.int32)
        # Row 0 stands for none. A row has the point kept, the count, and the mean.
        self._keys = np.zeros(self._most + 1, np.int64)
        self._rows = np.zeros((self._most + 1, 7), np.float32)
        self._used = 0

    def add(self, points: Singles) -> None:
        while len(points):
            table = self._slots, self._keys, self._rows
            taken, self._used = _gather(points, self._size, *table, self._used)
            points = points[taken:]
            if len(points):
                points = np.concatenate([self._rows[1:, :4], points])
                self._size = self._size * 1.5
                self._clear()

    def layer(self) -> CloudLayer:
        rows = self._rows[: self._used + 1]
        is_noise = _is_noise(self._slots, self._keys, rows)
        return CloudLayer(rows[1:, :3][~is_noise[1:]], float(self._size.max()))


@inlined
def _slot_of(key: int, slots: Slots, keys: Keys) -> int:
    """Where the key is, or would go. Voxels above each other are near in memory."""
    mask = len(slots) - 1
    slot = (((key >> 2) * 0x2545F4914F6CDD1D >> 36) + (key & 3)) & mask
    while slots[slot] and keys[slots[slot]] != key:
        slot = (slot + 1) & mask
    return slot


@jit
def _gather(
    points: Singles, size: Floats, slots: Slots, keys: Keys, rows: Singles, used: int
) -> tuple[int, int]:
    """Returns how many of the points found room, and how many voxels are now in use."""
    for n in range(len(points)):
        key = 0
        for axis in range(3):
            key = key << 21 | int(points[n, axis] / size[axis] + (1 << 20))
        slot = _slot_of(key, slots, keys)
        is_new = slots[slot] == 0
        if is_new:
            if used + 1 == len(keys):
                return n, used
            used += 1
            slots[slot], keys[used] = used, key
        row = slots[slot]
        rows[row, 3] += points[n, 3]
        share, gain = points[n, 3] / rows[row, 3], 0.0
        for axis in range(3):
            rows[row, 4 + axis] += share * (points[n, axis] - rows[row, 4 + axis])
            mean = rows[row, 4 + axis]
            gain += (rows[row, axis] - mean) ** 2 - (points[n, axis] - mean) ** 2
        if is_new or gain > 0:
            for axis in range(3):
                rows[row, axis] = points[n, axis]
    return len(points), used


@jit
def _is_noise(slots: Slots, keys: Keys, rows: Singles) -> NDArray[np.bool_]:
    """Voxels that hold only the spill of a fuller neighbour, and would thicken its surface."""
    is_noise = np.zeros(len(rows), np.bool_)
    for row in range(1, len(rows)):
        for axis in range(3):
            other = slots[_slot_of(keys[row] + (1 << 21 * (2 - axis)), slots, keys)]
            if other:
                gap = rows[other, 4 + axis] - rows[row, 4 + axis]
                few, many = (row, other) if rows[row, 3] < rows[other, 3] else (other, row)
                if gap < NOISE / 2 or (gap < NOISE and 3 * rows[few, 3] < rows[many, 3]):
                    is_noise[few] = True
    return is_noise


def _cubes(points: Singles, side: float) -> Keys:
    x, y, z = np.floor(points.T / np.float32(side)).astype(np.int64) + (1 << 20)
    cubes: Keys = x << 42 | y << 21 | z
    return cubes


def _on_an_edge(points: Singles, spacing: float) -> NDArray[np.bool_]:
    """Those in a block that no plane fits. Blocks are laid twice, as an edge may lie between."""
    on_edge, side = np.zeros(len(points), np.bool_), max(EDGE_BLOCK, 2.5 * spacing)
    for shift in (0.0, side / 2):
        block = np.unique(_cubes(points + shift, side), return_inverse=True)[1]
        counts = np.bincount(block)
        arms = [axis - (np.bincount(block, axis) / counts)[block] for axis in points.T]
        xx, xy, xz, yy, yz, zz = (
            np.bincount(block, a * b) / counts for a, b in combinations_with_replacement(arms, 2)
        )
        # The covariance's determinant over the sum of its minors is near its least eigenvalue.
        minors = xx * yy - xy**2 + xx * zz - xz**2 + yy * zz - yz**2
        determinant = xx * (yy * zz - yz**2) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
        on_edge |= ((counts > 4) & (determinant > minors * (spacing / 5) ** 2))[block]
    return on_edge


def _spaced(layer: CloudLayer, most: int) -> CloudLayer:
    """At most so many, one to a cube."""
    count, spacing = len(layer.points), layer.spacing
    if count <= most:
        return layer
    while count > max(most, 8):
        spacing *= max(math.sqrt(count / max(most, 1)), 1.1)
        cubes = _cubes(layer.points, spacing)
        # Counting the cubes is several times quicker than picking a point from each.
        count = int(np.count_nonzero(np.diff(np.sort(cubes)))) + 1
    chosen = np.unique(_cubes(layer.points, spacing), return_index=True)[1]
    return CloudLayer(layer.points[chosen[:most]], spacing)
