"""Looks at a running job for the page: by asking its actors, or from within a simulation."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.actors.common.view import GetView, View
from trigpoint.deploy.config.fleet import Fleet
from trigpoint.deploy.operations.operator import STATUS_SECONDS, fleet_status
from trigpoint.devices.actors.base import GetBaseState
from trigpoint.devices.interfaces import BaseState
from trigpoint.planning.geometry import Pose
from trigpoint.report.live.scene import BUSY_SECONDS, IDLE_SECONDS, Question, Scene, Show, scene_for
from trigpoint.runtime.errors import ActorError
from trigpoint.runtime.remote import RemoteClient

if TYPE_CHECKING:
    from trigpoint.deploy.node.assembly import Nodes
    from trigpoint.runtime.simulation import Simulation

# All in real seconds.
FRAME_SECONDS = 0.05  # between looks at a run in virtual time
LONGEST_LAG = 0.25  # time lost to planning beyond this is not made up by hurrying
SHORTEST_SLEEP = 0.002


class PageWatcher:
    """Asks the same questions at the same pace, whether no browser is open or many."""

    def __init__(self, show: Show, speed: float) -> None:
        self._show, self._speed = show, speed
        self._scene: Scene | None = None
        self._taps: dict[str, _Tap] = {}
        self._reader: _SimulationReader | None = None

    def tapped(self, fleet: Fleet, nodes: "Nodes") -> "Nodes":
        self._scene = scene_for(fleet, self._show, self._speed)
        nodes = {node: dict(actors) for node, actors in nodes.items()}
        for robot, base in _bases(fleet).items():
            actors = nodes[fleet.actors[base].node]
            tap = self._taps[robot] = _Tap(actors[base].devices["base"])
            actors[base] = replace(actors[base], devices={**actors[base].devices, "base": tap})
        return nodes

    def attach(self, simulation: "Simulation", world: Any, hurry: Callable[[], bool]) -> None:
        assert self._scene is not None
        self._scene.take_world(world)
        self._reader = _SimulationReader(self._scene, simulation, world, self._taps)
        simulation.observe(Pacer(self._speed, self.look, hurry).hold)

    def look(self) -> bool:
        return self._reader is not None and self._reader.look()

    @asynccontextmanager
    async def following(self, fleet: Fleet, client: RemoteClient) -> AsyncIterator[None]:
        self._scene = scene_for(fleet, self._show, fleet.world.speed if fleet.world else None)
        poller = _FleetPoller(self._scene, fleet, client)
        # Each has a task of its own, so that a dead node delays only the news about itself.
        tasks = [asyncio.create_task(poller.repeat(ask)) for ask in poller.questions]
        tasks.append(asyncio.create_task(self._scene.fetch_world()))
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
        with suppress(TimeoutError):
            async with asyncio.timeout(2 * STATUS_SECONDS):
                for ask in poller.questions:
                    await ask(client)

    def break_off(self) -> None:
        text = "The run was broken off, so its results are missing or not whole."
        status = {"label": "interrupted", "tone": "warn", "doing": "", "trouble": None}
        self._scene = self._reader = None
        self._show({"end": {"text": text}, "status": status})

    def close(self) -> None:
        if self._scene is not None:
            self._scene.finish()


class Pacer:
    """Holds virtual time to `speed` times the real clock. `look` returns whether to go on so."""

    def __init__(
        self,
        speed: float,
        look: Callable[[], bool],
        hurry: Callable[[], bool],
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], object] = time.sleep,
    ) -> None:
        self._speed, self._look, self._hurry = speed, look, hurry
        self._clock, self._sleep = clock, sleep
        self._origin = self._next_look = -math.inf
        self._is_pacing = True

    def hold(self, when: float) -> None:
        now = self._clock()
        self._origin = max(self._origin, now - LONGEST_LAG - when / self._speed)
        while True:
            if now >= self._next_look:
                self._is_pacing = self._look()
                self._next_look = now + FRAME_SECONDS
            early = self._origin + when / self._speed - now
            if early < SHORTEST_SLEEP or not self._is_pacing or self._hurry():
                return
            self._sleep(min(early, FRAME_SECONDS))
            now = self._clock()


class _Tap:
    """A base's driver, and the last state that it gave. To ask anew could change the run."""

    def __init__(self, driver: object) -> None:
        self._driver = driver
        self.odometry: Pose | None = None

    def __getattr__(self, method: str) -> Callable[..., Awaitable[Any]]:
        async def call(*args: Any, **keywords: Any) -> Any:
            answer = await getattr(self._driver, method)(*args, **keywords)
            if isinstance(answer, BaseState):
                self.odometry = answer.odometry
            return answer

        return call


class _SimulationReader:
    """Reads a simulation between its turns, when no thread runs. A message would alter faults."""

    def __init__(
        self, scene: Scene, simulation: "Simulation", world: Any, taps: dict[str, _Tap]
    ) -> None:
        self._scene, self._simulation, self._world, self._taps = scene, simulation, world, taps

    def look(self) -> bool:
        scene, simulation = self._scene, self._simulation
        if scene.has_ended:  # What follows is the shutdown.
            return False
        scene.take_nodes({name: asdict(node) for name, node in simulation.status().items()})
        coordinator: Any = simulation.peek(COORDINATOR)
        if coordinator is None:
            scene.take_silence()
            return True
        view: View = coordinator.view(scene.revision)
        scene.peek(simulation, self._world, view)
        odometry = {robot: tap.odometry for robot, tap in self._taps.items() if tap.odometry}
        scene.take_view(view, odometry, simulation.now())
        return view.status.phase not in ("ending", "ended")


class _FleetPoller:
    def __init__(self, scene: Scene, fleet: Fleet, client: RemoteClient) -> None:
        self._scene, self._fleet, self._client = scene, fleet, client
        self._bases = _bases(fleet)
        about_the_job = [self._view_job, *scene.questions()] if fleet.job else []
        self.questions: list[Question] = [*about_the_job, self._nodes]

    async def repeat(self, ask: Question) -> None:
        while True:
            await asyncio.sleep(await ask(self._client))

    async def _nodes(self, client: RemoteClient) -> float:
        report = await fleet_status(replace(self._fleet, job=None), client)
        self._scene.take_nodes(report["nodes"])
        return IDLE_SECONDS

    async def _view_job(self, client: RemoteClient) -> float:
        try:
            view = await client.ask(COORDINATOR, GetView(self._scene.revision), STATUS_SECONDS)
        except ActorError:
            self._scene.take_silence()
            return IDLE_SECONDS
        odometry = {}
        for robot in (marker.robot for marker in view.markers if marker.frame is not None):
            with suppress(ActorError, KeyError):
                state = await client.ask(self._bases[robot], GetBaseState(), IDLE_SECONDS)
                odometry[robot] = state.odometry
        self._scene.take_view(view, odometry)
        return BUSY_SECONDS if view.status.phase == "running" else IDLE_SECONDS


def _bases(fleet: Fleet) -> dict[str, str]:
    """The actor of each robot's wheeled base."""
    actors = fleet.actors.items()
    return {actor.settings["master"]: name for name, actor in actors if actor.kind == "base"}
