"""Small sites, true geometry by brute force, and a fleet whose devices can be made to fail."""

import asyncio
import json
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trigpoint.actors.common.commands import Command, GetStatus
from trigpoint.deploy.local.virtual_time import run_to_end
from trigpoint.deploy.node.assembly import nodes_of
from trigpoint.jobs.survey.simulation import SimulatedSurvey
from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid
from trigpoint.planning.formation.robot_names import CHILDREN, ROBOTS
from trigpoint.planning.geometry import Pose
from trigpoint.planning.mapping.beams import Station
from trigpoint.planning.mapping.scan_projection import outline_of
from trigpoint.planning.rules import SurveyRules
from trigpoint.runtime.simulation import Simulation
from trigpoint.sim.survey.world import World

RULES = SurveyRules()
STARTS = {"parent": (3.0, 5.0), "child1": (1.5, 7.0), "child2": (1.5, 3.0)}
LONGEST_SURVEY = 20_000  # [s] of virtual time, so that a survey that never ends fails its test


def floor_plan(*boxes, width=14, height=10):
    """A walled floor. Each box is a solid (west, south, east, north), in metres."""
    cells = np.full((height * 10, width * 10), OCCUPIED, np.int8)
    cells[2:-2, 2:-2] = FREE
    for box in boxes:
        west, south, east, north = (round(10 * side) for side in box)
        cells[south:north, west:east] = OCCUPIED
    return Grid(cells, 0.1)


def two_rooms():
    return floor_plan((7, 0, 7.2, 4), (7, 6, 7.2, 10), (10, 6.5, 11, 7.5))


def wall_distances(grid, points):
    """From each point to the nearest solid cell's square."""
    centres = (np.argwhere(grid.solid)[:, ::-1] + 0.5) * grid.resolution
    offsets = (np.maximum(np.abs(centres - p) - grid.resolution / 2, 0) for p in points)
    return np.array([np.hypot(*offset.T).min() for offset in offsets])


def points_along(path, spacing=0.03):
    legs = pairwise(path)
    return np.concatenate([np.linspace(a, b, int(math.dist(a, b) / spacing) + 2) for a, b in legs])


def sweep_at(grid, starts):
    world = World(grid, starts, radius=RULES.radius, scan_range=20, baseline=(1.5, 50), seed=0)
    world.start_scan(0)
    world.turn_stage(0, math.tau, math.radians(0.25) * 25)
    children = tuple(starts[child] for child in CHILDREN)
    return world.finish_scan(60), Station(Pose(*starts["parent"]), 0.0, children)


def outline_at(grid, parent, children=((-50.0, -50.0), (-50.0, -52.0))):
    """A scan from a known place. Unless placed, the children are neither seen nor drawn."""
    sweep, station = sweep_at(grid, dict(zip(ROBOTS, (parent, *children), strict=True)))
    outline = outline_of(sweep, station, RULES)
    if children[0][0] < 0:
        alone = Station(outline.station.pose, 0.0, (parent, parent))
        return replace(outline, station=alone)
    return outline


class Fleet:
    """The real actors on a simulated site, in virtual time."""

    def __init__(self, folder, grid=None, starts=STARTS, seed=0, rules=RULES, **options):
        self.folder, self.seed = folder, seed
        survey = SimulatedSurvey(
            grid or two_rooms(), "test", starts, rules, seed, folder, **options
        )
        self.world = survey.make_world()
        self.nodes = nodes_of(survey.fleet(), world=self.world)
        self.statuses = []

    def driver(self, actor, device=None):
        (spec,) = (actors[actor] for actors in self.nodes.values() if actor in actors)
        return spec.devices[device] if device else next(iter(spec.devices.values()))

    def wrap(self, actor, method, wrapper, device=None):
        """Send a driver's calls through `await wrapper(original, *arguments)`."""
        driver = self.driver(actor, device)
        original = getattr(driver, method)

        async def wrapped(*arguments):
            return await wrapper(original, *arguments)

        setattr(driver, method, wrapped)

    def run(self, script=None):
        """Run `script(client)`, or else a whole survey."""

        async def bounded(client):
            self.client = client
            async with asyncio.timeout(LONGEST_SURVEY):
                return await (script(client) if script else self.finish())

        self.sim = Simulation(self.nodes, self.seed)
        return self.sim.run(bounded)

    async def finish(self):
        return await run_to_end(self.client, self.statuses.append, lambda: False)

    async def command(self, verb):
        return await self.client.ask("coordinator", Command(verb))

    async def status(self):
        return await self.client.ask("coordinator", GetStatus())

    async def until(self, phase):
        while (status := await self.status()).phase != phase:
            await asyncio.sleep(0.5)
        return status

    async def until_driving(self, robot):
        while True:
            before = self.place(robot)
            await asyncio.sleep(0.2)
            if math.dist(before, self.place(robot)) > 0.03:
                return

    @property
    def now(self):
        return self.driver("scanner")._clock.now()

    def place(self, robot):
        return self.world.pose(self.now, robot).point

    @property
    def result(self):
        return json.loads((self.folder / "result.json").read_text())

    def steps(self, kind):
        return [step for step in self.result["steps"] if step["do"] == kind]

    def assert_surveyed(self):
        result, scans = self.result, self.steps("scan")
        assert (result["status"], result["collisions"]) == ("complete", []), result["collisions"]
        assert result["coverage_percent"] > 99.5, result["coverage_percent"]
        assert max(math.dist(scan["estimate"], scan["truth"]) for scan in scans) < 0.05
        assert [scan["number"] for scan in scans] == list(range(len(scans)))
        assert len(list((self.folder / "journal").glob("*.scan"))) == len(scans)
