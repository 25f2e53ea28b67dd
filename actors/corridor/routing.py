"""Routes and speeds from what is remembered of corridors.

A robot starts each corridor from rest, having turned at the junction. A corridor's speeds and cost
therefore depend on no other corridor, and the cheapest route is a shortest path.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from trigpoint.actors.corridor.avoidance import RememberedClutter
from trigpoint.actors.corridor.clutter import CLUTTERED_PERCENT
from trigpoint.actors.corridor.memory import KnownCorridor, cell_lengths
from trigpoint.common.errors import InputError

PRIOR_PERCENT = 10.0  # An unmeasured cell is taken to hold large clutter.
SWERVE_METRES = 1.0  # The way lost to one unit of risk, as measured among simulated boxes.


@dataclass(frozen=True)
class Pace:
    """The speeds to plan with, and the price of risk in seconds."""

    cruise: float = 1.0  # m/s in clear cells: the top speed of the default base.
    careful: float = 0.7  # m/s on reaching clutter.
    braking: float = 0.5  # m/s², without an emergency.
    risk_seconds: float = 0.5  # The detour that is worth one unit of risk.

    def __post_init__(self) -> None:
        if not (0 < self.careful <= self.cruise < math.inf and self.braking > 0):
            raise InputError("a pace needs 0 < careful <= cruise, and braking above 0.")
        if not 0 <= self.risk_seconds < math.inf:
            raise InputError("a pace needs risk_seconds of 0 or more.")


PACE = Pace()


@dataclass(frozen=True)
class Leg:
    """One corridor of a route, with its speeds and its expected cost."""

    corridor: str
    reverse: bool
    speeds: tuple[float, ...]  # m/s for each cell, in the order of travel.
    seconds: float = 0.0
    risk: float = 0.0
    foresight: RememberedClutter | None = None


@dataclass(frozen=True)
class CorridorRoute:
    """The legs from one junction to another, with their total time and risk."""

    legs: tuple[Leg, ...]
    seconds: float
    risk: float


class NoRoute(Exception):
    """Both junctions are known, but no open corridors join them."""


def speeds_for(corridor: KnownCorridor, reverse: bool, pace: Pace = PACE) -> tuple[float, ...]:
    """The speed at which to enter each cell.

    A stretch of clutter is entered at `careful`, and its later cells at a third of that slowing, as
    the sonars have had it in view. An unmeasured cell is crossed at `careful`.
    Earlier cells leave room to brake.
    """
    lengths, cluttered = cell_lengths(corridor.length, corridor.cell), _cluttered(corridor, reverse)
    speeds = []
    at_exit = pace.cruise  # The most that the robot may be doing as it leaves the cell.
    for number in reversed(range(len(lengths))):
        if cluttered[number] is False:
            limit = pace.cruise
        elif cluttered[number] and number and cluttered[number - 1]:
            limit = (pace.careful + 2 * pace.cruise) / 3
        else:
            limit = pace.careful
        at_exit = min(limit, math.sqrt(at_exit**2 + 2 * pace.braking * lengths[number]))
        speeds.append(at_exit)
    return tuple(reversed(speeds))


def plan_leg(corridor: KnownCorridor, reverse: bool, pace: Pace = PACE) -> Leg:
    """How to drive one corridor, and how long that is expected to take."""
    foresight = RememberedClutter(pace.cruise, _cluttered(corridor, reverse))
    speeds, risk = speeds_for(corridor, reverse, pace), _risk(corridor, reverse)
    cells = zip(
        cell_lengths(corridor.length, corridor.cell), speeds, foresight.cluttered, strict=True
    )
    seconds = sum(
        metres / (speed if seen is None else pace.cruise) for metres, speed, seen in cells
    )
    seconds += SWERVE_METRES * risk / pace.cruise
    return Leg(corridor.name, reverse, speeds, seconds, risk, foresight)


def cost_of(legs: Sequence[Leg], pace: Pace) -> float:
    """In seconds, with risk at its price."""
    return sum(leg.seconds + pace.risk_seconds * leg.risk for leg in legs)


def choose_route(
    known: Sequence[KnownCorridor], start: str, goal: str, pace: Pace = PACE
) -> CorridorRoute:
    """The route of least `seconds + risk_seconds * risk` that uses no blocked corridor."""

    def offer(corridor: KnownCorridor, reverse: bool) -> tuple[float, Leg] | None:
        if corridor.blocked:
            return None
        leg = plan_leg(corridor, reverse, pace)
        return cost_of([leg], pace), leg

    return _cheapest(known, start, goal, offer)


def cheapest_routes(
    known: Sequence[KnownCorridor], start: str, goal: str, pace: Pace, most: int
) -> list[tuple[Leg, ...]]:
    """Up to `most` that pass no junction twice, blocked or not, the cheapest first."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from((start, goal))
    for corridor in known:
        if corridor.start is None or corridor.end is None:
            continue
        ends = corridor.start, corridor.end
        for reverse in (False, True):
            # A leg is a node, since several corridors may join the same two junctions.
            leg = plan_leg(corridor, reverse, pace)
            graph.add_edge(ends[reverse], leg, weight=cost_of([leg], pace))
            graph.add_edge(leg, ends[not reverse], weight=0.0)
    if not nx.has_path(graph, start, goal):
        return []
    paths = nx.shortest_simple_paths(graph, start, goal, "weight")
    return [tuple(path[1::2]) for path in islice(paths, most)]


