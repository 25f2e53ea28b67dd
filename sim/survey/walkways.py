"""Where simulated people can walk: a lattice over the floor, and the routes on it."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from trigpoint.sim.survey.panels import Panel, within
from trigpoint.sim.survey.scenario import PERSON_RADIUS
from trigpoint.sim.survey.true_site import Stance, TrueSite
from trigpoint.sim.survey.walls import Floats, Mask

SPACING = 0.2  # [m] of the lattice
LONGEST_STEP = 0.3  # [m] a diagonal, on a slope
CLEARANCE = PERSON_RADIUS + 0.05  # [m] at each place, so that the steps between are clear too
ROAMING = 80.0  # [m] east, west, north and south of the parent's start
DETOUR = 4.0  # [m] how far a person looks for a way round

Indices = NDArray[np.intp]


class Walkways:
    """The places that can be walked to from `start`, through any door but past no glass.

    A route is a list of their numbers, with the last to be visited first.
    """

    def __init__(self, site: TrueSite, start: Stance, glass: Sequence[Panel]) -> None:
        centre = np.array(start.pose.point)
        window = np.array([centre - ROAMING, centre + ROAMING])
        places = site.standing_places(window, SPACING, CLEARANCE)
        places = places[~within(glass, places, CLEARANCE)]
        if len(places):
            regions = connected_components(_steps(places), directed=False)[1]
            nearest = np.linalg.norm(places - (*centre, start.z), axis=1).argmin()
            places = places[regions == regions[nearest]]
        self.places: Floats = places
        self._tree, self._steps = KDTree(places), _steps(places)
        self._towards: dict[int, NDArray[np.int32]] = {}
        # Routes keep off the edge of the floor where they can, so they meet it where it is narrow.
        is_edge = np.diff(self._steps.indptr) < 8
        self.is_narrow: Mask = is_edge | (self._steps @ is_edge.astype(float) > 0)
        self._steps.data *= (1 + self.is_narrow + is_edge)[self._steps.indices]

    def route(self, start: int, goal: int) -> list[int]:
        """Routes to a goal are kept, so use few goals."""
        if goal not in self._towards:
            found = dijkstra(self._steps.T, indices=goal, return_predecessors=True)
            self._towards[goal] = found[1]
        return _followed(self._towards[goal], start)[:0:-1]

    def detours(
        self, start: int, obstacles: Sequence[tuple[Panel, float]]
    ) -> tuple[Indices, Callable[[int], list[int]]]:
        """The places nearby that can be reached, and a function that gives the route to one.

        Within an obstacle's distance, no step goes nearer to it.
        """
        near = np.array(self._tree.query_ball_point(self.places[start], DETOUR, return_sorted=True))
        steps = self._steps[near][:, near].tocoo()
        allowed = np.ones(steps.nnz, bool)
        for panel, distance in obstacles:
            gaps = panel.gaps(self.places[near])
            allowed &= gaps[steps.col] >= np.minimum(gaps[steps.row], distance)
        graph = csr_array(
            (steps.data[allowed], (steps.row[allowed], steps.col[allowed])), steps.shape
        )
        costs, before = dijkstra(graph, indices=near.searchsorted(start), return_predecessors=True)

        def route_to(goal: int) -> list[int]:
            return list(near[_followed(before, int(near.searchsorted(goal)))[:-1]].tolist())

        return near[np.isfinite(costs)], route_to


def _steps(places: Floats) -> csr_array:
    """Both ways between neighbours. In whole centimetres ties are exact, and routes turn seldom."""
    pairs = KDTree(places).query_pairs(LONGEST_STEP, output_type="ndarray")
    sources, targets = np.vstack([pairs, pairs[:, ::-1]]).T.astype(np.int32)
    lengths = np.rint(100 * np.linalg.norm(places[sources, :2] - places[targets, :2], axis=1))
    return csr_array((lengths, (sources, targets)), (len(places),) * 2)


def _followed(next_places: NDArray[np.int32], start: int) -> list[int]:
    route = [start]
    while (following := next_places.item(route[-1])) >= 0:
        route.append(following)
    return route
