"""Finds where one scan was taken relative to another, from the surfaces that both saw.

small_gicp aligns the two in six degrees of freedom. A robust point-to-plane fit then refines that,
and gives the weights: GICP's own take every point as independent, and a bare corridor as rigid.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.geometry import wrap
from trigpoint.planning.localization.sighting_model import Floats
from trigpoint.planning.readings import ARC_SECOND, Rig, Tilt
from trigpoint.planning.rules import BEAM_STEP, SurveyRules

UPRIGHT = 0.5  # the most that the normal of a wall points up or down
FEWEST_PAIRS = 20
CAPTURE = 0.3  # [m] the farthest that GICP looks for a point's partner
PAIRED = 0.3  # [m] between the centres of two patches of one surface
SQUASH = np.array([1.0, 1.0, 0.35])  # Patches are tall, so their centres lie far apart in height.
SAME_WAY = math.cos(math.radians(20))
TOLERANCES = (0.06, 0.03, 0.012, 0.005, 0.0, 0.0)  # [m] by which the fit may still be out, by step
OUTLIER = 4.0  # standard deviations, at which a pair's weight has fallen to nothing
PATCH_ERROR = 0.00022  # [m] that no number of echoes averages away
SHARED_CELL, SHARED_ERROR = 0.5, 0.00009  # [m] patches in one such cell share such an error
SMOOTH = 0.004  # [m] a pair that is less sure than this lies on a rough surface
# What shows of a rough wall depends on the angle of view, alike for all its patches.
ROUGH_CELL, ROUGH_SHARE = 6.0, 0.5  # [m], and the share of their variance that they have in common
ONE_OBJECT = 1.3  # [m] as far as a door or a person reaches
FEWEST_WITNESSES = 4  # patches beyond that, for a direction to count as held
LEAST_SIGMAS = np.array([7e-5, 7e-5, 3e-4, 0.9 * ARC_SECOND])  # of x, y, z and heading


@dataclass(frozen=True, eq=False)
class SurfacePatches:
    """In a level frame at the ground under the parent, with x along its heading.

    `normals` face the scanner. `sigmas` are the standard deviations of each centre along its
    normal [m], and `slants` those of the normal's direction [rad]. On a slope an error of roll
    turns them all, by `heading_sigma`.
    """

    centres: NDArray[np.float32]
    normals: NDArray[np.float32]
    sigmas: NDArray[np.float32]
    slants: NDArray[np.float32]
    heading_sigma: float = 0.0

    @property
    def is_upright(self) -> NDArray[np.bool_]:
        return np.asarray(np.abs(self.normals[:, 2]) < UPRIGHT)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "SurfacePatches":
        arrays = self.centres[which], self.normals[which], self.sigmas[which], self.slants[which]
        return SurfacePatches(*arrays, self.heading_sigma)


@dataclass(frozen=True)
class BeamSpread:
    """A beam has a width, so an echo from a slanting wall comes from its nearer edge [rad].

    How much nearer depends on the scanner, so the matches estimate it as they go.
    """

    angle: float = BEAM_STEP / 4
    sigma: float = BEAM_STEP / 2


@dataclass(frozen=True, eq=False)
class Alignment:
    """The later scan's x, y, z and heading in the level frame of the earlier.

    `weights` is the square root of its information matrix, with a row for each direction held.
    """

    offset: Floats
    weights: Floats
    pairs: int
    beam: BeamSpread


@dataclass(frozen=True, eq=False)
class Match:
    """An alignment as an observation between two `scans`, the earlier first, at two `setups`.

    `misclosure` is the offset less what the network said before, and `misfit` is the size of that
    in standard deviations. A match that is not accepted is kept only to be reported.
    """

    scans: tuple[int, int]
    setups: tuple[int, int]
    offset: Floats
    weights: Floats
    pairs: int
    misclosure: Floats
    misfit: float
    is_accepted: bool

    @property
    def square_weights(self) -> Floats:
        return np.vstack([self.weights, np.zeros((4 - len(self.weights), 4))])


def offsets_between(earlier: Floats, later: Floats) -> tuple[Floats, Floats]:
    """For rows of x, y, z and heading: each later one seen from the earlier, and the Jacobians."""
    cos, sin = np.cos(earlier[:, 3]), np.sin(earlier[:, 3])
    offsets = later - earlier
    east, north = offsets[:, :2].T.copy()
    offsets[:, 0], offsets[:, 1] = cos * east + sin * north, cos * north - sin * east
    by_later = np.tile(np.eye(4), (len(offsets), 1, 1))
    by_later[:, 0, 0], by_later[:, 0, 1], by_later[:, 1, 0], by_later[:, 1, 1] = cos, sin, -sin, cos
    by_earlier = -by_later
    by_earlier[:, 0, 3], by_earlier[:, 1, 3] = offsets[:, 1], -offsets[:, 0]
    return offsets, np.concatenate([by_earlier, by_later], axis=2)


def misclosures(measured: Floats, predicted: Floats) -> Floats:
    """Between rows of offsets."""
    difference = measured - predicted
    difference[..., 3] = (difference[..., 3] + math.pi) % math.tau - math.pi
    return difference


def align(
    earlier: SurfacePatches,
    later: SurfacePatches,
    guess: Floats,
    beam: BeamSpread,
    rules: SurveyRules,
) -> Alignment | None:
    """None if the scans share too little. `guess` is the offset that the sightings give."""
    rig, is_level = rules.rig, rules.ground is None
    turn, eye = Tilt().rotation(guess[3]), np.array([0.0, 0.0, rig.scanner_height])
    # The two faces of a thin wall are not one surface.
    earlier = earlier[_faces(earlier, guess[:3] + eye)]
    later = later[_faces(later, (eye - guess[:3]) @ turn)]
    if min(len(earlier), len(later)) < FEWEST_PAIRS:
        return None
    fit = _PlaneFit(earlier, later, beam, rig, is_level)
    # GICP has no defence against what has moved, so its answer must beat the guess.
    starts = [guess, _gicp(earlier, later, guess, is_level)]
    tries = [(fit.paired(start), start) for start in starts]
    agreeing = [int((np.abs(pairs.gaps(start)) < TOLERANCES[2]).sum()) for pairs, start in tries]
    return fit.refined(*tries[agreeing[1] > 1.2 * agreeing[0]])


def _faces(patches: SurfacePatches, eye: Floats) -> NDArray[np.bool_]:
    return np.asarray(((eye - patches.centres) * patches.normals).sum(axis=1) > 0)


def _gicp(earlier: SurfacePatches, later: SurfacePatches, guess: Floats, is_level: bool) -> Floats:
    import small_gicp

    start = np.eye(4)
    start[:3, :3], start[:3, 3] = Tilt().rotation(guess[3]), guess[:3]
    found = small_gicp.align(
        earlier.centres.astype(float),
        later.centres.astype(float),
        start,
        downsampling_resolution=CAPTURE,
        max_correspondence_distance=2 * CAPTURE,
        max_iterations=6,
        translation_epsilon=0.005,
        num_threads=1,  # More would sum in a varying order, and a replay would differ.
    ).T_target_source
    x, y, z = found[:3, 3]
    offset = np.array([x, y, guess[2] if is_level else z, math.atan2(found[1, 0], found[0, 0])])
    return offset if np.isfinite(offset).all() else guess


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Patches of one surface. `later` is in its own frame, and the rest in the earlier one's."""

    earlier: Floats
    later: Floats
    normals: Floats
    variances: Floats

    def turned(self, offset: Floats) -> Floats:
        return self.later @ Tilt().rotation(offset[3]).T

    def gaps(self, offset: Floats) -> Floats:
        apart = self.turned(offset) + offset[:3] - self.earlier
        return np.asarray((apart * self.normals).sum(axis=1))


