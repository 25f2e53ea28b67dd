"""How far a survey has got, as one value, and how each event changes it.

The coordinator saves this after every task. Every task can safely be begun again, so a survey
resumes from the last value saved.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.hops import Formation, Hop
from trigpoint.planning.odometry import Reckoning, fixed_at, prism_at
from trigpoint.planning.positioning import (
    Belief,
    apply_sightings,
    child_moved,
    first_belief,
    parent_moved,
)
from trigpoint.planning.readings import Rig, Sighting

PARENT_INDEX = 0
"""Robots are numbered 0 for the parent, and 1 and 2 for the children."""


@dataclass(frozen=True)
class Task:
    do: Literal["move", "sight", "scan"]
    robots: tuple[int, ...] = ()
    goal: Point = (0.0, 0.0)
    rounds: int = 1


@dataclass(frozen=True)
class Progress:
    """`haven` is where the parent was last fixed. `shunned` are places that failed a robot.

    `misses` counts the prisms not found since both were last sighted together.
    """

    belief: Belief
    reckonings: tuple[Reckoning, ...]
    fixed: tuple[bool, ...]
    haven: Point
    agenda: tuple[Task, ...]
    shunned: tuple[Point, ...] = ()
    scans: int = 0
    misses: int = 0

    @property
    def places(self) -> list[Point]:
        return [self.belief.parent.point, *self.belief.children]

    @property
    def formation(self) -> Formation:
        return Formation(self.belief.parent.point, self.belief.children)

    @property
    def unusable_places(self) -> list[Point]:
        """A child that has no fix cannot stay where it is."""
        adrift = [place for place, fixed in zip(self.places, self.fixed, strict=True) if not fixed]
        return [*self.shunned, *adrift]


def begin(parent: Pose, children: tuple[Point, Point]) -> Progress:
    """The children are set down facing the same way as the parent."""
    frames = [parent, *(Pose(*place, parent.heading) for place in children)]
    return Progress(
        first_belief(parent, children),
        tuple(Reckoning(frame) for frame in frames),
        fixed=(True, False, False),
        haven=parent.point,
        agenda=(Task("sight", (1, 2)), Task("scan")),
    )


def planned(progress: Progress, hops: Sequence[Hop]) -> Progress:
    agenda = []
    for hop in hops:
        agenda += [Task("move", (child + 1,), hop.to.children[child]) for child in hop.movers]
        # Averaging helps only if both ends of the hop average both children.
        if targets := (1, 2) if hop.rounds > 1 else tuple(child + 1 for child in hop.movers):
            agenda.append(Task("sight", targets, rounds=hop.rounds))
        agenda.append(Task("move", (PARENT_INDEX,), hop.to.parent))
        agenda.append(Task("sight", (1, 2), rounds=hop.rounds))
        if hop.scan:
            agenda.append(Task("scan"))
    return replace(progress, agenda=tuple(agenda))


def located(progress: Progress, robot: int, odometry: Pose) -> Progress:
    """Take a robot's odometry. If it has moved at all, it has lost its fix."""
    if odometry == progress.reckonings[robot].odometry:
        return progress
    reckonings, fixed = list(progress.reckonings), list(progress.fixed)
    reckonings[robot], fixed[robot] = replace(reckonings[robot], odometry=odometry), False
    pose = reckonings[robot].pose
    belief = (
        parent_moved(progress.belief, pose)
        if robot == PARENT_INDEX
        else child_moved(progress.belief, robot - 1, pose.point)
    )
    return replace(progress, belief=belief, reckonings=tuple(reckonings), fixed=tuple(fixed))


def done(progress: Progress) -> Progress:
    scans = progress.scans + (progress.agenda[0].do == "scan")
    return replace(progress, agenda=progress.agenda[1:], scans=scans)


def sighted(progress: Progress, sightings: Sequence[tuple[int, Sighting]], rig: Rig) -> Progress:
    """Raises BadFix if the sightings cannot be right."""
    belief = apply_sightings(progress.belief, [(robot - 1, s) for robot, s in sightings], rig)
    reckonings, fixed = list(progress.reckonings), list(progress.fixed)
    reckonings[PARENT_INDEX] = fixed_at(reckonings[PARENT_INDEX], belief.parent)
    fixed[PARENT_INDEX] = True
    for robot in dict(sightings):
        reckonings[robot] = prism_at(reckonings[robot], belief.children[robot - 1])
        fixed[robot] = True
    return replace(
        done(progress),
        belief=belief,
        reckonings=tuple(reckonings),
        fixed=tuple(fixed),
        haven=belief.parent.point,
        misses=0 if len(dict(sightings)) == 2 else progress.misses,
    )


def thwarted(progress: Progress, place: Point) -> Progress:
    """Give up the agenda, because `place` cannot be reached or a prism cannot be seen there."""
    progress = replace(progress, shunned=(*progress.shunned, place))
    if not progress.fixed[PARENT_INDEX]:
        # Both children were in sight from the haven, and neither has moved since.
        retreat = Task("move", (PARENT_INDEX,), progress.haven), Task("sight", (1, 2))
        return replace(progress, agenda=retreat)
    return replace(progress, agenda=() if progress.scans else (Task("scan"),))
