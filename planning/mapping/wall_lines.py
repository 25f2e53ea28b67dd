"""Straight lines through the measured wall points, for a drawing: seeded region growing.

Places are x + iy, in metres. A line runs with the open floor on its left, which tells the two
faces of a thin wall apart.

A beam has a width, and on a wall that it meets aslant its nearer edge may echo. The point then lies
before the wall, by up to 4 cm at 20 m. How much of that a scanner shows is found from the longest
faces, which it bends, and is taken off.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from trigpoint.planning.mapping.wall_points import WallPoints

NOISE = 0.002  # [m] of a point along its beam, as a standard deviation
POINTING = 0.15  # of half a beam, that a point may be to the side of where it is put
BANDS = (0.006, 0.012)  # [m] that a point may lie off a short line, and off one of a metre or more
SAME_FACE = 0.025  # [m] points this near a line get no line of their own
GAPS = (0.13, 0.45)  # [m] bridged between close points, and between the sparsest: less than a door
RECESS = 0.12  # [m] points this near a gap show that the face does not go on across it
WORST_SIGMA = 0.009  # [m] a line whose ends are known less well is not drawn
SEED_SIZES = (7, 3, 2)  # points, in turn, so that long faces are found before small things
SAME_VIEW = 0.15  # [m] of distance that a radian between two points' beams counts as, in a seed
SHORTEST = 0.02  # [m]
CORNER_REACH = 0.1  # [m] that a line is lengthened to meet the next, besides its points' spacing
MOST_REFITS = 40
SAMPLE_FACES = 300  # from which the width of the beam is found. In clutter, few of them are long.

Floats = NDArray[np.float64]
Places = NDArray[np.complex128]
Rows = NDArray[np.intp]


@dataclass(frozen=True)
class _Line:
    """From `low` to `high` along the unit vector `along`, counted from `centre`."""

    centre: complex
    along: complex
    low: float
    high: float

    @property
    def ends(self) -> Places:
        return self.centre + self.along * np.array([self.low, self.high], np.complex128)


def wall_lines(walls: WallPoints) -> Floats:
    """One line for each face of a wall, indexed [line, end, axis]. The points are `wall_echoes`."""
    if not len(walls.points):
        return np.empty((0, 2, 2))
    faces, ends, reaches = _Faces(walls, _beam_share(walls), POINTING), [], []
    for size in SEED_SIZES:
        for line, rows in faces.lines(size):
            ends.append(line.ends)
            reaches.append(faces.reaches(line, rows))
    lines = np.reshape(ends, (-1, 2))
    is_long = np.abs(lines[:, 1] - lines[:, 0]) > 4 * SAME_FACE
    is_kept = is_long | ~_is_near(lines.mean(axis=1), lines[is_long], BANDS[1])
    met = _with_corners_met(lines[is_kept], np.reshape(reaches, (-1, 2))[is_kept])
    return _xy(np.concatenate([met, faces.specks(met)]))


def _beam_share(walls: WallPoints) -> float:
    """The share of half a beam by which echoes come from the side, by least squares. 0 to 1."""
    faces, products = _Faces(walls, 0.5, 0.5), np.zeros((2, 2))
    for line, rows in islice(faces.lines(SEED_SIZES[0]), SAMPLE_FACES):
        if line.high - line.low > 1:
            at = (faces.places[rows] - line.centre) / line.along
            both = np.column_stack([faces.aslant(rows, line.along), at.imag])
            straight = np.column_stack([np.ones(len(rows)), at.real])
            bends = both - straight @ np.linalg.lstsq(straight, both, rcond=None)[0]
            products += bends.T @ bends
    # Where the faces say little, the middle is least wrong.
    prior = (2 * NOISE) ** 2
    return float(np.clip((products[0, 1] + prior / 2) / (products[0, 0] + prior), 0, 1))


class _Faces:
    """The points, and which of them no line has taken yet.

    Echoes come from `share` of half a beam to the side, give or take `doubt` of it.
    """

    def __init__(self, walls: WallPoints, share: float, doubt: float) -> None:
        self.places: Places = walls.points @ np.array([1, 1j])
        self.facing: Places = np.exp(1j * walls.evidence["facing"].astype(np.float64))
        self.half_beams = walls.uncertainties
        self.share, self.sideways = share, doubt * walls.uncertainties
        self.is_free = np.ones(len(self.places), np.bool_)
        self._tree = cKDTree(walls.points)

    def lines(self, seed_size: int) -> Iterator[tuple[_Line, Rows]]:
        """Each face with its points, which are then taken."""
        for seed in self._seeds(seed_size):
            if self.is_free[seed].all() and (found := self._grow(seed)):
                self._take(*found)
                yield found

    def reaches(self, line: _Line, rows: Rows) -> Floats:
        """How far each end of a face may be from a corner."""
        at, view = self._seen_from(line, rows)
        ends = [at.real.argmin(), at.real.argmax()]
        return np.asarray(CORNER_REACH + self._spacing(rows, view)[ends])

    def aslant(self, rows: Rows, along: complex) -> Floats:
        """How far before a wall points would lie, had the edges of their beams echoed."""
        return np.asarray(self.half_beams[rows] * np.abs((self.facing[rows] / along).real))

    def _seeds(self, size: int) -> Rows:
        """Groups of neighbours that lie in line, the best measured first."""
        free = np.flatnonzero(self.is_free)
        if len(free) < size:
            return np.empty((0, size), np.intp)
        views = np.hstack([_xy(self.places[free]), SAME_VIEW * _xy(self.facing[free])])
        groups = free[cKDTree(views).query(views, size)[1]]
        arms = self.places[groups] - self.places[groups].mean(axis=1, keepdims=True)
        arms *= np.exp(-0.5j * np.angle((arms**2).sum(axis=1, keepdims=True)))
        off, sideways = np.abs(arms.imag).max(axis=1), self.sideways[free]
        # Two points are always in line, so they must be those of neighbouring beams.
        longest = GAPS[1] * (size - 1) if size > 2 else 0.045 + self.half_beams[free]
        is_good = (off < BANDS[0] / 2 + sideways / 2) & (np.ptp(arms.real, axis=1) < longest)
        return np.asarray(groups[is_good][np.argsort((off + sideways / 4)[is_good], kind="stable")])

    def _grow(self, seed: Rows) -> tuple[_Line, Rows] | None:
        rows = np.sort(seed)
        for _ in range(MOST_REFITS):
            line = self._fit(rows)
            before, rows = rows, self._run_along(line, seed[0])
            if len(rows) < len(seed):
                return None
            if np.array_equal(before, rows):
                break
        line = self._fit(rows)
        at, view = self._seen_from(line, rows)
        weights = self._weights(rows, line.along)
        spread = max(float(weights @ at.real**2), 1e-9)
        variance = 1 / weights.sum() + max(line.low**2, line.high**2) / spread
        # A beam that passes an end still echoes from it.
        past = self.share * self.half_beams[rows] * np.abs(view.imag)
        low, high = float((at.real + past).min()), float((at.real - past).max())
        if variance > WORST_SIGMA**2 or high - low < SHORTEST / 2:
            return None
        return _Line(line.centre, line.along, low, high), rows

    def specks(self, lines: Places) -> Places:
        """A short line across the beam for each well-placed point that stands alone, as a leg's."""
        rows = np.flatnonzero(self.is_free & (self.share * self.half_beams < BANDS[1]))
        rows = rows[~_is_near(self.places[rows], lines, 2 * SAME_FACE)]
        across = self.facing[rows, None] * np.array([0.25j, -0.25j]) * SHORTEST
        return np.asarray(self.places[rows, None] + across)

    def _weights(self, rows: Rows, along: complex) -> Floats:
        """An error to the side of a beam moves a point off a wall only if it is seen aslant."""
        aslant = self.sideways[rows] * (self.facing[rows] / along).real
        return np.asarray(1 / (NOISE**2 + aslant**2 / 3))

    def _fit(self, rows: Rows) -> _Line:
        """By weighted total least squares. The weights and the places depend on the direction."""
        places, weights = self.places[rows], np.ones(len(rows))
        for _ in range(2):
            centre = complex(places[0] + weights @ (places - places[0]) / weights.sum())
            along = complex(np.exp(0.5j * np.angle(weights @ (places - centre) ** 2)))
            if (self.facing[rows] / along).imag.sum() < 0:
                along = -along
            places, weights = self._on_wall(rows, along), self._weights(rows, along)
        run = ((places - centre) / along).real
        return _Line(centre, along, float(run.min()), float(run.max()))

    def _seen_from(self, line: _Line, rows: Rows) -> tuple[Places, Places]:
        """The points, and the directions to their stations, in the line's frame."""
        at = (self._on_wall(rows, line.along) - line.centre) / line.along
        return at, self.facing[rows] / line.along

    def _on_wall(self, rows: Rows, along: complex) -> Places:
        return np.asarray(self.places[rows] - 1j * along * self.share * self.aslant(rows, along))

    def _spacing(self, rows: Rows, view: Places) -> Floats:
        """Along a wall, from one beam to the next."""
        return np.minimum(2 * self.half_beams[rows] / np.maximum(view.imag, 1e-3), GAPS[1])

    def _near(self, line: _Line, beyond: float) -> Rows:
        """The points in a circle round a line that is lengthened at both ends."""
        middle = line.ends.mean()
        radius = (line.high - line.low) / 2 + beyond
        return np.array(self._tree.query_ball_point(_xy(middle), radius), np.intp)

    def _run_along(self, line: _Line, member: int) -> Rows:
        """The unbroken run of free points that holds `member`, along the line and beyond it."""
        length = line.high - line.low
        rows = self._near(line, max(length, GAPS[1]))
        at, view = self._seen_from(line, rows)
        band = min(BANDS[0] + length * (BANDS[1] - BANDS[0]), BANDS[1])
        off = np.abs(at.imag) - self.sideways[rows] * np.abs(view.real)
        is_on = (off < band) & (view.imag > 0) & self.is_free[rows]
        if not is_on.any():
            return rows[:0]
        is_beside = (off > SAME_FACE) & (off < RECESS) & (view.imag > 0)
        beside = np.sort(at.real[is_beside])
        order = np.flatnonzero(is_on)[np.argsort(at.real[is_on], kind="stable")]
        rows, run = rows[order], at.real[order]
        spacing, gaps = self._spacing(rows, view[order]), np.diff(run)
        usual = np.maximum(spacing[:-1], spacing[1:])
        is_broken = gaps > np.clip(2.2 * usual, *GAPS)
        in_gap = np.searchsorted(beside, run[1:] - 0.01) - np.searchsorted(beside, run[:-1] + 0.01)
        is_broken |= (in_gap > 0) & (gaps > 2 * SAME_FACE)
        runs = np.concatenate([[0], np.cumsum(is_broken)])
        own = runs[np.argmin(np.abs(self.places[rows] - self.places[member]))]
        return np.sort(rows[runs == own])

    def _take(self, line: _Line, members: Rows) -> None:
        rows = self._near(line, SAME_FACE)
        at, view = self._seen_from(line, rows)
        is_on = np.abs(at.imag) < SAME_FACE + self.sideways[rows] * np.abs(view.real)
        is_on &= (at.real > line.low + 0.01) & (at.real < line.high - 0.01) & (view.imag > 0)
        self.is_free[rows[is_on]] = self.is_free[members] = False


