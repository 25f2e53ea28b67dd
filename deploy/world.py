"""The world's node: the true site, and the simulated devices that it serves to the robots."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from trigpoint.deploy.assembly import build_driver, supplies_of
from trigpoint.deploy.catalogue import load_class
from trigpoint.deploy.fleet import Fleet, device_port, world_port
from trigpoint.deploy.served import DeviceServer, DriverRack, Served
from trigpoint.runtime.spec import ActorSpec
from trigpoint.sim.devices import SimClock
from trigpoint.sim.durable import WorldLog


def world_actors(
    fleet: Fleet, state: Path, results: Path, on_result: Callable[[Path], object], stack: ExitStack
) -> dict[str, ActorSpec]:
    """The world as it was when its node last ran. `on_result` gets `results`, in a thread."""
    assert fleet.world is not None and fleet.job is not None
    staging = fleet.job.stage(fleet)
    staging.warm_up()
    world = staging.world
    log = WorldLog(world, state / "world.log", staging.identity, staging.calls)
    stack.enter_context(closing(log))
    clock = SimClock(fleet.world.speed, log.time)
    supplies = supplies_of(fleet, results) | {"world": world, "clock": clock}
    served, owners = {}, {}
    for name, device in fleet.devices.items():
        if device.recipe.interface is not None:
            driver = build_driver(fleet, name, supplies)
            if hasattr(driver, "ended"):
                driver = _ServedLogbook(driver, staging.prepare_result, lambda: on_result(results))
            served[name] = Served(driver, load_class(device.recipe.interface, fleet.folder))
            owners[name] = device_port(device.node)
    server = ActorSpec(DeviceServer, {"owners": owners}, {"rack": DriverRack(served)})
    return {world_port(fleet.world.node): server}


class _ServedLogbook:
    """Keeps the slow work at the end of a job off the loop."""

    def __init__(
        self, logbook: Any, before: Callable[[], object], after: Callable[[], object]
    ) -> None:
        self._logbook, self._before, self._after = logbook, before, after

    def __getattr__(self, name: str) -> Any:
        return getattr(self._logbook, name)

    async def ended(self, **arguments: Any) -> Any:
        await asyncio.to_thread(self._before)
        reply = await self._logbook.ended(**arguments)
        await asyncio.to_thread(self._after)
        return reply
