"""Keeps a passage that only just fits a robot from closing behind one, by a later scan's noise."""

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.mapping.ray_casting import Field

NOISE = 0.01  # [m] by which two scans of one wall may differ
ACROSS = np.array([(0, 2), (2, 0), (2, 2), (2, -2)])  # [cells] to each side of a passage


def still_passable(
    was_passable: NDArray[np.bool_], measured: Field, room: float, cell: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The index of the cells in mid-passage that had `room`, and by the echoes still may have.

    `measured` is from each cell to the nearest echo or hazard. Both it and `room` are in cells.
    """
    marginal = was_passable & (measured >= room - NOISE / cell) & (measured < room + 1)
    rows, columns = (axis + 2 for axis in np.nonzero(marginal[2:-2, 2:-2]))
    down, across = ACROSS.T[:, :, None]
    sides = np.maximum(
        measured[rows + down, columns + across], measured[rows - down, columns - across]
    )
    is_middle = (sides < measured[rows, columns] - 0.5).any(axis=0)
    return rows[is_middle], columns[is_middle]
