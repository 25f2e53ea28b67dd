"""The AND region: the floor that is in sight of both the parent's place and its goal."""

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.ray_casting import places_in_sight
from trigpoint.planning.mapping.sight_lines import has_sight_line, sight_room
from trigpoint.planning.point_sets import Places
from trigpoint.planning.rules import SurveyRules

STANDING_MARGIN = 0.04  # [m] more room than a passage needs, so that a robot can leave again


def and_region(site: OccupancyMap, places: Places, goal: Point) -> Places:
    """Those of the parent's `standing_places` that can be sighted from its goal as well."""
    return places[sighted_from(site, goal, places)]


def standing_places(site: OccupancyMap, station: Point) -> Places:
    """A sample of the places where a child could stand and be sighted from a station."""
    x, y = site.to_cells(station)
    room = (site.rules.wall_distance + STANDING_MARGIN) / site.cell
    width = site.rules.sight_width / site.cell
    cells = places_in_sight(site.gap, sight_room(site), x, y, _span(site), width, room)
    cells = cells[site.gap[cells[:, 1].astype(int), cells[:, 0].astype(int)] >= room]
    places = site.to_metres(cells)
    return places[sighted_from(site, station, places)] if site.ground else places


def sighted_from(site: OccupancyMap, station: Point, places: Places) -> NDArray[np.bool_]:
    """Which places have a clear sight line from a station, of a length within the baseline."""
    return has_sight_line(site, station, places, site.rules.sight_span)


def landed_span(rules: SurveyRules) -> tuple[float, float]:
    """The sight lengths to plan for, once one of the two landings is known."""
    shortest, longest = np.add(rules.baseline, rules.sight_span) / 2
    return float(shortest), float(longest)


def _span(site: OccupancyMap) -> tuple[float, float]:
    shortest, longest = site.rules.sight_span
    return shortest / site.cell, longest / site.cell
