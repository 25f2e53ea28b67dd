"""Cuts the path of a robot whose wheels slip into legs, each ending where it can be sighted."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose, bearing, cut_path, path_length, wrap
from trigpoint.planning.localization.ekf import (
    FARTHEST_ECHO,
    estimate_at,
    position_sigma,
    predict_motion,
)
from trigpoint.planning.localization.odometry import DeadReckoning
from trigpoint.planning.mapping import hazards
from trigpoint.planning.mapping.occupancy_map import OccupancyMap, centres_of
from trigpoint.planning.mapping.ray_casting import passes_by
from trigpoint.planning.mapping.sight_lines import has_sight_line
from trigpoint.planning.point_sets import distances_to_path
from trigpoint.planning.readings import Slip

STEP = 0.2  # [m] between the places at which a leg may end
LONGEST_LEG = 12.0  # [m]
SHORTEST_LEG = 0.35  # [m]
SIGMAS = 3.0
# Dead reckoning may be this far out by a leg's end, in the tightest place and in the open.
ALLOWANCE = (0.12, 0.3)  # [m]
BODY_POINTS = 72


def next_leg(
    site: OccupancyMap,
    path: list[Point],
    reckoning: DeadReckoning,
    others: Sequence[Point],
    is_parent: bool,
    way_back: Sequence[Point] = (),
) -> list[Point] | None:
    """As much of `path` as can be driven before odometry drift outgrows the room.

    Where there is no sighting to be had so soon, the sonars must do until the next one. They hear
    no drop or step, so the answer is None if the robot could stray onto one before then.
    `others` are where the other two robots stand, the parent first. `way_back` leads on from the
    path's end, if the robot cannot be fixed there.
    """
    leg = _within_allowance(site, path, reckoning, others, is_parent)
    if site.ground is None:
        return leg
    safe = _safe_length(site, [*path, *way_back[1:]], reckoning, others, is_parent)
    if safe is None:
        return None
    return leg if path_length(leg) <= safe else cut_path(path, safe)


def is_trackable(site: OccupancyMap, path: list[Point], station: Point) -> bool:
    """Whether `next_leg` should let a child drive all of a path, for a parent at `station`.

    It is quick, for planning, and takes the drift to be a little more than it is.
    """
    if site.ground is None or (slip := site.rules.slip) is None:
        return True
    corners = np.array(path)
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    lengths = np.arange(0, along[-1] + STEP, 2 * STEP)
    places = np.column_stack([np.interp(lengths, along, axis) for axis in corners.T])
    is_sighted = has_sight_line(site, station, places, site.rules.sight_span)
    unsighted = lengths - np.maximum.accumulate(lengths * is_sighted)
    leeways = SIGMAS * unsighted * np.sqrt(slip.distance**2 + slip.heading**2 * unsighted / 3)
    return all(
        leeway <= ALLOWANCE[0] or _room_to_hazards(site, (x, y), leeway) >= leeway
        for (x, y), leeway in zip(places.tolist(), leeways.tolist(), strict=True)
    )


def _drift_along(
    path: list[Point], reckoning: DeadReckoning, slip: Slip, until: float
) -> Iterator[tuple[float, Point, float]]:
    """At each step, the length driven, the place, and how far out dead reckoning may be there."""
    estimate = estimate_at(reckoning.pose, reckoning.doubt, slip)
    for length in np.arange(STEP, until, STEP).tolist():
        pose, place = estimate.pose, cut_path(path, length)[-1]
        step = Pose(*pose.inward(place), wrap(bearing(pose.point, place) - pose.heading))
        estimate = predict_motion(estimate, step, slip)
        yield length, place, SIGMAS * position_sigma(estimate.pose_covariance)


def _safe_length(
    site: OccupancyMap,
    path: list[Point],
    reckoning: DeadReckoning,
    others: Sequence[Point],
    is_parent: bool,
) -> float | None:
    """To the last sighting before drift outgrows the room to a hazard, if it ever does."""
    # A robot that stands too near one already, as a child does to its own shadow, may drive off.
    excess = max(SIGMAS * position_sigma(reckoning.doubt) - _room_to_hazards(site, path[0]), 0.0)
    slip, stop = site.rules.slip or Slip(), None
    for length, place, leeway in _drift_along(path, reckoning, slip, path_length(path) + STEP):
        if leeway > max(_room_to_hazards(site, place, leeway) + excess, ALLOWANCE[0]):
            return stop
        if length > SHORTEST_LEG and landmarks(site, place, leeway, others, is_parent):
            stop = length
            if stop > LONGEST_LEG + SHORTEST_LEG:
                break
    return math.inf


def _room_to_hazards(site: OccupancyMap, place: Point, enough: float = 2.0) -> float:
    """From a robot's rim to unseen ground, or to a hazard that no sonar hears, up to `enough`."""
    assert site.ground is not None
    body = site.rules.radius + site.cell / 2
    window = rows, columns = site.window_round(np.array([place]), body + enough)
    kinds = site.ground.hazard[window]
    unheard = site.edge[window] | ((kinds != hazards.NONE) & (kinds != hazards.WALL))
    places = site.to_metres(np.add(centres_of(unheard), (columns.start, rows.start)))
    return float(np.min(np.linalg.norm(places - place, axis=1) - body, initial=enough))


