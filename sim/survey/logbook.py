"""The logbook of a simulated survey, which sets what the fleet believes beside the truth."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trigpoint.actors.coordinator.adjusted_result import with_adjustment
from trigpoint.actors.coordinator.logbook import unseen_fields
from trigpoint.actors.coordinator.records import BatteryEvent, Coordinates
from trigpoint.common.files import write_atomically
from trigpoint.planning.exploration.coverage_estimate import FloorEstimate
from trigpoint.planning.exploration.surface_views import Shadow
from trigpoint.planning.exploration.unseen_areas import Unreached
from trigpoint.planning.localization.accuracy import Adjustment
from trigpoint.sim.clock import SimClock
from trigpoint.sim.survey.world import World


class SimLogbook:
    """A `Logbook` that writes result.json from the simulated world's own log.

    `labels` go into result.json as they are.
    """

    def __init__(
        self, world: World, clock: SimClock, folder: Path, labels: Mapping[str, Any]
    ) -> None:
        self._world, self._clock, self._folder, self._labels = world, clock, folder, labels

    async def moved(self, robot: str, path: list[Coordinates], ticket: int) -> None:
        """The world logs the true moves and sightings, so beliefs about them are not kept."""

    async def sighted(self, target: str) -> None:
        """As `moved`."""

    async def scanned(
        self, number: int, estimate: Coordinates, covariance: list[list[float]]
    ) -> None:
        self._world.note_scan(number, estimate, covariance)

    async def batteries(self, event: BatteryEvent, percents: dict[str, int | None]) -> None:
        self._world.note_batteries(self._clock.now(), event, percents)

    async def ended(
        self,
        status: str,
        unreached: list[Unreached],
        adjustment: Adjustment | None = None,
        estimate: FloorEstimate | None = None,
        shadows: list[Shadow] | None = None,
    ) -> None:
        left = unseen_fields(unreached, estimate, shadows)
        self._world.note_end(status, {**self._labels, **left})
        result = with_adjustment(self._world.result(self._clock.now()), adjustment)
        write_atomically(self._folder / "result.json", json.dumps(result, allow_nan=False))
