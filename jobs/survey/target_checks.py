"""What can be seen to be wrong with a table of targets before any robot moves."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations
from statistics import median

import numpy as np

from trigpoint.common.errors import InputError
from trigpoint.jobs.survey.targets_file import Rows
from trigpoint.maps.crs import MOST_SCALE_ERROR
from trigpoint.planning.geometry import Point
from trigpoint.planning.survey_limits import Target

SLACK = 1.0  # [m] a mark lies this near to its x,y
LEAST_CONTROL = 3
LEAST_WIDTH = 2 * SLACK  # [m] the x,y of a thinner figure cannot tell it from its mirror image
SAME_PLACE = 0.1  # [m]
_OTHER_UNITS = {"feet": 0.3048, "centimetres": 0.01, "millimetres": 0.001}


def check_targets(rows: Rows, robots: Collection[str], has_control_points: bool) -> None:
    """With control points at the starts, the table may hold checks alone."""
    _check_repeats(rows, robots)
    control = [(where, mark) for where, mark in rows if mark.role == "control"]
    if len(control) < LEAST_CONTROL and (control or not has_control_points):
        raise InputError(
            f"too few control marks: {_listed(control) or 'none'}. Give {LEAST_CONTROL} or more "
            "the role control, spread round the site"
        )
    _check_distances(rows)
    if control and (width := _width([site_of(mark) for _, mark in control])) < LEAST_WIDTH:
        raise InputError(
            f"the control marks are collinear: {_listed(control)} lie within {width:.2f} m of one "
            f"line. Add one that is well to the side of it, by {LEAST_WIDTH:g} m at the least"
        )
    near, site = [mark.near for _, mark in rows], [site_of(mark) for _, mark in rows]
    if _width(site) >= LEAST_WIDTH and is_mirrored(near, site):
        raise InputError(
            f"the marks are mirrored: the east,north of {_listed(rows)} are a mirror image of "
            "their x,y. Swap the columns east and north, or x and y"
        )


def site_of(mark: Target) -> Point:
    return mark.east, mark.north


def is_mirrored(ours: Sequence[Point], theirs: Sequence[Point]) -> bool:
    """Whether one figure fits the other better when it is turned over."""
    one, other = (np.subtract(points, np.mean(points, axis=0)) for points in (ours, theirs))
    return bool(np.linalg.det(one.T @ other) < 0)


def disagree(rough: float, given: float) -> bool:
    """Whether two lengths differ by more than their ends' slack and any grid's scale explain."""
    return abs(rough - given) > 2 * SLACK + MOST_SCALE_ERROR * rough


def _listed(rows: Rows) -> str:
    named = ", ".join(f"{mark.name} ({where})" for where, mark in rows[:4])
    return named + (f" and {len(rows) - 4} more" if len(rows) > 4 else "")


def _check_repeats(rows: Rows, robots: Collection[str]) -> None:
    for where, mark in rows:
        if mark.name in robots:
            raise InputError(f"{where}: {mark.name} is the name of a robot. Rename the mark")
    for (first, one), (where, other) in combinations(rows, 2):
        if one.name.casefold() == other.name.casefold():
            raise InputError(f"{where}: {other.name} is on {first} too. Rename or remove one")
        places = {"x,y": (one.near, other.near), "east,north": (site_of(one), site_of(other))}
        for columns, pair in places.items():
            if math.dist(*pair) < SAME_PLACE:
                raise InputError(
                    f"{where}: {other.name} has the same {columns} as {one.name} ({first}). "
                    "Correct or remove one. Coordinates are metres, not degrees"
                )


def _check_distances(rows: Rows) -> None:
    lengths = {
        (a, b): (math.dist(one.near, other.near), math.dist(site_of(one), site_of(other)))
        for (a, (_, one)), (b, (_, other)) in combinations(enumerate(rows), 2)
    }
    wrong = [pair for pair, both in lengths.items() if disagree(*both)]
    if not wrong:
        return
    worst = Counter(n for pair in wrong for n in pair).most_common(1)[0][0]
    pair = max((p for p in wrong if worst in p), key=lambda p: abs(lengths[p][0] - lengths[p][1]))
    (where, mark), other = rows[worst], rows[sum(pair) - worst]
    mend = f"Check both marks: x,y must be right to {SLACK:g} m, and east must not be north"
    ratio = median(rough / given for rough, given in lengths.values())
    for unit, metres in _OTHER_UNITS.items():
        for columns, factor in (("east and north", metres), ("x and y", 1 / metres)):
            if abs(ratio / factor - 1) < 0.15:
                mend = f"The columns {columns} seem to be in {unit}. Give metres"
    raise InputError(
        f"{where}: {mark.name} is {lengths[pair][1]:.2f} m from {_listed([other])} by east,north, "
        f"but {lengths[pair][0]:.2f} m by x,y. {mend}"
    )


def _width(points: Sequence[Point]) -> float:
    """Across the line that fits them best."""
    arms = np.subtract(points, np.mean(points, axis=0))
    return float(np.ptp(arms @ np.linalg.svd(arms)[2][-1]))
