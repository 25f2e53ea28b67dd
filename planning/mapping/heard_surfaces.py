"""What a robot's sonars heard in its way, as a segment, and what a scan says of that segment."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.beams import Flags, Floats
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.readings import Echo

Segment = tuple[Point, Point]

SPACING = 0.05  # [m] between the points that stand for a segment
LEAST_WIDTH = 0.4  # [m] about as much as one cone covers where a robot stops
FLAT_WIDTH = 0.6  # [m] a person's echoes lie closer together
FLAT_ECHOES = 3
ON_THE_LINE = 0.03  # [m]
STEEPEST_ECHO = math.radians(45)  # from a surface's normal
DEPTH = 0.3  # [m] before or behind a segment, within which a ray's end may be what was heard
STRAY_SHARE = 0.2  # of the rays that reach a flat segment, which may meet a frame beside it
CLEAR_WIDTH = 0.15  # [m] of a flat segment, through which rays must pass
MOST_ASKEW = math.radians(35)  # of a short segment, from the surface that it stands for
SAME_PANE = 1.5  # [m]
IN_LINE = 0.12  # [m] off a pane's line, within which another piece is of the same pane


def heard_segment(obstacle: Point, echoes: Sequence[Echo], robot: Point) -> Segment:
    """The straight surface that most of the echoes fit, or else a short one across the way."""
    centre, towards = complex(*obstacle), complex(*obstacle) - complex(*robot)
    normal = towards / abs(towards) if towards else 1.0
    if len(echoes) > 1:
        fitted, hits = _fit_line(echoes, centre, normal)
        if len(hits) >= FLAT_ECHOES and np.ptp(hits.imag) >= FLAT_WIDTH:
            ends = hits.real.mean() + 1j * np.array([hits.imag.min(), hits.imag.max()])
            return _segment(*(centre + ends * fitted).tolist())
        if len(hits) > 1:
            centre, normal = centre + complex(hits.mean()) * fitted, fitted
    return _segment(centre - 0.5j * LEAST_WIDTH * normal, centre + 0.5j * LEAST_WIDTH * normal)


def _fit_line(
    echoes: Sequence[Echo], obstacle: complex, towards: complex
) -> tuple[complex, NDArray[np.complex128]]:
    """The line's normal, and where echoes met it, along and across that normal from `obstacle`.

    A flat surface is heard along the ray of each cone that is nearest to its normal.
    """
    mounts = np.array([complex(*echo.mount.point) for echo in echoes]) - obstacle
    axes = np.exp(1j * np.array([echo.mount.heading for echo in echoes]))
    ranges = np.array([echo.range for echo in echoes])
    normals = towards * np.exp(1j * np.radians(np.arange(-60, 60.5, 0.5)))[:, None]
    rays = axes * np.exp(1j * np.angle(normals / axes).clip(-Echo.HALF_CONE, Echo.HALF_CONE))
    hits = (mounts + ranges * rays) / normals
    depths = np.where(np.abs(np.angle(rays / normals)) < STEEPEST_ECHO, hits.real, np.nan)
    misfits = np.abs(depths - depths[:, [np.abs(mounts + ranges * axes).argmin()]])
    fits = misfits < ON_THE_LINE
    best = int((np.where(fits, misfits, 2 * ON_THE_LINE) ** 2).sum(axis=1).argmin())
    return complex(normals[best, 0]), hits[best, fits[best]]


def in_line_with(panes: Sequence[Segment], piece: Segment) -> Segment:
    """A few echoes tell a direction badly, so a piece on the line of a pane close by takes that."""
    centre = complex(*middle(piece))
    for start, end in ((complex(*a), complex(*b)) for a, b in panes if is_flat((a, b))):
        along = (end - start) / abs(end - start)
        offset = (centre - start) / along
        is_close = min(abs(centre - start), abs(centre - end)) < SAME_PANE
        if not is_flat(piece) and is_close and abs(offset.imag) < 2 * IN_LINE:
            first, last = offset.real - LEAST_WIDTH / 2, offset.real + LEAST_WIDTH / 2
            return _segment(start + first * along, start + last * along)
    return piece


def _segment(start: complex, end: complex) -> Segment:
    return (start.real, start.imag), (end.real, end.imag)


def is_flat(segment: Segment) -> bool:
    return math.dist(*segment) >= FLAT_WIDTH


def middle(segment: Segment) -> Point:
    (x, y), (to_x, to_y) = segment
    return (x + to_x) / 2, (y + to_y) / 2


def is_on(segment: Segment, heard: Segment) -> bool:
    """Whether what was `heard` later is the same surface, or more of it."""
    start, end = (complex(*at) for at in segment)
    length = abs(end - start)
    offset = (complex(*middle(heard)) - (start + end) / 2) * length / (end - start)
    return abs(offset.imag) < IN_LINE and abs(offset.real) < length


def points_on(segments: Sequence[Segment]) -> Floats:
    along = (np.linspace(a, b, math.ceil(math.dist(a, b) / SPACING) + 1) for a, b in segments)
    return np.concatenate([np.empty((0, 2)), *along])


def is_enough(segment: Segment, in_view: Flags) -> bool:
    """Whether a view of these of its points would show whatever made the echoes."""
    return bool(in_view.sum() * SPACING > CLEAR_WIDTH if is_flat(segment) else in_view.all())


def shows_nothing_at(outline: ScanOutline, segment: Segment) -> bool:
    """Whether a scan would surely have met what was heard there, had that been opaque."""
    met, passed = _rays_at(outline, segment)
    strays = STRAY_SHARE * (met | passed).sum() if is_flat(segment) else 0
    return bool(met.sum() <= strays) and is_enough(segment, passed)


def sees_past(outline: ScanOutline, segment: Segment) -> bool:
    """Whether a scan's rays pass through any real part of a segment."""
    return bool(_rays_at(outline, segment)[1].sum() * SPACING > CLEAR_WIDTH)


