"""A battery's charge and drain, estimated from readings that may be coarse, lost or absurd."""

import math
from dataclasses import dataclass, replace

RESERVE = 0.1  # of a full charge, which no forecast spends
JUMP = 0.2  # between two readings, which is believed only if the next one bears it out
PRIOR_WEIGHT = 0.15  # the last battery's drain counts as if measured over this much of a charge


@dataclass(frozen=True)
class Discharge:
    """What is known of one battery. Charges are from 0 to 1, and times in the survey's seconds.

    `charge` is the latest reading that was believed, which is `age` old, and `doubted` a later
    one that was not. The robot has `used` so much in `seconds` of work on this charge, and
    `prior` is the drain on the one before. With `is_assumed`, no reading has come since the
    operator vouched for the battery.
    """

    charge: float | None = None
    resolution: float = 0.0
    age: float = 0.0
    doubted: float | None = None
    used: float = 0.0
    seconds: float = 0.0
    prior: float | None = None
    is_plugged_in: bool = False
    is_assumed: bool = False

    @property
    def drain(self) -> float | None:
        """The charge used in a second. A coarse gauge may hide half a step of what has gone."""
        used = max(self.used, 0.0)
        if self.prior:
            weight = PRIOR_WEIGHT + 3 * self.resolution
            return (used + weight) / (self.seconds + weight / self.prior)
        return (used + self.resolution / 2) / self.seconds if self.seconds > 0 else None

    @property
    def seconds_left(self) -> float:
        """Until the reserve is reached. Infinity while no drain has been measured."""
        if self.charge is None:
            return math.inf
        spare = self.charge - self.resolution / 2 - RESERVE
        if not (drain := self.drain):
            return math.inf if spare > 0 else 0.0
        return spare / drain - self.age


def with_reading(
    old: Discharge, charge: float | None, resolution: float, elapsed: float, is_working: bool
) -> Discharge:
    """After a try at a reading, `elapsed` after the last. Only work counts towards the drain."""
    age = old.age + elapsed
    if charge is None or not (0 <= charge <= 1 and 0 <= resolution < 1):
        return replace(old, age=age)
    new = replace(
        old, charge=charge, resolution=resolution, age=0.0, doubted=None, is_assumed=False
    )
    if old.charge is None or old.is_assumed:
        return new
    drop = old.charge - charge
    if abs(drop) > JUMP + resolution:
        if old.doubted is None or (old.charge - old.doubted) * drop < 0:
            return replace(old, age=age, doubted=charge)
        if drop < 0:
            return recharged(new)
    return replace(new, used=old.used + drop, seconds=old.seconds + age) if is_working else new


def recharged(old: Discharge) -> Discharge:
    """It may be another battery now, so the drain is measured afresh."""
    prior = old.drain if old.used > old.resolution else old.prior
    return replace(old, used=0.0, seconds=0.0, prior=prior)


def assumed_full(old: Discharge) -> Discharge:
    return replace(old, charge=1.0, age=0.0, doubted=None, is_assumed=True)
