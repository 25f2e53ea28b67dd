"""Cooperative positioning: where the robots stand, by weighted least squares.

The unknowns are the parent's x, y, z and heading, and the x, y and z of each child's prism. One
covariance covers them all, because each fix inherits the errors of those before it. Roll and
pitch are measured, and come in with the rig: see `tilted_rig`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import Point, Pose, wrap
from trigpoint.planning.localization.sighting_model import predict_sighting, readings_and_sigmas
from trigpoint.planning.readings import LEVEL, Rig, Sighting, Tilt

Vector = NDArray[np.float64]

_PARENT = slice(0, 4)
# How far a robot that has moved may be from where its wheels say: x, y, z in m, heading in rad.
_ODOMETRY_DRIFT = np.array([0.1, 0.1, 0.1, 0.05])
_LARGEST_MISFIT = 8.0  # standard deviations, beyond which a set of sightings cannot be right


def _child(index: int) -> slice:
    return slice(4 + 3 * index, 7 + 3 * index)


class BadFix(ValueError):
    """The sightings contradict each other or the wheels: the wrong prism, or one that moved."""


@dataclass(frozen=True)
class ExpectedHeight:
    """The z that a robot is expected to have, and by how much the ground may add to its error."""

    z: float
    sigma: float = 0.0


@dataclass(frozen=True, eq=False)
class Belief:
    """The estimate of all the unknowns, and its covariance."""

    mean: Vector
    covariance: Vector

    @property
    def parent(self) -> Pose:
        return Pose(float(self.mean[0]), float(self.mean[1]), float(self.mean[3]))

    @property
    def parent_z(self) -> float:
        return float(self.mean[2])

    @property
    def prisms(self) -> tuple[Point, ...]:
        return tuple((x, y) for x, y, _ in self.mean[4:].reshape(-1, 3).tolist())

    def rise_sigma(self, child: int) -> float:
        """The standard deviation of a prism's height over the parent."""
        rows = [2, _child(child).start + 2]
        (own, shared), (_, other) = self.covariance[np.ix_(rows, rows)].tolist()
        return math.sqrt(max(own + other - 2 * shared, 0.0))


@dataclass(frozen=True, eq=False)
class Fix:
    """Sightings of the children, by index, from one set-up, and the belief's mean after them.

    `stands` numbers the place where each robot stood, the parent first. 0 is its start.
    `tilts` are in the same order. On a level floor there are none.
    """

    stands: tuple[int, ...]
    sightings: tuple[tuple[int, Sighting], ...]
    mean: Vector
    tilts: tuple[Tilt, ...] = ()

    def tilt_of(self, robot: int) -> Tilt:
        return self.tilts[robot] if self.tilts else LEVEL

    def place_of(self, robot: int) -> Vector:
        return self.mean[_child(robot - 1) if robot else _PARENT]


@dataclass(frozen=True, eq=False)
class TargetFix:
    """Sightings of targets, by name, from one set-up, and its live x, y, z and heading."""

    setup: int
    place: Vector
    tilt: Tilt
    sightings: tuple[tuple[str, Sighting], ...]


def first_belief(parent: Pose, children: Sequence[Point], z: float = 0.0) -> Belief:
    """The parent's start defines the frame. The children are only roughly where they were put."""
    prisms = [value for child in children for value in (*child, z)]
    mean = np.array([parent.x, parent.y, z, parent.heading, *prisms])
    return Belief(mean, np.diag([0, 0, 0, 0, *np.tile(_ODOMETRY_DRIFT[:3], len(children))]) ** 2)


def parent_moved(belief: Belief, to: Pose, height: ExpectedHeight | None = None) -> Belief:
    height = height or ExpectedHeight(belief.parent_z)
    return _moved(belief, _PARENT, [to.x, to.y, height.z, to.heading], height.sigma)


