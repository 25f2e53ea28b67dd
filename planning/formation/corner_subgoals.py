"""The paper's subgoals: the vertices of the visibility graph's shortest path."""

import math
from collections.abc import Iterator

from trigpoint.planning.formation.and_region import and_region
from trigpoint.planning.formation.leapfrog import SHORTEST_HOP, Departure, HopOption
from trigpoint.planning.geometry import Point
from trigpoint.planning.paths import visibility_graph
from trigpoint.planning.paths.routes import COMFORT


def corner_subgoals(departure: Departure, route: list[Point]) -> Iterator[HopOption | None]:
    """To each vertex, the last first. The graph is noted on the departure, for the report."""
    site = departure.site
    blocked = site.gap * site.cell < site.rules.wall_distance + COMFORT
    start, goal = map(tuple, site.to_cells([route[0], route[-1]]))
    vertices, edges = visibility_graph.search_graph(blocked, start, goal)
    corners = [route[0], *map(site.point_at, vertices[1:-1]), route[-1]] if vertices else []
    departure.onward.corners, departure.onward.edges = corners, site.to_metres(edges)
    shortest = corners or route
    for last in range(len(shortest) - 2, 0, -1):
        if math.dist(shortest[0], shortest[last]) >= SHORTEST_HOP:
            region = and_region(site, departure.places, shortest[last])
            yield departure.option(shortest[: last + 1], region)
