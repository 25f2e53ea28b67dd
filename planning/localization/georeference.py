"""From the survey's frame to site coordinates: a rotation and a shift, fitted to control points."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.survey_limits import Control

TAPE = 0.01  # [m] the standard deviation of each coordinate of a robot set over a mark
BEYOND_A_TAPE = 4 * TAPE  # [m] for the root of the sum of the squared residuals


@dataclass(frozen=True)
class Residual:
    """The given coordinates less the fitted ones, in metres. `robot` may name a target."""

    robot: str
    east: float
    north: float
    height: float | None


@dataclass(frozen=True)
class Georeference:
    """The survey's origin is at `east`, `north` and `height`, and its x axis `rotation` from east.

    The sigmas are standard deviations: of the rotation, and of each coordinate of the control
    points' centre, which is at `pivot` in the survey's frame. Units are metres and radians.
    `scale` is the grid metres for a ground metre. It is given, not fitted, and leaves heights be.
    """

    east: float
    north: float
    height: float
    rotation: float
    rotation_sigma: float
    shift_sigma: float
    pivot: Point
    residuals: tuple[Residual, ...]
    scale: float = 1.0

    @property
    def frame(self) -> Pose:
        return Pose(self.east, self.north, self.rotation)

    def to_site(self, points: ArrayLike) -> NDArray[np.float64]:
        """N x 3 points, from the survey's frame to site coordinates."""
        cos, sin = self.scale * math.cos(self.rotation), self.scale * math.sin(self.rotation)
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return np.asarray(np.asarray(points, float) @ turn + (self.east, self.north, self.height))

    def place(self, point: Point) -> Point:
        """One point of the survey's frame, as east and north."""
        return self.frame.outward((self.scale * point[0], self.scale * point[1]))

    def sigma_at(self, place: Point) -> float:
        """The standard deviation that georeferencing adds to a place, in the worst direction."""
        return math.hypot(self.shift_sigma, self.rotation_sigma * math.dist(place, self.pivot))


def fit_georeference(
    control: Sequence[Control], starts: Mapping[str, Sequence[float]], scale: float = 1.0
) -> tuple[Georeference | None, list[str]]:
    """The fit and any warnings. `starts` has the x, y and floor's z of each fixed robot."""
    warnings = [
        f"{point.robot} was not fixed where it started, so its control point is not used."
        for point in control
        if point.robot not in starts
    ]
    used = [point for point in control if point.robot in starts]
    if len(used) < 2:
        too_few = "Two control points are needed: the results are not in site coordinates."
        return None, [*warnings, too_few] if control else []

    georeference = fitted(used, starts, scale, TAPE)
    errors = np.array([complex(miss.east, miss.north) for miss in georeference.residuals])
    if np.linalg.norm(errors) > BEYOND_A_TAPE:
        mirror = {robot: (x, -y, z) for robot, (x, y, z) in starts.items()}
        left = (
            at
            for miss in fitted(used, mirror, scale, TAPE).residuals
            for at in (miss.east, miss.north)
        )
        mirrored = math.hypot(*left) <= BEYOND_A_TAPE
        cause = "East and north, or two robots, seem swapped" if mirrored else "Check them"
        warnings.append(
            f"The control points miss the measured starts by up to {np.abs(errors).max():.3f} m, "
            f"more than a tape explains. {cause}: the site coordinates are in doubt."
        )
    heights = [miss.height for miss in georeference.residuals if miss.height is not None]
    if math.hypot(*heights) > BEYOND_A_TAPE:
        warnings.append(
            f"The control heights disagree by {max(heights) - min(heights):.3f} m. "
            "Check that each is of the floor under its robot: the site heights are in doubt."
        )
    return georeference, warnings


def fitted(
    control: Sequence[Control],
    places: Mapping[str, Sequence[float] | NDArray[np.float64]],
    scale: float,
    least_sigma: float,
) -> Georeference:
    """The best fit to the control of the x, y and z that were measured of it, by name."""
    ours = np.array([complex(places[at.robot][0], places[at.robot][1]) for at in control])
    theirs = np.array([complex(point.east, point.north) for point in control])
    arms, given = scale * (ours - ours.mean()), theirs - theirs.mean()
    turn = complex(np.exp(1j * np.angle(np.vdot(arms, given))))
    errors, origin = given - turn * arms, theirs.mean() - scale * turn * ours.mean()
    rises = {p.robot: p.height - float(places[p.robot][2]) for p in control if p.height is not None}
    height = sum(rises.values()) / max(len(rises), 1)
    height_errors = {robot: rise - height for robot, rise in rises.items()}
    sigma = max(
        least_sigma, float(np.linalg.norm(errors)) / math.sqrt(max(2 * len(control) - 3, 1))
    )
    return Georeference(
        float(origin.real),
        float(origin.imag),
        height,
        float(np.angle(turn)),
        sigma / (float(np.linalg.norm(arms)) or sigma),
        sigma / math.sqrt(len(control)),
        (float(ours.mean().real), float(ours.mean().imag)),
        tuple(
            Residual(point.robot, error.real, error.imag, height_errors.get(point.robot))
            for point, error in zip(control, errors.tolist(), strict=True)
        ),
        scale,
    )
