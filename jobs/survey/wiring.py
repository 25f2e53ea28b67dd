"""The survey's actors and devices: simulated, emulated or real."""

from dataclasses import replace
from pathlib import Path

from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.deploy.config.fleet import (
    FIRST_PORT,
    LOOPBACK,
    ActorEntry,
    DeviceEntry,
    Fleet,
    WorldEntry,
    emulated,
    loopback_fleet,
    tcp_url,
)
from trigpoint.jobs.survey.settings import SurveySettings
from trigpoint.jobs.survey.sites import is_3d_site
from trigpoint.planning.formation.robot_names import PARENT
from trigpoint.planning.readings import Slip

INSTRUMENTS = ("scanner", "stage", "station")
WATCHDOG = 0.5  # [s] after which an emulated Pioneer that hears nothing halts
TILT_PERIOD = 0.1  # [s] of the world's, between an emulated inclinometer's readings


def survey_fleet(
    path: Path, job: SurveySettings, world: WorldEntry, seed: int, emulate: bool = False
) -> Fleet:
    """Three simulated robots and a desk, all on loopback, and as yet with no keys.

    With `emulate`, the real drivers talk to emulators, and the wheels slip.
    """
    if emulate:
        job = replace(job, rules=replace(job.rules, slip=job.rules.slip or Slip()))
    devices = _emulated_devices(job, world.speed) if emulate else _simulated_devices(job)
    if "battery" in world.settings:
        devices |= _gauges(job, is_pioneer=emulate)
    return _fleet(path, job, world, seed, devices, "sim.logbook")


def hardware_fleet(path: Path, job: SurveySettings) -> Fleet:
    """Real robots, whose ports and gearing are left blank."""
    blank = {"port": ""}
    devices = {
        f"{robot}_wheels": DeviceEntry(robot, "pioneer", blank) for robot in (PARENT, *job.children)
    } | {
        "scanner": DeviceEntry(PARENT, "lms5xx", blank | {"degrees_per_count": ""}),
        "stage": DeviceEntry(PARENT, "chuo_qt", blank | {"degrees_per_pulse": ""}),
        "station": DeviceEntry(PARENT, "geocom", blank),
    }
    for robot, name in _inclinometers(job).items():
        devices[name] = DeviceEntry(robot, "solar2", blank)
    return _fleet(path, job, None, 0, devices | _gauges(job, is_pioneer=True), "logbook")


def _gauges(job: SurveySettings, is_pioneer: bool) -> dict[str, DeviceEntry]:
    return {
        f"{robot}_battery": DeviceEntry(robot, "pioneer_battery", parts={"base": f"{robot}_wheels"})
        if is_pioneer
        else DeviceEntry(robot, "sim.battery", {"robot": robot})
        for robot in (PARENT, *job.children)
    }


def _inclinometers(job: SurveySettings) -> dict[str, str]:
    """The name of each robot's. A level floor needs none."""
    robots = (PARENT, *job.children) if job.rules.ground else ()
    return {robot: f"{robot}_inclinometer" for robot in robots}


def _simulated_devices(job: SurveySettings) -> dict[str, DeviceEntry]:
    bases = {
        f"{each}_wheels": DeviceEntry(each, "sim.base", {"robot": each})
        for each in (PARENT, *job.children)
    }
    inclinometers = {
        name: DeviceEntry(robot, "sim.inclinometer", {"robot": robot})
        for robot, name in _inclinometers(job).items()
    }
    instruments = {name: DeviceEntry(PARENT, f"sim.{name}") for name in INSTRUMENTS}
    return bases | instruments | inclinometers


def _emulated_devices(job: SurveySettings, speed: float) -> dict[str, DeviceEntry]:
    bases = {
        f"{robot}_wheels": emulated(
            robot, f"{robot}_wheels", "pioneer", {"robot": robot, "watchdog": WATCHDOG}
        )
        for robot in (PARENT, *job.children)
    }
    address = tcp_url(LOOPBACK, FIRST_PORT - 1)
    instruments = {
        "scanner": emulated(PARENT, "scanner", "lms5xx", port=address, degrees_per_count=0.002),
        "stage": emulated(PARENT, "stage", "chuo_qt", degrees_per_pulse=0.002),
        "station": emulated(PARENT, "station", "geocom"),
    }
    period = TILT_PERIOD / max(speed, 1)
    inclinometers = {
        name: emulated(robot, name, "solar2", {"robot": robot}, range_deg=30, period=period)
        for robot, name in _inclinometers(job).items()
    }
    return bases | instruments | inclinometers


def _fleet(
    path: Path,
    job: SurveySettings,
    world: WorldEntry | None,
    seed: int,
    devices: dict[str, DeviceEntry],
    logbook: str,
) -> Fleet:
    is_flat = world is not None and not is_3d_site(world.map, world.settings.get("site"))
    if job.rules.ground is None and not is_flat:
        job = replace(job, level_floor=True)  # Nothing else in the file would imply it.
    actors: dict[str, ActorEntry] = {}
    gauges = {}
    for robot in (PARENT, *job.children):
        base = f"{robot}_base"
        actors[base] = ActorEntry(robot, "base", {"master": robot}, {"base": f"{robot}_wheels"})
        settings = {"master": COORDINATOR, "base": base}
        if robot == PARENT:
            for name in INSTRUMENTS:
                actors[name] = ActorEntry(PARENT, name, {"master": PARENT}, {name: name})
                settings[name] = name
        if (name := f"{robot}_inclinometer") in devices:
            settings["inclinometer"] = name
            actors[name] = ActorEntry(
                robot, "inclinometer", {"master": robot}, {"inclinometer": name}
            )
        if (name := f"{robot}_battery") in devices:
            gauges[robot] = name
            actors[name] = ActorEntry(robot, "battery", {}, {"gauge": name})
        actors[robot] = ActorEntry(robot, "parent" if robot == PARENT else "child", settings)
    devices["journal"] = DeviceEntry(COORDINATOR, "journal")
    devices["logbook"] = DeviceEntry(COORDINATOR, logbook)
    records = {"journal": "journal", "logbook": "logbook"}
    batteries = {"batteries": gauges} if gauges else {}
    actors[COORDINATOR] = ActorEntry(COORDINATOR, "coordinator", batteries, records)
    return loopback_fleet(path, job, world, seed, actors, devices)
