"""What the fleet does about people, doors and glass: it waits, goes round, looks, and maps them."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import replace

import numpy as np

from trigpoint.actors.coordinator import progress as changes
from trigpoint.actors.coordinator.driving import RETRY_SECONDS, CoordinatorCalls
from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress, Task, hindered
from trigpoint.actors.coordinator.records import Journal, MappedGlass
from trigpoint.planning.ending import SHUT_IN, SHUT_OUT, Ending
from trigpoint.planning.exploration.barriers import (
    DOOR_SIZE,
    LEAST_SIZE,
    ONE_THING,
    ShutWay,
    find_barriers,
    newcomers_on,
    obstruction_towards,
    sealed_ways,
    still_shut,
)
from trigpoint.planning.exploration.second_looks import SAME_PLACE, bystanders
from trigpoint.planning.formation.vantage import (
    VANTAGE,
    in_view,
    passing_place,
    place_aside,
    vantage_points,
)
from trigpoint.planning.geometry import Point, path_length
from trigpoint.planning.mapping.beams import Floats
from trigpoint.planning.mapping.clearing import RANGES
from trigpoint.planning.mapping.heard_surfaces import (
    Segment,
    heard_segment,
    in_line_with,
    is_enough,
    is_flat,
    is_on,
    joined_segments,
    middle,
    points_on,
    sees_past,
    shows_nothing_at,
    up_to_neighbours,
)
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.planner import Planner

COURTESY = 9.0  # [s] of waiting, before a robot goes round
PATIENCE = 60.0  # [s] of waiting where there is no way round, before the scanner has a look
HEMMED_IN = 1.0  # [m] from a robot's side, within which someone may be waiting for it to go
PASSING_TIME = 15.0  # [s] for which a robot that has backed away stays there
MOST_DETOURS = 3  # in one move
MOST_STOPS = 100  # in one move
LONGEST_DETOUR = 10.0  # [m] more than the way that is blocked
SAME_BARRIER = 1.5  # [m]
BARRIER_WAITS = (5, 30, 120, 300, 600)  # [s] before each fresh look at a way that has been shut
BYSTANDER_WAITS = (120, 300)  # [s] before each look at what may be a person who stands still
BYSTANDER_LOOKS = (3, 0.03)  # the most in a survey: so many, or this share of its scans

Sweeper = Callable[[SurveyProgress], Awaitable[ScanOutline | None]]


class Yielding:
    """Decides on what hinders a survey. `sweep` looks round from the parent, and stores nothing."""

    def __init__(
        self,
        coordinator: CoordinatorCalls,
        planner: Planner,
        journal: Journal,
        home: Point,
        sweep: Sweeper,
    ) -> None:
        self._coordinator, self._planner, self._site = coordinator, planner, planner.site
        self._journal, self._home, self._sweep = journal, home, sweep
        self.latest_scan: ScanOutline | None = None

    async def draw(self, progress: SurveyProgress) -> None:
        """Bring the map into step with the saved state."""
        heard = progress.hindrances.glass, progress.hindrances.blockages
        if heard != self._planner.heard:
            await self._coordinator.compute(self._planner.set_heard, *heard)

    def scanned(self, progress: SurveyProgress) -> SurveyProgress:
        """Without the blockages that the scan just drawn saw through."""
        if (outline := self.latest_scan) is None:
            return progress
        left = (at for at in progress.hindrances.blockages if not sees_past(outline, at))
        return hindered(progress, blockages=tuple(left))

    # A robot that has stopped for something

    async def after_stop(self, progress: SurveyProgress) -> SurveyProgress:
        """Wait for it, go round it, have it looked at, or put it on the map."""
        holdup, suspect = progress.hindrances.holdup, progress.hindrances.seen_through
        assert holdup is not None
        progress = hindered(progress, holdup=replace(holdup, is_new=False), seen_through=None)
        if suspect and is_on(suspect, holdup.surface):
            return await self._with_glass(progress, suspect)
        if holdup.stops > MOST_STOPS:
            return await self._with_blockage(progress, holdup.surface)
        if holdup.waited >= COURTESY:
            is_person = not is_flat(holdup.surface)
            if is_person and await self._coordinator.compute(self._has_way_round, progress):
                return replace(progress, obstacles=(*progress.obstacles, holdup.place))
            if is_person and holdup.waited >= PATIENCE / 2:
                (robot,) = progress.agenda[0].robots
                if tasks := await self._making_way(progress, robot, holdup.place):
                    return _with_way_made(progress, holdup.place, tasks)
            if holdup.waited >= PATIENCE or not is_person:
                tasks = await self._coordinator.compute(self._inspection, progress, holdup.surface)
                if not tasks:
                    return await self._with_blockage(progress, holdup.surface)
                return replace(progress, agenda=(*tasks, *progress.agenda))
        await self._coordinator.wait(RETRY_SECONDS)
        waited = holdup.waited + RETRY_SECONDS
        return hindered(progress, holdup=replace(holdup, waited=waited, is_new=False))

    def _has_way_round(self, progress: SurveyProgress) -> bool:
        holdup, move, others = progress.hindrances.holdup, progress.agenda[0], progress.places
        assert holdup is not None
        here = others.pop(move.robots[0])
        if len(progress.obstacles) >= MOST_DETOURS:
            return False
        direct = self._planner.route(here, move.goal, others)
        detour = self._planner.route(here, move.goal, [*others, *progress.obstacles, holdup.place])
        return bool(
            direct and detour and path_length(detour) < path_length(direct) + LONGEST_DETOUR
        )

    async def _making_way(self, progress: SurveyProgress, robot: int, person: Point) -> list[Task]:
        """Someone may be waiting for the robot as it waits for them. It backs away, once."""
        last, others = progress.hindrances.made_way, progress.places
        here = others.pop(robot)
        if (
            math.dist(here, person) > self._site.rules.radius + HEMMED_IN
            or (last is not None and math.dist(last, person) < SAME_BARRIER)
            or any(task.surface for task in progress.agenda)
            or Task("look") in progress.agenda[:2]  # The parent must keep its way back to a fix.
        ):
            return []
        aside = await self._coordinator.compute(passing_place, self._site, here, others, person)
        if aside is None:
            return []
        return [
            Task("move", (robot,), aside, surface=heard_segment(person, (), here)),
            Task("wait", goal=person, rounds=math.ceil(PASSING_TIME / RETRY_SECONDS)),
        ]

    def _inspection(self, progress: SurveyProgress, surface: Segment) -> list[Task]:
        """The tasks of a look at it, if the parent can have one. A child may have to step aside."""
        (robot,), (parent, *children) = progress.agenda[0].robots, progress.places
        inspect = Task("inspect", (robot,), middle(surface), surface=surface)
        if is_enough(surface, in_view(self._site, parent, children, surface)):
            return [inspect]
        if robot == PARENT_INDEX or any(task.surface for task in progress.agenda):
            return []
        here = children.pop(robot - 1)
        if (aside := place_aside(self._site, here, parent, children, surface)) is None:
            return []
        return [
            replace(inspect, do="move", goal=aside),
            inspect,
            replace(inspect, do="move", goal=here),
        ]

    async def inspect(self, progress: SurveyProgress, task: Task) -> SurveyProgress:
        """Sweep, to learn whether there is anything to see at a surface."""
        assert task.surface is not None
        outline = await self._sweep(progress)
        progress = changes.done(progress)
        if not task.robots:  # It is a barrier, which only a scan can take off the map.
            has_gone = outline is not None and sees_past(outline, task.surface)
            return replace(progress, agenda=(Task("scan"),)) if has_gone else progress
        if outline is not None and shows_nothing_at(outline, task.surface):
            return hindered(progress, seen_through=task.surface)
        return await self._with_blockage(progress, task.surface)

    async def _with_glass(self, progress: SurveyProgress, surface: Segment) -> SurveyProgress:
        glass = progress.hindrances.glass
        surface = in_line_with(joined_segments(glass), surface)
        pane = await self._coordinator.compute(up_to_neighbours, self._site, surface)
        await self._journal.store_glass(len(glass), MappedGlass(pane))
        return changes.abandoned(hindered(progress, glass=(*glass, pane)))

    async def _with_blockage(self, progress: SurveyProgress, surface: Segment) -> SurveyProgress:
        blockage = await self._coordinator.compute(up_to_neighbours, self._site, surface)
        blockages = (*progress.hindrances.blockages, blockage)
        return changes.abandoned(hindered(progress, blockages=blockages))

    # A sighting that stays blocked

    async def obstruction(self, progress: SurveyProgress, child: int) -> Point | None:
        """Where something that the map does not show stands between the parent and a child."""
        if not progress.scans or (outline := await self._sweep(progress)) is None:
            return None
        target = progress.places[child]
        return await self._coordinator.compute(obstruction_towards, self._site, outline, target)

    async def after_obstruction(
        self, progress: SurveyProgress, child: int, place: Point
    ) -> SurveyProgress:
        """The child lets it out. Or else it is scanned, and the planner finds lines past it."""
        if tasks := await self._making_way(progress, child, place):
            back = Task("move", (child,), progress.places[child])
            return _with_way_made(progress, place, [*tasks, back])
        return replace(progress, agenda=(Task("scan"),))

    # A way that has been shut

    async def before_ending(
        self, progress: SurveyProgress, ending: Ending, only_home: bool = False
    ) -> SurveyProgress | Ending:
        """What to try again, or else the true ending. With `only_home` the survey is over."""
        barriers = await self._coordinator.compute(self._barriers, progress, only_home)
        for barrier in barriers:
            if waiting := waiting_at(progress, barrier.place):
                return await self._coordinator.compute(self._with_fresh_look, waiting, barrier)
        if barriers:
            return given_up_at(progress, barriers[0])
        if only_home:
            return ending
        if progress.shunned and progress.hindrances.forgiven < progress.scans:
            return replace(hindered(progress, forgiven=progress.scans), shunned=())
        return await self._coordinator.compute(self._with_look_at_bystander, progress) or ending

    def _with_look_at_bystander(self, progress: SurveyProgress) -> SurveyProgress | None:
        """A look at one more who may have left. As most are pillars, all share the same waits."""
        watched = progress.hindrances.watched
        if len(watched) >= max(BYSTANDER_LOOKS[0], BYSTANDER_LOOKS[1] * progress.scans):
            return None
        places = bystanders(self._site, progress.formation.parent)
        looks = [sum(math.dist(place, at) < SAME_PLACE for at in watched) for place in places]
        if not places or min(looks) >= len(BYSTANDER_WAITS):
            return None
        place = places[looks.index(min(looks))]
        progress = hindered(progress, watched=(*watched, place))
        if max(looks) == min(looks):
            rounds = math.ceil(BYSTANDER_WAITS[min(looks)] / RETRY_SECONDS)
            progress = replace(progress, agenda=(Task("wait", goal=place, rounds=rounds),))
        return self._with_fresh_look(progress, ShutWay(place, shuts_in=False))

    async def wait(self, progress: SurveyProgress, task: Task) -> SurveyProgress:
        """A little at a time, so that the operator is heard, and a restart loses none of it."""
        await self._coordinator.wait(RETRY_SECONDS)
        rest = [replace(task, rounds=task.rounds - 1)] if task.rounds > 1 else []
        return replace(progress, agenda=(*rest, *progress.agenda[1:]))

    def _barriers(self, progress: SurveyProgress, only_home: bool) -> list[ShutWay]:
        """Those that shut the fleet in come first, and then the nearest."""
        site, (parent, *children) = self._site, progress.places
        heard = points_on(progress.hindrances.blockages)
        anything, doors = (
            np.concatenate([newcomers_on(site, size), heard]) for size in (LEAST_SIZE, DOOR_SIZE)
        )
        wanted = [*children, self._home] if only_home else children
        found = find_barriers(site, anything, parent, wanted)
        if not only_home:  # A passer-by on the way home is worth no trip, if the fleet is to stay.
            found += [at for at in find_barriers(site, doors, parent, [self._home]) if at.shuts_in]
            found = found or sealed_ways(site, parent)
            found = found or still_shut(site, parent, progress.hindrances.retries)
        found = [at for at in found if at.shuts_in or not only_home]
        return sorted(found, key=lambda at: (not at.shuts_in, math.dist(at.place, parent)))

    def _with_fresh_look(self, progress: SurveyProgress, barrier: ShutWay) -> SurveyProgress:
        """After the wait, a look from where the parent is, or else a scan from in front."""
        site, (parent, *children) = self._site, progress.places
        spot, tries = heard_segment(barrier.place, (), parent), _tries_at(progress, barrier.place)
        has_view = in_view(site, parent, children, spot).all()
        is_near = math.dist(parent, barrier.place) < VANTAGE[0] + 1
        is_too_near = math.dist(parent, barrier.place) < RANGES[0]
        # A slanting view may clear too little.
        if not has_view or is_too_near or (tries == 2 and not is_near):
            for place in vantage_points(site, parent, barrier.place):
                hops = self._planner.hops_to(progress.formation, place, progress.unusable_places)
                if hops and in_view(site, place, hops[-1].to.children, spot).any():
                    trip = changes.planned(progress, [*hops[:-1], replace(hops[-1], scan=True)])
                    return replace(trip, agenda=(*progress.agenda, *trip.agenda))
        look = Task("inspect", goal=barrier.place, surface=spot)
        if not has_view:  # Perhaps only driving there will tell.
            progress = without_blockages_at(progress, barrier.place)
        elif tries == 1 and _nearest(newcomers_on(site), barrier.place) > ONE_THING:
            look = Task("scan")  # It has only been heard, and a shut door belongs on the map.
        return replace(progress, agenda=(*progress.agenda, look))


def _with_way_made(progress: SurveyProgress, place: Point, tasks: list[Task]) -> SurveyProgress:
    return replace(hindered(progress, made_way=place), agenda=(*tasks, *progress.agenda))


def _tries_at(progress: SurveyProgress, place: Point) -> int:
    return sum(math.dist(place, at) < SAME_BARRIER for at in progress.hindrances.retries)


def waiting_at(progress: SurveyProgress, place: Point) -> SurveyProgress | None:
    """With a wait at the head of the agenda, longer each time. None once all have been in vain."""
    retries, tries = progress.hindrances.retries, _tries_at(progress, place)
    if tries >= len(BARRIER_WAITS):
        return None
    wait = Task("wait", goal=place, rounds=math.ceil(BARRIER_WAITS[tries] / RETRY_SECONDS))
    return replace(hindered(progress, retries=(*retries, place)), agenda=(wait, *progress.agenda))


def cut_off_at(progress: SurveyProgress, place: Point) -> SurveyProgress | Ending:
    """The parent has no fix, and can get none unless what is at `place` goes away."""
    if waiting := waiting_at(progress, place):
        return without_blockages_at(waiting, place)
    return given_up_at(progress, ShutWay(place, shuts_in=True))


def nearest_blockage(progress: SurveyProgress) -> Point | None:
    places = map(middle, progress.hindrances.blockages)
    return min(places, key=lambda at: math.dist(at, progress.formation.parent), default=None)


def without_blockages_at(progress: SurveyProgress, place: Point) -> SurveyProgress:
    blockages = progress.hindrances.blockages
    left = (at for at in blockages if _nearest(points_on([at]), place) > SAME_BARRIER)
    return hindered(progress, blockages=tuple(left))


def given_up_at(progress: SurveyProgress, barrier: ShutWay) -> SurveyProgress | Ending:
    """The place is saved first, for the results. The next step then ends the survey."""
    saved = progress.hindrances.barrier  # No two sweeps place it quite alike.
    if saved is None or math.dist(saved, barrier.place) > SAME_BARRIER:
        return hindered(progress, barrier=barrier.place)
    return Ending(SHUT_IN if barrier.shuts_in else SHUT_OUT)


def barrier_warning(progress: SurveyProgress, status: str) -> list[str]:
    if (place := progress.hindrances.barrier) is None or not status.startswith((SHUT_IN, SHUT_OUT)):
        return []
    lost = "floor that is still to be seen"
    if status.startswith(SHUT_IN):
        lost = "its start, or its robots from each other"
    return [
        f"The way at {place[0]:.1f},{place[1]:.1f} was open and has been shut, as by a door. It "
        f"cuts the fleet off from {lost}. Open it, and start the survey again."
    ]


def _nearest(points: Floats, place: Point) -> float:
    return float(np.linalg.norm(points - place, axis=1).min(initial=math.inf))
