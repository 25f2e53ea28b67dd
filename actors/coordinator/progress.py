"""How far a survey has got, as one value, and how each event changes it.

The coordinator saves this after every task. Every task can safely be begun again, so a survey
resumes from the last value saved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from trigpoint.actors.coordinator.hindrances import Hindrances, Holdup
from trigpoint.actors.coordinator.records import LookNumber
from trigpoint.devices.interfaces import BaseState
from trigpoint.planning.exploration.target_search import TargetSearch
from trigpoint.planning.formation.leapfrog import Formation, Hop, Trail
from trigpoint.planning.formation.retreat import extended
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.localization.cooperative_positioning import (
    Belief,
    ExpectedHeight,
    apply_sightings,
    child_moved,
    first_belief,
    parent_moved,
)
from trigpoint.planning.localization.ekf import ZERO_COVARIANCE, rotate_covariance
from trigpoint.planning.localization.odometry import DeadReckoning, fixed_at, prism_at
from trigpoint.planning.localization.sighting_model import prism_lean, tilted_rig
from trigpoint.planning.mapping.heard_surfaces import Segment
from trigpoint.planning.readings import LEVEL, Rig, Sighting, Tilt
from trigpoint.planning.rules import SurveyRules
from trigpoint.planning.survey_limits import Target

PARENT_INDEX = 0
"""Robots are numbered 0 for the parent, and from 1 for the children."""

START_COVARIANCE = (0.05**2, 0, 0, 0, 0.05**2, 0, 0, 0, math.radians(4) ** 2)
"""The covariance of a child's first pose, on wheels that slip."""

SAME_OBSTACLE = 0.7  # [m] between the places at which two sonars may hear one thing


@dataclass(frozen=True)
class Task:
    """One step of a survey: drive a robot to `goal`, sight some children, or scan.

    A look is a sweep from where the parent cannot be fixed. It adds to the map, and is no station.
    To inspect is to sweep only to learn whether `surface`, which the robot heard, can be seen. The
    moves that make room for that have the surface too, as have those that let someone pass.
    A wait is for the way at `goal` to clear. To measure is to sight the targets in view.
    """

    do: Literal["move", "sight", "scan", "look", "inspect", "wait", "measure"]
    robots: tuple[int, ...] = ()
    goal: Point = (0.0, 0.0)
    rounds: int = 1
    surface: Segment | None = None


@dataclass(frozen=True)
class SurveyProgress:
    """A survey's saved state: where the fleet is estimated to be, and what it is to do next.

    `belief` is the joint estimate from the sightings, and `reckonings` are each robot's by dead
    reckoning. `fixed` tells which robots have not moved since a sighting placed them.
    `haven` is where the parent was last fixed, to which it retreats if it loses a prism.
    `agenda` is the queue of tasks. `shunned` are places to avoid, since they failed a robot.
    `misses` counts the prisms not found since all were last sighted together.
    `obstacles` are what the move under way goes round, and `hindrances` all else in the way.
    `stands` numbers the place where each robot stands, and `fixes` counts those in the journal.
    `stations` are the places of the latest scans, and `plans` the numbers of the plans stored.
    `lost` are the scans that the map has had to do without, and `looks` the looks that it holds.
    `trail` is the way by which the fleet can always go back.
    `searches` say what is known of each target, and `target_fixes` counts those in the journal.
    `floor_scans` is how many the floor took, once the survey has gone on to the surfaces.
    """

    belief: Belief
    reckonings: tuple[DeadReckoning, ...]
    fixed: tuple[bool, ...]
    haven: Point
    agenda: tuple[Task, ...]
    shunned: tuple[Point, ...] = ()
    scans: int = 0
    misses: int = 0
    obstacles: tuple[Point, ...] = ()
    stands: tuple[int, ...] = (0, 0, 0)
    fixes: int = 0
    stations: tuple[Point, ...] = ()
    plans: tuple[int, ...] = ()
    lost: tuple[int, ...] = ()
    looks: tuple[LookNumber, ...] = ()
    trail: Trail = ()
    hindrances: Hindrances = field(default_factory=Hindrances)
    searches: tuple[TargetSearch, ...] = ()
    target_fixes: int = 0
    floor_scans: int | None = None

    def searches_for(self, targets: Sequence[Target]) -> tuple[TargetSearch, ...]:
        return (*self.searches, *(TargetSearch() for _ in targets))[: len(targets)]

    @property
    def move(self) -> Task | None:
        """The move that may be under way."""
        return self.agenda[0] if self.agenda and self.agenda[0].do == "move" else None

    @property
    def children(self) -> tuple[int, ...]:
        return tuple(range(1, len(self.reckonings)))

    @property
    def tilts(self) -> tuple[Tilt, ...]:
        return tuple(reckoning.tilt or LEVEL for reckoning in self.reckonings)

    @property
    def places(self) -> list[Point]:
        return [self.formation.parent, *self.formation.children]

    @property
    def formation(self) -> Formation:
        parent, *children = (reckoning.pose.point for reckoning in self.reckonings)
        return Formation(parent, tuple(children), self.trail)

    @property
    def unusable_places(self) -> list[Point]:
        """A child that has no fix cannot stay where it is."""
        unfixed = [place for place, fixed in zip(self.places, self.fixed, strict=True) if not fixed]
        return [*self.shunned, *self.obstacles, *unfixed]


