"""The robots' own 2D map, which grows as they scan."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, UNKNOWN, Grid
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.mapping import hazards
from trigpoint.planning.mapping.beams import STEP
from trigpoint.planning.mapping.clearing import clear_walls
from trigpoint.planning.mapping.ground_drawing import GroundDrawing
from trigpoint.planning.mapping.ground_model import GroundModel
from trigpoint.planning.mapping.map_frame import MapFrame
from trigpoint.planning.mapping.narrow_passages import still_passable
from trigpoint.planning.mapping.raster import OPEN, UNSEEN, WALL, stamp_distances
from trigpoint.planning.mapping.ray_casting import NO_RELIEF, Relief
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.mapping.wall_points import WallPoints, merge_walls, walls_of
from trigpoint.planning.rules import SurveyRules

if TYPE_CHECKING:
    from trigpoint.planning.mapping.geofence import Geofence

FORBIDDEN = 3  # the state of ground behind the geofence
GEOFENCE_THICKNESS = 1.5  # [cells] so that no ray steps over it
GEOFENCE_SPACING = 0.5  # [cells]
GROWTH = 32  # [cells] the map grows by whole blocks, so that it seldom has to
UNSEEN_SIZE = 0.8  # [cells] how far from an unseen cell's centre something may hide
HAZARD_SIZE = 0.3  # [cells] round the centre of a cell with a step or a steep slope
LONE_REACH = 4  # [cells] the end of a wall has more than this many cells within this reach
FAR_UNCERTAINTY = 0.02  # [m] of a wall that is seen from 9 m
PASSED = 2.0  # [cells] of open ground all round, with which a cell's slope has been judged in full
UPHILL = 1.25  # times farther than on the level, that echoes may lie close on rising ground
FOOTPRINT_MARGIN = 0.05  # [m] a robot is set down, or sent, where it has this much room
WALL_BACKING = 0.9  # [cells] an unseen cell this near a wall point is just that wall
WELL_CLEAR = 0.15  # [m] from all that was solid or unseen: no error of pose puts an old wall there
SHADOW = 1.0  # [m] round what has moved away, where scans may have failed only because of it

Window = tuple[slice, slice]
Mask = NDArray[np.bool_]


class OccupancyMap(MapFrame):
    """Layers of one shape, indexed [y, x]. Distances are in cells, and end at `cap`.

    - `state`: UNSEEN, OPEN or WALL.
    - `edge`: the unseen cells that border on open ones.
    - `clearance`: from each cell's centre to the nearest wall.
    - `gap`: the same to the nearest wall or unseen space, and 0 where the cell is not open.
    - `sight_gap`: as `gap`, but through glass and obstacles, which are walls in the other layers.
    - `misses`: how often an edge cell stayed unseen when it should have been seen.

    These are for planning: in them the geofence is a wall, with FORBIDDEN ground behind it.
    `to_grid` and `outlines_within` give only what was scanned.

    Unless the floor is promised to be level, this is a view of `ground`: a cell is OPEN only if its
    ground is sound, and every hazard counts as a wall.
    """

    def __init__(self, rules: SurveyRules, start: Point) -> None:
        super().__init__(rules, start)
        self.cap = (rules.wall_distance + rules.hazard_margin + 0.8) / self.cell
        self._walls = WallPoints()
        self._glass, self._obstacles = WallPoints(), WallPoints()
        self._keep_out = WallPoints()
        self._seen = np.zeros((1, 1), np.bool_)
        self.edge = np.zeros((1, 1), np.bool_)
        self.clearance = np.zeros((1, 1), np.float32)
        self.gap = np.zeros((1, 1), np.float32)
        self._sight_gap = np.zeros((1, 1), np.float32)
        self.misses = np.zeros((1, 1), np.uint8)
        self._scanned_state, self._scanned_edge = self.state.copy(), self.edge.copy()
        self.geofence = _geofence_of(rules)
        self._forbidden = np.zeros((1, 1), np.bool_)
        self._to_geofence: NDArray[np.float32] = np.zeros((1, 1), np.float32)
        self.boxes: list[NDArray[np.float64]] = []  # the lower left and upper right of each scan
        self.stations: list[Point] = []  # of each scan
        self.rays: dict[int, tuple[Pose, NDArray[np.float32]]] = {}  # by number, but for looks
        self.ground = GroundModel(rules, rules.ground) if rules.ground else None

    @property
    def open_area(self) -> float:
        return int(np.count_nonzero(self.state == OPEN)) * self.cell**2

    @property
    def seen_cells(self) -> int:
        """This never falls, as the open area may when a wall is placed better."""
        return int(np.count_nonzero(self._seen & ~self._forbidden))

    @property
    def allowed_cells(self) -> int:
        return int(np.count_nonzero(~self._forbidden))

    @property
    def wall_points(self) -> NDArray[np.float64]:
        """In metres. On uneven ground they mark the other hazards too."""
        return np.concatenate([self._walls.points, self._glass.points])

    @property
    def glass_points(self) -> NDArray[np.float64]:
        return self._glass.points

    @property
    def sight_gap(self) -> NDArray[np.float32]:
        is_any_heard = any(len(at.points) for at in (self._glass, self._obstacles, self._keep_out))
        return self._sight_gap if is_any_heard else self.gap

    @property
    def walls(self) -> WallPoints:
        """What the scans met, with the evidence for it. Scans are numbered as `boxes`."""
        return self._walls

    @property
    def appeared_points(self) -> NDArray[np.float64]:
        """The wall points that stand where an earlier scan saw open floor, as a shut door's do."""
        return np.asarray(self._walls.points[self._walls.evidence["has_appeared"]])

    @property
    def view_range(self) -> float:
        """How far from a station a scan can be expected to add to the map."""
        return min(UPHILL * self.rules.floor_range, self.rules.scan_range)

    @property
    def set_up_cells(self) -> NDArray[np.bool_]:
        """Where the total station could level itself, so that the parent may stop."""
        return self.ground.is_level if self.ground else np.broadcast_to(True, self.state.shape)

    @property
    def relief(self) -> Relief:
        """The ground, for the loops that work out a view. A level floor has no cells."""
        if (ground := self.ground) is None:
            return NO_RELIEF
        layers = ground.height, ground.rise_x, ground.rise_y, ground.look_range
        density = ground.limits.widest_gap / ground.beam_step
        return *layers, (self.rules.rig.scanner_height, density, self.cell)

    @property
    def everywhere(self) -> Window:
        return slice(0, self.state.shape[0]), slice(0, self.state.shape[1])

    def window_round(self, points: NDArray[np.float64], metres: float) -> Window:
        """The cells within so many metres of the box round some points, as far as the map goes."""
        spans = zip(
            self._window(points, math.ceil(metres / self.cell)), self.state.shape, strict=True
        )
        rows, columns = (slice(max(span.start, 0), min(span.stop, size)) for span, size in spans)
        return rows, columns

    @property
    def inner(self) -> Window:
        """The part of any window where a robot's body lies wholly in it."""
        rim = int(self.rules.radius / self.cell) + 1
        return slice(rim, -rim), slice(rim, -rim)

    def corners(self, window: Window) -> NDArray[np.float64]:
        """A window's lower left and upper right, in metres."""
        rows, columns = window
        return self.to_metres([(columns.start, rows.start), (columns.stop, rows.stop)])

    def outlines_within(
        self, low: NDArray[np.float64], high: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The wall points in a box, and the places where a sonar may hear anything or nothing.

        Those are its edge cells and its other hazards. All are in metres.
        """
        left, bottom = np.maximum(self.to_cells(low), 0).astype(np.int64)
        right, top = self.to_cells(high).astype(np.int64)
        edge = centres_of(self._scanned_edge[bottom:top, left:right]) + np.array([left, bottom])
        walls = self._walls[self._walls.within(low, high)]
        is_heard = walls.hazards == hazards.WALL
        unsure = self.to_metres(edge), walls.points[~is_heard], self._heard_within(low, high)
        return walls.points[is_heard], np.concatenate(unsure)

    def _heard_within(self, low: ArrayLike, high: ArrayLike) -> NDArray[np.float64]:
        heard = self._glass + self._obstacles + self._keep_out
        return heard.points[heard.within(np.asarray(low), np.asarray(high))]

    def to_grid(self) -> Grid:
        values = np.zeros(3, np.int8)
        values[[UNSEEN, OPEN, WALL]] = UNKNOWN, FREE, OCCUPIED
        x, y = self.point_at((0, 0))
        return Grid(values[self._scanned_state], self.cell, (round(x, 6), round(y, 6), 0.0))

    def add(self, outline: ScanOutline, is_look: bool = False) -> None:
        station = outline.station
        bodies = np.array([station.pose.point, *station.children])
        extent = np.concatenate([outline.ends(), bodies])
        self.stations.append(station.pose.point)
        self.boxes.append(np.array([extent.min(axis=0), extent.max(axis=0)]))
        # Distances change up to `cap` from what the scan touched, and depend on as much again.
        margin = math.ceil(self.cap) + 3
        self._grow_to_hold(np.concatenate([extent, self._geofence_in_range(extent)]), 2 * margin)
        footprint, drawing = self.rules.radius + FOOTPRINT_MARGIN, None
        if self.ground and (patch := outline.ground):
            side = patch.millimetres.shape[1]
            self._grow_to_hold(np.add(patch.corner, [[0], [side]]) * self.cell, 2)
            drawing = GroundDrawing(self, self.ground, patch, outline)
            outline = drawing.outline
        was_open = self.sight_gap[self.index_of(outline.ends())] * self.cell > WELL_CLEAR
        if not is_look:  # A look is placed by odometry alone.
            self._clear(outline, drawing)
            self.rays[len(self.boxes) - 1] = station.pose, outline.reach.astype(np.float32)
        if drawing:
            drawing.draw(self._seen, is_look, self.view_range, footprint)
        else:
            self.mark_inside(self._seen, outline)
        for body in bodies:
            self._seen[self.disc(body, footprint)] = True
        new = walls_of(outline, len(self.boxes) - 1, was_open)
        self._walls = merge_walls(self._walls, new, outline)
        self._redraw(self._window(extent, 2 * margin), margin)

    def _clear(self, outline: ScanOutline, drawing: GroundDrawing | None) -> None:
        points = self._walls.points
        is_hidden = drawing.may_pass_over(points) if drawing else np.zeros(len(points), np.bool_)
        self._walls, gone = clear_walls(self._walls, outline, is_hidden)
        for place in gone:
            self.misses[self.disc(place, SHADOW)] = 0
            if self.ground:
                self.ground.reopen(self.disc(place, 1.5 * self.cell))

    def add_glass(self, points: ArrayLike) -> None:
        """Obstacles, in metres, that light passes: they block no sight, and no scan clears them."""
        glass = WallPoints.heard_at(points)
        self._glass += glass
        self._redraw_round(glass.points)

    def set_obstacles(self, points: ArrayLike) -> None:
        """What is in the way for now: as glass, but only until the next call, and never written."""
        old, self._obstacles = self._obstacles, WallPoints.heard_at(points)
        for obstacles in (old, self._obstacles):
            self._redraw_round(obstacles.points)

    def set_keep_out(self, points: ArrayLike, changed: NDArray[np.float64]) -> None:
        """Where a target's prism is, or may be: as obstacles. Only `changed` is drawn again."""
        self._keep_out = WallPoints.heard_at(points)
        self._redraw_round(changed)

    def _redraw_round(self, places: NDArray[np.float64]) -> None:
        if len(places):
            margin = math.ceil(self.cap) + 3
            self._grow_to_hold(places, 2 * margin)
            self._redraw(self._window(places, 2 * margin), margin)

    def include(self, places: ArrayLike) -> None:
        """Grow to hold places that no scan may show. They stay unseen, so no route leads there."""
        self._grow_to_hold(np.asarray(places, np.float64), 2 * (math.ceil(self.cap) + 3))

    def optimistic_clearance(self) -> NDArray[np.float32]:
        """As `clearance`, if each wall that was seen only from afar lies as far off as it may."""
        points, uncertainties = (
            self.to_cells(self._walls.points),
            self._walls.uncertainties / self.cell,
        )
        worst, best = (np.full(self.state.shape, self.cap, np.float32) for _ in range(2))
        is_far = self._walls.uncertainties > FAR_UNCERTAINTY
        least = np.where(is_far, -uncertainties, uncertainties)
        if self.ground:  # A drop lies anywhere between two echoes.
            distances = 2 * self._walls.uncertainties / STEP
            spacing = distances**2 * self.ground.beam_step / self.rules.rig.scanner_height
            least = np.where(self._walls.hazards == hazards.DROP, -spacing / self.cell / 2, least)
        margins = self.rules.hazard_margin / self.cell * (self._walls.hazards != hazards.WALL)
        stamp_distances(worst, points, uncertainties + margins, self.cap)
        stamp_distances(best, points, least + margins, self.cap)
        # Where the geofence or a post is nearer than any wall, a closer look would change nothing.
        return np.where(self.clearance < worst - 0.01, self.clearance, best)

    def _window(self, points: NDArray[np.float64], margin: int) -> Window:
        cells = np.floor(self.to_cells(points)).astype(np.int64)
        (left, bottom), (right, top) = cells.min(axis=0) - margin, cells.max(axis=0) + margin + 1
        return slice(int(bottom), int(top)), slice(int(left), int(right))

    def _geofence_in_range(self, extent: NDArray[np.float64]) -> NDArray[np.float64]:
        """Off the map all counts as unseen, so the map must hold any boundary that a view meets."""
        boundary, reach = self.rules.brief.boundary, self.rules.scan_range
        if boundary is None:
            return np.empty((0, 2))
        box = [extent.min(axis=0) - reach, extent.max(axis=0) + reach]
        return np.asarray(np.clip(box, np.min(boundary, axis=0), np.max(boundary, axis=0)))

    def _grow_to_hold(self, points: NDArray[np.float64], margin: int) -> None:
        def blocks(shortfall: int) -> int:
            return GROWTH * math.ceil(max(shortfall, 0) / GROWTH)

        pads = [
            (blocks(-span.start), blocks(span.stop - size))
            for span, size in zip(self._window(points, margin + 1), self.state.shape, strict=True)
        ]
        if np.any(pads):
            self._corner = self._corner - (pads[1][0], pads[0][0])
            new = np.pad(np.zeros_like(self._seen), pads, constant_values=True)
            for layer in (
                *("_seen", "state", "edge", "clearance", "gap", "misses"),
                *("_scanned_state", "_scanned_edge", "_forbidden", "_sight_gap"),
            ):
                setattr(self, layer, np.pad(getattr(self, layer), pads))
            if self.ground:
                self.ground.pad(pads)
            if self.geofence:
                self._draw_geofence(self.geofence, new)

    def _draw_geofence(self, geofence: "Geofence", new: NDArray[np.bool_]) -> None:
        self._forbidden[new] = geofence.forbids(self.to_metres(centres_of(new)))
        margin = self.rules.geofence_margin / self.cell
        reach = self.cap + margin + 1
        low, high = self.corners(self.everywhere)
        edge_points = geofence.edge_points(
            low - reach * self.cell, high + reach * self.cell, GEOFENCE_SPACING * self.cell
        )
        self._to_geofence = np.full(new.shape, reach, np.float32)
        sizes = np.full(len(edge_points), GEOFENCE_SPACING / 2)
        stamp_distances(self._to_geofence, self.to_cells(edge_points), sizes, reach)
        self._close_off(self.everywhere)

    def _close_off(self, window: Window) -> None:
        forbidden, to_geofence = self._forbidden[window], self._to_geofence[window]
        behind = np.where(to_geofence[forbidden] < GEOFENCE_THICKNESS, WALL, FORBIDDEN)
        self.state[window][forbidden] = behind
        self.edge[window][forbidden] = False
        room = np.maximum(to_geofence - np.float32(self.rules.geofence_margin / self.cell), 0)
        room[forbidden] = 0
        for layer in (self.clearance[window], self.gap[window], self._sight_gap[window]):
            np.minimum(layer, room, out=layer)

    def _redraw(self, window: Window, rim: int) -> None:
        """Work out the layers in a window, and keep all but its rim."""
        rows, columns = window
        low = np.array([columns.start, rows.start], np.float64)
        high = np.array([columns.stop, rows.stop], np.float64)
        box = self.to_metres(low + 1), self.to_metres(high - 1)
        walls, glass = self._walls[self._walls.within(*box)], self._glass[self._glass.within(*box)]

        state = self._seen[window].astype(np.uint8)
        across, down = (self.to_cells(walls.insides) - low).astype(np.int64).T
        state[down, across] = WALL
        clearance = np.full(state.shape, self.cap, np.float32)
        points = self.to_cells(walls.points) - low
        margin = self.rules.hazard_margin
        sizes = walls.uncertainties + margin * (walls.hazards != hazards.WALL)
        stamp_distances(clearance, points, sizes / self.cell, self.cap)
        inner = slice(rim, -rim), slice(rim, -rim)
        if self.ground:
            # Each slice finds the hazards that it crosses. These lie along one, or between scans.
            kinds = self.ground.judge(window, inner, self.gap[window] > PASSED)
            found = centres_of(kinds != hazards.NONE)
            sizes = np.full(len(found), HAZARD_SIZE + margin / self.cell)
            stamp_distances(clearance, found, sizes, self.cap)
            state[kinds != hazards.NONE] = WALL
            kinds[down, across] = walls.hazards
            self.ground.keep_hazards(window, inner, kinds, state == UNSEEN)

        is_open = state == OPEN
        # A thin post's far side may show in no scan, since its shadow is narrower than a cell.
        lone, room = _lone_walls(state), self.rules.wall_distance / self.cell
        kept = still_passable(self.gap[window] >= room, clearance, room, self.cell)
        stamp_distances(clearance, lone, np.full(len(lone), 0.5), self.cap)
        clearance[kept] = np.maximum(clearance[kept], room + 0.001)
        edge = np.zeros_like(is_open)
        edge[1:-1, 1:-1] = (
            is_open[:-2, 1:-1] | is_open[2:, 1:-1] | is_open[1:-1, :-2] | is_open[1:-1, 2:]
        )
        edge &= (state == UNSEEN) & (clearance > WALL_BACKING)
        gap = np.where(is_open, clearance, np.float32(0))
        unseen = centres_of(edge)
        stamp_distances(
            gap, unseen, np.full(len(unseen), UNSEEN_SIZE + margin / self.cell), self.cap
        )
        self._sight_gap[window][inner] = np.maximum(gap[inner], 0)

        scanned = state.copy()
        scanned[tuple((self.to_cells(glass.points) - low).astype(np.int64).T[::-1])] = WALL
        self._scanned_state[window][inner] = scanned[inner]
        self._scanned_edge[window][inner] = edge[inner]

        heard = self.to_cells(self._heard_within(*box)) - low
        across, down = heard.astype(np.int64).T
        for layer in (clearance, gap):
            stamp_distances(layer, heard, np.zeros(len(heard)), self.cap)
        state[down, across], edge[down, across], gap[down, across] = WALL, False, 0
        if self.ground:
            self.ground.hazard[window][down, across] = hazards.GLASS

        self.state[window][inner], self.edge[window][inner] = state[inner], edge[inner]
        self.clearance[window][inner] = clearance[inner]
        self.gap[window][inner] = np.maximum(gap[inner], 0)
        if self.geofence:
            self._close_off(window)


def _lone_walls(state: NDArray[np.uint8]) -> NDArray[np.float64]:
    """The centres of the wall cells that stand in open floor, in clumps too small for a wall."""
    rows, columns = np.nonzero(state[LONE_REACH:-LONE_REACH, LONE_REACH:-LONE_REACH] == WALL)
    around = sliding_window_view(state, (2 * LONE_REACH + 1,) * 2)[rows, columns]
    lone = np.count_nonzero(around != OPEN, axis=(1, 2)) <= LONE_REACH
    return np.asarray(np.column_stack([columns, rows])[lone] + LONE_REACH + 0.5)


def _geofence_of(rules: SurveyRules) -> "Geofence | None":
    if not rules.brief.is_fenced:
        return None
    from trigpoint.planning.mapping.geofence import Geofence

    return Geofence(rules.brief)


def centres_of(mask: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The (x, y) of each marked cell's centre, in cells."""
    rows, columns = np.divmod(np.flatnonzero(mask), mask.shape[1])
    return np.asarray(np.column_stack([columns, rows]) + 0.5)
