"""The simulated robots' batteries, and the chargers at their starts."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from trigpoint.actors.coordinator.records import without_repeats
from trigpoint.devices.interfaces import DeviceError

CHARGING_SHARE = 1 / 3  # of the runtime, to charge from flat
LONGEST_CHARGING = 3 * 3600.0  # [s]
CABLE_REACH = 1.0  # [m] from a robot's start


class BatteryFlat(DeviceError, ValueError):
    """A robot was asked to work, and has no charge."""


@dataclass(frozen=True)
class _Ramp:
    """A charge that was `level` at the time `since`, and gains `rate` a second."""

    level: float
    since: float = 0.0
    rate: float = 0.0

    def at(self, now: float) -> float:
        return min(max(self.level + self.rate * max(now - self.since, 0.0), 0.0), 1.0)

    @property
    def flat_at(self) -> float:
        return self.since - self.level / self.rate if self.rate < 0 else math.inf


class Batteries:
    """Each lasts `runtime` seconds, whatever its robot does, from when the fleet sets to work.

    `charges` are those at the start, from 0 to 1. Questions change nothing.
    """

    def __init__(self, runtime: float, charges: Mapping[str, float]) -> None:
        self._runtime = runtime
        self._ramps = {robot: _Ramp(charge) for robot, charge in charges.items()}
        self._ran_flat: list[tuple[float, str]] = []
        self._readings: list[dict[str, Any]] = []

    def charge(self, now: float, robot: str) -> float:
        return 0.0 if self.is_flat(now, robot) else self._ramps[robot].at(now)

    def seconds_left(self, now: float, robot: str) -> float:
        return self._ramps[robot].flat_at - now

    def is_flat(self, now: float, robot: str) -> bool:
        return self.seconds_left(now, robot) <= 0

    def is_charging(self, now: float, robot: str) -> bool:
        """The cable is pulled once the battery is full."""
        return self._ramps[robot].rate > 0 and self.charge(now, robot) < 1

    def check(self, now: float, robot: str) -> None:
        if self.is_flat(now, robot):
            raise BatteryFlat(f"the battery of {robot} is flat")

    def use(self, now: float) -> None:
        for robot, ramp in self._ramps.items():
            if ramp.rate >= 0:
                self._ramps[robot] = _Ramp(ramp.at(now), now, -1 / self._runtime)

    def note(
        self, now: float, event: str, percents: Mapping[str, int | None], at_home: Iterable[str]
    ) -> None:
        """Log the fleet's own readings. When it has parked, plug in the robots that are home."""
        self._readings.append({"time": round(now, 3), "event": event, "percent": dict(percents)})
        if event == "parked":
            rate = 1 / min(CHARGING_SHARE * self._runtime, LONGEST_CHARGING)
            for robot in at_home:
                if (flat_at := self._ramps[robot].flat_at) <= now:
                    self._ran_flat.append((flat_at, robot))
                self._ramps[robot] = _Ramp(self.charge(now, robot), now, rate)
        elif event != "end":
            self.use(now)

    def result(self, now: float) -> dict[str, Any]:
        flat = [(ramp.flat_at, robot) for robot, ramp in self._ramps.items() if ramp.flat_at <= now]
        return {
            "runtime_s": self._runtime,
            "readings": without_repeats(self._readings),
            "ran_flat": [
                {"time": round(time, 3), "robot": robot}
                for time, robot in sorted(self._ran_flat + flat)
            ],
        }
