"""Where the coordinator puts what the survey finds. To the runtime these are devices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from trigpoint.planning.explanation import Explanation
from trigpoint.planning.exploration.coverage_estimate import FloorEstimate
from trigpoint.planning.exploration.surface_views import Shadow
from trigpoint.planning.exploration.unseen_areas import Unreached
from trigpoint.planning.localization.accuracy import Adjustment
from trigpoint.planning.localization.cooperative_positioning import Fix, TargetFix
from trigpoint.planning.localization.pose_graph import Registration
from trigpoint.planning.mapping.beams import Station
from trigpoint.planning.mapping.heard_surfaces import Segment
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.readings import Sweep
from trigpoint.runtime.drivers import passive

Coordinates = tuple[float, ...]
"""x and y, and on uneven ground z."""

LookNumber = tuple[int, int]
"""How many scans, and how many fixes, came before a look."""

BatteryEvent = Literal["start", "scan", "parked", "resumed", "end"]


@dataclass(frozen=True)
class StoredScan:
    """One scan or look, as the journal keeps it.

    `setup` numbers the parent's standing place, and `covariance` is its live one, in plan.
    A look has no `registration`, and nor has a scan of a release that did not match them.
    """

    station: Station
    outline: ScanOutline
    sweep: Sweep
    setup: int
    covariance: list[list[float]]
    registration: Registration | None = None


@dataclass(frozen=True)
class MappedGlass:
    """A piece of a pane that sonars found, in the frame of the live map."""

    ends: Segment


@dataclass(frozen=True)
class Contents:
    """What a journal holds.

    `scans` and `fixes` are one more than the highest numbers in the journal, whole or not.
    With `has_more`, there are more outlines than one message holds.
    """

    scans: int
    fixes: int
    outlines: list[tuple[int, ScanOutline]]
    looks: list[tuple[LookNumber, ScanOutline]] = field(default_factory=list)
    has_more: bool = False
    registrations: list[tuple[int, Registration]] = field(default_factory=list)


@passive
class Journal(Protocol):
    """The durable store of a survey's scans, fixes and plans, from which its results are made."""

    async def contents(self, drawn: list[int], looks: tuple[LookNumber, ...] = ()) -> Contents:
        """With the outlines of the earliest whole scans not `drawn`, and looks not in `looks`."""

    async def lost(self, scans: int) -> list[int]:
        """Those of the first so many scans that are missing or damaged."""

    async def store(self, number: int, scan: StoredScan) -> None:
        """Return once the scan would survive a power cut. It destroys no earlier one."""

    async def store_look(self, number: LookNumber, look: StoredScan) -> None:
        """As `store`. A look goes into the map, and into no other result."""

    async def store_fix(self, number: int, fix: Fix) -> None:
        """As `store`. A task that is done again replaces the fix of its first try."""

    async def store_targets(self, number: int, fix: TargetFix) -> None:
        """As `store_fix`."""

    async def store_plan(self, fixes: int, plan: Explanation) -> None:
        """Keep the reasons for the plan that was made after so many fixes, for the report."""

    async def store_glass(self, number: int, glass: MappedGlass) -> None:
        """As `store_fix`."""

    async def export(self, fixes: int, scans: int = 0, plans: tuple[int, ...] = ()) -> Adjustment:
        """Adjust the first so many fixes, and write the map, the cloud and the stations.

        It uses what is whole. The warnings name each fix, scan and plan that is not.
        """


@passive
class Logbook(Protocol):
    """The keeper of result.json. Telling it the same thing twice does no harm."""

    async def moved(self, robot: str, path: list[Coordinates], ticket: int) -> None:
        """A robot is believed to have driven this path. A ticket names one drive."""

    async def sighted(self, target: str) -> None: ...

    async def scanned(
        self, number: int, estimate: Coordinates, covariance: list[list[float]]
    ) -> None: ...

    async def batteries(self, event: BatteryEvent, percents: dict[str, int | None]) -> None:
        """Each robot's charge, if known. Once `parked`, the fleet waits to be charged."""

    async def ended(
        self,
        status: str,
        unreached: list[Unreached],
        adjustment: Adjustment | None = None,
        estimate: FloorEstimate | None = None,
        shadows: list[Shadow] | None = None,
    ) -> None: ...


def without_repeats(readings: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The batteries' readings for result.json. A task that was done again told its event twice."""
    kept: list[dict[str, Any]] = []
    for reading in readings:
        if not kept or reading["event"] == "scan" or reading["event"] != kept[-1]["event"]:
            kept.append({key: reading[key] for key in ("time", "event", "percent")})
    return kept
