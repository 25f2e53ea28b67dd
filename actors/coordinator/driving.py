"""Takes one robot to one place: leg by leg, and tracked by the total station if its wheels slip."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from trigpoint.actors.common.job_coordinator import Setback, Unsafe
from trigpoint.actors.common.messages import Go, Locate, ReadTilt
from trigpoint.actors.common.robot import ASK_SECONDS, seconds_allowed
from trigpoint.actors.coordinator import progress as changes
from trigpoint.actors.coordinator import recovery
from trigpoint.actors.coordinator.heights import draped, expected_height
from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress, Task
from trigpoint.actors.coordinator.records import Coordinates, Logbook
from trigpoint.actors.parent.messages import Sight
from trigpoint.devices.actors.station import Measure
from trigpoint.devices.control.paths import path_ahead, path_behind
from trigpoint.devices.interfaces import BaseState, Guide, NotLevel
from trigpoint.planning.formation.robot_names import PARENT
from trigpoint.planning.formation.tracked_legs import (
    SIGMAS,
    gradients_along,
    landmarks,
    next_leg,
    surfaces_near,
)
from trigpoint.planning.geometry import Point, wrap
from trigpoint.planning.localization.cooperative_positioning import expected_sighting
from trigpoint.planning.localization.ekf import ZERO_COVARIANCE, position_sigma, rotate_covariance
from trigpoint.planning.localization.odometry import parent_sighted, prism_at
from trigpoint.planning.localization.sighting_model import prism_seen, sighting_of, tilted_rig
from trigpoint.planning.mapping.heard_surfaces import heard_segment
from trigpoint.planning.planner import Planner
from trigpoint.planning.readings import LEVEL, Sighting, Tilt
from trigpoint.runtime.actor import Message
from trigpoint.runtime.errors import ActorError, RemoteError

T = TypeVar("T")

ARRIVED = 0.03  # [m]
SLIPPED_ARRIVAL = 0.07  # [m]
LOST_SIGMA = 0.6  # [m] at which a robot that cannot be sighted goes no farther
SIGHT_SECONDS = 400.0  # for each round
TILT_SECONDS = 3 * ASK_SECONDS
UNMAPPED_RISE = 0.15  # [m] a prism whose height is less sure is also sought higher and lower
LAST_ASK_SECONDS = 3.0  # enough for a base to brake
OFF_ROUTE = 1.0  # [m] farther than any drive strays
EARSHOT = 1.8  # [m] from a path, within which an echo can stop a base whose odometry is exact
RETRY_SECONDS = 3.0  # between two tries of a way, or a sight line, that is blocked
FEW_TRIES = 3  # of a sighting that the fleet can do without


class CoordinatorCalls(Protocol):
    """The coordinator, as a survey needs it. `robots` are the names, the parent's first."""

    robots: tuple[str, ...]

    async def compute(self, function: Callable[..., T], *args: Any) -> T: ...

    async def order(self, robot: str, message: Message[T], seconds: float) -> T: ...

    async def ask(self, to: str, message: Message[T], timeout: float) -> T: ...

    async def wait(self, seconds: float) -> None: ...

    def new_ticket(self) -> int: ...


class GoalUnreachable(Exception):
    """A robot cannot reach its goal. `progress` has how far it got."""

    def __init__(self, progress: SurveyProgress, problem: str) -> None:
        super().__init__(problem)
        self.progress = progress


class TooSteep(Exception):
    """The total station cannot level itself where the parent stands."""


