"""A fleet, as its file describes it: what runs where, and where each node keeps its files."""

import dataclasses
import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.common.errors import InputError
from trigpoint.deploy.config.catalogue import DRIVERS, source_file
from trigpoint.deploy.config.fleet_schema import MAILBOX, TRACE_MEGABYTES, fleet_schema
from trigpoint.deploy.config.job_settings import JobSettings
from trigpoint.devices.drivers.spec import DriverSpec
from trigpoint.devices.io.ports import Port, SerialPort, port_at

if TYPE_CHECKING:
    from trigpoint.transport.zeromq import Peer

OPERATOR = "operator"
WORLD = "world"
LOOPBACK = "127.0.0.1"
FIRST_PORT = 7401
UNPLUG = "unplug"  # The key of an `emulator` table that is about its line.


@dataclass(frozen=True)
class HostEntry:
    """Others reach the host at `address`. Its nodes bind to `listen`, if that is set."""

    address: str
    listen: str | None = None

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.address).is_loopback
        except ValueError:
            return self.address.lower() == "localhost"


@dataclass(frozen=True)
class NodeEntry:
    """`public_key` is empty until `trigpoint fleet keys` has made one."""

    host: str
    port: int
    address: str
    public_key: str
    actors: tuple[str, ...]


@dataclass(frozen=True)
class ActorEntry:
    """`devices` maps a keyword of the actor's constructor to the name of a device."""

    node: str
    kind: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    devices: Mapping[str, str] = field(default_factory=dict)
    mailbox: int = MAILBOX


@dataclass(frozen=True)
class DeviceEntry:
    """`node` is that of the actors that use the device.

    `parts` maps a keyword of the driver's constructor to another device of the node.
    With an `emulator`, which holds its settings, the world answers at the device's port.
    """

    node: str
    driver: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    parts: Mapping[str, str] = field(default_factory=dict)
    emulator: Mapping[str, Any] | None = None

    @property
    def spec(self) -> DriverSpec:
        return DRIVERS.get(self.driver) or DriverSpec(self.driver)

    @property
    def simulated(self) -> bool:
        return self.spec.interface is not None


@dataclass(frozen=True)
class WorldEntry:
    """`map` is the site's file. With none, and no `field` seed, the site is the built-in one."""

    node: str
    map: Path | None
    resolution: float | None
    title: str
    speed: float
    height_scale: float | None = None
    field: int | None = None
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # The job's other keys.


