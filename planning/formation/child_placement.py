"""What each pair of places in the AND region is worth to the children. Lengths are in metres."""

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point
from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.ray_casting import passes_by
from trigpoint.planning.point_sets import Places
from trigpoint.planning.rules import SurveyRules


def workable_pairs(
    rules: SurveyRules, here: Point, there: Point, first: Places, second: Places
) -> NDArray[np.bool_]:
    """Which pairs of places leave the children apart, with neither hiding the other."""
    return _workable(np.array([here, there]), first, second, pair_margins(rules))


def pair_margins(rules: SurveyRules) -> tuple[float, float]:
    """How far a child stands from the other, and from the sight line to the other."""
    return rules.planned_robot_distance + 0.05, rules.radius + rules.sight_width


def hop_variances(
    rules: SurveyRules, here: Point, there: Point, first: Places, second: Places
) -> NDArray[np.float64]:
    """For each pair of places, the variance of heading that a hop by way of them adds, in rad²."""
    return _heading_variances(
        first, _sighting_covariances(rules, here, there, first),
        second, _sighting_covariances(rules, here, there, second),
    )  # fmt: skip


def _sighting_covariances(rules: SurveyRules, here: Point, there: Point, places: Places) -> Places:
    """The xx, xy and yy of each place's two sightings, added up."""
    total = np.zeros((len(places), 3))
    for station in (here, there):
        dx, dy = (places - station).T
        squared = np.maximum(dx * dx + dy * dy, 1e-6)
        along = rules.rig.distance_sigma(np.sqrt(squared)) ** 2 / squared
        across = rules.rig.angle_noise**2
        total[:, 0] += along * dx * dx + across * dy * dy
        total[:, 1] += (along - across) * dx * dy
        total[:, 2] += along * dy * dy + across * dx * dx
    return total


@jit
def _heading_variances(
    first: Places, first_covariances: Places, second: Places, second_covariances: Places
) -> NDArray[np.float64]:
    """Both stations measure the vector between the children; the turn between is fitted."""
    result = np.empty((len(first), len(second)))
    for i in range(len(first)):
        for j in range(len(second)):
            xx = first_covariances[i, 0] + second_covariances[j, 0]
            xy = first_covariances[i, 1] + second_covariances[j, 1]
            yy = first_covariances[i, 2] + second_covariances[j, 2]
            nx, ny = first[i, 1] - second[j, 1], second[j, 0] - first[i, 0]
            weight = yy * nx * nx - 2 * xy * nx * ny + xx * ny * ny
            result[i, j] = (xx * yy - xy * xy) / max(weight, 1e-30)
    return result


@jit
def is_workable(
    stations: Places, ax: float, ay: float, bx: float, by: float, margins: tuple[float, float]
) -> bool:
    apart, beside = margins
    if (ax - bx) ** 2 + (ay - by) ** 2 < apart * apart:
        return False
    for station in range(len(stations)):
        x, y = stations[station, 0], stations[station, 1]
        if passes_by(x, y, ax, ay, bx, by) < beside or passes_by(x, y, bx, by, ax, ay) < beside:
            return False
    return True


@jit
def _workable(
    stations: Places, first: Places, second: Places, margins: tuple[float, float]
) -> NDArray[np.bool_]:
    result = np.zeros((len(first), len(second)), np.bool_)
    for i in range(len(first)):
        for j in range(len(second)):
            ax, ay, bx, by = first[i, 0], first[i, 1], second[j, 0], second[j, 1]
            result[i, j] = is_workable(stations, ax, ay, bx, by, margins)
    return result
