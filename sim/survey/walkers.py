"""People who walk from place to place, stand about, and keep out of the robots' way."""

import math
from collections.abc import Sequence

import numpy as np

from trigpoint.common.errors import InputError
from trigpoint.sim.survey.panels import Panel, within
from trigpoint.sim.survey.people import Person, Place
from trigpoint.sim.survey.scenario import PERSON_RADIUS
from trigpoint.sim.survey.walkways import CLEARANCE, LONGEST_STEP, Walkways
from trigpoint.sim.survey.walls import BODY_HEIGHT, Floats

SPEED = 1.0  # [m/s]
SHORTEST_STAY, LONGEST_STAY = 5.0, 90.0  # [s]
PATIENCE = 2.0  # [s] before a person goes round, or elsewhere
PAUSE = 0.5  # [s] between looks at what is in the way
DESTINATIONS = 40
STOPS_IN_A_DOORWAY, STOPS_ON_THE_WAY = 0.15, 0.4  # shares of all walks
BERTH = 0.4  # [m] left to a robot's side, and to its lane
MOVING_BERTH = 1.0  # [m] left to a robot that drives
LANE_SECONDS = 2.0  # of a robot's way ahead
FASTEST_ROBOT = 1.0  # [m/s]
HEEDED_FROM = 3.0  # [m] beyond this, a robot and its lane change nothing that a person does
START_GAP = 1.5  # [m] from the robots' sides

Obstacle = tuple[Panel, float]
"""Something that a person steps no nearer to, once within this distance of it."""


class NoRoomForPeople(InputError):
    """The site is too small for the scenario."""


def around_robot(place: Place, velocity: tuple[float, float], radius: float) -> list[Obstacle]:
    """A robot's body, and the lane in which it could not stop for someone who stepped in."""
    x, y, z = place
    body, touching = Panel((x, y), (x, y), z, z + BODY_HEIGHT), radius + PERSON_RADIUS
    if velocity == (0, 0):
        return [(body, touching + BERTH)]
    ahead = x + LANE_SECONDS * velocity[0], y + LANE_SECONDS * velocity[1]
    lane = Panel((x, y), ahead, z, z + BODY_HEIGHT)
    return [(body, touching + MOVING_BERTH), (lane, touching + BERTH)]


class Walker(Person):
    """Their path is known up to the time `due`, when they must `act` again."""

    def __init__(
        self, ways: Walkways, start: int, goals: Sequence[int], noise: np.random.Generator
    ) -> None:
        self._ways, self._here, self._goals, self._noise = ways, start, goals, noise
        super().__init__([(0.0, self._place(start))])
        self._route: list[int] = []
        self._waited = 0.0
        self.due = noise.uniform(0, SHORTEST_STAY)

    def act(self, robots: Sequence[Obstacle], doors: Sequence[tuple[Panel, bool]]) -> None:
        """Walk on for as long as nothing can get in the way. Each door comes with if it is shut."""
        self._route = self._route or self._choose_route()
        here = self._places[-1]
        obstacles = [*robots, *((panel, CLEARANCE) for panel, is_shut in doors if is_shut)]
        if not self._route or self._is_barred(self._route[-1], obstacles):
            self.due, self._waited = self.due + PAUSE, self._waited + PAUSE
            if self._route and self._waited >= PATIENCE:
                self._route, self._waited = self._way_round(obstacles), 0.0
            return
        to_robot = min(panel.gap(*here) - distance for panel, distance in robots)
        to_door = min((panel.gap(*here) for panel, _ in doors), default=math.inf)
        free = min((to_robot - HEEDED_FROM) * SPEED / (SPEED + FASTEST_ROBOT), to_door - CLEARANCE)
        for _ in range(int(min(max(free / LONGEST_STEP, 1), len(self._route), 20))):
            self._step(self._route.pop())
        self._waited = 0.0
        if not self._route:
            self.due += SHORTEST_STAY + (LONGEST_STAY - SHORTEST_STAY) * self._noise.random() ** 2

    def _place(self, number: int) -> Place:
        x, y, z = self._ways.places[number].tolist()
        return x, y, z

    def _is_barred(self, step: int, obstacles: Sequence[Obstacle]) -> bool:
        here, there = self._places[-1], self._place(step)
        return any(
            panel.gap(*there) < min(panel.gap(*here), distance) - 1e-9
            for panel, distance in obstacles
        )

    def _step(self, number: int) -> None:
        there = self._place(number)
        arrival = self.due + math.dist(self._places[-1][:2], there[:2]) / SPEED
        self.walk(self.due, arrival, there)
        self._here, self.due = number, arrival

    def _choose_route(self) -> list[int]:
        route = self._ways.route(self._here, int(self._noise.choice(self._goals)))
        narrows, draw = np.flatnonzero(self._ways.is_narrow[route]), self._noise.random()
        if draw < STOPS_IN_A_DOORWAY and len(narrows):
            return route[self._noise.choice(narrows) :]
        if draw > 1 - STOPS_ON_THE_WAY and route:
            return route[self._noise.integers(len(route)) :]
        return route

    def _way_round(self, obstacles: Sequence[Obstacle]) -> list[int]:
        """The route with a detour, or if there is none, a route to somewhere out of the way."""
        reached, route_to = self._ways.detours(self._here, obstacles)
        is_reached = np.isin(self._route, reached)
        rejoins = int(is_reached.argmax())
        places = self._ways.places
        room = np.min([panel.gaps(places[reached]) - gap for panel, gap in obstacles], axis=0)
        is_far = np.linalg.norm(places[self._route[rejoins]] - places[self._here]) > 2 * BERTH + 1
        if is_reached.any() and (rejoins == 0 or is_far):
            return self._route[:rejoins] + route_to(self._route[rejoins])
        return route_to(int(self._noise.choice(reached[room >= np.median(room)])))


def place_walkers(
    count: int,
    ways: Walkways,
    robots: Floats,
    radius: float,
    doors: Sequence[Panel],
    noise: np.random.Generator,
) -> list[Walker]:
    """People at random places, clear of the doors and of the robots, which are rows of x, y, z."""
    to_robots = np.linalg.norm(ways.places[:, None] - robots, axis=2).min(axis=1)
    is_clear = (to_robots > radius + PERSON_RADIUS + START_GAP) & ~within(doors, ways.places, 1.0)
    if is_clear.sum() < count:
        raise NoRoomForPeople(
            f"The floor has no room for the scenario's `people = {count}`, who start "
            f"{START_GAP:g} m clear of the robots. Lower it, or use a larger site."
        )
    starts = noise.choice(np.flatnonzero(is_clear), count, replace=False).tolist()
    goals = noise.integers(len(ways.places), size=DESTINATIONS).tolist()
    return [
        Walker(ways, at, goals, own) for at, own in zip(starts, noise.spawn(count), strict=True)
    ]
