"""The survey as a job."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trigpoint.actors.common.commands import Figures, JobStatus, charges_among
from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.deploy.config.fleet import WORLD, DeviceEntry, Fleet, WorldEntry
from trigpoint.deploy.job import Job, Staging
from trigpoint.devices.drivers import pioneer
from trigpoint.devices.drivers.spec import DriverSpec, simulated
from trigpoint.jobs.survey.ground_devices import (
    cost_of_checking,
    lms5xx_settings,
    missing_inclinometers,
)
from trigpoint.jobs.survey.limits import Wording, check_crs
from trigpoint.jobs.survey.settings import SurveySettings
from trigpoint.jobs.survey.wiring import hardware_fleet, survey_fleet
from trigpoint.planning.ending import LIMITS
from trigpoint.planning.formation.robot_names import CHILDREN, PARENT, ROBOTS
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.grid_scale import scale_statement
from trigpoint.planning.readings import Slip
from trigpoint.planning.rules import GroundLimits, SurveyRules

TAPE_MEASURE = 0.05  # [m] the fleet is told the children's starts only this well
EXAMPLE_SPEED = 50.0
USUAL_STARTS = {PARENT: (0.0, 0.0), CHILDREN[0]: (-1.5, 2.0), CHILDREN[1]: (-1.5, -2.0)}
NO_GAUGE = (
    "has no battery gauge, so it may run flat far from home. Name a `battery` actor for it under "
    "`batteries` in the coordinator's `settings`."
)

JOURNAL_KINDS = ("scan", "look", "fix", "plan", "glass", "rules", "aside-[0-9]*")
PRODUCTS = (
    "map.yaml",
    "map.png",
    "cloud.laz",
    "cloud.e57",
    "cloud.ply",
    "cloud.pcd",
    "stations.csv",
    "ground.tif",
    "floorplan.dxf",
)
KINDS = {
    "coordinator": "trigpoint.actors.coordinator.actor:Coordinator",
    "parent": "trigpoint.actors.parent.actor:Parent",
    "child": "trigpoint.actors.child.actor:Child",
}
DRIVERS = {
    "journal": DriverSpec(
        "trigpoint.actors.coordinator.journal:FolderJournal", ("folder", "rules", "starts")
    ),
    "logbook": DriverSpec(
        "trigpoint.actors.coordinator.logbook:FileLogbook",
        ("folder", "rules", "starts", "labels"),
        reports=True,
    ),
    "pioneer": pioneer.DRIVER,
    "pioneer_battery": DriverSpec("trigpoint.devices.drivers.pioneer.battery:PioneerGauge"),
    "sim.base": simulated("trigpoint.sim.base:SimBase", "trigpoint.devices.interfaces:Base"),
    "sim.scanner": simulated(
        "trigpoint.sim.survey.devices:SimScanner", "trigpoint.devices.interfaces:Scanner"
    ),
    "sim.stage": simulated(
        "trigpoint.sim.survey.devices:SimStage", "trigpoint.devices.interfaces:Stage"
    ),
    "sim.station": simulated(
        "trigpoint.sim.survey.devices:SimTotalStation", "trigpoint.devices.interfaces:TotalStation"
    ),
    "sim.inclinometer": simulated(
        "trigpoint.sim.survey.devices:SimInclinometer", "trigpoint.devices.interfaces:Inclinometer"
    ),
    "sim.battery": simulated(
        "trigpoint.sim.survey.devices:SimBatteryGauge", "trigpoint.devices.interfaces:BatteryGauge"
    ),
    "sim.logbook": simulated(
        "trigpoint.sim.survey.logbook:SimLogbook",
        "trigpoint.actors.coordinator.records:Logbook",
        "folder",
        "labels",
    ),
}


def _required_actors(children: Sequence[str]) -> Mapping[str, str]:
    return {COORDINATOR: "coordinator", PARENT: "parent", **dict.fromkeys(children, "child")}


@dataclass(frozen=True)
class SurveyJob(SurveySettings, Job):
    """A parent and its children map an unknown site."""

    kind = "survey"
    required_actors = _required_actors(CHILDREN)
    robots = ROBOTS
    kinds = KINDS
    relaying_kinds = ("parent", "child")
    drivers = DRIVERS
    paced_kinds = ("coordinator",)
    limits = LIMITS
    results = (
        *PRODUCTS,
        "accuracy.html",
        *(f"journal/*.{kind}" for kind in JOURNAL_KINDS),
        "journal/logbook.jsonl",
    )
    watch_speed = 15.0

    def __post_init__(self) -> None:
        # The class has the default names, and each job has those of its starts.
        object.__setattr__(self, "robots", (PARENT, *self.children))
        object.__setattr__(self, "required_actors", _required_actors(self.children))

    @classmethod
    def example(cls, path: Path) -> Fleet:
        from trigpoint.sim.survey.sites import BUILTIN_START, builtin_site
        from trigpoint.sim.survey.start import place_fleet

        rules = SurveyRules()
        starts = place_fleet(
            builtin_site(), BUILTIN_START, radius=rules.radius, baseline=rules.start_span
        )
        world = WorldEntry(WORLD, None, None, "", EXAMPLE_SPEED)
        return survey_fleet(path, cls(rules, starts), world, 0)

    @classmethod
    def hardware(cls, path: Path) -> Fleet:
        return hardware_fleet(
            path, cls(SurveyRules(slip=Slip(), ground=GroundLimits()), USUAL_STARTS)
        )

    @classmethod
    def wrote(cls, result: Mapping[str, Any] | None) -> bool:
        """A survey's result names no job, and its traces are enough to make one."""
        return result is None or result.get("job") in (None, cls.kind, "plan")

    @classmethod
    def write_report(cls, folder: Path, result: Mapping[str, Any] | None) -> Path:
        from trigpoint.jobs.survey.report.page import write_survey_report

        return write_survey_report(folder, result)

    @staticmethod
    def live_scene() -> type:
        from trigpoint.jobs.survey.report.live import SurveyScene

        return SurveyScene

    @staticmethod
    def figures(status: JobStatus) -> Figures:
        return {"scans": status.scans, "mapped_m2": status.mapped_m2, **status.figures}

    @staticmethod
    def summary(figures: Figures) -> str:
        text = f"{figures['scans']} scans, {figures['mapped_m2']:,.0f} m² mapped"
        charges = [f"{robot} {percent}%" for robot, percent in charges_among(figures).items()]
        return f"{text}, batteries ({', '.join(charges)})" if charges else text

    @classmethod
    def emulator_world(cls, driver: str) -> tuple[object, dict[str, Any]]:
        from trigpoint.jobs.survey.world import EMULATOR_SETTINGS, emulator_world

        return emulator_world(), EMULATOR_SETTINGS.get(driver, {})

    def actor_settings(self) -> dict[str, dict[str, Any]]:
        children = [
            [TAPE_MEASURE * round(value / TAPE_MEASURE) for value in self.starts[child]]
            for child in self.children
        ]
        parent = Pose(*self.starts[PARENT])
        settings = {"rules": self.rules, "parent": parent, "children": children}
        if self.children != CHILDREN:
            settings["child_names"] = self.children
        if self.start_height:
            settings["start_height"] = self.start_height
        given = {"coordinator": settings | ({} if self.zeroed else {"zeroed": False})}
        return given | ({"parent": {"checks_ground": True}} if self.rules.ground else {})

    def driver_needs(self) -> dict[str, Any]:
        rules = self.rules
        return {
            "rules": rules,
            "starts": self.starts,
            "radius": rules.radius,
            "slip": rules.slip,
            "labels": {"planner": rules.planner},
        }

    def device_settings(self, device: DeviceEntry) -> Mapping[str, Any]:
        if self.rules.ground and device.driver == "lms5xx":
            return lms5xx_settings(device.settings)
        return device.settings

    def notes(self, fleet: Fleet) -> Iterator[tuple[str, str]]:
        if self.rules.brief.crs:
            check_crs(self.rules.brief, Wording(fleet.path))
            yield "crs", scale_statement(self.rules.brief)
        if self.rules.ground:
            if fleet.world is None and self.level_floor is None:
                yield "level_floor", cost_of_checking(self.rules)
            yield from missing_inclinometers(fleet, self.robots)
        gauges = fleet.actors[COORDINATOR].settings.get("batteries") or ()
        if fleet.world is None or "battery" in fleet.world.settings:
            yield from ((robot, NO_GAUGE) for robot in self.robots if robot not in gauges)

    def build_world(self, fleet: Fleet) -> Staging:
        from trigpoint.jobs.survey.world import build_world

        return build_world(fleet)
