"""What a survey's limits and batteries add to its saved state."""

from dataclasses import dataclass, field
from typing import Literal

from trigpoint.actors.coordinator.progress import SurveyProgress
from trigpoint.planning.discharge import Discharge
from trigpoint.planning.ending import Ending
from trigpoint.planning.geometry import Point


@dataclass(frozen=True)
class Trip:
    """The fleet's way out from its chargers and back.

    It set out after `sweeps` scans and looks, and with full batteries if `is_charged`.
    `fruitless` counts such trips in a row that added no sweep. `too_far` are the goals that a
    full charge could not reach, when there were `too_far_at` sweeps. `parked_at` is the seconds
    spent when it last parked. With `is_last`, to charge again would not help.
    """

    stage: Literal["opening", "leaving", "out", "parked", "checking"] = "opening"
    sweeps: int = 0
    is_charged: bool = False
    fruitless: int = 0
    too_far: tuple[Point, ...] = ()
    too_far_at: int = 0
    parked_at: float = 0.0
    is_last: bool = False

    @property
    def is_parked(self) -> bool:
        return self.stage in ("parked", "checking")


@dataclass(frozen=True)
class LimitedProgress:
    """A survey's progress, with what its time budget, batteries and way home add to it.

    `verdict` is why the fleet is on its way home, and `tries` counts the plans for that way.
    With a time budget or batteries, `spent` is the seconds for which the survey has run, of which
    it has `waited` some for charging and `worked` some on tries that succeeded. `par` is the
    nominal seconds of all the tasks planned so far. `counted_at` is when `spent` was brought up to
    date, and `read_at` when the `batteries` were, by the clock of the coordinator's host.
    """

    survey: SurveyProgress
    verdict: Ending | None = None
    tries: int = 0
    spent: float = 0.0
    par: float = 0.0
    counted_at: float | None = None
    waited: float = 0.0
    worked: float = 0.0
    trip: Trip = field(default_factory=Trip)
    batteries: dict[str, Discharge] = field(default_factory=dict)
    read_at: float | None = None