class MoveExecutor:
    """Carries out a survey's moves, and logs what was driven.

    With `zeroed`, a base whose first odometry is not zero has left its start.
    """

    def __init__(
        self, coordinator: CoordinatorCalls, planner: Planner, logbook: Logbook, zeroed: bool
    ) -> None:
        self._coordinator, self._planner, self._rules = coordinator, planner, planner.rules
        self._logbook, self._zeroed, self._names = logbook, zeroed, coordinator.robots

    async def check_places(self, progress: SurveyProgress) -> SurveyProgress:
        """Raise Unsafe unless each base agrees with the state. Adopt any first odometry."""
        for robot, name in enumerate(self._names):
            state = await self._locate(progress, robot)
            if progress.reckonings[robot].life is None:
                if self._zeroed:
                    recovery.check_standing(progress, robot, name, state)
                progress = changes.with_first_odometry(progress, robot, state)
            elif not (progress.move and robot in progress.move.robots):
                recovery.check_standing(progress, robot, name, state)
        return progress

    async def break_off(self, progress: SurveyProgress) -> SurveyProgress:
        """Stop the move that may be under way, and find out how far it got."""
        if (task := progress.move) is None:
            return progress
        (robot,) = task.robots
        state = await self._locate(progress, robot)
        after = changes.with_odometry(progress, robot, state, self._rules.rig)
        await self._log_if_moved(progress, after, task)
        return after

    async def _locate(self, progress: SurveyProgress, robot: int) -> BaseState:
        state = await self._coordinator.order(self._names[robot], Locate(), 2 * ASK_SECONDS)
        recovery.check_life(progress, robot, self._names[robot], state)
        return state

    async def advance(self, progress: SurveyProgress, task: Task) -> SurveyProgress:
        """Do the next part of a move. The task stays on the agenda until the robot is there."""
        (robot,) = task.robots
        name, rules = self._names[robot], self._rules
        # The robot may be anywhere along the way, if this task was begun before.
        state = await self._locate(progress, robot)
        before, progress = progress, changes.with_odometry(progress, robot, state, rules.rig)
        if await self._log_if_moved(before, progress, task):
            return progress  # It is saved, so that the next drive too can be told from its start.
        reckoning, others = progress.reckonings[robot], progress.places
        here, sigma = others.pop(robot), position_sigma(reckoning.doubt)
        there = math.dist(here, task.goal) < (SLIPPED_ARRIVAL if rules.slip else ARRIVED)
        if rules.slip and not reckoning.tracked and not (there and 2 * sigma < SLIPPED_ARRIVAL):
            return await self._track(progress, robot, others)
        if there:
            return changes.done(progress)
        if sigma > LOST_SIGMA:
            raise Setback(f"{name} is lost: it is not in sight, and its sonars hear no wall")
        path = await self._route(progress, here, task.goal, others)
        if path is None and progress.obstacles:  # They may have gone by now.
            return replace(progress, obstacles=())
        if path is None:
            raise GoalUnreachable(progress, f"{name} has no route")
        return await self._drive(progress, robot, path, others)

    async def log_unfinished(self, progress: SurveyProgress, task: Task) -> None:
        """The survey ends in mid-move. A robot that does not say where it is holds nothing up."""
        (robot,) = task.robots
        with suppress(ActorError, Unsafe):
            state = await self._coordinator.ask(self._names[robot], Locate(), LAST_ASK_SECONDS)
            if state.life == progress.reckonings[robot].life:
                after = changes.with_odometry(progress, robot, state, self._rules.rig)
                await self._log_if_moved(progress, after, task)

    async def _log_if_moved(
        self, before: SurveyProgress, after: SurveyProgress, task: Task
    ) -> bool:
        """A drive that was cut short was planned from `before`: planning again gives its route."""
        (robot,), others = task.robots, before.places
        start, end = others.pop(robot), after.places[robot]
        if math.dist(start, end) < ARRIVED:
            return False
        path = await self._route(before, start, task.goal, others)
        # On a map that has lost a scan, the route may not be the one that was driven.
        if path and not before.lost and path_ahead(path, end, OFF_ROUTE) is None:
            raise recovery.odometry_mismatch(
                self._names[robot], f"over {OFF_ROUTE:g} m off the route on which"
            )
        await self._log_drive(after, robot, path_behind(path or [start], end))
        return True

    async def _route(
        self, progress: SurveyProgress, start: Point, goal: Point, others: list[Point]
    ) -> list[Point] | None:
        in_the_way = [*others, *progress.obstacles]
        return await self._coordinator.compute(self._planner.route, start, goal, in_the_way)

    async def _log_drive(self, after: SurveyProgress, robot: int, corners: list[Point]) -> None:
        """A drive is named for the set-up at which it ends, so that it counts only once."""
        ticket = after.stands[robot] * len(self._names) + robot
        in_plan = [*corners, after.places[robot]]
        path: list[Coordinates] = list(in_plan)
        if self._rules.ground:
            site, z = self._planner.site, after.belief.parent_z
            path = await self._coordinator.compute(draped, site, in_plan, z)
        await self._logbook.moved(self._names[robot], path, ticket)

    async def read_tilt(self, robot: int) -> Tilt | None:
        """None if the robot has no inclinometer. Raises TooSteep if the station serves as one."""
        return await self._order_levelled(self._names[robot], ReadTilt(), TILT_SECONDS)

    async def with_tilts(self, progress: SurveyProgress) -> SurveyProgress:
        """On uneven ground, with the tilt and the expected height of each robot that has moved."""
        for robot, reckoning in enumerate(progress.reckonings):
            if self._rules.ground and reckoning.tilt is None:
                # One that was fixed as a level robot, by a survey begun on a level floor, stays so.
                is_settled = progress.fixed[robot] and progress.fixes
                tilt = None if is_settled else await self.read_tilt(robot)
                progress = await self.with_tilt(progress, robot, tilt or LEVEL)
        return progress

    async def with_tilt(self, progress: SurveyProgress, robot: int, tilt: Tilt) -> SurveyProgress:
        known = progress.haven if robot == PARENT_INDEX else progress.formation.parent
        ground = await self._coordinator.compute(
            expected_height,
            self._planner.site,
            progress.places[robot],
            known,
            progress.belief.parent_z,
        )
        return changes.with_tilt(progress, robot, tilt, ground, self._rules.rig)

    async def _order_levelled(self, robot: str, message: Message[T], seconds: float) -> T:
        try:
            return await self._coordinator.order(robot, message, seconds)
        except RemoteError as error:
            if error.kind == NotLevel.__name__:
                raise TooSteep(error.text) from error
            raise

    async def sight(
        self, progress: SurveyProgress, child: int, rounds: int = 1, tries: int = FEW_TRIES
    ) -> list[Sighting] | None:
        """Search as widely as the two robots' covariances call for. Raises TooSteep.

        Someone may be standing in the line, so it waits a little between its tries.
        """
        belief, rig = progress.belief, tilted_rig(self._rules.rig, progress.tilts)
        expected = {k: expected_sighting(belief, k - 1, rig) for k in progress.children}
        aim = expected.pop(child)
        rival = min(expected.values(), key=lambda other: abs(wrap(other.azimuth - aim.azimuth)))
        parent, target = progress.reckonings[PARENT_INDEX].doubt, progress.reckonings[child].doubt
        along = SIGMAS * math.hypot(position_sigma(parent), position_sigma(target))
        across = along + SIGMAS * math.sqrt(parent[-1]) * aim.distance
        sigma = belief.rise_sigma(child - 1)
        rise = 2 * sigma if self._rules.ground and sigma > UNMAPPED_RISE else 0.0
        sight = Sight(aim, rounds, (across, along), rival, rise, self._targets_from(progress))
        for tried in range(tries):
            if tried:
                await self._coordinator.wait(RETRY_SECONDS)
            if found := await self._order_levelled(PARENT, sight, rounds * SIGHT_SECONDS):
                await self._logbook.sighted(self._names[child])
                return found
        return None

    def _targets_from(self, progress: SurveyProgress) -> tuple[Sighting, ...]:
        """Where the station would see the targets, whose prisms look like the children's."""
        targets, belief = self._rules.brief.targets, progress.belief
        rig = tilted_rig(self._rules.rig, progress.tilts)
        places = (
            search.place or (*target.near, belief.parent_z + rig.prism_height)
            for target, search in zip(targets, progress.searches_for(targets), strict=True)
        )
        return tuple(sighting_of(belief.mean[:4], place, rig) for place in places)

    async def measure(self, aim: Sighting, window: float) -> Sighting | None:
        """Whichever prism is nearest to the aim. Raises TooSteep."""
        message = Measure(aim.azimuth, aim.elevation, window)
        return await self._order_levelled(PARENT, message, SIGHT_SECONDS)

    async def _drive(
        self, progress: SurveyProgress, robot: int, path: list[Point], others: list[Point]
    ) -> SurveyProgress:
        reckoning, site = progress.reckonings[robot], self._planner.site
        frame = reckoning.frame
        if self._rules.slip:
            is_parent, way_back = robot == PARENT_INDEX, None
            if progress.agenda[1:2] == (Task("look"),):
                way_back = await self._route(progress, path[-1], progress.haven, others)
            leg = await self._coordinator.compute(
                next_leg, site, path, reckoning, others, is_parent, way_back or ()
            )
            if leg is None:
                problem = "could drift onto a drop, a step or unseen ground before it is sighted"
                raise GoalUnreachable(progress, f"{self._names[robot]} {problem}")
            path = leg
            surfaces = await self._coordinator.compute(surfaces_near, site, path, others, frame)
            guide = Guide(surfaces, rotate_covariance(reckoning.doubt, -frame.heading))
            if self._rules.ground:
                gradients = await self._coordinator.compute(gradients_along, site, path, frame)
                guide = replace(guide, gradients=gradients)
        else:
            near = await self._coordinator.compute(
                surfaces_near, site, path, others, frame, EARSHOT
            )
            guide = Guide(near, ZERO_COVARIANCE)
        go = Go(path, reckoning.frame, self._coordinator.new_ticket(), guide)
        state = await self._coordinator.order(
            self._names[robot], go, seconds_allowed(path) + ASK_SECONDS
        )
        progress = changes.with_odometry(progress, robot, state, self._rules.rig)
        driven = path[:-1] if state.arrived else path_behind(path, progress.places[robot])
        await self._log_drive(progress, robot, driven)
        if state.obstacle is not None:
            start, end = heard_segment(state.obstacle, state.echoes, state.odometry.point)
            surface = frame.outward(start), frame.outward(end)
            return changes.stopped(progress, frame.outward(state.obstacle), surface)
        if not state.arrived:
            raise Setback(f"{self._names[robot]} stopped on its way")
        return progress if self._rules.slip else changes.done(progress)

    async def _track(
        self, progress: SurveyProgress, robot: int, others: list[Point]
    ) -> SurveyProgress:
        """Sight a robot that has stopped on its way, or sight from it, if that can be done."""
        rig, is_parent = self._rules.rig, robot == PARENT_INDEX
        reckoning = replace(progress.reckonings[robot], tracked=True)
        near = reckoning.pose.point, SIGMAS * position_sigma(reckoning.doubt)
        in_view = await self._coordinator.compute(
            landmarks, self._planner.site, *near, others, is_parent
        )
        with suppress(TooSteep):
            for child in (index + 1 if is_parent else robot for index in in_view):
                progress = await self.with_tilts(progress)
                reckoning = replace(reckoning, tilt=progress.reckonings[robot].tilt)
                if found := await self.sight(progress, child):
                    tilted = tilted_rig(rig, progress.tilts)
                    if is_parent:
                        prism = progress.belief.prisms[child - 1]
                        reckoning = parent_sighted(reckoning, prism, found[0], tilted)
                    else:
                        prism = prism_seen(progress.belief.parent, found[0], tilted)
                        reckoning = prism_at(reckoning, prism, tilted.prism_offsets[child - 1])
                    progress = changes.with_estimate(progress, robot, reckoning, rig)
        return changes.with_estimate(progress, robot, reckoning, rig)
