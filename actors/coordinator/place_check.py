"""Checks by sightings that robots which people have handled still stand where they parked."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from trigpoint.actors.common.job_coordinator import Setback, Unsafe
from trigpoint.actors.common.messages import Locate
from trigpoint.actors.common.misplaced import WAY_OUT
from trigpoint.actors.common.robot import ASK_SECONDS
from trigpoint.actors.coordinator import progress as changes
from trigpoint.actors.coordinator import recovery
from trigpoint.actors.coordinator.driving import CoordinatorCalls, MoveExecutor, TooSteep
from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress, Task
from trigpoint.planning.geometry import Pose, wrap
from trigpoint.planning.localization.cooperative_positioning import BadFix, apply_sightings
from trigpoint.planning.localization.odometry import fixed_at
from trigpoint.planning.localization.sighting_model import tilted_rig
from trigpoint.planning.readings import Sighting
from trigpoint.planning.rules import SurveyRules

NUDGE = 0.05, math.radians(3)  # [m, rad] by which one robot may have been shifted
UNFIXED_LEEWAY = 0.15  # [m] more, for one that was parked by its odometry alone
PUT_BACK = "Put every robot back as it was parked, facing the same way"


def can_be_sighted(progress: SurveyProgress, child: int, rules: SurveyRules) -> bool:
    distance = math.dist(progress.places[PARENT_INDEX], progress.places[child])
    margin = 0.0 if progress.fixed[child] else rules.tracking_margin
    return rules.baseline[0] + margin <= distance <= rules.baseline[1] - margin


async def confirm_places(
    coordinator: CoordinatorCalls, moves: MoveExecutor, progress: SurveyProgress, rules: SurveyRules
) -> SurveyProgress:
    """With each base's odometry taken up anew. Raises Unsafe or Setback if a robot has moved."""
    restarted = []
    for robot, name in enumerate(coordinator.robots):
        state = await coordinator.order(name, Locate(), 2 * ASK_SECONDS)
        old = progress.reckonings[robot]
        if state.life != old.life or (state.odometry == Pose() != old.odometry):
            restarted.append(robot)
        else:
            recovery.check_standing(progress, robot, name, state)
        progress = changes.with_first_odometry(progress, robot, state)
    sightings: list[tuple[int, Sighting]] = []
    for child in progress.children:
        if restarted or progress.fixed[child]:
            found = None
            with suppress(TooSteep):
                found = await moves.sight(progress, child)
            if not found:  # Someone may only be standing in the way.
                name = coordinator.robots[child]
                raise Setback(f"the prism of {name} is not in sight where it parked. {PUT_BACK}")
            sightings += [(child, sighting) for sighting in found]
    if (confirmed := explained(progress, sightings, rules)) is None:
        raise Unsafe(
            f"the sightings show that a robot was moved while the fleet charged. {PUT_BACK}, "
            f"and resume. Or else {WAY_OUT}"
        )
    for robot in restarted:
        if robot != PARENT_INDEX:
            confirmed = _with_unsure_heading(confirmed, robot, rules)
    return confirmed


def explained(
    progress: SurveyProgress, sightings: Sequence[tuple[int, Sighting]], rules: SurveyRules
) -> SurveyProgress | None:
    """None unless no robot has moved, or one a little. That one is then to be fixed again."""
    if not sightings or _agrees(progress, progress, sightings, rules):
        return progress
    # The parent comes last, since its three unknowns can explain away much of a child's shift.
    for robot in (*progress.children, PARENT_INDEX):
        if robot == PARENT_INDEX and not all(progress.fixed):
            break
        stands = tuple(stand + (index == robot) for index, stand in enumerate(progress.stands))
        nudged = changes.with_estimate(
            replace(progress, stands=stands), robot, progress.reckonings[robot], rules.rig
        )
        if _agrees(progress, nudged, sightings, rules):
            nudged = _with_unsure_heading(nudged, robot, rules)
            return replace(nudged, agenda=(Task("sight", progress.children),))
    return None


def _agrees(
    parked: SurveyProgress,
    supposed: SurveyProgress,
    sightings: Sequence[tuple[int, Sighting]],
    rules: SurveyRules,
) -> bool:
    rig, before = tilted_rig(rules.rig, parked.tilts), parked.belief
    try:
        after = apply_sightings(supposed.belief, [(k - 1, s) for k, s in sightings], rig)
    except BadFix:
        return False
    shifts = map(
        math.dist, (before.parent.point, *before.prisms), (after.parent.point, *after.prisms)
    )
    return abs(wrap(after.parent.heading - before.parent.heading)) <= NUDGE[1] and all(
        shift <= NUDGE[0] + (0 if is_fixed else UNFIXED_LEEWAY)
        for shift, is_fixed in zip(shifts, parked.fixed, strict=True)
    )


def _with_unsure_heading(
    progress: SurveyProgress, robot: int, rules: SurveyRules
) -> SurveyProgress:
    """A prism shows no heading, so a child that was handled sets off as warily as at its start."""
    if robot == PARENT_INDEX or not rules.slip:
        return progress
    reckonings = list(progress.reckonings)
    old = reckonings[robot]
    reckonings[robot] = fixed_at(old, old.pose, changes.START_COVARIANCE)
    return replace(progress, reckonings=tuple(reckonings))