@dataclass(frozen=True)
class Fleet:
    path: Path
    name: str
    seed: int
    operator_key: str
    hosts: Mapping[str, HostEntry]
    nodes: Mapping[str, NodeEntry]
    actors: Mapping[str, ActorEntry]
    devices: Mapping[str, DeviceEntry]
    job: JobSettings | None
    world: WorldEntry | None
    trace_megabytes: int = TRACE_MEGABYTES

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def directory(self) -> dict[str, str]:
        """The node of each actor, and of each end of a link to the simulated world."""
        directory = {name: actor.node for name, actor in self.actors.items()}
        if self.world is not None:
            users = [device.node for device in self.devices.values() if device.simulated]
            directory |= {device_port(node): node for node in users}
            directory[world_port(self.world.node)] = self.world.node
        return directory

    def actors_of_kind(self, kind: str) -> list[str]:
        return [name for name, actor in self.actors.items() if actor.kind == kind]

    def peers(self) -> dict[str, "Peer"]:
        """Every node, and the operator: the allow-list of each link."""
        from trigpoint.transport.zeromq import Peer

        peers = {name: Peer(node.public_key, node.address) for name, node in self.nodes.items()}
        peers[OPERATOR] = Peer(self.operator_key, None)
        if keyless := [name for name, peer in peers.items() if not peer.public_key]:
            raise InputError(
                f"{self.path}: there is no `key` for {', '.join(keyless)}. "
                f"Run `trigpoint fleet keys {self.path}`."
            )
        return peers

    def listen_address(self, node: str) -> str:
        """Off loopback that is every interface, so that a node can start before its Wi-Fi."""
        entry = self.nodes[node]
        host = self.hosts[entry.host]
        if host.listen is not None:
            return tcp_url(host.listen, entry.port)
        if host.address.lower() == "localhost":
            return tcp_url("127.0.0.1", entry.port)
        everywhere = "::" if ":" in host.address else "0.0.0.0"
        return entry.address if host.is_loopback else tcp_url(everywhere, entry.port)

    def secret_path(self, name: str) -> Path:
        return self.folder / "keys" / f"{name}.secret"

    def state_folder(self, node: str) -> Path:
        return self.folder / "state" / node

    def emulator_port(self, device: str) -> Port:
        """Where the world's node serves the device's emulator."""
        address = self.devices[device].settings["port"].strip()
        if "://" in address:
            return port_at(address)
        # A pseudo-terminal has no speed, and takes no other framing.
        return SerialPort(str(self.folder.absolute() / address), 9600, "8N1")

    def files_for(self, node: str) -> list[Path]:
        """What the node reads beside the fleet file and its key: users' code, polygons, the map."""
        code = [self.actors[name].kind for name in self.nodes[node].actors]
        code += [device.driver for device in self.devices.values() if device.node == node]
        files = [self.folder / file for file in map(source_file, code) if file]
        files += [self.folder / file for file in getattr(self.job, "files", ())]
        if self.world is not None and self.world.node == node and self.world.map is not None:
            files.append(self.folder / self.world.map)
            if self.world.map.suffix.lower() in (".yaml", ".yml"):
                from trigpoint.maps.occupancy.ros_yaml import read_description

                files.append(read_description(files[-1]).image)
            else:
                from trigpoint.maps.meshes.read import side_files

                files += side_files(files[-1])
        if self.world is not None and self.world.node == node:
            named = self.world.settings.values()
            files += [self.folder / file for file in named if isinstance(file, Path)]
        return list(dict.fromkeys(files))

    def to_toml(self) -> str:
        """The text of a fleet file that loads as this fleet."""
        world = self.world and {**vars(self.world), **self.world.settings}
        job = None if self.job is None else type(self.job)
        return fleet_schema(job).to_toml(vars(self) | {"world": world if job else None})


def loopback_fleet(
    path: Path,
    job: JobSettings,
    world: WorldEntry | None,
    seed: int,
    actors: Mapping[str, ActorEntry],
    devices: Mapping[str, DeviceEntry],
) -> Fleet:
    """A host for each robot and a desk for the rest, all on loopback, and as yet with no keys."""
    # In virtual time nodes start in this order, so the coordinator starts last and stops first.
    nodes = {
        name: NodeEntry(
            name if name in job.robots else "desk",
            port,
            tcp_url(LOOPBACK, port),
            "",
            tuple(actor for actor, entry in actors.items() if entry.node == name),
        )
        for port, name in enumerate((*job.robots, COORDINATOR, WORLD), FIRST_PORT)
        if world or name != WORLD
    }
    hosts = {name: HostEntry(LOOPBACK) for name in ("desk", *job.robots)}
    return Fleet(path, job.kind, seed, "", hosts, nodes, actors, devices, job, world)


def emulated(
    node: str, name: str, driver: str, emulator: Mapping[str, Any] | None = None, **settings: Any
) -> DeviceEntry:
    """A device and its emulator, on a pseudo-terminal unless `settings` has a port."""
    port = f"state/{WORLD}/{name}.tty"
    return DeviceEntry(node, driver, {"port": port, **settings}, emulator=emulator or {})


def tcp_url(address: str, port: int) -> str:
    return f"tcp://[{address}]:{port}" if ":" in address else f"tcp://{address}:{port}"


def device_port(node: str) -> str:
    """The name under which a node calls its simulated devices. No actor's name has a slash."""
    return f"{node}/devices"


def world_port(node: str) -> str:
    return f"{node}/world"
