"""The places worth scanning from, and what each should reveal. Updated only near each scan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from trigpoint.planning.exploration.easy_floor import easy_floor
from trigpoint.planning.exploration.frontier import (
    GOAL_SIZE,
    MOST_MISSES,
    frontier_in,
    one_per_block,
    viewpoints,
)
from trigpoint.planning.exploration.openings import (
    SAME_STATION,
    floor_through_gaps,
    is_new_station,
    mouths_of,
    room_to_look,
)
from trigpoint.planning.exploration.wall_prediction import CERTAIN, predict_walls, straight_walls
from trigpoint.planning.geometry import Point
from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, Window, centres_of
from trigpoint.planning.mapping.raster import OPEN, UNSEEN, WALL
from trigpoint.planning.mapping.ray_casting import Relief, eye_height, sound_range
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.paths.routes import travel_costs
from trigpoint.planning.point_sets import Places

SCALES = (8.0, 40.0)  # [m] of the most cluttered site, and of the most open
BLOCKS = 10  # to the scanner's range: the grain at which two views are taken to overlap
DEPTH = 0.7  # of the scale: how far a ray is expected to get through unseen space
LATTICE, VIEWPOINTS = 1 / 14, 1 / 30  # of the scale: spacings in the open, and at the frontier
PREDICTION_REACH = 1.5  # scanner's ranges
RAYS = 180
STRIDE = 2.9  # [cells] through unseen space, which is less than a predicted wall is thick
LEAST_SHARE = 0.0005  # of the floor so far, that a scan must add among furniture
LEAST_GAIN = (0.02, 0.4)  # [m²] the limits of that. A bare floor has the lower.
FURNITURE_CELLS = 20  # of legs and posts
MOST_IN_SHADOW = 0.01  # of the easy floor. The map draws thin shadows several times too wide.
IN_USE_SHARE = 0.002  # of uneven ground, that a scan must add where people are about
LEAST_GROUND_GAIN = 0.25  # [m²] on uneven ground, where most that is unproven has been seen
LEAST_LOOK = 2.0  # [m²] that a scan may show through gaps, were there no more walls


@dataclass(frozen=True, eq=False)
class Views:
    """`areas[i]` is the m² that `places[i]` should reveal, in the blocks round its own."""

    places: NDArray[np.float64]
    areas: NDArray[np.float32]

    def __getitem__(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "Views":
        return Views(self.places[which], self.areas[which])

    def __add__(self, other: "Views") -> "Views":
        places = np.concatenate([self.places, other.places])
        return Views(places, np.concatenate([self.areas, other.areas]))


def site_scale(site: OccupancyMap) -> float:
    """Twice the mean length of a line from wall to wall so far, by Cauchy's formula.

    It is also how much driving is worth one scan, since the more walls there are, the more hops
    each metre takes.
    """
    wall_length = max(int(np.count_nonzero(site.state == WALL)), 1) * site.cell
    return min(max(2 * math.pi * site.open_area / wall_length, SCALES[0]), SCALES[1])


class NextBestViews:
    """Keeps `views`, the candidates for the next scan, in step with the map."""

    def __init__(self, site: OccupancyMap) -> None:
        self._site = site
        self.block = site.view_range / BLOCKS
        self.scale, self._is_bare = SCALES[1], True
        self.views = Views(np.empty((0, 2)), np.empty((0, *[2 * BLOCKS + 1] * 2), np.float32))
        self._walls = np.empty((0, 4))
        self.frontier = np.zeros_like(site.edge)
        self._home = np.zeros_like(site.edge)
        self._in_view = np.zeros_like(site.edge)  # the frontier, and that beyond narrow gaps
        self._wall_odds = np.zeros_like(site.state)
        self._origin = site.to_cells((0, 0))

    def add_walls(self, outlines: Sequence[ScanOutline]) -> None:
        self._walls = np.concatenate([self._walls, *map(straight_walls, outlines)])

    def update(
        self, window: Window, parent: Point, barred: Sequence[Point] = (), is_last: bool = False
    ) -> None:
        """Find the frontier and the views in a window anew, and redo those that reach into it.

        With `is_last` the survey would end, so slivers count if together they hide much floor.
        """
        site = self._site
        beyond = self._find_frontier(window, parent)
        low, high = site.corners(window)
        self._predict_walls(low, high)
        places = self.views.places
        outside = np.maximum(low - places, places - high).max(axis=1)
        stale = places[(outside > 0) & (outside < site.view_range)]
        fresh, drivable, possible = self._weigh(
            np.concatenate([stale, self._candidates(window, barred, beyond)])
        )
        worthwhile = (drivable >= _least_gain(site, self._is_bare, is_last)) | (
            possible >= LEAST_LOOK
        )
        self.views = self.views[outside >= site.view_range] + fresh[worthwhile]

    def unused_mouths(self, parent: Point) -> list[Point]:
        """The places at gaps through which a scan may still show a room."""
        site = self._site
        beyond = self._find_frontier(site.everywhere, parent)
        allowed = np.isfinite(travel_costs(site, parent)) & site.set_up_cells
        places = site.to_metres(np.unique(mouths_of(site, self._home, beyond, allowed)[1], axis=0))
        return [(x, y) for x, y in places[self._weigh(places)[2] >= LEAST_LOOK].tolist()]

    def _find_frontier(self, window: Window, parent: Point) -> Mask:
        """Returns the window's floor, with that beyond narrow gaps."""
        site, inner = self._site, self._site.inner
        self._grow()
        self.scale, self._is_bare = site_scale(site), not _is_furnished(site)
        self._home[window], frontier, _ = frontier_in(site, window, parent, self._home[window])
        is_live = site.edge[window] & (site.misses[window] < MOST_MISSES)
        beyond = floor_through_gaps(site, window, self._home[window])
        self.frontier[window][inner] = (frontier & is_live)[inner]
        self._in_view[window][inner] = ((frontier | beyond) & is_live)[inner]
        return beyond

    def views_from(self, places: NDArray[np.float64]) -> Views:
        return self._weigh(places)[0]

    def _weigh(self, places: Places) -> tuple[Views, Places, Places]:
        """With the m² that each should show where a robot fits, and the most that it may show."""
        site = self._site
        sums = np.zeros((len(places), 2))
        areas = np.zeros((len(places), *self.views.areas.shape[1:]), np.float32)
        offsets = (places / self.block) % 1 + BLOCKS
        reach, depth = site.view_range / site.cell - 1, DEPTH * self.scale / site.cell
        _look(
            site.state, site.gap, site.clearance, self.frontier, self._in_view, self._wall_odds,
            site.relief, site.to_cells(places), offsets, reach, depth, room_to_look(site),
            self._is_bare, site.cell / self.block, areas, sums,
        )  # fmt: skip
        is_old = ~is_new_station(site, places)
        areas[is_old], sums[is_old] = 0, 0
        drivable, possible = sums.T * site.cell**2
        return Views(places, areas * np.float32(site.cell**2)), drivable, possible

    def _grow(self) -> None:
        shape, origin = self._site.state.shape, self._site.to_cells((0, 0))
        before = (origin - self._origin).astype(np.int64)[::-1]
        pads = np.column_stack([before, np.subtract(shape, self.frontier.shape) - before])
        if pads.any():
            self.frontier, self._home = np.pad(self.frontier, pads), np.pad(self._home, pads)
            self._in_view = np.pad(self._in_view, pads)
            self._wall_odds, self._origin = np.pad(self._wall_odds, pads), origin

    def _predict_walls(self, low: NDArray[np.float64], high: NDArray[np.float64]) -> None:
        site, reach = self._site, PREDICTION_REACH * self._site.view_range
        self._wall_odds[site.window_round(np.array([low, high]), reach)] = 0
        ends = self._walls.reshape(-1, 2, 2)
        near = (np.maximum(low - ends, ends - high).max(axis=2) < 2 * reach).any(axis=1)
        walls = site.to_cells(ends[near]).reshape(-1, 4)
        predict_walls(self._wall_odds, site.state, walls, reach / site.cell, site.cell)

    def _candidates(self, window: Window, barred: Sequence[Point], beyond: Mask) -> Places:
        """A viewpoint for each piece of frontier, each gap's mouth, and a lattice in the open."""
        site = self._site
        allowed = np.zeros(site.state.shape, np.bool_)
        roomy = site.gap[window] * site.cell >= site.rules.wall_distance
        allowed[window] = self._home[window] & roomy & site.set_up_cells[window]
        for place in barred:
            allowed[site.disc(place, GOAL_SIZE)] = False
        for place in site.stations:
            allowed[site.disc(place, SAME_STATION)] = False
        corner = np.array([window[1].start, window[0].start])
        targets = one_per_block(centres_of(self.frontier[window]) + corner, 0.7 / site.cell)
        view_cells = viewpoints(site, allowed, targets)
        view_cells = one_per_block(
            view_cells[~np.isnan(view_cells[:, 0])], VIEWPOINTS * self.scale / site.cell
        )
        spacing = round(max(LATTICE * self.scale, 1.5) / site.cell)
        lattice = _roomiest_per_block(np.where(allowed[window], site.gap[window], 0), spacing)
        mouths = mouths_of(site, self._home[window], beyond, allowed[window])[1]
        mouths = np.unique(mouths, axis=0)
        return site.to_metres(np.concatenate([view_cells, lattice + corner, mouths + corner]))