def _with_corners_met(lines: Places, reaches: Floats) -> Places:
    """Where one line ends near the start of another, both go to their crossing. Nearest first."""
    lines = lines.astype(np.complex128)
    if not len(lines):
        return lines
    starts, stops = lines.T
    along = (stops - starts) / np.abs(stops - starts)
    near = cKDTree(_xy(starts)).query_ball_point(_xy(stops), reaches[:, 1] + reaches[:, 0].max())
    corners = []
    for first, others in enumerate(near):
        for second in others:
            turn = along[second] / along[first]
            if abs(turn.imag) < math.sin(math.radians(3)):
                continue
            onward = -((starts[second] - stops[first]) / along[second]).imag / turn.imag
            corner = stops[first] + onward * along[first]
            back = ((starts[second] - corner) / along[second]).real
            is_near = all(
                -min(2 * SAME_FACE, abs(stops[line] - starts[line]) / 2) < more < reaches[line, end]
                for more, line, end in ((onward, first, 1), (back, second, 0))
            )
            if is_near:
                corners.append((abs(onward) + abs(back), first, second, corner))
    met, is_met = lines.copy(), np.zeros(lines.shape, np.bool_)
    for _, first, second, corner in sorted(corners, key=lambda found: found[:3]):
        if not (is_met[first, 1] or is_met[second, 0]):
            met[first, 1] = met[second, 0] = corner
            is_met[first, 1] = is_met[second, 0] = True
    return met


def _is_near(places: Places, lines: Places, metres: float) -> NDArray[np.bool_]:
    import shapely

    drawn = shapely.STRtree(np.asarray(shapely.linestrings(_xy(lines))))
    near = drawn.query(np.asarray(shapely.points(_xy(places.ravel()))), "dwithin", metres)[0]
    return np.isin(np.arange(places.size), near).reshape(places.shape)


def _xy(places: Places) -> Floats:
    return np.stack([places.real, places.imag], axis=-1)
