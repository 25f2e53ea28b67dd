"""The survey as a job, and its wiring, for virtual time, `--processes` and `fleet init`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar, Self, cast, get_args

from trigpoint.actors.messages import CHILDREN, COORDINATOR, PARENT, ROBOTS
from trigpoint.deploy.fleet import (
    WORLD,
    ActorEntry,
    DeviceEntry,
    Fleet,
    Staging,
    WorldEntry,
    loopback_fleet,
)
from trigpoint.deploy.tables import Table
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.readings import Rig
from trigpoint.planning.rules import PlannerName, SurveyRules
from trigpoint.runtime.files import InputError

INSTRUMENTS = ("scanner", "stage", "station")
TAPE_MEASURE = 0.05  # [m] the fleet is told the children's starts only this well
WATCHABLE_SPEED = 50.0


@dataclass(frozen=True)
class SurveyJob:
    rules: SurveyRules
    starts: Mapping[str, Point]

    kind: ClassVar[str] = "survey"
    success: ClassVar[str] = "complete"
    cast: ClassVar[Mapping[str, str]] = {
        COORDINATOR: "coordinator",
        PARENT: "parent",
        **dict.fromkeys(CHILDREN, "child"),
    }
    robots: ClassVar[tuple[str, ...]] = ROBOTS
    drivers: ClassVar[tuple[str, ...]] = (
        "journal",
        *(f"sim.{name}" for name in ("base", *INSTRUMENTS, "logbook")),
    )
    site_keys: ClassVar[tuple[str, ...]] = ("map", "resolution")

    @classmethod
    def read(cls, table: Table) -> Self:
        table.allow("kind", "range", "baseline", "radius", "planner", "rig", "starts")
        usual, rig = SurveyRules(), table.table("rig").allow(*asdict(Rig()))
        mounting: dict[str, Any] = {key: rig.number(key) for key in rig.values}
        for key, value in mounting.items():
            if value <= 0:
                rig.fail(key, "is too small. Write a number above 0.")
        rules = SurveyRules(
            table.number("range", usual.scan_range),
            table.pair("baseline", usual.baseline),
            table.number("radius", usual.radius),
            cast(PlannerName, table.choice("planner", get_args(PlannerName), usual.planner)),
            Rig(**mounting),
        )
        names = {
            "scan_range": "`job.range`",
            "baseline": "`job.baseline`",
            "radius": "`job.radius`",
        }
        try:
            rules.check(names)
        except InputError as error:
            raise InputError(f"{table.path}: {error}") from error
        starts = table.table("starts").allow(*ROBOTS)
        return cls(rules, {robot: starts.pair(robot) for robot in ROBOTS})

    @classmethod
    def example(cls, path: Path) -> Fleet:
        from trigpoint.sim.sites import BUILTIN_START, builtin_site
        from trigpoint.sim.start import place_fleet

        rules = SurveyRules()
        nearby = (rules.baseline[0], rules.scan_range)
        starts = place_fleet(builtin_site(), BUILTIN_START, radius=rules.radius, baseline=nearby)
        world = WorldEntry(WORLD, None, None, "", WATCHABLE_SPEED)
        return survey_fleet(path, cls(rules, starts), world, 0)

    @staticmethod
    def figures(scans: int, mapped_m2: float) -> str:
        return f"{scans} scans, {mapped_m2:,.0f} m² mapped"

    def tables(self) -> dict[str, dict[str, Any]]:
        rules = self.rules
        job = {
            "range": rules.scan_range,
            "baseline": rules.baseline,
            "radius": rules.radius,
            "planner": rules.planner,
            "rig": asdict(rules.rig) if rules.rig != Rig() else None,
        }
        return {"job": job, "job.starts": dict(self.starts)}

    def briefings(self) -> dict[str, dict[str, Any]]:
        children = [
            [TAPE_MEASURE * round(value / TAPE_MEASURE) for value in self.starts[child]]
            for child in CHILDREN
        ]
        parent = Pose(*self.starts[PARENT])
        return {"coordinator": {"rules": self.rules, "parent": parent, "children": children}}

    def supplies(self) -> dict[str, Any]:
        return {"rules": self.rules, "labels": {"planner": self.rules.planner}}

    def stage(self, fleet: Fleet) -> Staging:
        from trigpoint.deploy.survey_world import stage

        return stage(fleet)


def survey_fleet(path: Path, job: SurveyJob, world: WorldEntry, seed: int) -> Fleet:
    """Three simulated robots and a desk, all on loopback, and as yet with no keys."""
    actors: dict[str, ActorEntry] = {}
    devices: dict[str, DeviceEntry] = {}
    for robot in ROBOTS:
        base, wheels = f"{robot}_base", f"{robot}_wheels"
        devices[wheels] = DeviceEntry(robot, "sim.base", {"robot": robot})
        actors[base] = ActorEntry(robot, "base", {"master": robot}, {"base": wheels})
        settings = {"master": COORDINATOR, "base": base}
        if robot == PARENT:
            for name in INSTRUMENTS:
                devices[name] = DeviceEntry(PARENT, f"sim.{name}")
                actors[name] = ActorEntry(PARENT, name, {"master": PARENT}, {name: name})
                settings[name] = name
        actors[robot] = ActorEntry(robot, "child" if robot in CHILDREN else "parent", settings)
    devices["journal"] = DeviceEntry(COORDINATOR, "journal")
    devices["logbook"] = DeviceEntry(COORDINATOR, "sim.logbook")
    records = {"journal": "journal", "logbook": "logbook"}
    actors[COORDINATOR] = ActorEntry(COORDINATOR, "coordinator", {}, records)
    return loopback_fleet(path, job, world, seed, actors, devices)
