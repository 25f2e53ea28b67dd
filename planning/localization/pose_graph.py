"""The network while the fleet drives: a pose for each scan, tied by traverses and by matches.

It is the network of `network_adjustment`, with the sightings between one scan and the next
condensed into one observation. That is small enough to solve again after every scan.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from trigpoint.planning.localization.marginals import stacked_rows
from trigpoint.planning.localization.scan_matching import (
    BeamSpread,
    Match,
    SurfacePatches,
    align,
    misclosures,
    offsets_between,
)
from trigpoint.planning.localization.sighting_model import Floats
from trigpoint.planning.readings import ARC_SECOND
from trigpoint.planning.rules import BEAM_STEP, SurveyRules

CONTRADICTION = 5.0  # standard deviations between a match and the network, beyond which it goes
MOST_MATCHES, MOST_CANDIDATES = 4, 10  # for each scan
OVERLAP_CELL = 1.0  # [m]
FEWEST_CELLS = 4  # that two scans must share to be matched
SCANS_IN_A_CELL = 8  # the first half and the latest half, so that a busy place costs no more
LEVER = 5.0  # [m] at which an error of heading is weighed as one of place
REDRAW_SHIFT = 0.02  # [m] of any scan's walls: the map's share of the tracking margin
BEST_BEAM_SIGMA = BEAM_STEP / 100
SAME_PLACE = np.diag([1e-5, 1e-5, 1e-5, 0.1 * ARC_SECOND]) ** 2
LOST_TRAVERSE = np.diag([0.01, 0.01, 0.01, 120 * ARC_SECOND]) ** 2  # where a scan is missing


@dataclass(frozen=True, eq=False)
class Traverse:
    """What the sightings say of a scan's station, in the level frame of the scan `before` it."""

    before: int
    offset: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Registration:
    """How a scan was tied to the earlier ones. `place` is the x, y, z and heading that gave it.

    `covariance` is that of the place in plan. A scan of a release that did not match has neither
    traverse nor patches.
    """

    place: Floats
    setup: int = -1
    covariance: list[list[float]] = field(default_factory=list)
    traverse: Traverse | None = None
    patches: SurfacePatches | None = None
    matches: tuple[Match, ...] = ()
    beam: BeamSpread = field(default_factory=BeamSpread)


