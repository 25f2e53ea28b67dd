"""Guesses at the walls in unseen space: a straight wall that runs into it probably goes on."""

import math

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.jit import jit
from trigpoint.planning.raster import OPEN, UNSEEN
from trigpoint.planning.scans import Outline

STRAIGHT = 0.12  # [m] how far a wall's points may lie from its line
SHORTEST_WALL = 2.0  # [m]
WIDEST_STEP = 1.5  # [m] between two echoes of one wall
BEHIND = 0.25  # [m] a guess is drawn this far inside the wall, clear of the floor that was seen
FAITH = 5.0  # lengths of the wall, over which the odds that it goes on fall by 1/e
CERTAIN = 255


def straight_walls(outline: Outline) -> NDArray[np.float64]:
    """Rows of x, y, x, y, in metres, just inside each straight stretch of wall."""
    ends, solid = outline.ends(), outline.solid
    steps = np.linalg.norm(ends - np.roll(ends, 1, axis=0), axis=1)
    breaks = np.flatnonzero(~(solid & np.roll(solid, 1)) | (steps > WIDEST_STEP)).tolist() or [0]
    ends = np.concatenate([ends, ends])
    stops = [*breaks[1:], breaks[0] + len(solid)]
    pending = [
        (first, stop - 1) for first, stop in zip(breaks, stops, strict=True) if stop > first + 4
    ]
    walls = []
    while pending:
        first, last = pending.pop()
        points = (ends[first : last + 1] - ends[first]) @ (1, 1j)
        along = points[-1] / max(abs(points[-1]), 1e-9)
        aside = np.abs((points * along.conjugate()).imag)
        if aside.max() > STRAIGHT:
            corner = first + int(aside.argmax())
            pending += [(first, corner), (corner, last)]
        elif abs(points[-1]) > SHORTEST_WALL and last > first + 4:
            # The sweep runs counter-clockwise, so a wall's inside is on its right.
            inward = BEHIND * np.array([along.imag, -along.real])
            walls.append([*(ends[first] + inward), *(ends[last] + inward)])
    return np.reshape(walls, (-1, 4))


@jit
def draw_hunches(
    hunches: NDArray[np.uint8],
    state: NDArray[np.uint8],
    walls: NDArray[np.float64],
    reach: float,
) -> None:
    """Extend walls, given in cells, both ways until they meet open floor."""
    height, width = state.shape
    for wall in walls:
        length = math.hypot(wall[2] - wall[0], wall[3] - wall[1])
        for end in (0, 2):
            dx, dy = (wall[end] - wall[2 - end]) / length, (wall[end + 1] - wall[3 - end]) / length
            for run in range(int(reach)):
                column, row = int(wall[end] + run * dx), int(wall[end + 1] + run * dy)
                if not (1 < column < width - 2 and 1 < row < height - 2):
                    break
                if state[row, column] == OPEN:
                    break
                odds = int(0.95 * CERTAIN * math.exp(-run / (FAITH * length)))
                for y in range(row - 1, row + 2):
                    for x in range(column - 1, column + 2):
                        if state[y, x] == UNSEEN:
                            hunches[y, x] = max(hunches[y, x], odds)
