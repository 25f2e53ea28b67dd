"""The easy floor of a mesh: ground well within the robots' limits, with room to spare."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from trigpoint.sim.survey.mesh_ground import SKIN, MeshGround
from trigpoint.sim.survey.mesh_rays import UP
from trigpoint.sim.survey.panels import Panel, within
from trigpoint.sim.survey.walls import BODY_HEIGHT, Floats, Mask

SLOPE_SHARE, STEP_SHARE = 0.8, 0.6  # of the robots' limits: 12° and 3 cm, unless those are set
SPARE_ROOM = 0.15  # [m] round a body, and over it
SPACING = 0.1  # [m] of the lattice
MOST_COLUMNS = 1_000_000  # A site of over a hectare gets a coarser lattice.
MOST_MARKS = 40_000  # Coverage is counted on a sample of the floor.
MARK_HEIGHT = 0.1  # [m] a place is seen if the point this far above it is
RAYS_AT_ONCE = 100_000

Indices = NDArray[np.intp]


class EasyFloor:
    """A lattice of the places that have easy ground and headroom, on every level of a window.

    `window` has a row of the lowest x and y, and one of the highest. `forbids` takes rows of x, y.
    `room` is how far each place is from one that lacks a neighbour, up to `most_room`.
    """

    def __init__(
        self,
        ground: MeshGround,
        window: Floats,
        most_room: float,
        forbids: Callable[[Floats], Mask] | None = None,
        spacing: float = SPACING,
    ) -> None:
        self._rays, limits = ground.rays, ground.limits
        self._slope, self._step = SLOPE_SHARE * limits.max_slope, STEP_SHARE * limits.max_step
        size = window[1] - window[0]
        self._spacing = max(spacing, math.sqrt(size.prod() / MOST_COLUMNS), size.max() / 20_000)
        # Off the round numbers at which walls are drawn.
        xs, ys = (np.arange(a + 0.47 * self._spacing, b, self._spacing) for a, b in window.T)
        points = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
        rows, columns = np.indices((len(ys), len(xs))).reshape(2, -1)
        numbers = rows * (len(xs) + 1) + columns  # The gap keeps a row's end from the next's start.
        allowed = ~forbids(points) if forbids else slice(None)
        self.places, gradients, numbers = self._probe(points[allowed], numbers[allowed])
        self._links = np.hstack(
            [
                self._joined(numbers, gradients[:, axis], stride)
                for axis, stride in enumerate((1, len(xs) + 1))
            ]
        )
        is_edge = np.bincount(self._links.ravel(), minlength=len(self.places)) < 4
        self.room = _distances(self.places, self.places[is_edge], most_room).clip(max=most_room)

    def _probe(self, points: Floats, numbers: Indices) -> tuple[Floats, Floats, Indices]:
        """The easy places in each column, their gradients and columns, by column and height."""
        found = [np.empty((0, 6))]
        top = self._rays.bounds[1, 2] + BODY_HEIGHT + 1
        for first in range(0, len(points), RAYS_AT_ONCE):
            part = slice(first, first + RAYS_AT_ONCE)
            eyes, names = np.insert(points[part], 2, top, axis=1), numbers[part]
            while len(eyes):
                down, normals = self._rays.surfaces(eyes, -UP)
                hit = np.isfinite(down)
                down, normals, names = down[hit], normals[hit], names[hit]
                places = eyes[hit] - down[:, None] * UP
                easy = np.abs(normals[:, 2]) >= math.cos(self._slope)
                easy &= down >= BODY_HEIGHT + SPARE_ROOM
                gradients = -normals[easy, :2] / normals[easy, 2:]
                found.append(np.column_stack([places[easy], gradients, names[easy]]))
                eyes = places - SKIN * UP
        table = np.concatenate(found)
        table = table[np.lexsort((table[:, 2], table[:, 5]))]
        return table[:, :3], table[:, 3:5], table[:, 5].astype(np.intp)

    def _joined(self, numbers: Indices, gradients: Floats, stride: int) -> Indices:
        """Two rows: places, and their neighbours `stride` columns on, with nothing between."""
        heights = self.places[:, 2] - self._rays.bounds[0, 2]
        span = heights.max(initial=0) + 2 * BODY_HEIGHT
        keys = numbers * span + heights
        # Levels are a body's height apart, so at most one is within half of that.
        there = np.searchsorted(keys, keys + stride * span - BODY_HEIGHT / 2)
        here = np.flatnonzero(there < len(keys))
        there = there[here]
        slope_rise = self._spacing * (gradients[here] + gradients[there]) / 2
        step = np.abs(heights[there] - heights[here] - slope_rise)
        links = np.array([here, there])
        links = links[:, (numbers[there] == numbers[here] + stride) & (step <= self._step)]
        clear = np.ones(links.shape[1], bool)
        for first in range(0, len(clear), RAYS_AT_ONCE):
            part = slice(first, first + RAYS_AT_ONCE)
            sources, targets = self.places[links[:, part]]
            for height in np.linspace(self._step + 0.03, BODY_HEIGHT, 5):
                clear[part] &= self._rays.are_clear(sources + height * UP, targets + height * UP)
        return links[:, clear]

    def regions(self, radius: float) -> Indices:
        """A label for each place, shared by those that a body can drive between, or else -1."""
        fits = self.room >= radius
        sources, targets = self._links[:, fits[self._links].all(axis=0)]
        graph = coo_array((np.ones(len(sources), bool), (sources, targets)), (len(fits),) * 2)
        return np.where(fits, connected_components(graph, directed=False)[1], -1)

    def reachable(self, start: Floats, radius: float) -> Mask:
        """Where a body's centre can go, from the place nearest `start` at which it fits."""
        regions = self.regions(radius)
        away = np.where(regions >= 0, np.linalg.norm(self.places - start, axis=1), np.inf)
        if not np.isfinite(away).any():
            return np.zeros(len(regions), bool)
        return np.asarray(regions == regions[away.argmin()])