class PoseGraph:
    """All that it does follows from the registrations added, in their order.

    `places` are the best x, y, z and heading of each scan, and `drawn` are where the map has them.
    `is_stale` says that the map is to be drawn again, because `drawn` has been brought up to date.
    """

    def __init__(self, rules: SurveyRules) -> None:
        self._rules = rules
        self._threads = ThreadpoolController()  # On one, sums keep their order, and so replay.
        self._rows: dict[int, int] = {}
        self._scans: list[tuple[int, Registration]] = []
        self._seen_by: dict[int, list[int]] = {}
        self._ends = np.empty((0, 2), np.int64)
        self._offsets, self._weights = np.empty((0, 4)), np.empty((0, 4, 4))
        self._factor = splu(sparse.csc_array(np.eye(4)))
        self.places, self.drawn = np.empty((0, 4)), np.empty((0, 4))
        self.is_stale = False

    def __contains__(self, number: int) -> bool:
        return number in self._rows

    @property
    def latest(self) -> Registration | None:
        return self._scans[-1][1] if self._scans else None

    def registration(self, number: int) -> Registration:
        return self._scans[self._rows[number]][1]

    def drawn_place(self, number: int) -> Floats:
        return np.asarray(self.drawn[self._rows[number]])

    def register(
        self, number: int, setup: int, place: Floats, covariance: Floats, patches: SurfacePatches
    ) -> Registration:
        """Match a new scan, and change nothing.

        `place` is by the sightings, and `covariance` is what they added since the last scan.
        """
        if not self._scans:
            return Registration(place, setup, covariance[:2, :2].tolist(), None, patches)
        traverse = self._traverse(number, place, covariance)
        with self._threads.limit(limits=1):
            return self._matched(number, setup, place, traverse, patches)

    def _matched(
        self, number: int, setup: int, place: Floats, traverse: Traverse, patches: SurfacePatches
    ) -> Registration:
        beam = self._scans[-1][1].beam
        overlaps = self._overlaps(patches, place, setup)
        rows = [*overlaps, len(self._scans) - 1]
        means, joint = self._with_station(rows, traverse)
        matches: list[Match] = []
        untried = list(range(len(overlaps)))
        while untried and len(matches) < MOST_MATCHES:
            guesses, jacobians = _from_each(means)
            spreads = jacobians @ joint @ jacobians.transpose(0, 2, 1)
            # The most is learnt from the scan that shares much, and is least sure from here.
            doubts = spreads[:, 0, 0] + spreads[:, 1, 1] + LEVER**2 * spreads[:, 3, 3]
            untried.remove(n := max(untried, key=lambda n: overlaps[rows[n]] * doubts[n]))
            earlier, other = self._scans[rows[n]]
            assert other.patches is not None
            found = align(other.patches, patches, guesses[n], beam, self._rules)
            if found is None:
                continue
            misclosure = misclosures(found.offset, guesses[n])
            jacobian, innovation = found.weights @ jacobians[n], found.weights @ misclosure
            spread = jacobian @ joint @ jacobian.T + np.eye(len(innovation))
            misfit = math.sqrt(innovation @ np.linalg.solve(spread, innovation))
            if is_accepted := misfit < CONTRADICTION:
                gain = np.linalg.solve(spread, jacobian @ joint).T
                means = means + (gain @ innovation).reshape(-1, 4)
                joint = joint - gain @ spread @ gain.T
                beam = BeamSpread(found.beam.angle, max(found.beam.sigma, BEST_BEAM_SIGMA))
            ends = (earlier, number), (other.setup, setup)
            verdict = misclosure, misfit, is_accepted
            matches.append(
                Match(ends[0], ends[1], found.offset, found.weights, found.pairs, *verdict)
            )
        in_plan = joint[-4:-2, -4:-2].tolist()
        return Registration(means[-1], setup, in_plan, traverse, patches, tuple(matches), beam)

    def add(self, number: int, scan: Registration) -> None:
        if number in self._rows:
            return
        row, ties = len(self._scans), []
        if row:
            traverse = scan.traverse
            if traverse is None or traverse.before not in self._rows:
                traverse = self._traverse(number, scan.place, LOST_TRAVERSE)
            weights = np.linalg.inv(np.linalg.cholesky(traverse.covariance))
            ties.append((self._rows[traverse.before], traverse.offset, weights))
        for match in scan.matches:
            if match.is_accepted and match.scans[0] in self._rows:
                ties.append((self._rows[match.scans[0]], match.offset, match.square_weights))
        self._rows[number] = row
        self._scans.append((number, scan))
        self.places, self.drawn = (np.vstack([at, scan.place]) for at in (self.places, self.drawn))
        for cell in _cells(scan.patches, scan.place) if scan.patches else ():
            rows = self._seen_by.setdefault(cell, [])
            rows.append(row)
            del rows[SCANS_IN_A_CELL // 2 : -SCANS_IN_A_CELL // 2]
        if ties:
            earlier, offsets, roots = zip(*ties, strict=True)
            self._ends = np.vstack([self._ends, [(before, row) for before in earlier]])
            self._offsets = np.vstack([self._offsets, offsets])
            self._weights = np.concatenate([self._weights, roots])
            with self._threads.limit(limits=1):
                self._solve()
        if self.shifts()[:-1].max(initial=0) > REDRAW_SHIFT:
            self.drawn[:-1], self.is_stale = self.places[:-1], True

    def shifts(self) -> Floats:
        """How far each scan's walls are drawn from where they are now thought to be."""
        shifts = misclosures(self.places, self.drawn)
        return np.asarray(np.linalg.norm(shifts[:, :3], axis=1) + LEVER * np.abs(shifts[:, 3]))

    def covariance(self, rows: Sequence[int]) -> Floats:
        """Of some scans together. The first scan is held, and so has none."""
        columns = (4 * np.array(rows)[:, None] + np.arange(4)).ravel()
        units = np.zeros((self.places.size, len(columns)))
        units[columns, np.arange(len(columns))] = columns >= 4
        return np.asarray(self._factor.solve(units)[columns])

    def _solve(self) -> None:
        """One step of Gauss-Newton is enough from the last solution."""
        predicted, jacobians = offsets_between(*self.places[self._ends.T])
        columns = (4 * self._ends[:, :, None] + np.arange(4)).reshape(-1, 8)
        jacobians = self._weights @ jacobians * (columns >= 4)[:, None, :]
        residuals = self._weights @ misclosures(self._offsets, predicted)[:, :, None]
        size = self.places.size
        jacobian = stacked_rows(jacobians, columns, size)
        normal = jacobian.T @ jacobian + sparse.diags_array((np.arange(size) < 4).astype(float))
        options = {"SymmetricMode": True}
        self._factor = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        step = self._factor.solve(jacobian.T @ residuals.ravel())
        self.places = self.places + step.reshape(-1, 4)

    def _traverse(self, number: int, place: Floats, covariance: Floats) -> Traverse:
        before, last = self._scans[-1]
        (offset,), (jacobian,) = offsets_between(last.place[None], place[None])
        covariance = jacobian[:, 4:] @ covariance @ jacobian[:, 4:].T + SAME_PLACE
        return Traverse(before, offset, covariance + LOST_TRAVERSE * (before != number - 1))

    def _with_station(self, rows: list[int], traverse: Traverse) -> tuple[Floats, Floats]:
        """The places and covariance of some scans, and of a station reached from the last."""
        last = self.places[rows[-1]]
        ahead = complex(*traverse.offset[:2]) * np.exp(1j * last[3])
        place = last + np.array([ahead.real, ahead.imag, *traverse.offset[2:]])
        (jacobian,) = offsets_between(last[None], place[None])[1]
        back, carry = jacobian[:, 4:].T, np.eye(4 * len(rows) + 4, 4 * len(rows))
        carry[-4:, -4:] = -back @ jacobian[:, :4]
        joint = carry @ self.covariance(rows) @ carry.T
        joint[-4:, -4:] += back @ traverse.covariance @ back.T
        return np.vstack([self.places[rows], place]), joint

    def _overlaps(self, patches: SurfacePatches, place: Floats, setup: int) -> dict[int, int]:
        """The rows of the scans that saw the most of the same walls, and how many cells of them."""
        votes = Counter(
            row for cell in _cells(patches, place) for row in self._seen_by.get(cell, ())
        )
        return {
            row: count
            for row, count in votes.most_common(MOST_CANDIDATES)
            if count >= FEWEST_CELLS and self._scans[row][1].setup != setup
        }


def _from_each(places: Floats) -> tuple[Floats, Floats]:
    """The last place as seen from each other one, and the Jacobians by all the places."""
    count = len(places) - 1
    offsets, by_ends = offsets_between(places[:-1], np.tile(places[-1], (count, 1)))
    jacobians = np.zeros((count, 4, count + 1, 4))
    jacobians[np.arange(count), :, np.arange(count)] = by_ends[:, :, :4]
    jacobians[:, :, -1] = by_ends[:, :, 4:]
    return offsets, jacobians.reshape(count, 4, -1)


def _cells(patches: SurfacePatches, place: Floats) -> list[int]:
    """A number for each cell in plan that holds a wall, and each way that one faces there."""
    walls, turn = patches[patches.is_upright], np.exp(1j * place[3])
    at = (walls.centres[:, :2] @ (1, 1j) * turn + complex(*place[:2])) / OVERLAP_CELL
    # The odd offsets keep the walls of a square building off the borders between cells.
    way = np.floor(np.angle(walls.normals[:, :2] @ (1, 1j) * turn) / (math.pi / 2) + 0.43) % 4
    x, y = np.floor(at.real + 0.37), np.floor(at.imag + 0.37)
    cells: NDArray[np.int64] = np.unique(
        (x.astype(np.int64) << 32) + (4 * y + way).astype(np.int64)
    )
    return list(cells.tolist())
