"""Adjusts all the sightings and scan matches of a survey together, by sparse least squares.

Each set-up of the parent has four unknowns, and each standing place of a prism three. The first
set-up is held, and so defines the frame. The wheels give the first guess and nothing more.
Control targets are prisms that never move. Their marks are observed from the site's frame, which
has four unknowns like a set-up, so they bend the network and leave its frame as it is.

No sighting says anything of a set-up's roll and pitch, so those keep their measured values, and
their errors are carried into its covariance afterwards.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from trigpoint.planning.localization.cooperative_positioning import Fix, TargetFix
from trigpoint.planning.localization.marginals import Factor, Singular, stacked_rows
from trigpoint.planning.localization.scan_matching import Match, misclosures, offsets_between
from trigpoint.planning.localization.sighting_model import (
    lever_arm,
    place_seen,
    predict_sightings,
    readings_and_sigmas,
    tilted_rig,
)
from trigpoint.planning.readings import Rig, Tilt

Floats = NDArray[np.float64]
Stand = tuple[int, int]
"""A robot, with 0 for the parent, and the number of a place where it stood."""
TARGET = -1  # in place of a robot, with the number of a target
SITE_FRAME: Stand = (-2, 0)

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
    target: str | None = None  # that was read, in place of the child


@dataclass(frozen=True, eq=False)
class Marks:
    """Control targets' `offsets` in ground metres from a level `frame`, given roughly as a set-up.

    Each has a standard deviation for x, y and z.
    """

    frame: Floats
    offsets: Mapping[str, Floats]
    sigmas: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Network:
    """The adjusted network of set-ups and prisms.

    `places` are x, y and z, and a set-up's heading. `covariances` are the set-ups', by number,
    in that order and then, where they were measured, of roll and pitch.
    `misfit` is the sightings' residuals over what the rig's noise should give, so about 1, and
    `redundancy` is their share of the network's. `residuals` are the matches', by their scans, and
    None for one that was thrown out. `targets` are the centres of the control targets, and
    `target_covariance` is of them all, in that order.
    """

    places: dict[Stand, Floats]
    covariances: dict[int, Floats]
    suspects: list[Suspect]
    sightings: int
    redundancy: int
    misfit: float | None
    residuals: dict[tuple[int, int], Floats | None] = field(default_factory=dict)
    targets: dict[str, Floats] = field(default_factory=dict)
    target_covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))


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


def adjust(
    fixes: Sequence[Fix],
    rig: Rig,
    matches: Sequence[Match] = (),
    control: Sequence[TargetFix] = (),
    marks: Marks | None = None,
) -> Network:
    """Raises Singular if the sightings do not connect every place to the first set-up."""
    seen = [(n, child, s) for n, fix in enumerate(fixes) for child, s in fix.sightings]
    if not seen:
        return Network({}, {}, [], 0, 0, None)
    ends = [((0, fixes[n].stands[0]), (k + 1, fixes[n].stands[k + 1])) for n, k, _ in seen]
    last = {stand: fixes[n] for (n, _, _), pair in zip(seen, ends, strict=True) for stand in pair}
    used = [m for m in matches if m.is_accepted and all((0, n) in last for n in m.setups)]
    tied = [((0, match.setups[0]), (0, match.setups[1])) for match in used]
    first_guesses = {stand: fix.place_of(stand[0]) for stand, fix in last.items()}
    shots = [(at, name, s) for at in control if (0, at.setup) in last for name, s in at.sightings]
    names = dict.fromkeys(name for _, name, _ in shots)
    targets = {name: (TARGET, number) for number, name in enumerate(names)}
    lift = np.array([0.0, 0.0, rig.prism_height])  # A prism's unknown is its z less this.
    for at, name, sighting in shots:
        ends.append(((0, at.setup), targets[name]))
        centre = place_seen(first_guesses[0, at.setup], sighting, tilted_rig(rig, [at.tilt]))
        first_guesses[targets[name]] = centre - lift
    offsets = [match.offset for match in used]
    weights = [match.square_weights for match in used]
    if marks:
        first_guesses[SITE_FRAME] = marks.frame
        for name, offset in marks.offsets.items():
            tied.append((SITE_FRAME, targets[name]))
            offsets.append(np.append(offset - lift, 0.0))
            weights.append(np.diag(np.append(1 / marks.sigmas[name], 0.0)))
    guesses = {stand: first_guesses[stand] for stand in _banded_order([*ends, *tied])}
    bounds = np.cumsum([0, *map(len, guesses.values())])
    spans = {stand: range(bounds[n], bounds[n + 1]) for n, stand in enumerate(guesses)}
    columns = np.array([[*spans[setup], *spans[prism]] for setup, prism in ends])
    # A target has no heading. Its z fills that column, which has no weight.
    tie_columns = [[*spans[one], *spans[other][:3], spans[other][-1]] for one, other in tied]
    ties = _Matches(
        np.array(tie_columns, np.int64).reshape(-1, 8),
        np.reshape(offsets, (-1, 4)),
        np.reshape(weights, (-1, 4, 4)),
    )
    groups = np.vstack([np.pad(columns, ((0, 0), (0, 1)), "edge"), ties.columns])
    unknowns = np.concatenate(list(guesses.values()))
    held = np.isin(np.arange(len(unknowns)), spans[ends[0][0]])

    measured, sigmas = readings_and_sigmas([sighting for _, _, sighting in (*seen, *shots)], rig)
    mount = rig.station_offset, rig.station_height
    tilts = [*(fixes[n].tilt_of(0) for n, _, _ in seen), *(at.tilt for at, _, _ in shots)]
    arms = np.array([lever_arm(*mount, tilt) for tilt in tilts])
    suspects: dict[tuple[int, int], Suspect] = {}
    for search in range(MOST_SEARCHES + 1):
        unknowns, residuals, derivatives, factor = _solve(
            unknowns, held, columns, measured, sigmas, rig, arms, ties
        )
        blocks, of_ties = np.split(factor.inverse_blocks(groups), [len(columns)])
        blocks, tie_misfits = blocks[:, :7, :7], ties.misfits(unknowns, held, of_ties)
        checked = 1 - np.einsum("nij,njk,nik->ni", derivatives, blocks, derivatives, optimize=True)
        misfits = np.where(checked > UNCHECKED, residuals**2 / np.maximum(checked, UNCHECKED), 0)
        tie_misfits = tie_misfits[: len(used)]  # The marks have been tested before they come here.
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
            reading = READINGS[part], error, len(worst) == 1
            if row < len(seen):
                suspects[row, part] = Suspect(seen[row][0], seen[row][1], *reading)
            else:
                at, name, _ = shots[row - len(seen)]
                suspects[row, part] = Suspect(fixes.index(last[0, at.setup]), 0, *reading, name)
            sigmas[row, part] = math.hypot(sigmas[row, part], error)

    covariances = {setup[1]: blocks[row, :4, :4].copy() for row, (setup, _) in enumerate(ends)}
    covariances[ends[0][0][1]] = np.zeros((4, 4))
    places = {stand: unknowns[span.start : span.stop] for stand, span in spans.items()}
    centres = {name: places.pop(stand) + lift for name, stand in targets.items()}
    places.pop(SITE_FRAME, None)
    of_targets = [column for stand in targets.values() for column in spans[stand]]
    units = np.equal.outer(np.arange(len(unknowns)), of_targets).astype(float)
    if any(fix.tilts for fix in fixes):
        sways = {n: _sway(last[0, n].tilt_of(0), places[0, n][3], rig) for n in covariances}
        first = ends[0][0][1]
        for n, covariance in covariances.items():
            covariances[n] = _with_tilt(covariance, sways[n], sways[first], n == first, rig)
    redundancy = round(float(checked.sum()))
    left = zip(used, ties.linearised(unknowns)[0], ties.weights, strict=False)
    return Network(
        places,
        covariances,
        [suspects[key] for key in sorted(suspects)],
        len(measured),
        redundancy,
        math.sqrt((residuals**2).sum() / redundancy) if redundancy > 0 else None,
        {match.scans: residual if weights.any() else None for match, residual, weights in left},
        centres,
        factor.solve(units)[of_targets] if targets else np.empty((0, 0)),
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
