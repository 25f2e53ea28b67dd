"""What a planner must provide."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Protocol

from trigpoint.planning.explanation import Choice
from trigpoint.planning.formation.leapfrog import Formation, Hop
from trigpoint.planning.formation.leapfrog_search import SearchPlan
from trigpoint.planning.geometry import Point
from trigpoint.planning.mapping.occupancy_map import OccupancyMap
from trigpoint.planning.mapping.scan_projection import ScanOutline
from trigpoint.planning.point_sets import Places


class Strategy(Protocol):
    """What tells one planner from another. It is made with the map, which it only reads."""

    def plan(
        self, parent: Point, barred: Sequence[Point] = (), goals: list[Point] | None = None
    ) -> SearchPlan:
        """Where to scan next, and how to hop there. No goal is near a `barred` place.

        Given `goals`, as on the way home, it chooses none of its own.
        """

    def scanned(self, outline: ScanOutline) -> None:
        """A scan has been drawn on the map."""

    def redrawn(self, places: Places) -> None:
        """An obstacle has come or gone at each of these places, without a scan."""

    def schedule_scans(self, hops: list[Hop]) -> list[Hop]:
        """As many of the hops to a goal as to make before planning again, with their scans."""

    def rounds(self, start: Formation, hop: Hop) -> int:
        """How often to sight each child, at each end of a hop."""

    def choice(self, goal: Point) -> Choice:
        """For the report: what was weighed when goals were last chosen, `goal` included."""


def load_strategy(site: OccupancyMap) -> Strategy:
    """The planner that the map's rules name."""
    module = import_module(f"{__package__}.{site.rules.planner}")
    make: Callable[[OccupancyMap], Strategy] = module.STRATEGY
    return make(site)
