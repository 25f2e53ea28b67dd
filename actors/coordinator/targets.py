"""Measures the prisms on known marks from the parent's stations, and goes back for those missed."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trigpoint.actors.coordinator import progress as changes
from trigpoint.actors.coordinator.driving import (
    RETRY_SECONDS,
    CoordinatorCalls,
    MoveExecutor,
    TooSteep,
)
from trigpoint.actors.coordinator.heights import mapped_height
from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress, Task
from trigpoint.actors.coordinator.records import Journal
from trigpoint.planning.exploration import target_search
from trigpoint.planning.exploration.target_search import (
    SAME_PRISM,
    SEARCH_RADIUS,
    Place,
    TargetSearch,
    in_view,
    open_spots,
)
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.cooperative_positioning import TargetFix
from trigpoint.planning.localization.sighting_model import place_seen, sighting_of, tilted_rig
from trigpoint.planning.planner import Planner
from trigpoint.planning.readings import Rig, Sighting

ROUNDS = 3  # of each target from each station
WANTED_STATIONS, MOST_STATIONS = (
    2,
    3,
)  # that the fleet goes back for, and takes in passing
MOST_RETURNS = 4  # for each target
MOST_VIEWPOINTS = 6  # to which a way is sought, for one return
HEIGHT_LEEWAY = 0.8  # [m] by which a mark's prism may be higher or lower than a child's
FIXED_CHILD, UNFIXED_CHILD = 0.1, 1.0  # [m] round a child's prism, where no prism is a target
KEPT_WITHIN = SEARCH_RADIUS + 0.3  # [m] of a target's `near` lies all that robots keep off for it
IN_THE_WAY = (
    "The robots had no room to pass target {}, so the floor beyond was not surveyed. Stand the "
    "prism on a mark that is clear of the way."
)
ASIDE = ((0, 0), (0, 0.6), (0, -0.6), (0.6, 0), (-0.6, 0))
"""Aims along and across the sight, in search radii. A station takes the prism nearest to its aim,
so one that masks the target from one aim does not from all."""


class TargetFinder:
    """Carries out the `measure` task, and keeps the robots off every place where a prism may be."""

    def __init__(
        self, coordinator: CoordinatorCalls, planner: Planner, moves: MoveExecutor, journal: Journal
    ) -> None:
        self._coordinator, self._planner, self._moves = coordinator, planner, moves
        self._journal, self._rules = journal, planner.rules
        self._site, self._targets = planner.site, planner.rules.brief.targets

    def after_scan(self, progress: SurveyProgress) -> SurveyProgress:
        if not self._targets:
            return progress
        return replace(progress, agenda=(Task("measure"), *progress.agenda))

    async def draw(self, progress: SurveyProgress) -> None:
        """Bring the map into step with the saved state, before anything is planned or driven."""
        if not self._targets or progress.agenda[:1] == (Task("measure"),):
            return
        pairs = zip(progress.places, progress.stands, strict=True)
        unmoved = [place for place, stand in pairs if not stand]
        searches = progress.searches_for(self._targets)
        points = target_search.keep_out(self._site, self._targets, searches, unmoved)
        if points != self._planner.kept_out:
            await self._coordinator.compute(self._planner.keep_out, points)

    async def measure(self, progress: SurveyProgress, task: Task) -> SurveyProgress:
        if not progress.fixed[PARENT_INDEX]:
            return changes.done(progress)
        here, searches = progress.formation.parent, list(progress.searches_for(self._targets))
        sightings: list[tuple[str, Sighting]] = []
        with suppress(TooSteep):
            for index, target in enumerate(self._targets):
                search = searches[index]
                if len(search.stations) >= MOST_STATIONS or not search.is_new_station(here):
                    continue
                found, searches[index] = await self._search(progress, searches, index)
                sightings += [(target.name, sighting) for sighting in found]
        after = replace(progress, searches=tuple(searches))
        if sightings:
            setup, tilt = progress.stands[PARENT_INDEX], progress.tilts[PARENT_INDEX]
            fix = TargetFix(setup, progress.belief.mean[:4], tilt, tuple(sightings))
            await self._journal.store_targets(progress.target_fixes, fix)
            after = replace(after, target_fixes=progress.target_fixes + 1)
        return changes.done(after)

    async def _search(
        self, progress: SurveyProgress, searches: Sequence[TargetSearch], index: int
    ) -> tuple[list[Sighting], TargetSearch]:
        target, search, site = self._targets[index], searches[index], self._site
        here, children = progress.formation.parent, progress.formation.children
        centre = search.place[:2] if search.place else target.near
        if in_view(site, here, open_spots(site, target, search), children).any():
            is_plain = in_view(site, here, np.array([centre]), children)[0]
            passes = [ASIDE[:1] if search.place else ASIDE] * (2 if is_plain else 1)
        elif len(search.stations) < WANTED_STATIONS and math.dist(here, centre) <= min(
            self._rules.scan_range, self._rules.baseline[1]
        ):
            passes = [ASIDE[:1]]  # The station sees more than the map does, as across a drop.
        else:
            return [], search
        for tried, offsets in enumerate(passes):
            if tried:
                await self._coordinator.wait(RETRY_SECONDS)  # Someone may be in the line.
            for offset in offsets:
                aim, window = self._aim(progress, index, search, offset)
                if found := await self._rounds(progress, searches, index, aim, window):
                    place = place_seen(progress.belief.mean[:4], found[0], self._rig(progress))
                    return found, replace(search, place=place, stations=(*search.stations, here))
        if passes[0] == ASIDE:
            places = target_search.spots(target, search, site.cell)
            search = target_search.missed(search, in_view(site, here, places, children))
        return [], search

    def _aim(
        self, progress: SurveyProgress, index: int, search: TargetSearch, offset: Sequence[float]
    ) -> tuple[Sighting, float]:
        if search.place:
            place, leeway = search.place, SAME_PRISM
        else:
            near, here, belief = self._targets[index].near, progress.haven, progress.belief
            sight = Pose(*near, math.atan2(near[1] - here[1], near[0] - here[0]))
            x, y = sight.outward((offset[0] * SEARCH_RADIUS, offset[1] * SEARCH_RADIUS))
            leeway = math.hypot(SEARCH_RADIUS, HEIGHT_LEEWAY)
            if (ground := mapped_height(self._site, near)) is None:
                slope = self._rules.ground.max_slope if self._rules.ground else 0.0
                ground, leeway = belief.parent_z, leeway + math.tan(slope) * math.dist(near, here)
            place = x, y, ground + self._rules.rig.prism_height
        aim = sighting_of(progress.belief.mean[:4], place, self._rig(progress))
        return aim, math.asin(leeway / aim.distance) if leeway < aim.distance else math.pi

    async def _rounds(
        self,
        progress: SurveyProgress,
        searches: Sequence[TargetSearch],
        index: int,
        aim: Sighting,
        window: float,
    ) -> list[Sighting]:
        """As many sightings of the target as come in a row."""
        children = [
            (prism, FIXED_CHILD if is_fixed else UNFIXED_CHILD)
            for prism, is_fixed in zip(progress.belief.prisms, progress.fixed[1:], strict=True)
        ]
        sightings: list[Sighting] = []
        first: Place | None = None
        while len(sightings) < ROUNDS and (found := await self._moves.measure(aim, window)):
            place = place_seen(progress.belief.mean[:4], found, self._rig(progress))
            first = first or place
            is_it = target_search.identify(place, self._targets, searches, children) == index
            if not is_it or math.dist(place, first) > FIXED_CHILD:
                break
            sightings.append(found)
            aim, window = found, math.atan2(SAME_PRISM, found.distance)
        return sightings

    def _rig(self, progress: SurveyProgress) -> Rig:
        return tilted_rig(self._rules.rig, progress.tilts)

    async def go_back(self, progress: SurveyProgress) -> SurveyProgress | None:
        """The way to a view of a target that is not yet measured from two stations, if any."""
        if not (self._targets and progress.fixed[PARENT_INDEX]):
            return None
        return await self._coordinator.compute(self.way_back, progress)

    def in_the_way(self, progress: SurveyProgress) -> list[str]:
        """The targets that keep the fleet from more floor. To the planner they are as walls."""
        planner, formation = self._planner, progress.formation
        if not (planner.kept_out and planner.has_more_without(planner.kept_out, formation)):
            return []
        if planner.has_more_without((), formation):  # They are not to blame.
            return []
        own = {
            target.name: [at for at in planner.kept_out if math.dist(at, target.near) < KEPT_WITHIN]
            for target in self._targets
        }
        names = [name for name, points in own.items() if points]
        return [name for name in names if planner.has_more_without(own[name], formation)] or names

    def way_back(self, progress: SurveyProgress) -> SurveyProgress | None:
        searches, formation = list(progress.searches_for(self._targets)), progress.formation
        here, site = formation.parent, self._site
        for index in sorted(
            range(len(searches)), key=lambda k: math.dist(self._targets[k].near, here)
        ):
            target, search = self._targets[index], searches[index]
            if len(search.stations) >= WANTED_STATIONS or len(search.returns) >= MOST_RETURNS:
                continue
            places = target_search.viewpoints(site, target, search, here)
            way = None
            for place in places[:: len(places) // (4 * MOST_VIEWPOINTS) + 1][:MOST_VIEWPOINTS]:
                lane = target_search.sight_lane(place, target, search, self._rules.radius)
                avoided = progress.unusable_places
                hops = self._planner.hops_to(formation, place, [*avoided, *lane])
                # In a corridor the children may have nowhere else to stand.
                if hops := hops or self._planner.hops_to(formation, place, avoided):
                    way = place, changes.planned(progress, hops)
                    break
            if way is None and not search.place:  # The keep-out itself may hold the fleet here.
                wanted = open_spots(site, target, search)
                if in_view(site, here, wanted, formation.children).any():
                    way = here, progress
            if way:
                searches[index] = replace(search, returns=(*search.returns, way[0]))
                agenda = (*way[1].agenda, Task("measure"))
                return replace(way[1], agenda=agenda, searches=tuple(searches))
        return None
