"""Carries a geofence from site coordinates into the frame of the starts, with a safe margin."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely

from trigpoint.common.errors import InputError
from trigpoint.jobs.survey.polygons import polygon_of
from trigpoint.jobs.survey.target_checks import SLACK, site_of
from trigpoint.maps.crs import MOST_SCALE_ERROR
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.survey_limits import Polygon, SurveyLimits

START_SLACK = 0.1  # [m] a start lies this near to where the fleet is told that it is
# A polygon is not meant in a frame that puts it far from the control: by this many times the
# targets' reach, or with none by FAR, and FARTHER times as far as the other frame does.
REACHES, FAR, FARTHER = 3.0, 200.0, 10.0
LEAST_REACH = 20.0  # [m]
ROUNDING = 0.05  # [m] the most that drawing the margin with few corners may take from it


@dataclass(frozen=True)
class RoughTie:
    """A fit of site coordinates to rough places, and the most by which it can be wrong.

    That is `slack` at the marks' `centre` on the site, and `growth` more for each metre from it.
    """

    frame: Pose
    centre: Point
    slack: float
    growth: float

    def margin_at(self, site_point: Point) -> float:
        return self.slack + self.growth * math.dist(site_point, self.centre)


def rough_tie(limits: SurveyLimits, starts: Mapping[str, Point]) -> RoughTie:
    """By the control targets or, with none, by the control points at the starts."""
    pairs = [(mark.near, site_of(mark)) for mark in limits.targets if mark.role == "control"]
    slack = SLACK if pairs else START_SLACK
    pairs = pairs or [(starts[at.robot], (at.east, at.north)) for at in limits.control]
    ours, theirs = np.array([[complex(*point) for point in pair] for pair in pairs]).T
    arms, given = ours - ours.mean(), theirs - theirs.mean()
    turn = np.exp(1j * np.angle(np.vdot(arms, given)))
    origin, centre = complex(theirs.mean() - turn * ours.mean()), complex(theirs.mean())
    # The fit's residuals are never larger than the errors, so they may show the slack too small.
    slack = max(slack, math.sqrt(np.square(np.abs(given - turn * arms)).mean()))
    # The fit turns most when every place errs by its whole slack, the same way round the centre.
    sine = slack * float(np.abs(given).sum() / max(np.square(np.abs(given)).sum(), 1e-12))
    growth = 2 * math.sin(math.asin(sine) / 2) if sine < 1 else 2.0
    if limits.crs:  # A robot's node works this out too, and does not load the projection.
        growth = math.hypot(growth, MOST_SCALE_ERROR) * (1 + MOST_SCALE_ERROR)
    frame = Pose(origin.real, origin.imag, float(np.angle(turn)))
    return RoughTie(frame, (centre.real, centre.imag), slack, growth)


def in_frame_of_starts(
    limits: SurveyLimits, starts: Mapping[str, Point], setting: str
) -> SurveyLimits:
    """The limits with every polygon in the frame of the starts. A warning gives each margin.

    `setting` is the user's name for `polygons_in`.
    """
    if not limits.is_fenced or limits.polygons_in == "starts":
        return limits
    if not (limits.targets or limits.control):
        if limits.polygons_in == "site":
            raise InputError("nothing ties the survey to the site. Give targets or control too")
        return limits
    tie = rough_tie(limits, starts)

    def is_on_site(ring: Polygon) -> bool:
        return limits.polygons_in == "site" or _seems_on_site(ring, tie, limits, setting)

    boundary, no_go, said = limits.boundary, list(limits.no_go), []
    if boundary and is_on_site(boundary):
        said.append(f"the boundary is drawn in by {_margins([boundary], tie)}")
        boundary = _drawn_in(boundary, tie)
    if carried := [n for n, ring in enumerate(no_go) if is_on_site(ring)]:
        areas = "1 no-go area is" if len(carried) == 1 else f"{len(carried)} no-go areas are"
        said.append(f"{areas} widened by {_margins([no_go[n] for n in carried], tie)}")
        for n in carried:
            shape, rim = _carried(no_go[n], tie)
            no_go[n] = _ring(shape.union(rim))
    if not said:
        return limits
    warnings.warn(
        f"The geofence is in site coordinates, which are known only to {tie.slack:.1f} m and "
        f"{math.degrees(tie.growth):.1f}° before the survey. For safety {', and '.join(said)}. "
        "No robot enters that margin, and it is not sought.",
        stacklevel=1,
    )
    return replace(limits, boundary=boundary, no_go=tuple(no_go), polygons_in="starts")


def _seems_on_site(ring: Polygon, tie: RoughTie, limits: SurveyLimits, setting: str) -> bool:
    shape = shapely.Polygon(ring)
    on_site, at_starts = (
        shape.distance(shapely.Point(centre))
        for centre in (tie.centre, tie.frame.inward(tie.centre))
    )
    reaches = [math.dist(site_of(mark), tie.centre) for mark in limits.targets]
    far = REACHES * max(LEAST_REACH, *reaches) if reaches else FAR
    if max(on_site, at_starts) > max(far, FARTHER * min(on_site, at_starts)):
        return bool(on_site < at_starts)
    if all(math.dist(corner, tie.frame.inward(corner)) <= ROUNDING for corner in ring):
        return False  # The two frames are one.
    doubt = "a polygon could be in site coordinates or in the frame of the starts"
    if limits.targets:
        raise InputError(f"{doubt}, which lie close together. Say which: site or starts")
    warnings.warn(f"The frame of the starts is assumed, as {doubt}. Set {setting}.", stacklevel=1)
    return False


def _margins(rings: Sequence[Polygon], tie: RoughTie) -> str:
    nearest = min(shapely.LinearRing(ring).distance(shapely.Point(tie.centre)) for ring in rings)
    most = max(tie.margin_at(corner) for ring in rings for corner in ring)
    return f"{tie.slack + tie.growth * nearest:.1f} to {most:.1f} m"


def _carried(ring: Polygon, tie: RoughTie) -> tuple[shapely.Polygon, shapely.Geometry]:
    """The polygon in the frame of the starts, and all the ground on which its edge may lie."""
    edge = shapely.LinearRing(ring)
    points = shapely.get_coordinates(edge.segmentize(max(5.0, edge.length / 200))).tolist()
    # A disc is drawn with 32 corners, whose sides cut 0.5% off its radius.
    discs = [
        shapely.Point(tie.frame.inward(point)).buffer(1.005 * tie.margin_at(point) + ROUNDING, 8)
        for point in points
    ]
    rim = shapely.union_all([shapely.MultiPolygon(pair).convex_hull for pair in pairwise(discs)])
    return shapely.Polygon([tie.frame.inward(corner) for corner in ring]), rim


def _drawn_in(ring: Polygon, tie: RoughTie) -> Polygon:
    shape, rim = _carried(ring, tie)
    pieces = [piece for piece in shapely.get_parts(shape.difference(rim)) if piece.area > 1]
    if len(pieces) != 1:  # To drop a piece would let a survey be complete without it.
        fault = f"cuts it into {len(pieces)} pieces" if pieces else "leaves nothing of it"
        raise InputError(
            f"a boundary in site coordinates needs a margin of {_margins([ring], tie)}, which "
            f"{fault}. Widen it, spread control targets round it, or give it in the frame of the "
            "starts"
        )
    return _ring(pieces[0])


def _ring(shape: shapely.Geometry) -> Polygon:
    outline = shapely.get_exterior_ring(shapely.simplify(shape, 0.9 * ROUNDING))
    return polygon_of([(x, y) for x, y in shapely.get_coordinates(outline).round(3).tolist()])
