"""How wide a surface is at the least, and so how many of another scan's beams must meet it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.jit import inlined, jit
from trigpoint.planning.mapping.beams import STEP

FLANK = 0.5  # [m] how far a surface is followed to each side
ROUGHNESS = 0.06  # [m] between neighbouring echoes of one surface, besides their spacing
THINNEST = 0.01  # [m] nothing that gave an echo is taken to be thinner
BLUR = 0.01  # [m] of a width, which may be noise


@inlined
def is_one_surface(distance: float, next_distance: float) -> bool:
    """Of the echoes of neighbouring slices."""
    return next_distance > 0 and abs(next_distance - distance) < ROUGHNESS + 3 * STEP * distance


@jit
def flanks_of(reach: NDArray[np.float64], heading: float) -> NDArray[np.complex64]:
    """From each echo of a full turn to the last of its surface, clockwise and anticlockwise.

    A reach of 0 is no echo.
    """
    count = len(reach)
    ends = reach * np.exp(1j * (heading + 2 * math.pi / count * np.arange(count)))
    flanks = np.zeros((count, 2), np.complex64)
    for ray in np.flatnonzero(reach):
        for side in range(2):
            last = ray
            for _ in range(count // 8):
                other = (last + 2 * side - 1) % count
                if not is_one_surface(reach[last], reach[other]):
                    break
                if abs(ends[other] - ends[ray]) > FLANK:
                    break
                last = other
            flanks[ray, side] = ends[last] - ends[ray]
    return flanks


@inlined
def width_across(right: complex, left: complex, way: complex, beam_width: float) -> float:
    """Of a surface with these flanks, seen along the unit vector `way`.

    The beam that measured it was `beam_width` metres wide, and made it look that much wider.
    """
    one, other = (right * way.conjugate()).imag, (left * way.conjugate()).imag
    return max(max(one, other, 0.0) - min(one, other, 0.0) - beam_width - BLUR, THINNEST)


@inlined
def all_pass(reach: NDArray[Any], ray: float, to_each_side: float, distance: float) -> bool:
    """Whether the rays of a full turn, for so many to each side of one, all go past a distance."""
    for other in range(math.floor(ray - to_each_side), math.ceil(ray + to_each_side) + 1):
        if reach[other % len(reach)] <= distance:
            return False
    return True
