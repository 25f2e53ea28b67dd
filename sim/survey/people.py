"""Where a simulated person is at each time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import numpy as np

from trigpoint.sim.survey.walls import Floats

Place = tuple[float, float, float]  # x, y and the z of the ground


class Person:
    """A path through time, in straight lines between its corners."""

    def __init__(self, path: Iterable[tuple[float, Place]]) -> None:
        corners = list(path)
        self._times, self._places = [time for time, _ in corners], [at for _, at in corners]

    def walk(self, start: float, arrival: float, there: Place) -> None:
        """Stand until `start`, and then walk. A leg that goes straight on adds no corner."""
        times, places = self._times, self._places
        if times[-1] < start:
            times.append(start)
            places.append(places[-1])
        elif len(times) > 1:
            share = (start - times[-2]) / (arrival - times[-2])
            passing = [a + share * (b - a) for a, b in zip(places[-2], there, strict=True)]
            if math.dist(passing, places[-1]) < 1e-4:
                del times[-1], places[-1]
        times.append(arrival)
        places.append(there)

    def at(self, time: float) -> Place:
        after = bisect_right(self._times, time)
        if after in (0, len(self._times)):
            return self._places[max(after - 1, 0)]
        share = (time - self._times[after - 1]) / (self._times[after] - self._times[after - 1])
        (x, y, z), (to_x, to_y, to_z) = self._places[after - 1], self._places[after]
        return x + share * (to_x - x), y + share * (to_y - y), z + share * (to_z - z)

    def places_at(self, times: Floats) -> Floats:
        """A row of x, y and z for each of one or more times."""
        first = max(bisect_left(self._times, times.min()) - 1, 0)
        part = slice(first, bisect_right(self._times, times.max()) + 1)
        known, places = self._times[part], self._places[part]
        return np.column_stack([np.interp(times, known, axis) for axis in np.transpose(places)])

    def times_until(self, time: float) -> list[float]:
        """When it starts, turns or stops, from 0 up to `time`."""
        corners = self._times[bisect_right(self._times, 0.0) : bisect_left(self._times, time)]
        return [0.0, *corners, time] if time > 0 else [0.0]
