"""A simulated survey, in virtual time or as processes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from trigpoint.actors.common.commands import JobStatus
from trigpoint.deploy.config.fleet import WORLD, Fleet, WorldEntry
from trigpoint.deploy.local.processes import run_fleet
from trigpoint.deploy.local.virtual_time import simulate
from trigpoint.deploy.operations.operator import Watcher
from trigpoint.jobs.survey.job import SurveyJob
from trigpoint.jobs.survey.scenario_file import write_scenario
from trigpoint.jobs.survey.wiring import survey_fleet
from trigpoint.jobs.survey.world import make_world
from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.maps.meshes.write import write_mesh
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.maps.occupancy.write import write_map
from trigpoint.planning.geometry import Point
from trigpoint.planning.rules import SurveyRules
from trigpoint.runtime.faults import Faults, WrongAnswer
from trigpoint.sim.survey.scenario import Scenario
from trigpoint.sim.survey.world import World

TRUE_SITE = Path("true-site.yaml")
TRUE_MESH = Path("true-site.ply")
TRUE_SCENARIO = Path("true-scenario.toml")
# Often enough in a row that the parent sometimes gives up its search.
PRISM_NOT_FOUND = WrongAnswer("prism_not_found", "station.measure", None, most=6)
FULL_JOURNAL = WrongAnswer("full_journal", "journal.store", OSError("the simulated disk is full"))


@dataclass(frozen=True)
class SimulatedSurvey:
    """`grid` is the true site, a map or a mesh, and `site` its name for the report.

    With `emulate`, the real drivers talk to emulators, and the wheels slip.
    `battery` is the seconds for which each robot runs on a charge.
    """

    grid: Grid | Mesh
    site: str
    starts: Mapping[str, Point]
    rules: SurveyRules
    seed: int
    folder: Path
    emulate: bool = False
    start_height: float = 0.0
    scenario: Scenario | None = None
    battery: float | None = None

    def fleet(self, speed: float = 1.0, map_file: Path | None = None) -> Fleet:
        """`map_file` is where, within the folder, a world in another process finds the site."""
        files = {"scenario": TRUE_SCENARIO} if map_file and self.scenario else {}
        battery = {"battery": self.battery} if self.battery else {}
        world = WorldEntry(WORLD, map_file, None, self.site, speed, settings={**files, **battery})
        job = SurveyJob(self.rules, self.starts, start_height=self.start_height)
        return survey_fleet(self.folder / "fleet.toml", job, world, self.seed, self.emulate)

    def make_world(self) -> World:
        return make_world(self.fleet(), self.grid, self.scenario)


def survey_faults(seed: int, rules: SurveyRules) -> Faults:
    if rules.brief.time_budget is not None:  # It leaves out pauses, so none are brought about.
        return Faults(seed, answers=[PRISM_NOT_FOUND])
    return Faults(seed, answers=[PRISM_NOT_FOUND, FULL_JOURNAL], disks=True)


def run_in_virtual_time(
    survey: SimulatedSurvey,
    show: Callable[[JobStatus], object] = lambda status: None,
    interrupted: Callable[[], bool] = lambda: False,
    fault_seed: int | None = None,
    watcher: Watcher | None = None,
) -> JobStatus:
    faults = None if fault_seed is None else survey_faults(fault_seed, survey.rules)
    return simulate(survey.fleet(), survey.make_world(), show, interrupted, faults, watcher)


def run_as_processes(
    survey: SimulatedSurvey,
    speed: float,
    show: Callable[[JobStatus], object],
    interrupted: Callable[[], bool],
    watcher: Watcher | None = None,
) -> JobStatus:
    if isinstance(survey.grid, Mesh):
        write_mesh(survey.grid, survey.folder / (file := TRUE_MESH))
    else:
        write_map(survey.grid, survey.folder / (file := TRUE_SITE))
    if survey.scenario:
        write_scenario(survey.scenario, survey.folder / TRUE_SCENARIO)
    return run_fleet(survey.fleet(speed, file), show, interrupted, watcher)