def _rays_at(outline: ScanOutline, segment: Segment) -> tuple[Flags, Flags]:
    """For each of a segment's points, whether a ray ended there, and whether one passed it."""
    pose = outline.station.pose
    offsets = (points_on([segment]) - pose.point) @ (1, 1j)
    rays = np.rint((np.angle(offsets) - pose.heading) / outline.beam_width).astype(np.int64)
    rays %= len(outline.reach)
    # Square to a flat one, or a door that is met at a grazing angle could seem to lie behind it.
    along = complex(*segment[1]) - complex(*segment[0])
    squareness = np.abs(np.sin(np.angle(offsets / along))) if is_flat(segment) else 1.0
    beyond = outline.reach[rays] - np.abs(offsets)
    met = outline.solid[rays] & (np.abs(beyond * squareness) <= DEPTH)
    return met, ~met & (beyond > DEPTH)


def up_to_neighbours(site: OccupancyMap, segment: Segment) -> Segment:
    """Lengthened to each wall or pane on its line that leaves no room for a robot in between.

    A short one's direction is unsure, so in a doorway it is turned to run from jamb to jamb.
    """
    centre, half = complex(*middle(segment)), math.dist(*segment) / 2
    farthest = half + 2 * site.rules.wall_distance + site.cell
    walls = site.wall_points @ (1, 1j) - centre
    walls = walls[np.abs(walls) < farthest]
    along = (complex(*segment[1]) - centre) / half
    is_by_glass = (np.abs(site.glass_points @ (1, 1j) - centre) < farthest).any()
    if not (is_flat(segment) or is_by_glass):
        sides = [walls[np.abs(np.angle(walls / way)) < MOST_ASKEW] for way in (-along, along)]
        if all(map(len, sides)):
            start, end = (complex(side[np.abs(side).argmin()]) for side in sides)
            along = (end - start) / abs(end - start)
    ends = []
    for onward in (-along, along):
        seen = walls / onward
        ahead = seen.real[(np.abs(seen.imag) < IN_LINE) & (seen.real > half - SPACING)]
        ends.append(centre + onward * max(float(ahead.min()) if len(ahead) else half, half))
    return _segment(*ends)


def joined_segments(segments: Sequence[Segment]) -> list[Segment]:
    """With those that touch, and lie on one line, made into one."""
    joined: list[Segment] = []
    for segment in segments:
        for other in list(joined):
            if both := _as_one(segment, other):
                joined.remove(other)
                segment = both
        joined.append(segment)
    return joined


def _as_one(first: Segment, second: Segment) -> Segment | None:
    ends = [complex(*end) for end in (*first, *second)]
    start, end = max(((a, b) for a in ends for b in ends), key=lambda pair: abs(pair[0] - pair[1]))
    aside = max(abs(((at - start) / (end - start)).imag) for at in ends) * abs(end - start)
    gap = abs(end - start) - math.dist(*first) - math.dist(*second)
    return _segment(start, end) if max(aside, gap) < IN_LINE else None
