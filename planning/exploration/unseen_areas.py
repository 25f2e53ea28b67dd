"""What a survey leaves unseen: where, how much, and why."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.planning.exploration import unseen_reasons as reasons
from trigpoint.planning.exploration.barriers import shut_since
from trigpoint.planning.exploration.coverage_estimate import estimate_unseen_floor
from trigpoint.planning.exploration.frontier import (
    MOST_MISSES,
    behind_children,
    find_frontier,
    one_per_block,
    viewpoints,
)
from trigpoint.planning.exploration.levels import ways_on
from trigpoint.planning.exploration.shut_doors import shut_doors
from trigpoint.planning.exploration.steep_looks import unscanned_ground
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.hazards import DROP
from trigpoint.planning.mapping.occupancy_map import Mask, OccupancyMap, centres_of
from trigpoint.planning.paths.routes import travel_costs

SAME_STRETCH = 1.0  # [m] frontier cells this near each other are reported together
SLIVER = 1.0  # [m²] smaller places are summed up, by their reason

Cells = NDArray[np.float64]


@dataclass(frozen=True)
class Unreached:
    """A place that was left, and an estimate of the floor that it hides.

    An opening has its `width_m`, if that was measured. A sum of slivers has the number of its
    `places`, and the `centre` of the largest.
    """

    centre: Point
    area_m2: float
    reason: str
    width_m: float | None = None
    places: int = 1


def find_unseen_areas(
    site: OccupancyMap, parent: Point, children: Sequence[Point] = (), status: str = "complete"
) -> list[Unreached]:
    """For a survey that has ended with `status`. The largest comes first."""
    left = [
        _describe(site, stretch, "it was seen only from a slope, so it is not in the cloud")
        for stretch in _stretches(site, unscanned_ground(site, parent))
    ]
    if site.edge.any():
        left += _with_slivers_summed(list(_behind_the_frontier(site, parent, children, status)))
    left += [
        Unreached((round(x, 2), round(y, 2)), round(area, 3), reasons.LIKE_A_DOOR)
        for (x, y), area in shut_doors(site, shut_since(site, parent))
    ]
    return sorted(left + ways_to_another_level(site, parent), key=lambda area: -area.area_m2)


def ways_to_another_level(site: OccupancyMap, parent: Point) -> list[Unreached]:
    """Where a robot could drive on, to ground that lies over or under the map's."""
    return [
        _describe(site, stretch, "it leads to another level, and a survey stays on one")
        for stretch in _stretches(site, ways_on(site, parent))
        if np.ptp(stretch, axis=0).max() * site.cell > site.rules.radius
    ]


def _behind_the_frontier(
    site: OccupancyMap, parent: Point, children: Sequence[Point], status: str
) -> Iterator[Unreached]:
    behind = estimate_unseen_floor(site, parent).behind
    edge, reached = behind > 0, reasons.within_reach(site, [parent])
    if site.ground:
        holes = find_frontier(site, parent)[0] & (site.ground.hazard == DROP)
        yield from (_describe(site, stretch, reasons.HOLE) for stretch in _stretches(site, holes))

    reachable = np.isfinite(travel_costs(site, parent))
    hidden = behind_children(site, parent, children)
    for stretch in _stretches(site, edge & reached):
        yield _describe(site, stretch, _why(site, stretch, reachable, hidden, status), behind)

    barriers, numbers = reasons.behind_barriers(site, parent, reached, status)
    edge &= ~reached
    for number in np.unique(numbers[edge]):
        barrier, cells = barriers[number], edge & (numbers == number)
        if (opening := barrier.opening) is None:
            for stretch in _stretches(site, cells):
                yield _describe(site, stretch, barrier.reason, behind)
        else:
            (x, y), area = opening.centre, round(float(behind[cells].sum()), 3)
            width = round(opening.width, 2) if opening.is_measured else None
            yield Unreached((round(x, 2), round(y, 2)), area, barrier.reason, width)


def _why(site: OccupancyMap, stretch: Cells, reachable: Mask, hidden: Mask, status: str) -> str:
    """Of a stretch that nothing bars a robot from."""
    columns, rows = stretch.astype(np.int64).T
    is_cut_short, targets = reasons.is_cut_short(status), one_per_block(stretch, 5)
    if not is_cut_short and hidden[rows, columns].mean() > 0.5:
        return reasons.BEHIND_A_CHILD
    if np.median(site.misses[rows, columns]) >= MOST_MISSES:
        return reasons.STAYED_HIDDEN
    if not is_cut_short:  # Otherwise the places with a view may themselves be still unseen.
        if np.isnan(viewpoints(site, reachable, targets)).all():
            return reasons.NO_VIEW
        if site.ground and np.isnan(viewpoints(site, reachable & site.set_up_cells, targets)).all():
            return reasons.TOO_STEEP
    return reasons.reason_of_ending(status)


def _with_slivers_summed(areas: list[Unreached]) -> list[Unreached]:
    slivers = defaultdict(list)
    for area in areas:
        if area.area_m2 < SLIVER:
            slivers[area.reason].append(area)
    sums = [
        replace(
            max(alike, key=lambda area: area.area_m2),
            area_m2=round(sum(area.area_m2 for area in alike), 3),
            places=len(alike),
            width_m=alike[0].width_m if len(alike) == 1 else None,
        )
        for alike in slivers.values()
    ]
    return [area for area in areas if area.area_m2 >= SLIVER] + [at for at in sums if at.area_m2]


def _stretches(site: OccupancyMap, mask: Mask) -> Iterator[Cells]:
    groups, _ = ndimage.label(ndimage.maximum_filter(mask, round(SAME_STRETCH / site.cell)))
    cells, labels = centres_of(mask), groups[mask]
    for label in np.unique(labels):
        yield cells[labels == label]


def _describe(
    site: OccupancyMap, stretch: Cells, reason: str, behind: NDArray[np.float64] | None = None
) -> Unreached:
    """With no layer of what lies `behind` each cell, the area is that of the cells themselves."""
    columns, rows = stretch.astype(np.int64).T
    areas = np.full(len(stretch), site.cell**2) if behind is None else behind[rows, columns]
    middle = np.average(stretch, axis=0, weights=areas)
    x, y = site.point_at(stretch[np.argmin(np.linalg.norm(stretch - middle, axis=1))])
    return Unreached((round(x, 2), round(y, 2)), round(float(areas.sum()), 3), reason)
