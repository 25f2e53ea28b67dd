"""Where the coordinator puts what the survey finds. To the runtime these are devices."""

from dataclasses import dataclass
from typing import Protocol

from trigpoint.maps.grid import Grid
from trigpoint.planning.geometry import Point
from trigpoint.planning.leftovers import Unreached
from trigpoint.planning.readings import Sweep
from trigpoint.planning.scans import Outline, Station


@dataclass(frozen=True)
class StoredScan:
    station: Station
    outline: Outline
    sweep: Sweep


class Journal(Protocol):
    async def outlines(self, first: int) -> list[Outline]:
        """Those of the scans stored so far, from number `first` on."""

    async def store(self, number: int, scan: StoredScan) -> None:
        """Return once the scan would survive a power cut."""

    async def export(self, grid: Grid) -> None:
        """Write the map, and the cloud of all the stored scans."""


class Logbook(Protocol):
    """The keeper of result.json. Telling it the same thing twice does no harm."""

    async def moved(self, robot: str, path: list[Point], ticket: int) -> None:
        """A robot is believed to have driven this path. A ticket names one drive."""

    async def sighted(self, target: str) -> None: ...

    async def scanned(
        self, number: int, estimate: Point, covariance: list[list[float]]
    ) -> None: ...

    async def ended(self, status: str, unreached: list[Unreached]) -> None: ...