class _PlaneFit:
    """The unknowns are the offset, the beam's spread, and the errors of each roll and pitch."""

    def __init__(
        self,
        earlier: SurfacePatches,
        later: SurfacePatches,
        beam: BeamSpread,
        rig: Rig,
        is_level: bool,
    ) -> None:
        import small_gicp

        self._earlier, self._later, self._beam, self._is_level = earlier, later, beam, is_level
        self._eye = np.array([0.0, 0.0, rig.scanner_height])
        self._tree = small_gicp.KdTree(small_gicp.PointCloud(earlier.centres * SQUASH))
        tilt = max(math.hypot(rig.tilt_noise, rig.tilt_bias), 1e-6)
        sigmas = [CAPTURE, CAPTURE, 0.001 if is_level else CAPTURE, 0.1, beam.sigma, *[tilt] * 4]
        self._prior = np.diag(np.array(sigmas) ** -2.0)

    def paired(self, offset: Floats) -> _Pairs:
        turn = Tilt().rotation(offset[3])
        placed = self._later.centres @ turn.T + offset[:3]
        nearest, squares = self._tree.batch_nearest_neighbor_search(placed * SQUASH)
        earlier, later = self._earlier[np.asarray(nearest, np.intp)], self._later
        normals = later.normals @ turn.T
        agree = (normals * earlier.normals).sum(axis=1) > SAME_WAY
        kept = agree & (np.asarray(squares) < PAIRED**2)
        first, second = (patches.slants.astype(float) ** 2 + 1e-8 for patches in (earlier, later))
        normals = normals * first[:, None] + earlier.normals * second[:, None]
        normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-30)[:, None]
        slanting = np.asarray(squares) * first * second / (first + second)
        variances = earlier.sigmas**2 + later.sigmas**2 + slanting + PATCH_ERROR**2
        ends = earlier.centres[kept].astype(float), later.centres[kept].astype(float)
        return _Pairs(*ends, normals[kept], variances[kept])

    def refined(self, pairs: _Pairs, start: Floats) -> Alignment | None:
        unknowns = expected = np.array([*start, self._beam.angle, 0, 0, 0, 0])
        for step, tolerance in enumerate(TOLERANCES):
            if step == 3:
                pairs = self.paired(unknowns[:4])
            if len(pairs.later) < FEWEST_PAIRS:
                return None
            if step in (0, 3):
                jacobian = self._jacobian(pairs, unknowns[:4])
                cells, walls = _cells(pairs, SHARED_CELL), _cells(pairs, ROUGH_CELL)
                roughness = np.maximum(1 - SMOOTH**2 / pairs.variances, 0)
            gaps = pairs.gaps(unknowns[:4]) + jacobian[:, 4:] @ unknowns[4:]
            variances = pairs.variances + tolerance**2
            weights = np.maximum(1 - gaps**2 / variances / OUTLIER**2, 0) ** 2 / variances
            weights /= 1 + ROUGH_SHARE * roughness * np.bincount(walls, roughness)[walls]
            weights /= 1 + SHARED_ERROR**2 * np.bincount(cells, weights)[cells]
            information = jacobian.T @ (jacobian * weights[:, None]) + self._prior
            pull = jacobian.T @ (weights * gaps) + self._prior @ (unknowns - expected)
            unknowns = unknowns - np.linalg.solve(information, pull)
        if (count := int(np.count_nonzero(weights))) < FEWEST_PAIRS:
            return None
        covariance = np.linalg.inv(information)
        gaps = pairs.gaps(unknowns[:4]) + jacobian[:, 4:] @ unknowns[4:]
        covariance += _jackknife(information, jacobian, gaps, weights, cells)
        if not len(held := self._held(pairs, jacobian, weights)):
            return None
        turns = np.array([[-unknowns[1], unknowns[0], 0, 1], [0, 0, 0, 1]])
        turns *= [[self._earlier.heading_sigma], [self._later.heading_sigma]]
        own = held @ (covariance[:4, :4] + turns.T @ turns + np.diag(LEAST_SIGMAS**2)) @ held.T
        root: Floats = np.linalg.solve(np.linalg.cholesky(own), held).astype(float)
        beam = BeamSpread(float(unknowns[4]), math.sqrt(covariance[4, 4]))
        return Alignment(np.array([*unknowns[:3], wrap(unknowns[3])]), root, count, beam)

    def _jacobian(self, pairs: _Pairs, offset: Floats) -> Floats:
        later, earlier = (
            np.cross(arms - self._eye, pairs.normals)
            for arms in (pairs.turned(offset), pairs.earlier)
        )
        spread = np.abs(earlier[:, 2]) - np.abs(later[:, 2])
        return np.column_stack([pairs.normals, later[:, 2], spread, later[:, :2], -earlier[:, :2]])

    def _held(self, pairs: _Pairs, jacobian: Floats, weights: Floats) -> Floats:
        """The directions that surfaces face squarely, and in more than one place, as rows.

        Noise in the normals seems to hold any other, and one object alone may have moved.
        """
        plan = pairs.normals[:, :2]
        directions = np.eye(4)
        directions[:2, :2] = np.linalg.eigh(plan.T @ (plan * weights[:, None]))[1].T
        squareness = np.abs(jacobian[:, :4] @ directions.T)
        squareness[:, 3] /= np.maximum(np.linalg.norm(pairs.later[:, :2], axis=1), 1.0) / 2
        held = []
        for n, direction in enumerate(directions):
            is_witness = (squareness[:, n] > 0.5) & (weights > 0)
            if (n == 2 and self._is_level) or not is_witness.any():
                continue
            places = pairs.earlier[is_witness, :2]
            apart = np.linalg.norm(places - np.median(places, axis=0), axis=1)
            apart = np.linalg.norm(places - places[apart.argmin()], axis=1)
            if (apart > ONE_OBJECT).sum() >= FEWEST_WITNESSES:
                held.append(direction)
        return np.array(held)


def _cells(pairs: _Pairs, side: float) -> NDArray[np.intp]:
    """Numbers the pairs by their cell in plan, and the way that they face."""
    x, y = np.floor(pairs.earlier[:, :2] / side).T
    ways = np.rint(pairs.normals / math.sqrt(2)) @ (1, 3, 9)
    return np.unique((x * 1e4 + y) * 27 + ways, return_inverse=True)[1]


def _jackknife(
    information: Floats, jacobian: Floats, gaps: Floats, weights: Floats, cells: NDArray[np.intp]
) -> Floats:
    """The covariance that shows in how far the fit moves when each cell is left out."""
    members = (np.arange(cells.max() + 1)[:, None] == cells) * weights
    products = (jacobian[:, :, None] * jacobian[:, None, :]).reshape(len(gaps), -1)
    without = information - (members @ products).reshape(-1, *information.shape)
    moves = np.linalg.solve(without, (members * gaps @ jacobian)[:, :, None])[:, :, 0]
    return np.asarray(moves.T @ moves)
