"""Where a moving base joins a path that was planned a moment ago."""

from itertools import pairwise

from trigpoint.planning.geometry import Point


def path_ahead(path: list[Point], here: Point, tolerance: float) -> list[Point] | None:
    """The corners after the first leg that passes within `tolerance` of `here`, if any does.

    Each point of the way from `here` to the first of them is that near the leg too.
    """
    for number, (source, target) in enumerate(pairwise(path), 1):
        leg, offset = complex(*target) - complex(*source), complex(*here) - complex(*source)
        share = (offset / leg).real if leg else 1.0
        passed = share >= 1 and number < len(path) - 1
        if not passed and abs(offset - min(max(share, 0), 1) * leg) <= tolerance:
            return path[number:]
    return None
