"""The simulated world of a survey fleet."""

import hashlib
import math
import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from trigpoint.common.errors import InputError
from trigpoint.deploy.config.fleet import Fleet
from trigpoint.deploy.job import Staging
from trigpoint.jobs.survey.limits import Wording, refuse_misplaced
from trigpoint.jobs.survey.scenario_file import check_clear_of_glass, read_scenario
from trigpoint.jobs.survey.settings import SurveySettings
from trigpoint.jobs.survey.sites import read_true_site
from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.formation.robot_names import CHILDREN, PARENT
from trigpoint.planning.geometry import Point
from trigpoint.planning.readings import Rig, Slip
from trigpoint.planning.rules import SurveyRules
from trigpoint.sim.survey.scenario import Scenario
from trigpoint.sim.survey.sites import BUILTIN_START, builtin_site
from trigpoint.sim.survey.target_places import misplaced_targets
from trigpoint.sim.survey.walkers import NoRoomForPeople
from trigpoint.sim.survey.walls import TrueWalls
from trigpoint.sim.survey.warm_up import warm_up
from trigpoint.sim.survey.world import SURVEY_CALLS, World

# The first prism is dead ahead, and level with the telescope, so a client need not search.
EMULATOR_PLACES = {PARENT: (0.0, 0.0), CHILDREN[0]: (3.0, 0.0), CHILDREN[1]: (0.0, 2.0)}
EMULATOR_SETTINGS: dict[str, dict[str, Any]] = {
    "pioneer": {"robot": PARENT},
    "solar2": {"robot": PARENT},
    "chuo_qt": {"degrees_per_pulse": 0.002},
}


def build_world(fleet: Fleet) -> Staging:
    site = read_site(fleet)
    scenario = _read_scenario(fleet, site)
    world, identity = make_world(fleet, site, scenario), _identity(fleet, site, scenario)
    return Staging(world, identity, SURVEY_CALLS, warm_up, world.coverage_percent)


def _read_scenario(fleet: Fleet, site: Grid | Mesh) -> Scenario | None:
    assert fleet.world is not None and isinstance(fleet.job, SurveySettings)
    if (file := fleet.world.settings.get("scenario")) is None:
        return None
    try:
        scenario = read_scenario(fleet.folder / file, site)
        check_clear_of_glass(
            fleet.folder / file, scenario, fleet.job.starts, fleet.job.rules.radius
        )
    except InputError as error:
        raise InputError(f"{fleet.path}: `world.scenario`: {error}") from error
    return scenario


def _identity(fleet: Fleet, site: Grid | Mesh, scenario: Scenario | None) -> str:
    assert isinstance(fleet.job, SurveySettings)
    if isinstance(site, Mesh):
        inputs = repr((fleet.job, fleet.job.start_height, fleet.seed))
        content = site.vertices.tobytes() + site.triangles.tobytes()
    else:
        inputs = repr((site.cells.shape, site.resolution, site.origin, fleet.job, fleet.seed))
        content = site.cells.tobytes()
    inputs += repr(scenario) if scenario else ""
    inputs += str(_battery(fleet) or "")
    return hashlib.sha256(inputs.encode() + content).hexdigest()


def _battery(fleet: Fleet) -> float | None:
    return fleet.world.settings.get("battery") if fleet.world else None


def read_site(fleet: Fleet) -> Grid | Mesh:
    """The fleet's true site, once it is sure that the robots fit where they start."""
    assert fleet.world is not None and isinstance(fleet.job, SurveySettings)
    world, job = fleet.world, fleet.job
    path = fleet.folder / world.map if world.map else None
    builtin, units, up = map(world.settings.get, ("site", "units", "up"))
    try:
        site = read_true_site(path, builtin, world.resolution, units, up)
    except InputError as error:
        cause = re.sub(r"--(resolution|units|up)\b", r"`world.\1`", str(error))
        raise InputError(f"{fleet.path}: `world.map`: {cause}") from error
    try:
        if isinstance(site, Mesh):
            from trigpoint.sim.survey.mesh_start import check_mesh_starts

            check_mesh_starts(site, job.starts, job.start_height, job.rules)
        else:
            _check_map_starts(site, job.starts, job.rules.radius)
    except InputError as error:
        raise InputError(f"{fleet.path}: {error}") from error
    for first, second in combinations(job.starts, 2):
        if math.dist(job.starts[first], job.starts[second]) < 2 * job.rules.radius:
            raise InputError(f"{fleet.path}: `job.starts` has {first} on {second}. Part them.")
    misplaced = misplaced_targets(site, job.rules, job.start_height)
    refuse_misplaced(misplaced, Wording(fleet.path), None)
    return site


def _check_map_starts(grid: Grid, starts: Mapping[str, Point], radius: float) -> None:
    walls = TrueWalls(grid)
    for robot, start in starts.items():
        column, row = grid.to_cells(start)
        on_map = 0 <= column < grid.width and 0 <= row < grid.height
        if not on_map or walls.clearance(start, 2 * radius)[0] < radius:
            raise InputError(
                f"`job.starts.{robot}` is off the map, or within {radius:g} m of a wall. "
                "Give a point on free floor."
            )


def make_world(fleet: Fleet, site: Grid | Mesh, scenario: Scenario | None = None) -> World:
    assert isinstance(fleet.job, SurveySettings)
    rules = fleet.job.rules
    try:
        return World(
            site,
            fleet.job.starts,
            radius=rules.radius,
            scan_range=rules.scan_range,
            baseline=rules.baseline,
            seed=fleet.seed,
            rig=rules.rig,
            slip=rules.slip,
            ground=rules.ground,
            start_height=fleet.job.start_height,
            scenario=scenario,
            battery=_battery(fleet),
            targets={target.name: target.near for target in rules.brief.targets},
        )
    except NoRoomForPeople:
        raise
    except ValueError as error:
        raise InputError(f"{fleet.path}: {error}. Mend [job].") from error


def emulator_world() -> World:
    """The built-in site, for one emulator on its own."""
    warm_up()
    rules, (east, north) = SurveyRules(), BUILTIN_START
    return World(
        builtin_site(),
        {robot: (east + x, north + y) for robot, (x, y) in EMULATOR_PLACES.items()},
        radius=rules.radius,
        scan_range=rules.scan_range,
        baseline=rules.baseline,
        seed=0,
        rig=Rig(prism_height=Rig().station_height),
        slip=Slip(),
    )
