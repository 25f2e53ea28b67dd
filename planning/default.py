"""The default planner: goals by what they reveal for their cost, children by predicted error."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.frontier import look_from, one_per_block, viewpoints
from trigpoint.planning.geometry import Point, path_length
from trigpoint.planning.hops import Departure, Formation, Hop, Option
from trigpoint.planning.itinerary import spaced_lengths, stopping_places
from trigpoint.planning.placement import Places, hop_variances
from trigpoint.planning.raster import WALL
from trigpoint.planning.readings import ARC_SECOND
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.sitemap import SiteMap, centres_of

HOP_COST = 8.0  # [m] of the parent's driving that take as long as the sightings of a hop
LATTICE = 2.0  # [m] between the places in the open that are tried as goals
SCALES = (8.0, 40.0)  # [m] of the most cluttered site, and of the most open
GAIN_POWER = 0.6  # below 1, so that a region is finished before a larger prize far away is taken
LEAST_GAIN = 0.02  # [m²]
HEADING_GOAL = 15 * ARC_SECOND  # the error of one hop that is worth...
HEADING_COST = 2.0  # [m] ...this much driving
MOST_ROUNDS = 6


def site_scale(site: SiteMap) -> float:
    """Twice the mean length of a line from wall to wall so far, by Cauchy's formula.

    It is how far a ray is expected to get through unseen space. It is also how much driving is
    worth one scan, since the more walls there are, the more hops each metre takes.
    """
    wall_length = max(int(np.count_nonzero(site.state == WALL)), 1) * site.cell
    return min(max(2 * math.pi * site.open_area / wall_length, SCALES[0]), SCALES[1])


class DefaultStrategy:
    scans_at_subgoals = False

    def __init__(self, rules: SurveyRules) -> None:
        self.rules = rules

    def goals(
        self, site: SiteMap, frontier: NDArray[np.bool_], distances: NDArray[np.float32]
    ) -> list[Point]:
        allowed = np.isfinite(distances) & (site.gap * site.cell >= self.rules.wall_distance)
        lookouts = viewpoints(site, allowed, one_per_block(centres_of(frontier), 0.7 / site.cell))
        lookouts = lookouts[~np.isnan(lookouts[:, 0])]
        lattice = _roomiest_per_block(np.where(allowed, site.gap, 0), round(LATTICE / site.cell))
        scores, scale = {}, site_scale(site)
        for cell in np.concatenate([lookouts, lattice]):
            place = site.point_at(cell)
            gain = float(look_from(site, frontier, place, scale, 360)[0].sum())
            if gain >= LEAST_GAIN:
                travel = float(distances[int(cell[1]), int(cell[0])])
                scores[place] = gain**GAIN_POWER / (scale + travel)
        return sorted(scores, key=lambda place: -scores[place])

    def subgoals(self, departure: Departure, route: list[Point]) -> Iterator[Option]:
        """The cheapest hop per metre gained, counting the hop that a stop short makes necessary."""
        total = path_length(route)
        lengths = spaced_lengths(total, 2 * self.rules.baseline[1])
        paths = [route, *stopping_places(departure.site, route, lengths)]

        def price(option: Option) -> float:
            extra = 0.0 if option.path is route else HOP_COST
            return (option.cost + HOP_COST + extra) / max(path_length(option.path), 0.1)

        yield from sorted(filter(None, map(departure.option, paths)), key=price)

    def judge_pairs(self, here: Point, there: Point, first: Places, second: Places) -> Places:
        variances = hop_variances(self.rules, here, there, first, second)
        return HEADING_COST * variances / HEADING_GOAL**2

    def rounds(self, start: Formation, hop: Hop) -> int:
        """Where the geometry is weak, average several sightings, as a surveyor would."""
        first, second = (np.array([place]) for place in hop.to.children)
        variance = hop_variances(self.rules, start.parent, hop.to.parent, first, second)[0, 0]
        return min(math.ceil(variance / HEADING_GOAL**2), MOST_ROUNDS)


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
