"""A survey of a simulated site: which actors run on which node, and with which devices."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from trigpoint.actors.child.actor import Child
from trigpoint.actors.coordinator.actor import Coordinator
from trigpoint.actors.coordinator.commands import Command, GetStatus, JobStatus
from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.actors.messages import CHILDREN, COORDINATOR, PARENT
from trigpoint.actors.parent.actor import Parent
from trigpoint.devices.base import BaseActor
from trigpoint.devices.scanner import ScannerActor
from trigpoint.devices.stage import StageActor
from trigpoint.devices.station import StationActor
from trigpoint.maps.grid import Grid
from trigpoint.planning.geometry import Point, Pose
from trigpoint.planning.rules import SurveyRules
from trigpoint.runtime.client import Client
from trigpoint.runtime.errors import DeadlineExceeded, Restarted
from trigpoint.runtime.simulation import Simulation
from trigpoint.runtime.spec import ActorSpec
from trigpoint.sim.devices import SimBase, SimClock, SimScanner, SimStage, SimTotalStation
from trigpoint.sim.logbook import SimLogbook
from trigpoint.sim.world import World

TAPE_MEASURE = 0.05  # [m] the fleet is told the children's starts only this well
POLL_SECONDS = 5.0

Nodes = dict[str, dict[str, ActorSpec]]


@dataclass(frozen=True)
class SimulatedSurvey:
    """`site` is the map's name, for the report."""

    grid: Grid
    site: str
    starts: Mapping[str, Point]
    rules: SurveyRules
    seed: int
    folder: Path

    def make_world(self) -> World:
        rules = self.rules
        return World(
            self.grid,
            self.starts,
            radius=rules.radius,
            scan_range=rules.scan_range,
            baseline=rules.baseline,
            seed=self.seed,
            rig=rules.rig,
        )


def survey_nodes(survey: SimulatedSurvey, world: World) -> Nodes:
    """The coordinator comes last, so that it starts last and stops first."""
    clock = SimClock()
    nodes: Nodes = {}
    for robot in (PARENT, *CHILDREN):
        base = f"{robot}_base"
        driver = SimBase(world, clock, robot)
        nodes[robot] = {base: ActorSpec(BaseActor, {"master": robot}, {"base": driver})}
        if robot != PARENT:
            nodes[robot][robot] = ActorSpec(Child, {"master": COORDINATOR, "base": base})
    serves_parent = {"master": PARENT}
    instruments = {name: name for name in ("scanner", "stage", "station")}
    nodes[PARENT] |= {
        "scanner": ActorSpec(ScannerActor, serves_parent, {"scanner": SimScanner(world, clock)}),
        "stage": ActorSpec(StageActor, serves_parent, {"stage": SimStage(world, clock)}),
        "station": ActorSpec(
            StationActor, serves_parent, {"station": SimTotalStation(world, clock)}
        ),
        PARENT: ActorSpec(Parent, {"master": COORDINATOR, "base": "parent_base", **instruments}),
    }
    children = [
        [TAPE_MEASURE * round(value / TAPE_MEASURE) for value in survey.starts[child]]
        for child in CHILDREN
    ]
    labels = {"site": survey.site, "planner": survey.rules.planner, "seed": survey.seed}
    coordinator = ActorSpec(
        Coordinator,
        {"rules": survey.rules, "parent": Pose(*survey.starts[PARENT]), "children": children},
        {
            "journal": FolderJournal(survey.folder, survey.rules),
            "logbook": SimLogbook(world, clock, survey.folder, labels),
        },
    )
    return nodes | {COORDINATOR: {COORDINATOR: coordinator}}


async def see_through(
    client: Client, show: Callable[[JobStatus], object], interrupted: Callable[[], bool]
) -> JobStatus:
    """Start the job and wait for its end. Once `interrupted`, stop it and wait for its results."""
    client.subscribe(COORDINATOR, JobStatus, show)
    while True:
        try:
            status = await client.ask(COORDINATOR, GetStatus())
            if status.phase == "ended":
                return status
            if interrupted():
                await client.ask(COORDINATOR, Command("stop", "interrupted"))
            elif status.phase == "waiting":
                await client.ask(COORDINATOR, Command("start"))
        except (DeadlineExceeded, Restarted):
            continue
        await asyncio.sleep(POLL_SECONDS)


def run_in_virtual_time(
    survey: SimulatedSurvey,
    show: Callable[[JobStatus], object] = lambda status: None,
    interrupted: Callable[[], bool] = lambda: False,
) -> JobStatus:
    simulation = Simulation(survey_nodes(survey, survey.make_world()), survey.seed, survey.folder)
    return simulation.run(lambda client: see_through(client, show, interrupted))