def shortest_route(
    known: Sequence[KnownCorridor], start: str, goal: str, pace: Pace = PACE
) -> CorridorRoute:
    """The route of a robot with no memory: the fewest metres, all at cruising speed."""

    def offer(corridor: KnownCorridor, reverse: bool) -> tuple[float, Leg]:
        speeds, seconds = (pace.cruise,) * len(corridor.percents), corridor.length / pace.cruise
        return corridor.length, Leg(
            corridor.name, reverse, speeds, seconds, _risk(corridor, reverse)
        )

    return _cheapest(known, start, goal, offer)


def _cluttered(corridor: KnownCorridor, reverse: bool) -> tuple[bool | None, ...]:
    return tuple(None if p is None else p > CLUTTERED_PERCENT for p in corridor.along(reverse))


def _risk(corridor: KnownCorridor, reverse: bool) -> float:
    """The metres of corridor that the clutter would fill if it were pushed together."""
    expected = [PRIOR_PERCENT if p is None else p for p in corridor.along(reverse)]
    cells = zip(cell_lengths(corridor.length, corridor.cell), expected, strict=True)
    return math.fsum(metres * p / 100 for metres, p in cells if p > CLUTTERED_PERCENT)


def _cheapest(
    known: Sequence[KnownCorridor],
    start: str,
    goal: str,
    offer: Callable[[KnownCorridor, bool], tuple[float, Leg] | None],
) -> CorridorRoute:
    import networkx as nx

    junctions = sorted({end for c in known for end in (c.start, c.end) if end is not None})
    for junction in (start, goal):
        if junction not in junctions:
            listed = ", ".join(map(repr, junctions[:12])) + (", ..." if junctions[12:] else "")
            mend = f"Use one of {listed}." if junctions else "Name corridors by their ends: A-B."
            raise InputError(f"no corridor ends at {junction!r}. {mend}")
    graph = nx.DiGraph()
    graph.add_nodes_from(junctions)
    for corridor in sorted(known, key=lambda corridor: corridor.name):
        if corridor.start is None or corridor.end is None:
            continue
        for a, b, reverse in (
            (corridor.start, corridor.end, False),
            (corridor.end, corridor.start, True),
        ):
            offered = offer(corridor, reverse)
            if offered and offered[0] < graph[a].get(b, {"weight": math.inf})["weight"]:
                graph.add_edge(a, b, weight=offered[0], leg=offered[1])
    previous, costs = nx.dijkstra_predecessor_and_distance(graph, start)
    if goal not in costs:
        raise NoRoute(f"no open corridors lead from {start!r} to {goal!r}.")
    legs, here = [], goal
    while here != start:
        # Of equal routes, the one whose last leg is longest, and then by the junction's name.
        # A leg too cheap to change the sum must not lead round in a circle.
        earlier = [junction for junction in previous[here] if costs[junction] < costs[here]]
        before = max(earlier, key=lambda name: (-costs[name], name), default=previous[here][0])
        legs.append(graph[before][here]["leg"])
        here = before
    seconds, risk = math.fsum(leg.seconds for leg in legs), math.fsum(leg.risk for leg in legs)
    return CorridorRoute(tuple(reversed(legs)), seconds, risk)
