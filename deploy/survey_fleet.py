"""The survey's wiring. Virtual time, `survey --processes` and `fleet init` all start from here."""

from pathlib import Path

from trigpoint.actors.messages import CHILDREN, COORDINATOR, PARENT, ROBOTS
from trigpoint.deploy.fleet import (
    ActorEntry,
    DeviceEntry,
    Fleet,
    HostEntry,
    NodeEntry,
    SurveyJob,
    WorldEntry,
    tcp_url,
)

WORLD = "world"
NODES = (*ROBOTS, COORDINATOR, WORLD)
INSTRUMENTS = ("scanner", "stage", "station")
LOOPBACK = "127.0.0.1"
FIRST_PORT = 7401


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
    # In virtual time nodes start in this order, so the coordinator starts last and stops first.
    nodes = {
        name: NodeEntry(
            name if name in ROBOTS else "desk",
            port,
            tcp_url(LOOPBACK, port),
            "",
            tuple(actor for actor, entry in actors.items() if entry.node == name),
        )
        for port, name in enumerate(NODES, FIRST_PORT)
    }
    hosts = {name: HostEntry(LOOPBACK) for name in ("desk", *ROBOTS)}
    return Fleet(path, "survey", seed, "", hosts, nodes, actors, devices, job, world)
