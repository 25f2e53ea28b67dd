"""The simulated people: where each has been, and where each goes next."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np

from trigpoint.sim.survey.walls import Floats

Place = tuple[float, float, float]  # x, y and the z of the ground


class Person:
    """A path through time, in straight lines between its corners."""

    def __init__(self, path: Iterable[tuple[float, Place]]) -> None:
        self._times, self._places = map(list, zip(*path, strict=True))

    def at(self, time: float) -> Place:
        after = bisect_right(self._times, time)
        if after in (0, len(self._times)):
            return self._places[max(after - 1, 0)]
        share = (time - self._times[after - 1]) / (self._times[after] - self._times[after - 1])
        (x, y, z), (to_x, to_y, to_z) = self._places[after - 1], self._places[after]
        return x + share * (to_x - x), y + share * (to_y - y), z + share * (to_z - z)

    def places_at(self, times: Floats) -> Floats:
        """A row of x, y and z for each time."""
        first = max(bisect_left(self._times, times.min(initial=math.inf)) - 1, 0)
        part = slice(first, bisect_right(self._times, times.max(initial=-math.inf)) + 1)
        known, places = self._times[part] or [0.0], self._places[part] or self._places[:1]
        return np.column_stack([np.interp(times, known, axis) for axis in np.transpose(places)])

    def times_until(self, time: float) -> list[float]:
        """When it starts, turns or stops, from 0 up to `time`."""
        corners = self._times[bisect_right(self._times, 0.0) : bisect_left(self._times, time)]
        return [0.0, *corners, time] if time > 0 else [0.0]