def child_moved(
    belief: Belief, child: int, to: Point, height: ExpectedHeight | None = None
) -> Belief:
    height = height or ExpectedHeight(belief.mean[_child(child)][2])
    return _moved(belief, _child(child), [*to, height.z], height.sigma)


def _moved(belief: Belief, robot: slice, guess: list[float], z_sigma: float) -> Belief:
    """The wheels say where the robot is relative to the others, so it shares their error."""
    mean, carry = belief.mean.copy(), np.eye(len(belief.mean))
    mean[robot] = guess
    anchor = _child(0) if robot == _PARENT else _PARENT
    carry[robot] = 0
    for axis in range(3):
        carry[robot.start + axis, anchor.start + axis] = 1
    covariance = carry @ belief.covariance @ carry.T
    covariance[robot, robot] += np.diag(_ODOMETRY_DRIFT[: len(guess)] ** 2)
    covariance[robot.start + 2, robot.start + 2] += z_sigma**2
    return Belief(mean, covariance)


def anchored_at(belief: Belief, place: Vector) -> Belief:
    """All moved as one body, so that the parent has this x, y, z and heading for certain.

    From then on the covariance is relative to that place.
    """
    old, new = belief.parent, Pose(*place[[0, 1, 3]].tolist())
    mean = belief.mean + (place[2] - belief.parent_z)
    mean[_PARENT] = *place[:3], wrap(place[3])
    relative = np.eye(len(mean))
    relative[_PARENT] = 0
    for child, (x, y) in enumerate(belief.prisms):
        mean[_child(child)][:2] = new.outward(old.inward((x, y)))
        lever = np.array([y - old.y, old.x - x, 0.0])
        relative[_child(child), _PARENT] = np.column_stack([-np.eye(3), lever])
    return Belief(mean, relative @ belief.covariance @ relative.T)


def expected_sighting(belief: Belief, child: int, rig: Rig) -> Sighting:
    return Sighting(*_predict(belief.mean, child, rig)[0].tolist())


def apply_sightings(belief: Belief, sightings: Sequence[tuple[int, Sighting]], rig: Rig) -> Belief:
    """Fit the belief and the sightings, each weighted by its inverse covariance (Gauss-Newton)."""
    measured, sigmas = readings_and_sigmas([sighting for _, sighting in sightings], rig)
    noise = np.diag(sigmas.ravel() ** 2)
    mean = belief.mean
    for _ in range(6):
        predictions, jacobians = zip(*(_predict(mean, k, rig) for k, _ in sightings), strict=True)
        jacobian = np.concatenate(jacobians)
        residual = measured.ravel() - np.concatenate(predictions)
        residual[::3] = [wrap(angle) for angle in residual[::3]]
        residual += jacobian @ (mean - belief.mean)
        innovation_covariance = jacobian @ belief.covariance @ jacobian.T + noise
        gain = np.linalg.solve(innovation_covariance, jacobian @ belief.covariance).T
        mean = belief.mean + gain @ residual
    misfit = math.sqrt(
        max(residual @ np.linalg.solve(innovation_covariance, residual) - len(residual), 0)
    )
    if misfit > _LARGEST_MISFIT:
        raise BadFix(f"the sightings are {misfit:.0f} standard deviations from what can be")
    kept = np.eye(len(belief.mean)) - gain @ jacobian
    covariance = kept @ belief.covariance @ kept.T + gain @ noise @ gain.T
    return Belief(mean, (covariance + covariance.T) / 2)


def _predict(mean: Vector, child: int, rig: Rig) -> tuple[Vector, Vector]:
    """The sighting model, with its Jacobian widened to all the unknowns."""
    predicted, by_ends = predict_sighting(mean[_PARENT], mean[_child(child)], rig)
    jacobian = np.zeros((3, len(mean)))
    jacobian[:, _PARENT], jacobian[:, _child(child)] = by_ends[:, :4], by_ends[:, 4:]
    return predicted, jacobian
