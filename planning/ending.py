"""Why a job is over."""

from dataclasses import dataclass

TIME_BUDGET, COVERAGE_TARGET = "time_budget", "coverage_target"
ONE_LEVEL = "one_level"
"""All of one level is surveyed, and a way leads on to ground that lies over or under it."""

LIMITS = (TIME_BUDGET, COVERAGE_TARGET, ONE_LEVEL)
"""A survey that ends at one of these limits has done what was asked."""

INCOMPLETE = "incomplete"
"""The survey had done what was asked, but its journal has lost a scan that was not taken again."""

SHUT_IN, SHUT_OUT = "shut_in", "shut_out"
"""A way that was open stays shut: the way home or to a robot, or else to floor that is left."""

FAILED = "failed"
"""The job's own code kept failing, or its results could not be written."""

LOW_BATTERY = "low_battery"
"""The fleet is on its way home to charge. It ends so only if it cannot get there."""

BATTERY_TOO_SMALL = "battery_too_small"
"""More is to be seen, but a full charge does not last to the next scan and back."""

BATTERY_FLAT, NOT_CHARGED = "battery_flat", "not_charged"

NOT_HOME = "_not_home"


@dataclass(frozen=True)
class Ending:
    """How a job ended. `status` is that of result.json.

    A survey is `complete`, or `stuck` if there was more to see but the fleet could not go.
    """

    status: str


def not_home(ending: Ending) -> Ending:
    """The same ending, for a fleet that was to return to its start and could not."""
    return Ending(ending.status + NOT_HOME)
