"""Straight and curved candidate paths, in the rover's frame: x ahead, y to the left.

A candidate is named by the bearing of its end. A straight one turns on the spot and then drives.
A curved one is an arc that leaves along the rover's heading, and so can pass round a rock.
"""

import math

import numpy as np

from trigpoint.actors.rover.obstacles import Floats
from trigpoint.planning.jit import jit

ARC_BEARINGS = np.radians([bearing for bearing in range(-36, 37, 4) if bearing], dtype=np.float64)


@jit
def clearances(bearings: Floats, straight: int, length: float, dangers: Floats) -> Floats:
    """How near each candidate passes to any of `dangers`, which are rows of x and y.

    The first `straight` bearings are lines and the rest arcs. All end `length` from the rover.
    """
    result = np.empty(len(bearings))
    for index, bearing in enumerate(bearings):
        cos, sin = math.cos(bearing), math.sin(bearing)
        least = math.inf  # Squared.
        if index < straight:
            for k in range(len(dangers)):
                x, y = dangers[k, 0], dangers[k, 1]
                along = min(max(x * cos + y * sin, 0.0), length)
                least = min(least, (x - along * cos) ** 2 + (y - along * sin) ** 2)
        else:
            side, sin = math.copysign(1.0, sin), abs(sin)  # A right turn is a left one, mirrored.
            turning_radius = length / (2 * sin)
            for k in range(len(dangers)):
                x, y = dangers[k, 0], side * dangers[k, 1]
                past_x, past_y = x - length * cos, y - length * sin
                if x < 0 or past_x * (cos * cos - sin * sin) + past_y * 2 * sin * cos > 0:
                    least = min(least, x * x + y * y, past_x * past_x + past_y * past_y)
                else:
                    off = math.sqrt(x * x + (y - turning_radius) ** 2) - turning_radius
                    least = min(least, off * off)
        result[index] = math.sqrt(least)
    return result


@jit
def trace(bearing: float, curved: bool, length: float, spacing: float) -> Floats:
    """Rows of x, y and heading along a candidate, about `spacing` apart, from the rover on."""
    steps = max(math.ceil(length / spacing), 1)
    places = np.empty((steps + 1, 3))
    for k in range(steps + 1):
        towards = bearing * k / steps if curved else bearing
        chord = length * (math.sin(towards) / math.sin(bearing) if curved else k / steps)
        places[k, 0], places[k, 1] = chord * math.cos(towards), chord * math.sin(towards)
        places[k, 2] = 2 * towards if curved else bearing
    return places
