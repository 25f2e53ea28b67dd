"""Shares out a map's cells among seeds, by the shortest way round the walls."""

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.jit import jit

NOBODY = -1
UNREACHED = np.iinfo(np.int32).max

Cells = NDArray[np.int32]


def flood(
    passable: NDArray[np.bool_], seeds: NDArray[np.bool_], most_steps: float = np.inf
) -> tuple[Cells, Cells]:
    """For each cell, the flat index of the nearest seed or NOBODY, and the steps from it.

    A step goes along a row or a column, so that none crosses a diagonal wall.
    """
    owners = np.full(passable.shape, NOBODY, np.int32)
    steps = np.full(passable.shape, UNREACHED, np.int32)
    starts = np.flatnonzero(seeds)
    _breadth_first(np.ascontiguousarray(passable), starts, float(most_steps), owners, steps)
    return owners, steps


@jit
def _breadth_first(
    passable: NDArray[np.bool_], starts: NDArray[np.intp], most: float, owners: Cells, steps: Cells
) -> None:
    height, width = passable.shape
    queue = np.empty(height * width, np.int32)
    head, tail = 0, len(starts)
    for n in range(tail):
        row, column = divmod(starts[n], width)
        queue[n], owners[row, column], steps[row, column] = starts[n], starts[n], 0
    while head < tail:
        row, column = divmod(queue[head], width)
        head += 1
        if steps[row, column] + 1 > most:
            break
        for y, x in ((row + 1, column), (row - 1, column), (row, column + 1), (row, column - 1)):
            if 0 <= y < height and 0 <= x < width and passable[y, x] and owners[y, x] == NOBODY:
                owners[y, x], steps[y, x] = owners[row, column], steps[row, column] + 1
                queue[tail] = y * width + x
                tail += 1
