"""What an operator does to a running fleet: look at it, and stop it in an emergency."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Protocol

from trigpoint.actors.coordinator.commands import GetStatus
from trigpoint.actors.messages import COORDINATOR
from trigpoint.deploy.catalogue import KINDS
from trigpoint.deploy.fleet import OPERATOR, Fleet
from trigpoint.devices.estop import EmergencyStop
from trigpoint.runtime.errors import ActorError, RemoteError
from trigpoint.runtime.remote import RemoteClient, connect
from trigpoint.transport.keys import read_secret

if TYPE_CHECKING:
    from trigpoint.deploy.assembly import Nodes
    from trigpoint.runtime.simulation import Simulation

STATUS_SECONDS = 2.0
COMMAND_SECONDS = 5.0
LATCHING_KINDS = (
    *("coordinator", "rover_coordinator", "corridor_coordinator"),
    *("base", "velocity_base", "stage"),
)


class Watcher(Protocol):
    """Looks on while a job runs, and changes nothing."""

    def tapped(self, fleet: Fleet, nodes: "Nodes") -> "Nodes":
        """The nodes to simulate: these, with whatever it needs to overhear their devices."""

    def attach(self, simulation: "Simulation", world: Any, hurry: Callable[[], bool]) -> None:
        """Called before a run in virtual time, which it may pace until `hurry`."""

    def look(self) -> object:
        """Called when such a run's job has ended, before its nodes stop."""

    def following(self, fleet: Fleet, client: RemoteClient) -> AbstractAsyncContextManager[None]:
        """Entered for as long as a fleet of processes is attended."""


def watched(
    watcher: Watcher | None, fleet: Fleet, client: RemoteClient
) -> AbstractAsyncContextManager[None]:
    return nullcontext() if watcher is None else watcher.following(fleet, client)


def operate(fleet: Fleet) -> AbstractAsyncContextManager[RemoteClient]:
    """`async with operate(fleet) as client` asks and subscribes with the operator's key."""
    peers = fleet.peers()
    return connect(read_secret(fleet.secret_path(OPERATOR)), peers, fleet.directory)


async def fleet_status(fleet: Fleet, client: RemoteClient) -> dict[str, Any]:
    """Plain data on each node and on the job. All are asked at once, so the dead cost one wait."""

    async def of_node(name: str) -> dict[str, Any]:
        entry = fleet.nodes[name]
        known = {"host": entry.host, "address": entry.address}
        try:
            return known | asdict(await client.node_status(name, STATUS_SECONDS))
        except ActorError:
            problem = client.problems().get(name, "connected, but it did not answer in time")
            return known | {"name": name, "up": False, "problem": problem}

    async def of_job() -> dict[str, Any] | None:
        if fleet.job is None:
            return None
        try:
            return asdict(await client.ask(COORDINATOR, GetStatus(), STATUS_SECONDS))
        except ActorError:
            return None

    job, *nodes = await asyncio.gather(of_job(), *map(of_node, fleet.nodes))
    return {
        "name": fleet.name,
        "kind": fleet.job.kind if fleet.job else None,
        "nodes": dict(zip(fleet.nodes, nodes, strict=True)),
        "job": job,
    }


async def emergency_stop(
    fleet: Fleet, client: RemoteClient, engaged: bool
) -> tuple[list[str], dict[str, str]]:
    """Tell all at once. Returns who confirmed, and who did not, with the reason.

    Users' own actors are told too, since any of them may handle it.
    """
    confirmed, unheard = [], {}

    async def tell(name: str) -> None:
        try:
            await client.ask(name, EmergencyStop(engaged), COMMAND_SECONDS)
            confirmed.append(name)
        except ActorError as error:
            if not (isinstance(error, RemoteError) and error.kind == "UnknownMessage"):
                unheard[name] = explain(fleet, client, name, error)

    kinds = {name: actor.kind for name, actor in fleet.actors.items()}
    names = [name for name, kind in kinds.items() if kind in LATCHING_KINDS or kind not in KINDS]
    await asyncio.gather(*map(tell, names))
    return sorted(confirmed), dict(sorted(unheard.items()))


def explain(fleet: Fleet, client: RemoteClient, actor: str, error: ActorError) -> str:
    if isinstance(error, RemoteError):
        return error.text
    node = fleet.actors[actor].node
    problem = client.problems().get(node)
    return f"node {node} at {fleet.nodes[node].address}: {problem}" if problem else str(error)
