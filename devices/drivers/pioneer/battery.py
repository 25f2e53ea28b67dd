"""A Pioneer's charge, from the voltage of its lead-acid batteries at rest."""

from collections.abc import Awaitable, Callable

from trigpoint.common.errors import InputError
from trigpoint.devices.interfaces import BatteryState
from trigpoint.devices.settings import checked_number

EMPTY_VOLTS, FULL_VOLTS = 11.5, 12.6
STEP_VOLTS = 0.1  # of the status packet
CHARGER_VOLTS = 0.7  # over full: no battery holds that by itself
ABSURD_VOLTS = 3.0  # under empty, or over full


def battery_state(
    volts: float, empty: float = EMPTY_VOLTS, full: float = FULL_VOLTS
) -> BatteryState:
    """On a charger the voltage is the charger's, and says nothing of the charge."""
    if not empty - ABSURD_VOLTS <= volts <= full + ABSURD_VOLTS:
        return BatteryState(None, volts)
    if volts > full + CHARGER_VOLTS - STEP_VOLTS / 2:
        return BatteryState(None, volts, is_plugged_in=True)
    charge = min(max((volts - empty) / (full - empty), 0.0), 1.0)
    return BatteryState(charge, volts, resolution=STEP_VOLTS / (full - empty))


class PioneerGauge:
    """A `BatteryGauge` that listens on the link of a `pioneer` base."""

    def __init__(
        self, base: object, empty_volts: float = EMPTY_VOLTS, full_volts: float = FULL_VOLTS
    ) -> None:
        read = getattr(getattr(base, "wheels", None), "resting_volts", None)
        if read is None:
            raise InputError(f"the part base is a {type(base).__name__}. Name a pioneer.")
        self._resting_volts: Callable[[], Awaitable[float | None]] = read
        self._empty = checked_number("empty_volts", empty_volts, 9, 24)
        self._full = checked_number("full_volts", full_volts, self._empty + 0.5, 25)

    async def read(self) -> BatteryState:
        volts = await self._resting_volts()
        if volts is None:
            return BatteryState(None)
        return battery_state(volts, self._empty, self._full)
