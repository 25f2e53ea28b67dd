"""Why each cell of the frontier was left."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from trigpoint.planning import ending
from trigpoint.planning.exploration.barriers import shut_since
from trigpoint.planning.exploration.frontier import near_places
from trigpoint.planning.exploration.openings import MEASURING_RANGE, Opening, find_openings
from trigpoint.planning.exploration.second_looks import bystanders
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping import hazards
from trigpoint.planning.mapping.flood_fill import NOBODY, flood
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap
from trigpoint.planning.mapping.raster import OPEN, UNSEEN

SHADOW = 0.3  # [m] of unseen space beside open floor, that is taken to be floor too
CRACK = 0.15  # [m] from a wall. No way leads through a gap with less room than this.
DOORWAY = 0.5  # [m] round a barrier, from where what lies behind it is traced
BESIDE = 0.8  # [m] from a person, within which a gap is of their making

BEHIND_A_CHILD = "a child hides it, and the fleet did not get past that child"
HOLE = "it is a hole"
NO_VIEW = "no place that a robot can reach has a view of it"
STAYED_HIDDEN = "it stayed hidden from the places that were tried"
TOO_STEEP = "it can be seen only from ground that is too steep for the total station"
NARROW_GAP = "it lies beyond a gap that was measured as too narrow for a robot"
UNMEASURED_GAP = "it lies beyond a gap that was not measured"
UNUSED_GAP = "it lies beyond a gap that is wide enough, but through which no route was found"
BEHIND_GLASS = "it lies behind glass"
BEHIND_A_DOOR = "it lies behind a shut door, or something else that came into the way"
LIKE_A_DOOR = "it lies behind what looks like a shut door, which was never seen open"
BYSTANDER = "something of a person's size that stood in the way throughout"
BEHIND_THE_GEOFENCE = "the only way to it that was seen crosses the geofence, or passes too near it"
BEHIND_FURNITURE = "it is hidden behind furniture or in a recess, with no gap for a robot"
BEHIND_HAZARDS = {
    hazards.OVERHANG: "it lies beyond low headroom",
    hazards.STEP: "it lies beyond a step",
    hazards.STEEP: "it lies beyond ground that is too steep",
    hazards.DROP: "it lies beyond a drop",
}

NOT_WORTH_A_SCAN = "no view of it promised enough for another scan"
NO_WAY = "the fleet found no way to a place with a view of it"
BY_THE_OPERATOR = "the operator ended the survey first"
RAN_ITS_COURSE = {
    "complete": NOT_WORTH_A_SCAN,
    ending.ONE_LEVEL: NOT_WORTH_A_SCAN,
    "stuck": NO_WAY,
}
CUT_SHORT = {
    ending.TIME_BUDGET: "the time budget ended the survey first",
    ending.COVERAGE_TARGET: "the coverage target ended the survey first",
    **dict.fromkeys(
        (ending.LOW_BATTERY, ending.BATTERY_TOO_SMALL, ending.BATTERY_FLAT, ending.NOT_CHARGED),
        "a battery ended the survey first",
    ),
    **dict.fromkeys((ending.SHUT_IN, ending.SHUT_OUT), "a shut way ended the survey first"),
    "stopped": BY_THE_OPERATOR,
    "interrupted": BY_THE_OPERATOR,
    "gave_up": "the fleet gave up first, as its tries kept failing",
}


@dataclass(frozen=True)
class Obstruction:
    """What keeps the robots from some of the frontier. A gap has a width, if it was measured."""

    reason: str
    opening: Opening | None = None


def is_cut_short(status: str) -> bool:
    return status.removesuffix(ending.NOT_HOME) not in RAN_ITS_COURSE


def reason_of_ending(status: str) -> str:
    """For what nothing kept the fleet from, but the way in which the survey ended."""
    outcome = status.removesuffix(ending.NOT_HOME)
    return (RAN_ITS_COURSE | CUT_SHORT).get(outcome, f"the survey ended first, as {outcome}")


def within_reach(site: OccupancyMap, places: Sequence[Point]) -> Mask:
    """What a robot could drive up to from some places, if thin shadows hid nothing."""
    floor = _floor_and_shadows(site) & (site.clearance * site.cell >= site.rules.wall_distance)
    regions, _ = ndimage.label(floor, np.ones((3, 3)))
    home = np.isin(regions, np.setdiff1d(regions[near_places(site, places)], [0]))
    if not home.any():
        return home
    return np.asarray(ndimage.distance_transform_edt(~home) * site.cell <= site.rules.wall_distance)


def behind_barriers(
    site: OccupancyMap, parent: Point, reached: Mask, status: str
) -> tuple[list[Obstruction], NDArray[np.int32]]:
    """The barriers, and for each cell that is not `reached`, the number of the one before it."""
    floor = _floor_and_shadows(site) & ~reached
    passable = floor & (site.clearance * site.cell >= CRACK)
    barriers = [Obstruction(BEHIND_FURNITURE), Obstruction(_unmeasured(status))]
    seen_closely = _near(site, _mask_of(site, site.stations), MEASURING_RANGE)
    # What no station was near may be behind a wide door, glimpsed at a grazing angle.
    numbers = np.where(seen_closely | (not is_cut_short(status)), 0, 1).astype(np.int32)
    # A later kind of barrier overrules an earlier one: it is the easier way in.
    for kind in _kinds_of_barrier(site, parent, status):
        seeds = np.full(floor.shape, NOBODY, np.int32)
        for barrier, near in kind:
            seeds[near] = len(barriers)
            barriers.append(barrier)
        if (starts := passable & (seeds != NOBODY)).any():
            owners, _ = flood(passable, starts)
            inner = np.where(owners == NOBODY, NOBODY, seeds.ravel()[owners])
            owners, _ = flood(floor, inner != NOBODY, 2 * CRACK / site.cell)
            numbers = np.where(owners == NOBODY, numbers, inner.ravel()[owners])
    return barriers, numbers


Index = Mask | tuple[NDArray[np.intp], NDArray[np.intp]]


def _kinds_of_barrier(
    site: OccupancyMap, parent: Point, status: str
) -> Iterator[list[tuple[Obstruction, Index]]]:
    """Each barrier with the cells round it."""
    if site.geofence:
        crossings = (site.to_grid().cells == 0) & (site.state != OPEN)
        margin = DOORWAY + site.rules.geofence_margin
        yield [(Obstruction(BEHIND_THE_GEOFENCE), _near(site, crossings, margin))]
    if ground := site.ground:
        yield [
            (Obstruction(reason), _near(site, ground.hazard == hazard, DOORWAY))
            for hazard, reason in BEHIND_HAZARDS.items()
        ]
    glass, shut = (_mask_of(site, at) for at in (site.glass_points, shut_since(site, parent)))
    standing = bystanders(site, parent)
    yield [
        *((Obstruction(f"it lies behind {BYSTANDER}"), site.disc(at, BESIDE)) for at in standing),
        (Obstruction(BEHIND_GLASS), _near(site, glass, DOORWAY)),
        (Obstruction(BEHIND_A_DOOR), _near(site, shut, DOORWAY)),
    ]
    openings = sorted(find_openings(site, parent), key=lambda opening: opening.width)
    gaps = []
    for opening in openings:
        gap = _gap(site, opening, status)
        if any(math.dist(opening.centre, at) < BESIDE for at in standing):
            gap = replace(gap, reason=f"{gap.reason}, beside {BYSTANDER}")
        gaps.append((gap, site.disc(opening.centre, DOORWAY)))
    yield list(gaps)


def _gap(site: OccupancyMap, opening: Opening, status: str) -> Obstruction:
    if not opening.is_measured:
        return Obstruction(_unmeasured(status), opening)
    # The map's cells may cost a route half of one.
    if opening.width < 2 * site.rules.wall_distance + site.cell / 2:
        return Obstruction(NARROW_GAP, opening)
    return Obstruction(reason_of_ending(status) if is_cut_short(status) else UNUSED_GAP, opening)


def _unmeasured(status: str) -> str:
    return UNMEASURED_GAP + f", as {reason_of_ending(status)}" * is_cut_short(status)


def _floor_and_shadows(site: OccupancyMap) -> Mask:
    is_open = site.state == OPEN
    beside = ndimage.maximum_filter(is_open, 2 * math.ceil(SHADOW / site.cell) + 1)
    return np.asarray(is_open | (beside & (site.state == UNSEEN)))


def _mask_of(site: OccupancyMap, places: ArrayLike) -> Mask:
    mask = np.zeros_like(site.edge)
    mask[site.index_of(np.reshape(places, (-1, 2)))] = True
    return mask


def _near(site: OccupancyMap, mask: Mask, metres: float) -> Mask:
    return np.asarray(ndimage.maximum_filter(mask, 2 * round(metres / site.cell) + 1))
