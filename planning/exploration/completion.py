"""Whether a fleet that finds no more hops is done, or stuck."""

from collections.abc import Sequence

import numpy as np

from trigpoint.planning.exploration.closer_looks import CLOSE_LOOK
from trigpoint.planning.exploration.easy_floor import easy_floor
from trigpoint.planning.exploration.frontier import (
    GOAL_SIZE,
    behind_children,
    live_frontier,
    look_from,
    one_per_block,
    viewpoints,
)
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of

STUCK_AREA = 1.0  # [m²] with more in view of a place that a robot can reach, it is not complete
STUCK_SHARE = 0.05  # of the mapped floor, if that is less


def has_more(
    site: OccupancyMap, formation: Formation, goals: Sequence[Point], gaps: Sequence[Point]
) -> bool:
    """Whether one robot alone could drive over the easy floor to a view of more.

    `goals` are the strategy's, and `gaps` the places from which to look through one.
    """
    parent, (floor, easy) = formation.parent, easy_floor(site)
    if any(floor[site.index_of(place)] for place in gaps):
        return True
    # A door that the fleet came in by may look too narrow now. What is outside still counts.
    live = live_frontier(site, parent, site.stations) & easy
    hidden = behind_children(site, parent, formation.children) & easy
    looks = [(live, goal) for goal in goals]
    if (outside := live & ~live_frontier(site, parent)).any():
        targets = one_per_block(centres_of(outside), GOAL_SIZE / site.cell)
        cells = viewpoints(site, site.gap * site.cell >= site.rules.wall_distance, targets)
        looks += [(outside, site.point_at(cell)) for cell in cells[~np.isnan(cells[:, 0])]]
    looks += [(hidden, child) for child in formation.children]
    least = min(STUCK_AREA, STUCK_SHARE * site.open_area)
    return any(look_from(site, *look, CLOSE_LOOK)[0].sum() > least for look in looks)
