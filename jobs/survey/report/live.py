"""A survey on the live page: the map so far, the scan stations and the coverage."""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from trigpoint.actors.common.commands import charges_among
from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.actors.common.view import View
from trigpoint.actors.coordinator.picture_messages import GetPicture, Picture
from trigpoint.deploy.config.fleet import Fleet
from trigpoint.deploy.job import job_of
from trigpoint.jobs.survey.report.drawing import robot_class
from trigpoint.jobs.survey.report.shading import (
    Bytes,
    ground_legend,
    marked,
    png_of,
    shaded,
    widened,
)
from trigpoint.jobs.survey.settings import SurveySettings
from trigpoint.planning.geometry import Point, Pose
from trigpoint.report.figures import ABSENT
from trigpoint.report.live.map_scene import MapScene, image_part
from trigpoint.report.live.scene import BUSY_SECONDS, IDLE_SECONDS, Question, Show
from trigpoint.runtime.errors import ActorError
from trigpoint.runtime.remote import RemoteClient

if TYPE_CHECKING:
    from trigpoint.runtime.simulation import Simulation

PICTURE_SECONDS = 30.0  # the map waits its turn behind the planner


class SurveyScene(MapScene):
    """Fetches the map once for each scan, and notes where the scans were taken."""

    job: SurveySettings
    package = "trigpoint.jobs.survey.report"
    styles = ("symbols.css",)

    def __init__(self, fleet: Fleet, show: Show, speed: float | None) -> None:
        super().__init__(fleet, show, speed)
        self._scans_drawn = 0
        self._stations: dict[int, Point] = {}
        self._coverage = {"Coverage, low guess": "0%"}

    def setting(self) -> dict[str, Any]:
        rules, names = self.job.rules, job_of(self.fleet).robots
        return {
            "radius": rules.radius,
            "boundary": rules.brief.boundary,
            "no_go": rules.brief.no_go,
            "robots": [{"name": name, "style": robot_class(names, name)} for name in names],
        }

    def style(self, robot: str, view: View) -> str:
        return robot_class(job_of(self.fleet).robots, robot)

    def parts(self, view: View, odometry: Mapping[str, Pose]) -> dict[str, Any]:
        if view.activity == "scan":
            self._stations[view.status.scans] = view.markers[0].pose.point
        stations = [at for scan, at in self._stations.items() if scan < view.status.scans]
        return super().parts(view, odometry) | {"stations": stations}

    def figures(self) -> dict[str, str]:
        scans, area = (self.view.status.scans, self.view.status.mapped_m2) if self.view else (0, 0)
        charges = charges_among(self.job_figures())
        gauged = self.fleet.actors[COORDINATOR].settings.get("batteries") or ()
        batteries = {
            f"Battery, {robot}": f"{charges[robot]}%" if robot in charges else ABSENT
            for robot in gauged
        }
        return {"Scans": f"{scans:,}", "Mapped": f"{area:,.0f} m²", **self._coverage, **batteries}

    def questions(self) -> list[Question]:
        return [self._ask_for_map]

    def peek(self, simulation: "Simulation", world: Any, view: View) -> None:
        coordinator: Any = simulation.peek(COORDINATOR)
        if view.status.scans > self._scans_drawn and (
            picture := coordinator.picture(self._scans_drawn, view.markers[0].pose.point)
        ):
            self._take_picture(picture, world.coverage_percent())

    async def _ask_for_map(self, client: RemoteClient) -> float:
        if self.view is None or self.view.status.scans <= self._scans_drawn:
            return BUSY_SECONDS
        with suppress(ActorError):
            question = GetPicture(self._scans_drawn)
            if picture := await client.ask(COORDINATOR, question, PICTURE_SECONDS):
                self._take_picture(picture)
                return BUSY_SECONDS
        return IDLE_SECONDS

    def _take_picture(self, picture: Picture, true_coverage: float | None = None) -> None:
        def unpacked(layer: bytes) -> Bytes:
            return np.frombuffer(zlib.decompress(layer), np.uint8).reshape(-1, picture.width)

        shades, legend = unpacked(picture.cells), {}
        if picture.height_range:
            shades = widened(marked(shades, unpacked(picture.hazards)))
            shades = shaded(shades, unpacked(picture.heights))
            legend["ground"] = ground_legend(picture.height_range)
        self._scans_drawn = picture.scans
        self._coverage = {"Coverage, low guess": f"{picture.coverage:.1f}%"}
        if true_coverage is not None:
            self._coverage["Coverage, true"] = f"{true_coverage:.1f}%"
        image = image_part(png_of(shades), picture.bounds)
        self.show({"map": image, "figures": self.figure_list(), **legend})
