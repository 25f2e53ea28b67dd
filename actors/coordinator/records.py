"""Where the coordinator puts what the survey finds. To the runtime these are devices."""

from dataclasses import dataclass
from typing import Protocol

from trigpoint.planning.accuracy import Adjustment
from trigpoint.planning.explanation import Explanation
from trigpoint.planning.geometry import Point
from trigpoint.planning.leftovers import Unreached
from trigpoint.planning.positioning import Fix
from trigpoint.planning.readings import Sweep
from trigpoint.planning.scans import Outline, Station


@dataclass(frozen=True)
class StoredScan:
    """`setup` numbers the parent's standing place, and `covariance` is its live one, in plan."""

    station: Station
    outline: Outline
    sweep: Sweep
    setup: int
    covariance: list[list[float]]


class Journal(Protocol):
    async def outlines(self, first: int) -> list[Outline]:
        """Those of the scans stored so far, from number `first` on."""

    async def store(self, number: int, scan: StoredScan) -> None:
        """Return once the scan would survive a power cut."""

    async def store_fix(self, number: int, fix: Fix) -> None:
        """As `store`. A task that is done again replaces the fix of its first try."""

    async def store_plan(self, fixes: int, plan: Explanation) -> None:
        """Keep the reasons for the plan that was made after so many fixes, for the report."""

    async def export(self, fixes: int) -> Adjustment:
        """Adjust the first so many fixes, and write the map, the cloud and the stations."""


class Logbook(Protocol):
    """The keeper of result.json. Telling it the same thing twice does no harm."""

    async def moved(self, robot: str, path: list[Point], ticket: int) -> None:
        """A robot is believed to have driven this path. A ticket names one drive."""

    async def sighted(self, target: str) -> None: ...

    async def scanned(
        self, number: int, estimate: Point, covariance: list[list[float]]
    ) -> None: ...

    async def ended(
        self, status: str, unreached: list[Unreached], adjustment: Adjustment | None = None
    ) -> None: ...