def _least_gain(site: OccupancyMap, is_bare: bool, is_last: bool) -> float:
    """The m² that a scan must add where a robot fits."""
    if site.ground:  # Each passer-by leaves a patch unproven, which other scans see well enough.
        is_in_use = len(site.appeared_points) > 0
        return max(LEAST_GROUND_GAIN, is_in_use * min(IN_USE_SHARE * site.open_area, LEAST_LOOK))
    if is_bare:
        return LEAST_GAIN[0]
    least = min(LEAST_SHARE * site.open_area, LEAST_GAIN[1])
    if is_last and _share_in_shadow(site) > MOST_IN_SHADOW:
        least /= 4
    return max(least, LEAST_GAIN[0])


def _is_furnished(site: OccupancyMap) -> bool:
    """Whether so many thin things stand free that their shadows would take a scan each."""
    rows, columns = np.nonzero(site.state[3:-3, 3:-3] == WALL)
    around = sliding_window_view(site.state, (7, 7))[rows, columns]
    return int(((around == OPEN).mean(axis=(1, 2)) > 0.8).sum()) > FURNITURE_CELLS


def _share_in_shadow(site: OccupancyMap) -> float:
    floor = easy_floor(site)[0]
    return int(np.count_nonzero(floor & (site.state == UNSEEN))) / max(int(floor.sum()), 1)


