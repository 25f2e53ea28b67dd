"""Places to scan from once the strategy has no goal left: gaps, seams and unscanned ground."""

import math
from collections.abc import Sequence

import numpy as np

from trigpoint.planning.exploration.frontier import (
    one_per_block,
    viewpoints,
)
from trigpoint.planning.exploration.levels import unsettled_seams
from trigpoint.planning.exploration.next_best_view import NextBestViews
from trigpoint.planning.exploration.openings import unmeasured_ways
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.ground_model import NEAREST_LOOK
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, centres_of
from trigpoint.planning.paths.routes import travel_costs
from trigpoint.planning.point_sets import Places

CLOSE_LOOK = 3.0  # [m] a frontier that stays unseen from this near is unlikely ever to be seen
MOST_LOOKS_TRIED = 12


def seam_viewpoints(site: OccupancyMap, parent: Point) -> list[Point]:
    """The nearest few, level or not."""
    if not (seams := unsettled_seams(site, parent)).any():
        return []
    targets = one_per_block(centres_of(seams), 1 / site.cell)
    reachable = np.isfinite(travel_costs(site, parent))
    places = _untried_viewpoints(site, targets, reachable, site.stations, NEAREST_LOOK)
    return sorted(places, key=lambda place: math.dist(place, parent))[:MOST_LOOKS_TRIED]


def unscanned_viewpoints(
    site: OccupancyMap, unscanned: Mask, parent: Point, set_ups: Sequence[Point]
) -> list[Point]:
    """Level places, those with the most of that ground round them first."""
    if not unscanned.any():
        return []
    cells = centres_of(unscanned)
    level = np.isfinite(travel_costs(site, parent)) & site.set_up_cells
    targets, aims = one_per_block(cells, 1 / site.cell), site.to_metres(cells)
    places = _untried_viewpoints(site, targets, level, set_ups, NEAREST_LOOK)
    near = {p: int((np.linalg.norm(aims - p, axis=1) < CLOSE_LOOK).sum()) for p in places}
    return sorted(places, key=lambda place: -near[place])[: 2 * MOST_LOOKS_TRIED]


def _untried_viewpoints(
    site: OccupancyMap, targets: Places, allowed: Mask, tried: Sequence[Point], apart: float
) -> list[Point]:
    """Allowed places with a view of some cells, over `apart` metres from each one tried."""
    cells = viewpoints(site, allowed, targets)
    return [
        place
        for place in dict.fromkeys(map(site.point_at, cells[~np.isnan(cells[:, 0])]))
        if all(math.dist(place, station) > apart for station in tried)
    ]


def gap_viewpoints(site: OccupancyMap, parent: Point) -> list[Point]:
    """Places from which to measure a gap, or to scan the room behind it, the nearest first."""
    places = [*unmeasured_ways(site, parent), *NextBestViews(site).unused_mouths(parent)]
    return sorted(dict.fromkeys(places), key=lambda place: math.dist(place, parent))
