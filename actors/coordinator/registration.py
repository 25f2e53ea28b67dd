"""Ties each sweep to the earlier scans, and moves the fleet and the map to where that puts them."""

from dataclasses import replace

import numpy as np

from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress, Task, blocked_at
from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.planning.geometry import Pose, wrap
from trigpoint.planning.localization.cooperative_positioning import anchored_at
from trigpoint.planning.localization.odometry import fixed_at
from trigpoint.planning.localization.pose_graph import PoseGraph, Registration
from trigpoint.planning.mapping.beams import Floats, Station
from trigpoint.planning.mapping.scan_projection import ScanOutline, outline_of
from trigpoint.planning.mapping.surface_patches import surface_patches
from trigpoint.planning.paths.drift_clearance import has_room, is_within_margin
from trigpoint.planning.planner import Planner
from trigpoint.planning.readings import Sweep
from trigpoint.planning.rules import SurveyRules


def unmatched(sweep: Sweep, progress: SurveyProgress, rules: SurveyRules) -> StoredScan:
    """A sweep at the place where the fleet believes itself to be."""
    station, in_plan = _station(progress), progress.belief.covariance[:2, :2].tolist()
    outline = outline_of(sweep, station, rules)
    return StoredScan(station, outline, sweep, progress.stands[PARENT_INDEX], in_plan)


def matched(
    sweep: Sweep, progress: SurveyProgress, rules: SurveyRules, graph: PoseGraph
) -> StoredScan:
    belief, setup = progress.belief, progress.stands[PARENT_INDEX]
    patches = surface_patches(sweep, _station(progress), rules)
    tie = graph.register(progress.scans, setup, belief.mean[:4], belief.covariance[:4, :4], patches)
    scan = unmatched(sweep, placed_at(progress, tie.place), rules)
    return replace(scan, covariance=tie.covariance, registration=tie)


def _station(progress: SurveyProgress) -> Station:
    belief, tilt = progress.belief, progress.tilts[PARENT_INDEX]
    return Station(belief.parent, belief.parent_z, progress.formation.children, tilt)


def placed_at(progress: SurveyProgress, place: Floats) -> SurveyProgress:
    """The whole fleet moved as one body, so that the parent has this x, y, z and heading."""
    old, new = progress.belief.parent, pose_of(place)
    reckonings = []
    for reckoning in progress.reckonings:
        moved = fixed_at(reckoning, carried(reckoning.pose, old, new))
        last_fix = reckoning.last_fix and new.outward(old.inward(reckoning.last_fix))
        reckonings.append(replace(reckoning, frame=moved.frame, last_fix=last_fix))
    return replace(
        progress,
        belief=anchored_at(progress.belief, place),
        reckonings=tuple(reckonings),
        haven=new.outward(old.inward(progress.haven)),
    )


def with_room(progress: SurveyProgress, planner: Planner, graph: PoseGraph) -> SurveyProgress:
    """`progress` itself, unless drift could take the robot that is about to move into a wall.

    Then the parent scans first, which ties the fleet to the map again. If that has not helped, the
    goal is given up.
    """
    move, belief, others = progress.agenda[0], progress.belief, progress.places
    start = others.pop(move.robots[0])
    if not (progress.fixed[PARENT_INDEX] and graph.latest and graph.latest.covariance):
        return progress
    if is_within_margin(graph, belief, [start, move.goal]):
        return progress
    route = planner.route(start, move.goal, [*others, *progress.obstacles])
    has_scanned = graph.latest.setup == progress.stands[PARENT_INDEX]
    if route is None or has_room(planner.site, graph, belief, route, has_scanned):
        return progress
    if has_scanned:
        return blocked_at(progress, move.goal)
    return replace(progress, agenda=(Task("scan"), *progress.agenda))


def of_an_earlier_release(outline: ScanOutline) -> Registration:
    pose = outline.station.pose
    return Registration(np.array([*pose.point, outline.station.z, pose.heading]))


def as_drawn(outline: ScanOutline, graph: PoseGraph, scan: int, cell: float) -> ScanOutline:
    """The outline of a scan, or of a look that followed it, moved as the map has moved the scan."""
    if scan not in graph:
        return outline
    old, new = graph.registration(scan).place, graph.drawn_place(scan)
    if np.array_equal(old, new):
        return outline
    z = outline.station.z + float(new[2] - old[2])
    station = carried_station(outline.station, pose_of(old), pose_of(new), z)
    if ground := outline.ground:  # Heights are tied to cells, so they move by whole ones.
        shift = np.subtract(station.pose.point, outline.station.pose.point) / cell
        left, bottom = (ground.corner + np.rint(shift).astype(int)).tolist()
        ground = replace(ground, corner=(left, bottom))
    return replace(outline, station=station, ground=ground)


def pose_of(place: Floats) -> Pose:
    x, y, _, heading = place.tolist()
    return Pose(x, y, wrap(heading))


def carried(pose: Pose, old: Pose, new: Pose) -> Pose:
    """Moved with a body that goes from `old` to `new`."""
    return Pose(*new.outward(old.inward(pose.point)), pose.heading - old.heading + new.heading)


def carried_station(station: Station, old: Pose, new: Pose, z: float) -> Station:
    children = tuple(new.outward(old.inward(child)) for child in station.children)
    return Station(carried(station.pose, old, new), z, children, station.tilt)
