"""A door through time. It shuts when it is due to and nobody is in its way."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from trigpoint.sim.survey.panels import Panel
from trigpoint.sim.survey.walls import Floats, Mask

RETRY_SECONDS = 0.5


class SimDoor:
    """`changes` has the times at which it really shut and opened, by turns."""

    def __init__(self, panel: Panel, closed: Sequence[tuple[float, float]]) -> None:
        self.panel = panel
        self.changes: list[float] = []
        self._ahead = list(reversed(closed))
        self.due = self._ahead[-1][0] if closed else math.inf

    def act(self, is_in_the_way: bool) -> None:
        """Shut if it can, at the time `due`, and work out when to try next."""
        opens = self._ahead[-1][1]
        if is_in_the_way and self.due + RETRY_SECONDS < opens:
            self.due += RETRY_SECONDS
            return
        if not is_in_the_way:
            self.changes += [self.due, opens]
        self._ahead.pop()
        self.due = self._ahead[-1][0] if self._ahead else math.inf

    def is_shut(self, time: float) -> bool:
        return bisect_right(self.changes, time) % 2 == 1

    def shut_at(self, times: Floats) -> Mask:
        return np.asarray(np.searchsorted(self.changes, times, side="right") % 2 == 1)

    def has_been_open(self, time: float) -> bool:
        return not (self.changes and self.changes[0] <= 0 and time < self.changes[1])

    def closed_until(self, time: float) -> list[list[float]]:
        """The intervals for which it has been shut."""
        pairs = zip(self.changes[::2], self.changes[1::2], strict=True)
        return [[round(a, 3), round(min(b, time), 3)] for a, b in pairs if a <= time]
