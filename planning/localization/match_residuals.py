"""What became of each match between two scans, for the results and their warnings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from trigpoint.planning.geometry import Point
from trigpoint.planning.localization.scan_matching import Match
from trigpoint.planning.localization.sighting_model import Floats
from trigpoint.planning.readings import ARC_SECOND

SHORTEST_LOOP = 20.0  # [m] from station to station
DETOUR = 3.0  # times the distance between its ends, that a loop is long
MOST_NAMED = 6
USUAL_MISFIT, ENOUGH = 2.5, 12  # the most that the median of so many should be. Chance gives 1.5.


@dataclass(frozen=True)
class MatchResidual:
    """A match between two `scans`, which `pairs` of patches hold in so many `directions` of four.

    A misclosure is how far it was from what the network said before it, and `misfit` is that in
    standard deviations. A residual is how far it is from the final network, and None if it is not
    in that. `loop_m` is the way from station to station between the two, if they close a loop.
    """

    scans: tuple[int, int]
    pairs: int
    directions: int
    rejected: bool
    misfit: float
    misclosure_mm: float
    misclosure_arcsec: float
    residual_mm: float | None
    residual_arcsec: float | None
    loop_m: float | None


def match_residuals(
    matches: Sequence[Match],
    residuals: dict[tuple[int, int], Floats | None],
    stations: dict[int, Point],
) -> list[MatchResidual]:
    """`residuals` are by the matches' scans, and None for one that the adjustment threw out."""
    legs = (math.dist(*pair) for pair in pairwise(stations.values()))
    along = dict(zip(stations, accumulate(legs, initial=0.0), strict=False))
    found = []
    for match in matches:
        (earlier, later), residual = match.scans, residuals.get(match.scans)
        way = along.get(later, 0.0) - along.get(earlier, math.inf)
        is_loop = way >= max(SHORTEST_LOOP, DETOUR * math.hypot(*match.offset[:2]))
        shift, turn = _sizes(match, match.misclosure)
        shift_left, turn_left = (None, None) if residual is None else _sizes(match, residual)
        found.append(
            MatchResidual(
                match.scans,
                match.pairs,
                len(match.weights),
                not match.is_accepted or (match.scans in residuals and residual is None),
                round(match.misfit, 2),
                shift,
                turn,
                shift_left,
                turn_left,
                round(way, 1) if is_loop else None,
            )
        )
    return found


def _sizes(match: Match, difference: Floats) -> tuple[float, float]:
    """In millimetres and seconds of arc, and only in the directions that the match holds."""
    *shift, turn = (np.linalg.pinv(match.weights) @ match.weights @ difference).tolist()
    return round(1000 * math.hypot(*shift), 2), round(abs(turn) / ARC_SECOND, 1)


def match_warnings(matches: Sequence[MatchResidual]) -> list[str]:
    rejected = [match for match in matches if match.rejected]
    warnings = [
        f"The match of station {match.scans[1] + 1} to station {match.scans[0] + 1} contradicts "
        f'the sightings by {match.misclosure_mm:.0f} mm and {match.misclosure_arcsec:.0f}", and '
        "was rejected. Something may have moved between the two scans."
        for match in rejected[:MOST_NAMED]
    ]
    if len(rejected) > MOST_NAMED:
        warnings.append(
            f"In all, {len(rejected)} of {len(matches)} matches were rejected. If nothing moved, "
            "check the mounting of the scanner and of the total station."
        )
    misfits = [match.misfit for match in matches if not match.rejected]
    if len(misfits) >= ENOUGH and np.median(misfits) > USUAL_MISFIT:
        warnings.append(
            "The matches between scans disagree more than their surfaces explain, so the ellipses "
            "are too small. Check the scanner's mounting, and the angles of its stage."
        )
    return warnings
