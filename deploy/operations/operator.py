"""What an operator does to a running fleet: look at it, and stop it in an emergency."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Protocol

from trigpoint.actors.common.commands import GetStatus, JobStatus
from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.deploy.config.catalogue import DRIVERS, SENSOR_KINDS
from trigpoint.deploy.config.fleet import OPERATOR, Fleet
from trigpoint.deploy.job import job_of
from trigpoint.runtime.client import Client
from trigpoint.runtime.errors import ActorError, RemoteError
from trigpoint.runtime.estop import EmergencyStop, LatchReport, SetLatch
from trigpoint.runtime.remote import RemoteClient, connect
from trigpoint.runtime.status import endpoint_of
from trigpoint.transport.keys import read_secret

if TYPE_CHECKING:
    from trigpoint.deploy.node.assembly import Nodes
    from trigpoint.runtime.simulation import Simulation

STATUS_SECONDS = 2.0
COMMAND_SECONDS = 5.0
LATCH_SECONDS = 5.5  # a node gives up on a driver sooner, and can then name it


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

    def break_off(self) -> None:
        """The run was cut short by a second Ctrl-C, whatever its coordinator said last."""


def watched(
    watcher: Watcher | None, fleet: Fleet, client: RemoteClient
) -> AbstractAsyncContextManager[None]:
    return nullcontext() if watcher is None else watcher.following(fleet, client)


def operate(fleet: Fleet) -> AbstractAsyncContextManager[RemoteClient]:
    """`async with operate(fleet) as client` asks and subscribes with the operator's key."""
    peers = fleet.peers()
    return connect(read_secret(fleet.secret_path(OPERATOR)), peers, fleet.directory)


def status_data(fleet: Fleet, status: JobStatus) -> dict[str, Any]:
    """A job's status as plain data, with all its figures by name."""
    return asdict(status) | {"figures": job_of(fleet).figures(status)}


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
            return status_data(fleet, await client.ask(COORDINATOR, GetStatus(), STATUS_SECONDS))
        except ActorError:
            return None

    job, *nodes = await asyncio.gather(of_job(), *map(of_node, fleet.nodes))
    return {
        "name": fleet.name,
        "kind": fleet.job.kind if fleet.job else None,
        "nodes": dict(zip(fleet.nodes, nodes, strict=True)),
        "job": job,
    }


async def emergency_stop(fleet: Fleet, client: Client, engaged: bool) -> LatchReport:
    """Tell every node at once. Each halts its own drivers, and tells its own actors."""
    nodes = [name for name, node in fleet.nodes.items() if node.actors]
    reports = await asyncio.gather(*(_set_latch(fleet, client, node, engaged) for node in nodes))
    return LatchReport(
        sorted(actor for report in reports for actor in report.confirmed),
        sorted(device for report in reports for device in report.halted),
        dict(sorted(item for report in reports for item in report.unconfirmed.items())),
    )


async def _set_latch(fleet: Fleet, client: Client, node: str, engaged: bool) -> LatchReport:
    kinds = {name: fleet.actors[name].kind for name in fleet.nodes[node].actors}
    exempt = (*SENSOR_KINDS, *(job_of(fleet).relaying_kinds if fleet.job else ()))
    actors = [name for name, kind in kinds.items() if kind not in exempt]
    own = [n for n, d in fleet.devices.items() if d.node == node and d.driver not in DRIVERS]
    try:
        return await client.ask(endpoint_of(node), SetLatch(engaged), LATCH_SECONDS)
    except ActorError as error:
        if not _is_unknown(error):
            why = explain(fleet, client, node, error)
            return LatchReport(unconfirmed=dict.fromkeys([*actors, *own] or [f"node {node}"], why))
    # A node of an earlier release has no latch, so only its actors can be told.
    report = LatchReport()
    if engaged:
        report.unconfirmed.update(dict.fromkeys(own, f"node {node} cannot halt it: upgrade it"))

    async def tell(actor: str) -> None:
        try:
            await client.ask(actor, EmergencyStop(engaged), COMMAND_SECONDS)
            report.confirmed.append(actor)
        except ActorError as error:
            if not _is_unknown(error):
                report.unconfirmed[actor] = explain(fleet, client, node, error)

    await asyncio.gather(*map(tell, actors))
    return report


def _is_unknown(error: ActorError) -> bool:
    return isinstance(error, RemoteError) and error.kind == "UnknownMessage"


def explain(fleet: Fleet, client: Client, node: str, error: ActorError) -> str:
    if isinstance(error, RemoteError):
        return error.text
    problem = client.problems().get(node) if isinstance(client, RemoteClient) else None
    return f"node {node} at {fleet.nodes[node].address}: {problem}" if problem else str(error)
