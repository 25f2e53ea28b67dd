"""Predicts the insides of blocks that have been seen from only some sides."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trigpoint.planning.mapping.occupancy_map import Mask, centres_of

SAME_WALL = 0.6  # [m] between two cells of one wall
THINNEST = 1.5  # [m] of a block. A single face says nothing of what is behind it.
FACE = 0.3  # [m] inside its faces, where a block may be rough
MOST_FLOOR = 0.02  # of a block's rectangle, that may have been seen as floor
TURNS = np.exp(-1j * np.radians(np.arange(0, 90, 1.5)))


def predict_blocks(walls: Mask, floor: Mask, cell: float) -> Mask:
    """The rectangles that free-standing corners of wall span, where those hold no seen floor."""
    groups, _ = ndimage.label(ndimage.maximum_filter(walls, round(SAME_WALL / cell) | 1))
    blocks = np.zeros_like(walls)
    for number, window in enumerate(ndimage.find_objects(groups), 1):
        if min(span.stop - span.start for span in window) * cell < THINNEST:
            continue
        corner = complex(window[1].start, window[0].start)
        points = centres_of(walls[window] & (groups[window] == number)) @ (1, 1j) + corner
        turn, low, high = _best_rectangle(points)
        if min((high - low).real, (high - low).imag) * cell < THINNEST:
            continue
        ends = np.array([low, high, complex(low.real, high.imag), complex(high.real, low.imag)])
        ends /= turn
        around = tuple(
            slice(max(int(axis.min()), 0), min(int(axis.max()) + 1, size))
            for axis, size in zip((ends.imag, ends.real), walls.shape, strict=True)
        )
        rows, columns = np.ogrid[around]
        places = (columns + 0.5 + 1j * (rows + 0.5)) * turn
        inset = np.minimum(
            np.minimum((places - low).real, (places - low).imag),
            np.minimum((high - places).real, (high - places).imag),
        )
        if floor[around][inset > FACE / cell].mean() <= MOST_FLOOR:
            blocks[around] |= inset > 0
    return blocks


def _best_rectangle(points: NDArray[np.complex128]) -> tuple[complex, complex, complex]:
    """The turn that brings the points nearest to the sides of their box, and that box's corners."""
    turned = points[:: len(points) // 500 + 1] * TURNS[:, None]
    to_a_side = np.minimum.reduce(
        [
            np.minimum(axis - axis.min(axis=1)[:, None], axis.max(axis=1)[:, None] - axis)
            for axis in (turned.real, turned.imag)
        ]
    )
    best = to_a_side.mean(axis=1).argmin()
    x, y = turned[best].real, turned[best].imag
    return complex(TURNS[best]), complex(x.min(), y.min()), complex(x.max(), y.max())
