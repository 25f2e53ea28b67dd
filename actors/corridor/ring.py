"""The geometry of a sonar ring. Lengths are in metres."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

INCH = 0.0254


@dataclass(frozen=True)
class Ring:
    """Evenly spaced sonars whose ranges start at the rim. The defaults are the Nomad200's."""

    count: int = 16
    radius: float = 11.2 * INCH
    max_range: float = 255 * INCH

    def angles(self) -> NDArray[np.float64]:
        """Each sonar's bearing in radians, counter-clockwise from the direction of travel."""
        return np.arange(self.count, dtype=np.float64) * (math.tau / self.count)