def _roomiest_per_block(room: NDArray[np.float32], side: int) -> NDArray[np.float64]:
    rows, columns = room.shape[0] // side, room.shape[1] // side
    tiles = room[: rows * side, : columns * side].reshape(rows, side, columns, side)
    blocks = tiles.transpose(0, 2, 1, 3).reshape(rows * columns, side * side)
    used = np.flatnonzero(blocks.max(axis=1) > 0)
    (block_row, block_column), (row, column) = (
        np.divmod(used, columns),
        np.divmod(blocks[used].argmax(axis=1), side),
    )
    return np.asarray(np.column_stack([block_column * side + column, block_row * side + row]) + 0.5)


@jit
def _look(
    state: NDArray[np.uint8],
    gap: NDArray[np.float32],
    clearance: NDArray[np.float32],
    frontier: NDArray[np.bool_],
    in_view: NDArray[np.bool_],
    wall_odds: NDArray[np.uint8],
    relief: Relief,
    places: NDArray[np.float64],
    offsets: NDArray[np.float64],
    reach: float,
    depth: float,
    room: float,
    is_bare: bool,
    blocks_per_cell: float,
    areas: NDArray[np.float32],
    sums: NDArray[np.float64],
) -> None:
    """A ray enters the unseen only at the frontier, and survives there for `depth` on average."""
    height, width = state.shape
    step = 2 * math.pi / RAYS
    ways = [(math.cos((ray + 0.3) * step), math.sin((ray + 0.3) * step)) for ray in range(RAYS)]
    for index in range(len(places)):
        x, y = places[index, 0], places[index, 1]
        eye = eye_height(relief, x, y)
        for dx, dy in ways:
            run, alive, crossed, inside = 0.0, 1.0, 0, 0.0
            last, end = (int(y), int(x)), reach
            unwalled, is_drivable, is_roomy = 1.0, False, False
            while run < end and unwalled > 0.05:
                column, row = math.floor(x + run * dx), math.floor(y + run * dy)
                on_map = 0 <= column < width and 0 <= row < height
                if on_map and state[row, column] != UNSEEN:
                    # A stride may have cleared a wall that was seen from its other side.
                    if state[row, column] != OPEN or (inside and clearance[row, column] < STRIDE):
                        break
                    run, inside = run + max(gap[row, column] - 1.5, 0.5), 0.0
                    last = row, column
                    continue
                if not inside:
                    if not (on_map and in_view[row, column]):
                        break
                    is_drivable, is_roomy = frontier[row, column], True
                    end = min(reach, sound_range(relief, x, y, eye, last, row, column))
                    if run >= end:
                        break
                # A wall that is hidden for less than an opening's width is taken to go on there.
                is_roomy &= not (on_map and 0 != clearance[row, column] < room)
                if on_map and wall_odds[row, column] > crossed:
                    alive *= (CERTAIN - wall_odds[row, column]) / (CERTAIN - crossed)
                    crossed = wall_odds[row, column]
                stride = min(0.9 + inside / 2, STRIDE)
                across = int(offsets[index, 0] + run * dx * blocks_per_cell)
                down = int(offsets[index, 1] + run * dy * blocks_per_cell)
                areas[index, down, across] += alive * run * step * stride
                sums[index, 0] += (
                    alive * run * step * stride * (is_drivable and (is_roomy or is_bare))
                )
                sums[index, 1] += unwalled * run * step * stride * is_roomy
                alive, unwalled = alive * (1 - stride / depth), unwalled * (1 - stride / depth)
                run, inside = run + stride, inside + stride
