"""Why the planner chose a step: what it weighed on the way, kept for the report.

Planning only holds on to what it has worked out anyway. Copying and thinning come afterwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trigpoint.planning.formation.leapfrog import Hop, HopBasis, RouteToGoal
from trigpoint.planning.geometry import Point

MOST_PLACES = 20_000  # of a frontier or an AND region; beyond that, an even sample is kept
MOST_EDGES = 400  # of a visibility graph: the longest, since the rest only creep round corners

# (n, 2) places. Whole numbers are compact, and the same on every CPU when a trace is replayed.
Centimetres = NDArray[np.int32]


@dataclass(frozen=True)
class Candidate:
    """A place to scan from, the m² that it should reveal, and the metres to it.

    `score` is the paper's G. The default planner scores whole tours, and not places.
    """

    place: Point
    area: float
    travel: float
    score: float | None = None


@dataclass(frozen=True, eq=False)
class Choice:
    """How a goal was chosen. `candidates` are the best of the `weighed` places, in order."""

    frontier: Centimetres
    candidates: list[Candidate]
    weighed: int
    clusters: Centimetres
    tour: Centimetres


@dataclass(frozen=True, eq=False)
class ExplainedHop:
    """How a hop was chosen. `places` are the robots' afterwards, and `region` its AND region.

    `route` leads on to the goal. `graph` holds both ends of each edge of the visibility graph in
    turn, and `corners` is the shortest path in it.
    """

    places: Centimetres
    region: Centimetres
    route: Centimetres
    graph: Centimetres
    corners: Centimetres


@dataclass(frozen=True, eq=False)
class Explanation:
    """One step of planning, made when the map held so many `scans`."""

    scans: int
    goal: Point
    choice: Choice
    hops: list[ExplainedHop]


def centimetres(places: ArrayLike) -> Centimetres:
    rows = np.asarray(places, np.float64).reshape(-1, 2)
    return np.asarray(np.rint(100 * rows[:: len(rows) // MOST_PLACES + 1]), np.int32)


def explain(scans: int, goal: Point, choice: Choice, hops: Sequence[Hop]) -> Explanation:
    return Explanation(scans, goal, choice, [_explained(hop) for hop in hops])


def _explained(hop: Hop) -> ExplainedHop:
    basis = hop.basis or HopBasis(RouteToGoal(), np.empty((0, 2)))  # A step back or aside has none.
    onward = basis.onward
    lengths = np.linalg.norm(onward.edges[:, 0] - onward.edges[:, 1], axis=1).round(3)
    return ExplainedHop(
        centimetres([hop.to.parent, *hop.to.children]),
        centimetres(basis.region),
        centimetres(onward.route),
        centimetres(onward.edges[np.argsort(-lengths, kind="stable")[:MOST_EDGES]]),
        centimetres(onward.corners),
    )
