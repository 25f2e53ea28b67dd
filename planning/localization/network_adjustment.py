"""Adjusts all the sightings and scan matches of a survey together, by sparse least squares.

Each set-up of the parent has four unknowns, and each standing place of a prism three. The first
set-up is held, and so defines the frame. The wheels give the first guess and nothing more.

No sighting says anything of a set-up's roll and pitch, so those keep their measured values, and
their errors are carried into its covariance afterwards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from trigpoint.planning.localization.cooperative_positioning import Fix
from trigpoint.planning.localization.marginals import Factor, Singular, stacked_rows
from trigpoint.planning.localization.scan_matching import Match, misclosures, offsets_between
from trigpoint.planning.localization.sighting_model import (
    lever_arm,
    predict_sightings,
    readings_and_sigmas,
)
from trigpoint.planning.readings import Rig, Tilt

Floats = NDArray[np.float64]
Stand = tuple[int, int]
"""A robot, with 0 for the parent, and the number of a place where it stood."""

READINGS = ("azimuth", "elevation", "distance")
GROSS = 5.0  # standard deviations of a residual: chance gives one in 1.7 million readings
AS_LIKELY = 6.0  # A suspect whose squared misfit is this near the worst is 1/20 as likely, or more.
UNCHECKED = 1e-4  # the share of a reading's error that shows in its residual, below which none does
MOST_SEARCHES = 20  # for gross errors, each of which solves the network again
MOST_STEPS = 20
SETTLED = 0.01  # standard deviations by which the last step may change a reading


@dataclass(frozen=True)
class Suspect:
    """A reading of `child` (0 or 1) in a fix, which is `error` (m or rad) too large if it is wrong.

    It is `alone` if no other reading explains the misfit nearly as well.
    """

    fix: int
    child: int
    reading: str
    error: float
    alone: bool


@dataclass(frozen=True, eq=False)
class Network:
    """The adjusted network of set-ups and prisms.

    `places` are x, y and z, and a set-up's heading. `covariances` are the set-ups', by number,
    in that order and then, where they were measured, of roll and pitch.
    `misfit` is the sightings' residuals over what the rig's noise should give, so about 1, and
    `redundancy` is their share of the network's. `residuals` are the matches', by their scans, and
    None for one that was thrown out.
    """

    places: dict[Stand, Floats]
    covariances: dict[int, Floats]
    suspects: list[Suspect]
    sightings: int
    redundancy: int
    misfit: float | None
    residuals: dict[tuple[int, int], Floats | None] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Matches:
    """A row for each match: the unknowns of its two set-ups, and what it says of them."""

    columns: NDArray[np.int64]
    offsets: Floats
    weights: Floats

    def linearised(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The residuals in metres and radians, and the derivatives in standard deviations."""
        ends = unknowns[self.columns]
        predicted, derivatives = offsets_between(ends[:, :4], ends[:, 4:])
        return misclosures(self.offsets, predicted), self.weights @ derivatives

    def misfits(self, unknowns: Floats, held: NDArray[np.bool_], blocks: Floats) -> Floats:
        """The squared size of each residual, in its own standard deviations."""
        residuals, derivatives = self.linearised(unknowns)
        derivatives *= ~held[self.columns][:, None, :]
        checked = (1 + UNCHECKED) * np.eye(4) - derivatives @ blocks @ derivatives.transpose(
            0, 2, 1
        )
        scaled = self.weights @ residuals[:, :, None]
        return np.asarray((scaled * np.linalg.solve(checked, scaled)).sum(axis=(1, 2)))


