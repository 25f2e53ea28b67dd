"""Plan over the elevation map: assume that unseen ground is free, but never drive on it.

The rover follows its route for as far as every cell under its disc is known, and stops while the
first unseen cell is still beyond the blind zone at its feet. If facing that cell does not show it,
the cell is hidden, and routes past it cost more. If the best route needs it all the same, the rover
drives to a place with a line of sight. A cell that stays unseen even then is void, and blocks.
Each such look settles some cells for good, which is why a hopeless goal ends as unreachable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from trigpoint.actors.rover.cells import BLOCKED, CELL, HIDDEN, SAFE, UNSEEN, VOID, Ints
from trigpoint.actors.rover.decision import Decision, drive, side_text
from trigpoint.actors.rover.elevation import ElevationMap, disc_offsets
from trigpoint.actors.rover.routes import TerrainRoute, find_route
from trigpoint.actors.rover.vehicle import HORIZONTAL_VIEW, VERTICAL_VIEW, RoverSpec
from trigpoint.common.errors import InputError
from trigpoint.devices.interfaces import RangeFrame
from trigpoint.planning.geometry import Point, bearing, wrap

LOOK_AHEAD = 70  # Cells of the route that are checked at each frame.
SHORTEST_DRIVE = 3  # Cells.
IN_VIEW = HORIZONTAL_VIEW / 2 - math.radians(10)
VIEW_DEPTH = 1.3  # Metres beyond the blind zone in which open ground cannot be missed.
VIEWPOINT_SEARCH = 50  # Cells around the hidden one.
TRAIL_GAP = 1.5  # Metres. Places on a trail that are further apart say nothing of the way between.


@dataclass(frozen=True)
class _Inspection:
    """A drive over safe ground, to look at one hidden cell."""

    route: TerrainRoute
    target: Ints


class TerrainPlanner:
    """Follows an A* route over the elevation map, and replans when new ground cuts it."""

    def __init__(self, spec: RoverSpec, start: Point, goal: Point, clear: bool = True) -> None:
        """`clear` vouches for the ground around `start`, as far as the sensor cannot see it."""
        self.map = ElevationMap(spec, start, goal)
        self.replans = 0
        self._spec, self._goal = spec, goal
        self._route: TerrainRoute | None = None
        self._inspection: _Inspection | None = None
        self._causes: list[str] = []  # what was learnt on the way to this decision
        blind = spec.camera.height / math.tan(spec.camera.tilt + VERTICAL_VIEW / 2)
        self._near = blind + 0.2
        self._standoff = max(0, math.ceil((self._near - spec.radius - CELL) / CELL))
        self._nearby = disc_offsets(self._near + VIEW_DEPTH)
        if clear:
            self.map.trust(self.map.cells(start)[None], blind + spec.radius - CELL)
            self.map.refresh()

    def add_trail(self, trail: Sequence[Point]) -> None:
        """Take in places that the rover drove through without this planner."""
        self._route = self._inspection = None
        for source, target in zip(trail, [*trail[1:], *trail[-1:]], strict=True):
            self._check_on_map(target)
            joined = math.dist(source, target) <= TRAIL_GAP
            cells = TerrainRoute(
                self.map.cells(np.array([source, target if joined else source]))
            ).cells
            self.map.mark_driven(cells)
            self.map.trust(cells, self._spec.radius)
            if math.dist(source, trail[-1]) > 8:  # Keeps the box that is judged at once small.
                self.map.refresh()

    @property
    def heads_for_goal(self) -> bool:
        """Whether what is left of the route is all but a straight line."""
        if self._route is None or self._inspection is not None:
            return False
        ahead = self._route.points[self._route.passed :]
        length = np.hypot(*np.diff(ahead, axis=0).T).sum()
        return bool(length - math.dist(ahead[0], ahead[-1]) < 0.3 / CELL)

    def decide(self, frame: RangeFrame, earlier: Sequence[RangeFrame] = ()) -> Decision:
        self._check_on_map(frame.pose.point)
        self.map.add([*earlier, frame])
        here = self.map.cells(frame.pose.point)
        self.map.mark_driven(here[None])
        self._causes = []
        while True:
            step = self._inspect if self._inspection else self._follow_route
            if decision := step(frame, here):
                return decision.after(" ".join(dict.fromkeys(self._causes)))
            self.map.refresh()

    def _check_on_map(self, place: Point) -> None:
        if not self.map.holds(place):
            raise InputError(
                f"the rover is at {place[0]:.0f},{place[1]:.0f}, far from any way between its "
                "start and its goal: check that its pose has not jumped"
            )

    def _follow_route(self, frame: RangeFrame, here: Ints) -> Decision | None:
        """None means that something was learnt, and the question must be put again."""
        route = self._route
        if route is not None and not self._rejoin(route, here):
            self._causes.append("It is off its route.")
            route = None
        elif route is not None and BLOCKED in self._ahead(route):
            self._causes.append("Ground that it cannot cross now cuts its route.")
            route = None
        which = "the" if route is not None else "a new"
        if route is None:
            self.replans += 1
            goal = self.map.cells(self._goal)
            corners = find_route(self.map.directory, self.map.classes, here, goal)
            if corners is None:
                return Decision(
                    "unreachable", "dem", reason="No route to the goal is left on the map."
                )
            route = self._route = TerrainRoute(corners)
        ahead = self._ahead(route)
        unsafe = np.flatnonzero(ahead < SAFE)
        aim = f"along {which} route round the known hazards"
        if not len(unsafe):
            return self._drive(frame, route, len(ahead) - 1, aim)
        if unsafe[0] - 1 - self._standoff >= SHORTEST_DRIVE:
            aim += ", as far as it has seen the ground"
            return self._drive(frame, route, int(unsafe[0]) - 1 - self._standoff, aim)
        under = route.cells[route.passed + unsafe[0]] + self.map.disc
        missing = under[self.map.ground[self.map.index(under)] <= HIDDEN]
        missing = missing[np.argsort(((missing - here) ** 2).sum(axis=1), kind="stable")]
        unseen = missing[self.map.ground[self.map.index(missing)] == UNSEEN]
        if not len(unseen):
            self._plan_inspection(frame, here, missing[0])
            return None
        target = unseen[-1]
        if math.dist(target, here) * CELL >= self._near - 0.1:
            if turn := self._turn_to(frame, target, f"unseen ground on {which} route"):
                return turn
            self.map.mark(self._in_view(frame, here), HIDDEN)
        self.map.mark(missing, HIDDEN)
        self._causes.append("Ground on its route is hidden from here, so that way costs more.")
        self._route = None
        return None

    def _plan_inspection(self, frame: RangeFrame, here: Ints, target: Ints) -> None:
        self._route = None
        viewpoint = self._viewpoint(frame, here, target)
        if viewpoint is not None:
            layers = self.map.directory, self.map.classes
            corners = find_route(*layers, here, viewpoint, safe_only=True)
            if corners is not None:
                self._inspection = _Inspection(TerrainRoute(corners), target)
                return
        self._give_up(target, 0.15)

    def _inspect(self, frame: RangeFrame, here: Ints) -> Decision | None:
        assert self._inspection is not None
        route, target = self._inspection.route, self._inspection.target
        if self.map.ground[self.map.index(target)] == HIDDEN and self._rejoin(route, here):
            ahead = self._ahead(route)
            if ahead.min() >= SAFE:
                if len(ahead) > 1:
                    aim = "to get a view of hidden ground that the best route needs"
                    return self._drive(frame, route, len(ahead) - 1, aim)
                if turn := self._turn_to(frame, target, "hidden ground that the best route needs"):
                    return turn
                self._give_up(target, 0.45)
        self._inspection = None
        return None

    def _give_up(self, target: Ints, radius: float) -> None:
        self._causes.append("Ground that it can get no view of now counts as blocked.")
        around = target + disc_offsets(radius)
        self.map.mark(around[self.map.ground[self.map.index(around)] != UNSEEN], VOID)

    def _viewpoint(self, frame: RangeFrame, here: Ints, target: Ints) -> Ints | None:
        """The nearest safe cell from which nothing known stands in the way of `target`."""
        reach = max(VIEWPOINT_SEARCH, int(np.abs(here - target).max()))
        window = self.map.window(target - reach, target + reach)
        regions, _ = ndimage.label(self.map.classes[window] >= SAFE, np.ones((3, 3)))
        offsets = np.argwhere(regions == regions[tuple(here - target + reach)]) - reach
        beyond = np.hypot(*offsets.T) * CELL - self._near
        places = target + offsets[(beyond >= 0.2) & (beyond <= VIEW_DEPTH)]
        around = self.map.tops(target + self.map.disc, math.nan)
        around = around[np.isfinite(around)]
        floor = float(np.median(around)) if len(around) else frame.z
        eyes = self.map.tops(places, frame.z) + self._spec.camera.height
        shares = np.linspace(0.04, 0.8, 20)
        crossed = np.rint(target + (places - target)[:, None] * shares[:, None]).astype(np.int64)
        sight_lines = floor + 0.05 + (eyes - floor)[:, None] * shares
        places = places[(self.map.tops(crossed, -math.inf) < sight_lines).all(axis=1)]
        return places[np.argmin(np.hypot(*(places - here).T))] if len(places) else None

    def _in_view(self, frame: RangeFrame, here: Ints) -> Ints:
        east, north = self._nearby.T
        distance = np.hypot(east, north)
        forward = east * math.cos(frame.pose.heading) + north * math.sin(frame.pose.heading)
        shown = (distance * CELL >= self._near) & (forward >= distance * math.cos(IN_VIEW))
        return np.asarray(here + self._nearby[shown])

    def _turn_to(self, frame: RangeFrame, target: Ints, what: str) -> Decision | None:
        x, y = self.map.centres(target)
        heading = bearing(frame.pose.point, (x, y))
        if abs(wrap(heading - frame.pose.heading)) <= IN_VIEW:
            return None
        reason = f"It turns {side_text(heading - frame.pose.heading)} to look at {what}."
        return Decision("drive", "dem", face=heading, reason=reason)

    def _rejoin(self, route: TerrainRoute, here: Ints) -> bool:
        """Move on to the route's nearest cell, and say whether the rover is still on the route."""
        gaps = np.hypot(*(route.points[route.passed : route.passed + LOOK_AHEAD] - here).T)
        nearest = int(np.argmin(gaps))
        route.passed += nearest
        return bool(gaps[nearest] < 1.0)

    def _ahead(self, route: TerrainRoute) -> Ints:
        cells = route.cells[route.passed : route.passed + LOOK_AHEAD]
        classes = self.map.classes[self.map.index(cells)].astype(np.int64)
        classes[0] = SAFE  # The rover stands there.
        return classes

    def _drive(self, frame: RangeFrame, route: TerrainRoute, steps: int, aim: str) -> Decision:
        last = route.passed + steps
        turns = route.turns[(route.turns > route.passed) & (route.turns < last)]
        points = (route.points[[*turns, last]] + 0.5) * CELL + self.map.corner
        path = [(float(x), float(y)) for x, y in points]
        if last == len(route.cells) - 1 and self._inspection is None:
            path[-1] = self._goal
        side = side_text(bearing(frame.pose.point, path[0]) - frame.pose.heading)
        return drive("dem", frame.pose.point, path, f"It heads {side} {aim}.")