class EasyFloorCoverage:
    """The true share of the easy floor, as reached from the start, that the scans have seen.

    Does no work until a figure is asked for, and then only for scans not yet counted.
    """

    def __init__(
        self,
        ground: MeshGround,
        start: Floats,
        height: float,
        reach: float,
        barriers: Sequence[Panel] = (),
    ) -> None:
        self._ground, self._start, self._height, self._reach = ground, start, height, reach
        self._barriers, self._wide = barriers, ground.radius + SPARE_ROOM
        self._scans: list[tuple[Floats, Sequence[Panel]]] = []
        self._percents: list[float] = []
        self._counting = threading.Lock()

    def add(self, place: Sequence[float], doors: Sequence[Panel] = ()) -> None:
        self._scans.append((np.array(place) + self._height * UP, doors))

    def percents(self) -> list[float]:
        with self._counting:
            for eye, doors in self._scans[len(self._percents) :]:
                self._percents.append(self._look(*self._marks, eye, doors))
            return list(self._percents)

    def joined_percent(self) -> float:
        if not self._scans:
            return 0.0
        with self._counting:
            floor = self._easy_floor(()) if self._barriers else self._floor
            regions = floor.regions(0.0)
            home = np.unique(regions[floor.reachable(self._start, self._wide)])
            marks, seen = _sample(floor, np.isin(regions, home))
            return max(self._look(marks, seen, *scan) for scan in self._scans)

    def _look(self, marks: Floats, seen: Mask, eye: Floats, doors: Sequence[Panel]) -> float:
        """Mark what a scan sees, and return the percentage that is seen by now."""
        new = ~seen & (np.linalg.norm(marks - eye, axis=1) <= self._reach)
        for door in doors:
            new[new] = door.cast(eye, marks[new] - eye) > 1
        seen[new] = self._ground.rays.are_clear(eye, marks[new])
        return 100 * int(seen.sum()) / max(len(seen), 1)

    def _easy_floor(self, barriers: Sequence[Panel]) -> EasyFloor:
        barred = partial(within, barriers, distance=SPACING)
        return EasyFloor(self._ground, self._ground.rays.bounds[:, :2], self._wide, barred)

    @cached_property
    def _floor(self) -> EasyFloor:
        return self._easy_floor(self._barriers)

    @cached_property
    def _marks(self) -> tuple[Floats, Mask]:
        floor, wide = self._floor, self._wide
        covered = floor.reachable(self._start, wide)
        beside = _distances(floor.places[~covered], floor.places[covered], wide) < wide
        covered[~covered] = beside
        return _sample(floor, covered)


def _sample(floor: EasyFloor, counted: Mask) -> tuple[Floats, Mask]:
    """Points just above some of the floor, and which of them have been seen: none yet."""
    marks = np.random.default_rng(0).permutation(np.flatnonzero(counted))[:MOST_MARKS]
    return floor.places[marks] + MARK_HEIGHT * UP, np.zeros(len(marks), bool)


def _distances(points: Floats, targets: Floats, limit: float) -> Floats:
    """From each point to the nearest target, or infinity if none is within `limit`."""
    tree = KDTree(targets, balanced_tree=False, compact_nodes=False)
    return np.asarray(tree.query(points, distance_upper_bound=limit)[0])