def begin(
    parent: Pose, children: Sequence[Point], rules: SurveyRules, z: float = 0.0
) -> SurveyProgress:
    """The children are set down facing the same way as the parent."""
    frames = [Pose(*place, parent.heading) for place in children]
    prisms = tuple(map(Pose.outward, frames, rules.rig.prism_offsets))
    covariance = START_COVARIANCE if rules.slip else ZERO_COVARIANCE
    return SurveyProgress(
        first_belief(parent, prisms, z),
        (DeadReckoning(parent), *(DeadReckoning(frame, doubt=covariance) for frame in frames)),
        fixed=(True, *(False for _ in children)),
        haven=parent.point,
        agenda=(Task("sight", tuple(range(1, len(children) + 1))), Task("scan")),
        stands=(0,) * (len(children) + 1),
    )


def planned(progress: SurveyProgress, hops: Sequence[Hop]) -> SurveyProgress:
    agenda = []
    for hop in hops:
        agenda += [Task("move", (child + 1,), hop.to.children[child]) for child in hop.movers]
        movers = tuple(child + 1 for child in hop.movers)
        if not hop.rounds:
            agenda.append(Task("scan"))
            continue
        # Averaging helps only if both ends of the hop average every child.
        if targets := progress.children if hop.rounds > 1 else movers:
            agenda.append(Task("sight", targets, rounds=hop.rounds))
        agenda.append(Task("move", (PARENT_INDEX,), hop.to.parent))
        agenda.append(Task("sight", progress.children, rounds=hop.rounds))
        if hop.scan:
            agenda.append(Task("scan"))
        if hop.look:
            agenda += [Task("move", (PARENT_INDEX,), hop.look), Task("look")]
            agenda.append(Task("move", (PARENT_INDEX,), hop.to.parent))
            agenda.append(Task("sight", progress.children, rounds=hop.rounds))
    return replace(_unhindered(progress), agenda=tuple(agenda))


def with_first_odometry(progress: SurveyProgress, robot: int, state: BaseState) -> SurveyProgress:
    """Take a base's first odometry to be where its robot stands."""
    old = progress.reckonings[robot]
    new = fixed_at(replace(old, odometry=state.odometry, life=state.life), old.pose, old.doubt)
    return _with(progress, robot, new)


def with_odometry(
    progress: SurveyProgress, robot: int, state: BaseState, rig: Rig
) -> SurveyProgress:
    """Take a robot's odometry. If it has moved at all, it has lost its fix."""
    old = progress.reckonings[robot]
    if state.odometry == old.odometry:
        return progress
    covariance = rotate_covariance(state.doubt, old.frame.heading)
    new = replace(old, odometry=state.odometry, doubt=covariance, tracked=False, tilt=None)
    stands = tuple(stand + (index == robot) for index, stand in enumerate(progress.stands))
    return with_estimate(replace(progress, stands=stands), robot, new, rig)


def with_tilt(
    progress: SurveyProgress, robot: int, tilt: Tilt, ground: ExpectedHeight, rig: Rig
) -> SurveyProgress:
    """Take a standing robot's tilt and, unless it is fixed, the height of the ground under it."""
    reckoning = replace(progress.reckonings[robot], tilt=tilt)
    if progress.fixed[robot]:
        return _with(progress, robot, reckoning)
    if robot != PARENT_INDEX:
        ground = replace(ground, z=ground.z + float(prism_lean(rig, robot - 1, tilt, 0.0)[2]))
    return with_estimate(progress, robot, reckoning, rig, ground)