def adjust(fixes: Sequence[Fix], rig: Rig, matches: Sequence[Match] = ()) -> Network:
    """Raises Singular if the sightings do not connect every place to the first set-up."""
    seen = [(n, child, s) for n, fix in enumerate(fixes) for child, s in fix.sightings]
    if not seen:
        return Network({}, {}, [], 0, 0, None)
    ends = [((0, fixes[n].stands[0]), (k + 1, fixes[n].stands[k + 1])) for n, k, _ in seen]
    last = {stand: fixes[n] for (n, _, _), pair in zip(seen, ends, strict=True) for stand in pair}
    used = [m for m in matches if m.is_accepted and all((0, n) in last for n in m.setups)]
    tied = [((0, match.setups[0]), (0, match.setups[1])) for match in used]
    order = _banded_order([*ends, *tied])
    guesses = {stand: last[stand].place_of(stand[0]) for stand in order}
    bounds = np.cumsum([0, *map(len, guesses.values())])
    spans = {stand: range(bounds[n], bounds[n + 1]) for n, stand in enumerate(guesses)}
    columns = np.array([[*spans[setup], *spans[prism]] for setup, prism in ends])
    ties = _Matches(
        np.array([[*spans[one], *spans[other]] for one, other in tied], np.int64).reshape(-1, 8),
        np.reshape([match.offset for match in used], (-1, 4)),
        np.reshape([match.square_weights for match in used], (-1, 4, 4)),
    )
    groups = np.vstack([np.pad(columns, ((0, 0), (0, 1)), "edge"), ties.columns])
    unknowns = np.concatenate(list(guesses.values()))
    held = np.isin(np.arange(len(unknowns)), spans[ends[0][0]])

    measured, sigmas = readings_and_sigmas([sighting for _, _, sighting in seen], rig)
    mount = rig.station_offset, rig.station_height
    arms = np.array([lever_arm(*mount, fixes[n].tilt_of(0)) for n, _, _ in seen])
    suspects: dict[tuple[int, int], Suspect] = {}
    for search in range(MOST_SEARCHES + 1):
        unknowns, residuals, derivatives, factor = _solve(
            unknowns, held, columns, measured, sigmas, rig, arms, ties
        )
        blocks, of_ties = np.split(factor.inverse_blocks(groups), [len(columns)])
        blocks, tie_misfits = blocks[:, :7, :7], ties.misfits(unknowns, held, of_ties)
        checked = 1 - np.einsum("nij,njk,nik->ni", derivatives, blocks, derivatives, optimize=True)
        misfits = np.where(checked > UNCHECKED, residuals**2 / np.maximum(checked, UNCHECKED), 0)
        worst_tie = tie_misfits.max(initial=0)
        if max(misfits.max(), worst_tie) < GROSS**2 or search == MOST_SEARCHES:
            break
        if worst_tie > max(misfits.max() - AS_LIKELY, GROSS**2):  # In doubt, the sightings stand.
            ties.weights[tie_misfits.argmax()] = 0
            continue
        # A suspect is trusted only to the size of its error. Unlike dropping it, that leaves no
        # place undetermined, and widens the ellipses when the culprit cannot be singled out.
        worst = np.argwhere(misfits > misfits.max() - AS_LIKELY).tolist()
        for row, part in worst:
            error = float(residuals[row, part] * sigmas[row, part] / checked[row, part])
            suspects[row, part] = Suspect(*seen[row][:2], READINGS[part], error, len(worst) == 1)
            sigmas[row, part] = math.hypot(sigmas[row, part], error)

    covariances = {setup[1]: blocks[row, :4, :4].copy() for row, (setup, _) in enumerate(ends)}
    covariances[ends[0][0][1]] = np.zeros((4, 4))
    places = {stand: unknowns[span.start : span.stop] for stand, span in spans.items()}
    if any(fix.tilts for fix in fixes):
        sways = {n: _sway(last[0, n].tilt_of(0), places[0, n][3], rig) for n in covariances}
        first = ends[0][0][1]
        for n, covariance in covariances.items():
            covariances[n] = _with_tilt(covariance, sways[n], sways[first], n == first, rig)
    redundancy = round(float(checked.sum()))
    left = zip(used, ties.linearised(unknowns)[0], ties.weights, strict=True)
    return Network(
        places,
        covariances,
        [suspects[key] for key in sorted(suspects)],
        len(seen),
        redundancy,
        math.sqrt((residuals**2).sum() / redundancy) if redundancy > 0 else None,
        {match.scans: residual if weights.any() else None for match, residual, weights in left},
    )


def _banded_order(pairs: Sequence[tuple[Stand, Stand]]) -> list[Stand]:
    """An order of the places in which few unknowns are ever coupled at once."""
    stands = list(dict.fromkeys(stand for pair in pairs for stand in pair))
    numbers = {stand: number for number, stand in enumerate(stands)}
    rows, columns = np.array([(numbers[one], numbers[other]) for one, other in pairs], np.int32).T
    graph = sparse.csr_array((np.ones(len(pairs)), (rows, columns)), (len(stands),) * 2)
    return [stands[number] for number in reverse_cuthill_mckee(graph)]


def _sway(tilt: Tilt, heading: float, rig: Rig) -> Floats:
    """How the station's x, y and z change with the base's roll, and with its pitch."""
    arm = lever_arm(rig.station_offset, rig.station_height, tilt, heading)
    axes = tilt.rotation(heading)[:, 0], (-math.sin(heading), math.cos(heading), 0.0)
    return np.cross(np.array(axes), arm).T


def _with_tilt(covariance: Floats, sway: Floats, first: Floats, is_first: bool, rig: Rig) -> Floats:
    """A set-up's covariance, widened to roll and pitch.

    An error of tilt misplaces the ground under the station. At the first set-up, whose ground is
    held, it misplaces the station instead, and all the others with it. The bias is in both.
    """
    own_noise, first_noise = np.zeros((2, 6, 2))
    own_noise[4:] = np.eye(2)
    if not is_first:
        own_noise[:3], first_noise[:3] = -sway, first
    bias = own_noise + first_noise
    errors = np.hstack(
        [rig.tilt_noise * own_noise, rig.tilt_noise * first_noise, rig.tilt_bias * bias]
    )
    return np.asarray(np.pad(covariance, (0, 2)) + errors @ errors.T)


def _solve(
    unknowns: Floats,
    held: NDArray[np.bool_],
    columns: NDArray[np.int64],
    measured: Floats,
    sigmas: Floats,
    rig: Rig,
    arms: Floats,
    ties: _Matches,
) -> tuple[Floats, Floats, Floats, Factor]:
    """Gauss-Newton. It returns the sightings' residuals and derivatives, in standard deviations."""
    for _ in range(MOST_STEPS):
        ends = unknowns[columns]
        predicted, derivatives = predict_sightings(ends[:, :4], ends[:, 4:], rig, arms)
        residuals = measured - predicted
        residuals[:, 0] = (residuals[:, 0] + math.pi) % math.tau - math.pi
        residuals /= sigmas
        derivatives *= ~held[columns][:, None, :] / sigmas[:, :, None]
        misses, by_ends = ties.linearised(unknowns)
        by_ends *= ~held[ties.columns][:, None, :]
        parts = (derivatives, columns), (by_ends, ties.columns)
        jacobian = sparse.vstack([stacked_rows(*part, len(unknowns)) for part in parts], "csr")
        factor = Factor(jacobian.T @ jacobian + sparse.diags_array(held.astype(float)))
        step = factor.solve(jacobian.T @ np.append(residuals, ties.weights @ misses[:, :, None]))
        unknowns, change = unknowns + step, jacobian @ step
        if np.abs(change).max() < SETTLED:
            return unknowns, residuals - change[: measured.size].reshape(-1, 3), derivatives, factor
    raise Singular("the adjustment does not settle")