def _within_allowance(
    site: OccupancyMap,
    path: list[Point],
    reckoning: DeadReckoning,
    others: Sequence[Point],
    is_parent: bool,
) -> list[Point]:
    rules, total = site.rules, path_length(path)
    stop, due, until = None, False, min(total - SHORTEST_LEG, LONGEST_LEG)
    for length, place, leeway in _drift_along(path, reckoning, rules.slip or Slip(), until):
        to_robots = min(math.dist(place, other) for other in others) - rules.radius
        room = min(float(site.gap[site.index_of(place)]) * site.cell, to_robots) - rules.radius
        due = due or leeway > min(max(room, ALLOWANCE[0]), ALLOWANCE[1])
        if due and stop:
            return cut_path(path, stop)
        if length > SHORTEST_LEG and landmarks(site, place, leeway, others, is_parent):
            stop = length
    return path if total <= LONGEST_LEG + SHORTEST_LEG else cut_path(path, stop or LONGEST_LEG)


def landmarks(
    site: OccupancyMap, place: Point, leeway: float, others: Sequence[Point], is_parent: bool
) -> list[int]:
    """Which of `others` can be joined by a sighting to a robot that is somewhere near `place`."""
    rules = site.rules
    margin = leeway + 0.05
    shortest, longest = rules.baseline[0] + margin, rules.baseline[1] - margin
    found = []
    for index in range(2 if is_parent else 1):
        station, prism = (place, others[index]) if is_parent else (others[index], place)
        third = others[1 - index]
        # A search must not come upon the other prism where that is too near or far to measure.
        aside = abs(wrap(bearing(station, third) - bearing(station, prism)))
        decoy = aside < 0.1 + 2 * (leeway + 0.3) / max(math.dist(station, prism), 0.1)
        if (
            shortest <= math.dist(station, prism) <= longest
            and not (decoy and not shortest <= math.dist(station, third) <= longest)
            and passes_by(*station, *prism, *third) > rules.radius + rules.sight_width
            and site.set_up_cells[site.index_of(station)]
            and has_sight_line(site, station, np.array([prism]), (0.0, math.inf))[0]
        ):
            found.append(index)
    return sorted(found, key=lambda index: math.dist(place, others[index]))


def surfaces_near(
    site: OccupancyMap,
    leg: list[Point],
    robots: Sequence[Point],
    frame: Pose,
    sonar_range: float = FARTHEST_ECHO + 1.0,
) -> NDArray[np.float32]:
    """Points within sonar range of a leg, in `frame`, with 1 on a wall or robot and 0 if unseen."""
    corners = np.array(leg)
    walls, unseen = site.outlines_within(
        corners.min(axis=0) - sonar_range, corners.max(axis=0) + sonar_range
    )
    angles = np.linspace(0, math.tau, BODY_POINTS, endpoint=False)
    rim = site.rules.radius * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.concatenate([unseen, walls, *(rim + robot for robot in robots)])
    known = np.arange(len(points)) >= len(unseen)
    near = distances_to_path(points, corners) < sonar_range
    local = (points[near] - frame.point) @ (1, 1j) * np.exp(-1j * frame.heading)
    return np.column_stack([local.real, local.imag, known[near]]).astype(np.float32)


def gradients_along(site: OccupancyMap, leg: list[Point], frame: Pose) -> NDArray[np.float32]:
    """Points along a leg, each with the ground's rise for a metre of x and of y, all in `frame`."""
    assert site.ground is not None
    lengths = np.arange(0, path_length(leg) + STEP, STEP).tolist()
    places = np.array([cut_path(leg, length)[-1] for length in lengths])
    index, turn = site.index_of(places), np.exp(-1j * frame.heading)
    local = (places - frame.point) @ (1, 1j) * turn
    rise = (site.ground.rise_x[index] + 1j * site.ground.rise_y[index]) * turn
    return np.column_stack([local.real, local.imag, rise.real, rise.imag]).astype(np.float32)