def with_estimate(
    progress: SurveyProgress,
    robot: int,
    reckoning: DeadReckoning,
    rig: Rig,
    height: ExpectedHeight | None = None,
) -> SurveyProgress:
    """A robot is on its way, and this is the best guess of where."""
    pose, progress = reckoning.pose, _with(progress, robot, reckoning)
    if robot == PARENT_INDEX:
        belief = parent_moved(progress.belief, pose, height)
    else:
        prism = pose.outward(tilted_rig(rig, progress.tilts).prism_offsets[robot - 1])
        belief = child_moved(progress.belief, robot - 1, prism, height)
    fixed = tuple(was and index != robot for index, was in enumerate(progress.fixed))
    return replace(progress, belief=belief, fixed=fixed)


def _with(progress: SurveyProgress, robot: int, reckoning: DeadReckoning) -> SurveyProgress:
    reckonings = list(progress.reckonings)
    reckonings[robot] = reckoning
    return replace(progress, reckonings=tuple(reckonings))


def done(progress: SurveyProgress) -> SurveyProgress:
    if progress.move and progress.move.surface is None:
        progress = _unhindered(progress)
    if progress.agenda[0].do == "scan":
        stations = (*progress.stations, progress.belief.parent.point)
        progress = replace(progress, scans=progress.scans + 1, stations=stations)
    return replace(progress, agenda=progress.agenda[1:])


def hindered(progress: SurveyProgress, **changed: Any) -> SurveyProgress:
    return replace(progress, hindrances=replace(progress.hindrances, **changed))


def stopped(progress: SurveyProgress, place: Point, surface: Segment) -> SurveyProgress:
    """The robot on the move has stopped for something at `place`."""
    holdup = Holdup(place, surface)
    if last := progress.hindrances.holdup:
        waited = last.waited if math.dist(last.place, place) < SAME_OBSTACLE else 0.0
        holdup = replace(holdup, waited=waited, stops=last.stops + 1)
    return hindered(progress, holdup=holdup)


def _unhindered(progress: SurveyProgress) -> SurveyProgress:
    """What held up a move is forgotten with that move."""
    return replace(hindered(progress, holdup=None, seen_through=None), obstacles=())


def looked(progress: SurveyProgress) -> SurveyProgress:
    return replace(done(progress), looks=(*progress.looks, (progress.scans, progress.fixes)))


def sighted(
    progress: SurveyProgress, sightings: Sequence[tuple[int, Sighting]], rig: Rig
) -> SurveyProgress:
    """Raises BadFix if the sightings cannot be right."""
    rig = tilted_rig(rig, progress.tilts)
    belief = apply_sightings(progress.belief, [(robot - 1, s) for robot, s in sightings], rig)
    reckonings, fixed = list(progress.reckonings), list(progress.fixed)
    reckonings[PARENT_INDEX] = fixed_at(reckonings[PARENT_INDEX], belief.parent)
    fixed[PARENT_INDEX] = True
    for robot in dict(sightings):
        reckonings[robot] = prism_at(
            reckonings[robot], belief.prisms[robot - 1], rig.prism_offsets[robot - 1]
        )
        fixed[robot] = True
    places = [reckoning.pose.point for reckoning in reckonings]
    return replace(
        done(progress),
        belief=belief,
        reckonings=tuple(reckonings),
        fixed=tuple(fixed),
        haven=belief.parent.point,
        fixes=progress.fixes + 1,
        trail=extended(progress.trail, places) if all(fixed) else progress.trail,
        misses=0 if len(dict(sightings)) == len(progress.children) else progress.misses,
    )


def blocked_at(progress: SurveyProgress, place: Point) -> SurveyProgress:
    """Give up the agenda, because `place` cannot be reached or a prism cannot be seen there."""
    return abandoned(replace(progress, shunned=(*progress.shunned, place)))


def abandoned(progress: SurveyProgress) -> SurveyProgress:
    """Give up the agenda, and regain the parent's fix if need be."""
    progress = _unhindered(progress)
    if not progress.fixed[PARENT_INDEX]:
        return retreating(progress)
    return replace(progress, agenda=() if progress.scans else (Task("scan"),))


def retreating(progress: SurveyProgress) -> SurveyProgress:
    """Every child was in sight from the parent's last fix, and none has moved since."""
    retreat = Task("move", (PARENT_INDEX,), progress.haven), Task("sight", progress.children)
    return replace(progress, agenda=retreat)
