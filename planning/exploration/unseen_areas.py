"""What a survey leaves unseen, where, and why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.planning.exploration.frontier import (
    MOST_MISSES,
    behind_children,
    find_frontier,
    one_per_block,
    viewpoints,
)
from trigpoint.planning.exploration.levels import ways_on
from trigpoint.planning.exploration.steep_looks import unscanned_ground
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.hazards import DROP
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.paths.routes import travel_costs

SAME_STRETCH = 1.0  # [m] frontier cells this near each other are reported together
BEHIND_A_CHILD = "a child hides it, and the fleet did not get past that child"


@dataclass(frozen=True)
class Unreached:
    """A stretch of frontier that was left. `area_m2` is the least that it hides.

    An opening has its measured `width_m`.
    """

    centre: Point
    area_m2: float
    reason: str
    width_m: float | None = None


def find_unseen_areas(
    site: OccupancyMap, parent: Point, children: Sequence[Point] = ()
) -> list[Unreached]:
    """The largest comes first."""
    seen_ground = ways_to_another_level(site, parent) + [
        _describe(site, stretch, "it was seen only from a slope, so it is not in the cloud")
        for stretch in _stretches(site, unscanned_ground(site, parent))
    ]
    if not site.edge.any():
        return seen_ground
    frontier, beyond = find_frontier(site, parent)
    reachable = np.isfinite(travel_costs(site, parent))
    hidden = behind_children(site, parent, children)

    def why(stretch: NDArray[np.float64]) -> str:
        columns, rows = stretch.astype(np.int64).T
        if hidden[rows, columns].mean() > 0.5:
            return BEHIND_A_CHILD
        if site.ground and (site.ground.hazard[rows, columns] == DROP).mean() > 0.5:
            return "it is a hole"
        if np.isnan(viewpoints(site, reachable, one_per_block(stretch, 5))).all():
            return "no place that a robot can reach has a view of it"
        if np.median(site.misses[rows, columns]) >= MOST_MISSES:
            return "it stayed hidden from the places that were tried"
        if np.isnan(
            viewpoints(site, reachable & site.set_up_cells, one_per_block(stretch, 5))
        ).all():
            return "it can be seen only from ground that is too steep for the total station"
        return "the fleet did not get to a place with a view of it"

    left = [_describe(site, stretch, why(stretch)) for stretch in _stretches(site, frontier)]
    left += [
        _describe(site, stretch, "it lies beyond a gap that is too narrow for a robot")
        for stretch in _stretches(site, beyond)
    ]
    return sorted(left + seen_ground, key=lambda area: -area.area_m2)


def ways_to_another_level(site: OccupancyMap, parent: Point) -> list[Unreached]:
    """Where a robot could drive on, to ground that lies over or under the map's."""
    return [
        _describe(site, stretch, "it leads to another level, and a survey stays on one")
        for stretch in _stretches(site, ways_on(site, parent))
        if np.ptp(stretch, axis=0).max() * site.cell > site.rules.radius
    ]


def _stretches(site: OccupancyMap, mask: NDArray[np.bool_]) -> Iterator[NDArray[np.float64]]:
    groups, _ = ndimage.label(ndimage.maximum_filter(mask, round(SAME_STRETCH / site.cell)))
    cells, labels = centres_of(mask), groups[mask]
    for label in np.unique(labels):
        yield cells[labels == label]


def _describe(site: OccupancyMap, stretch: NDArray[np.float64], reason: str) -> Unreached:
    middle = stretch[np.argmin(np.linalg.norm(stretch - stretch.mean(axis=0), axis=1))]
    x, y = site.point_at(middle)
    return Unreached((round(x, 2), round(y, 2)), round(len(stretch) * site.cell**2, 3), reason)
