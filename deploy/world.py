"""The world's node: the true site, and the simulated devices that it serves to the robots."""

import asyncio
import hashlib
import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import combinations
from pathlib import Path

from trigpoint.actors.coordinator.records import Logbook
from trigpoint.deploy.assembly import build_driver, supplies_of
from trigpoint.deploy.catalogue import load_class
from trigpoint.deploy.fleet import Fleet, device_port, world_port
from trigpoint.deploy.served import DeviceServer, DriverRack, Served
from trigpoint.maps.grid import Grid
from trigpoint.maps.read import read_map
from trigpoint.planning.geometry import Point
from trigpoint.planning.leftovers import Unreached
from trigpoint.runtime.files import InputError
from trigpoint.runtime.spec import ActorSpec
from trigpoint.sim.devices import SimClock
from trigpoint.sim.durable import WorldLog, warm_up
from trigpoint.sim.logbook import SimLogbook
from trigpoint.sim.sites import builtin_site
from trigpoint.sim.walls import Walls
from trigpoint.sim.world import World


def read_site(fleet: Fleet) -> Grid:
    """The fleet's true site, once it is sure that the robots fit where they start."""
    assert fleet.world is not None and fleet.job is not None
    site, starts, radius = fleet.world.map, fleet.job.starts, fleet.job.rules.radius
    try:
        grid = read_map(fleet.folder / site, fleet.world.resolution) if site else builtin_site()
    except InputError as error:
        cause = str(error).replace("--resolution", "`world.resolution`")
        raise InputError(f"{fleet.path}: `world.map`: {cause}") from error
    walls = Walls(grid)
    for robot, start in starts.items():
        column, row = grid.to_cells(start)
        on_map = 0 <= column < grid.width and 0 <= row < grid.height
        if not on_map or walls.clearance(start, 2 * radius)[0] < radius:
            raise InputError(
                f"{fleet.path}: `job.starts.{robot}` is off the map, or within {radius:g} m of a "
                "wall. Give a point on free floor."
            )
    for first, second in combinations(starts, 2):
        if math.dist(starts[first], starts[second]) < 2 * radius:
            raise InputError(f"{fleet.path}: `job.starts` has {first} on {second}. Part them.")
    return grid


def make_world(fleet: Fleet, grid: Grid) -> World:
    assert fleet.job is not None
    rules = fleet.job.rules
    try:
        return World(
            grid,
            fleet.job.starts,
            radius=rules.radius,
            scan_range=rules.scan_range,
            baseline=rules.baseline,
            seed=fleet.seed,
            rig=rules.rig,
        )
    except ValueError as error:
        raise InputError(f"{fleet.path}: {error}. Mend [job].") from error


def world_actors(
    fleet: Fleet, state: Path, results: Path, on_result: Callable[[Path], object], stack: ExitStack
) -> dict[str, ActorSpec]:
    """The world as it was when its node last ran. `on_result` gets `results`, in a thread."""
    assert fleet.world is not None
    grid = read_site(fleet)
    warm_up()
    world = make_world(fleet, grid)
    recipe = repr((grid.cells.shape, grid.resolution, grid.origin, fleet.job, fleet.seed))
    identity = hashlib.sha256(recipe.encode() + grid.cells.tobytes()).hexdigest()
    log = stack.enter_context(closing(WorldLog(world, state / "world.log", identity)))
    clock = SimClock(fleet.world.speed, log.time)
    supplies = supplies_of(fleet, results) | {"world": world, "clock": clock}
    served, owners = {}, {}
    for name, device in fleet.devices.items():
        if device.recipe.interface is not None:
            driver = build_driver(fleet, name, supplies)
            if isinstance(driver, SimLogbook):
                driver = _ServedLogbook(driver, world, lambda: on_result(results))
            served[name] = Served(driver, load_class(device.recipe.interface, fleet.folder))
            owners[name] = device_port(device.node)
    server = ActorSpec(DeviceServer, {"owners": owners}, {"rack": DriverRack(served)})
    return {world_port(fleet.world.node): server}


class _ServedLogbook:
    """Keeps the slow work at the end of a job off the loop."""

    def __init__(self, logbook: Logbook, world: World, on_result: Callable[[], object]) -> None:
        self._logbook, self._world, self._on_result = logbook, world, on_result

    async def scanned(self, number: int, estimate: Point, covariance: list[list[float]]) -> None:
        await self._logbook.scanned(number, estimate, covariance)

    async def ended(self, status: str, unreached: list[Unreached]) -> None:
        await asyncio.to_thread(self._world.coverage_percent)
        await self._logbook.ended(status, unreached)
        await asyncio.to_thread(self._on_result)
